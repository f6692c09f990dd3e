"""Whole commands with OpenModelica's FMUs beside the embedded compiler's. It needs omc."""

from benchmarks.timing import dfoc
from cosim.compilers.openmodelica.installation import find_omc

# Each command, and what shortens it when it is only to fill the FMU cache
COMMANDS = {
    "validate gas-lift --only dual --runs 200": "--runs=1",
    "run district --only exchange --set duration=86400": "--set=duration=600",
}


def measure(scratch):
    yield "command", "embedded, CPU s", "OpenModelica, CPU s", "ratio"
    for command, shorter in COMMANDS.items() if find_omc() else ():
        seconds = []
        for compiler in ("embedded", "openmodelica"):
            words = *command.split(), "--workers=1", "--compiler", compiler, "--out", scratch / "r"
            dfoc(*words, shorter)
            seconds.append(dfoc(*words).cpu)
        ours, theirs = seconds
        yield f"`dfoc {command}`", f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.1f}"
