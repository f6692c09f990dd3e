"""Whole commands beside the baseline script, from starting Python to the last file written."""

import sys

import cloudpickle

from benchmarks.cases import Case
from benchmarks.timing import dfoc, least_of, usage_of

RUNS, TIMED_RUNS = 200, 5
_SCRIPT = """
import pickle, sys
from benchmarks import baseline
for arguments in pickle.load(open(sys.argv[1], "rb")):
    baseline.run(**arguments)
"""


def measure(scratch):
    yield "case", "script, CPU s", "dfoc, CPU s", "ratio"
    wells, file = Case("gas-lift", {}, scratch), scratch / "arguments.pickle"
    options = "gas-lift", "--only=dual", "--workers=1", "--out", scratch / "results"

    def script(runs):
        file.write_bytes(cloudpickle.dumps([wells.script_arguments(n) for n in range(runs)]))
        return usage_of([sys.executable, "-c", _SCRIPT, file]).cpu

    def many_scripted():
        # The script's time is its start and a plain sum over runs, so a few are timed.
        start = script(0)
        return start + (script(TIMED_RUNS) - start) * RUNS / TIMED_RUNS

    yield _row("the whole command for 1 run", lambda: script(1), 15, "run", *options)
    yield _row(
        f"a real {RUNS}-run validation, with draws and requirements",
        many_scripted,
        3,
        *("validate", *options, "--runs", RUNS),
    )


def _row(label, script, turns, *command):
    theirs, ours = least_of(turns, script, lambda: dfoc(*command).cpu)
    return label, f"{theirs:.3g}", f"{ours:.3g}", f"{theirs / ours:.2g}"
