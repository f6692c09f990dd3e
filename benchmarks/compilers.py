"""Whole commands with OpenModelica's FMUs beside the embedded compiler's. It needs omc."""

from functools import partial

from benchmarks.timing import dfoc, least_of
from cosim.compilers.openmodelica.installation import find_omc

COMMANDS = (
    "validate gas-lift --only dual --runs 200",
    "run district --only exchange --set duration=86400",
)
TURNS = 3  # of which the first also fills the cache


def measure(scratch):
    yield "command", "embedded, CPU s", "OpenModelica, CPU s", "ratio"

    def seconds(command, compiler):
        words = *command.split(), "--workers=1", "--compiler", compiler, "--out", scratch / "r"
        return dfoc(*words).cpu

    for command in COMMANDS if find_omc() else ():
        timings = (partial(seconds, command, name) for name in ("embedded", "openmodelica"))
        ours, theirs = least_of(TURNS, *timings)
        yield f"`dfoc {command}`", f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.1f}"
