"""Find OpenModelica, and check that dfoc can use it."""

import functools
import os
import re
import shutil
import tempfile
from pathlib import Path

from cosim.compilers.processes import error_lines, run_tool
from cosim.errors import BuildError, InputError

HOW_TO_INSTALL = (
    "install it from https://openmodelica.org/download, "
    "and put omc on the PATH or set OPENMODELICAHOME"
)

OLDEST = (1, 21)  # the first to build FMUs with cmake, on which our settings rest


def find_omc() -> Path | None:
    home = os.environ.get("OPENMODELICAHOME")
    found = (home and shutil.which("omc", path=Path(home, "bin"))) or shutil.which("omc")
    return Path(found).absolute() if found else None


def require_omc() -> Path:
    if omc := find_omc():
        return omc
    raise InputError(f"OpenModelica was not found; {HOW_TO_INSTALL}")


@functools.cache
def version(omc: Path) -> str:
    remedy = "repair OpenModelica, or use --compiler embedded"
    try:
        with tempfile.TemporaryDirectory(prefix="dfoc-build-") as scratch:
            outcome = run_tool([str(omc), "--version"], Path(scratch))
    except OSError as error:
        raise BuildError(f"cannot run {omc}: {error.strerror}; {remedy}") from None
    number = re.search(r"\d+\.\d+\S*", outcome.stdout)
    if outcome.returncode or not number:
        raise BuildError(f"{omc} does not start; {remedy}:\n{error_lines(outcome.stdout)}")
    return number[0]


def too_old(omc: Path) -> str | None:
    """Return a complaint if this omc is older than dfoc supports."""
    major, minor = map(int, re.findall(r"\d+", version(omc))[:2])
    if (major, minor) >= OLDEST:
        return None
    return f"{omc} is OpenModelica {version(omc)}, and dfoc needs {OLDEST[0]}.{OLDEST[1]} or later"
