"""Run the Modelica Association's compliance suite through the embedded compiler, by hand:

    python -m tests.compilers.embedded.compliance PATH/TO/ModelicaCompliance

The suite is at https://github.com/modelica/Modelica-Compliance. Its models check themselves with
assertions, so a valid one is wrong if it builds and then fails one.
"""

import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import fmpy
from fmpy.fmi1 import FMICallException

from cosim.compilers.embedded.fmu import build
from cosim.compilers.request import Request
from cosim.compilers.sources import read_library
from cosim.errors import DfocError


def outcome(model, suite, folder):
    try:
        path = build(Request(model, [suite], (), {}), "", folder)
    except DfocError as error:
        return "refused", str(error)
    log = []
    try:
        fmpy.simulate_fmu(path, fmi_type="CoSimulation", logger=lambda *e: log.append(e[-1]))
    except FMICallException:
        reason = log[-1].decode()
        return "fails an assertion" if "assertion" in reason else "stops with a message", reason
    return "runs", ""


def main(suite):
    counts, root = Counter(), read_library(suite)
    for file in sorted(suite.glob("*/**/*.mo")):
        if expectation := re.search(r"shouldPass *= *(true|false)", file.read_text("latin-1")):
            model = ".".join([suite.name, *file.relative_to(suite).with_suffix("").parts])
            with tempfile.TemporaryDirectory() as folder:
                result, reason = outcome(model.removesuffix(".package"), root, Path(folder))
            validity = "valid" if expectation[1] == "true" else "invalid"
            counts[f"{validity} and {result}"] += 1
            print(f"{model}: {validity} and {result} {reason}", flush=True)
    print(dict(counts))
    return int(counts["valid and fails an assertion"] > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
