"""Find OpenModelica and its libraries, and give omc a home from which it downloads nothing."""

import functools
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cosim.compilers.processes import error_lines, run_tool
from cosim.compilers.request import Request
from cosim.errors import BuildError, InputError, suggest

HOW_TO_INSTALL = (
    "install it from https://openmodelica.org/download, "
    "and put omc on the PATH or set OPENMODELICAHOME"
)

_HOME = "APPDATA" if sys.platform == "win32" else "HOME"
_LIBRARIES = Path(".openmodelica", "libraries")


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


def library_stamps(request: Request) -> Iterator[str]:
    """Yield what changes when a library that the model may use is edited or replaced."""
    installed = _installed_libraries()
    asked = [name.split(".")[0] for name in request.libraries]
    for name in asked:
        if name not in installed:
            raise InputError(
                f"the library {name} is not in {os.pathsep.join(map(str, _library_folders()))}; "
                f"{suggest(name, installed).rstrip('?')}. To install it, "
                f"run a script with the line installPackage({name}); in omc"
            )
    if not installed:
        return
    # omc also loads, unasked, any library that a source or another library names.
    pending = asked + [word for _, found in request.classes.values() for word in found.words]
    while pending:
        for library in installed.pop(pending.pop(), []):
            main_file = library / "package.mo" if library.is_dir() else library
            pending += re.findall(r"\w+", main_file.read_text("latin-1"))
            for file in sorted({main_file, *library.rglob("*.mo")}):
                status = file.stat()
                yield f"{file} {status.st_size} {status.st_mtime_ns}"


def offline_environment(home: Path) -> dict[str, str]:
    """Make `home` a home folder for omc, and return the variables that point it there."""
    # omc downloads a library index if its own library folder has none, or has no subfolder.
    own = home / _LIBRARIES
    (own / "dfoc").mkdir(parents=True)
    index = _user_libraries() / "index.json"  # says which versions can stand in for which
    (own / index.name).write_bytes(index.read_bytes() if index.is_file() else b'{"libs": {}}')
    folders = [folder.as_posix() for folder in [*_library_folders(), own]]
    return {_HOME: str(home), "OPENMODELICALIBRARY": os.pathsep.join(folders)}


def _user_libraries() -> Path:
    return Path(os.environ.get(_HOME) or Path.home(), _LIBRARIES)


def _library_folders() -> list[Path]:
    chosen = os.environ.get("OPENMODELICALIBRARY", "").split(os.pathsep)
    return [Path(folder).absolute() for folder in chosen if folder] or [_user_libraries()]


def _installed_libraries() -> dict[str, list[Path]]:
    """Return each library's versions, which are named like `Modelica 4.0.0` or `Complex.mo`."""
    installed: dict[str, list[Path]] = {}
    for folder in _library_folders():
        for path in sorted([*folder.glob("*.mo"), *folder.glob("*/package.mo")]):
            library = path if path.parent == folder else path.parent
            if path.is_file():
                installed.setdefault(re.split(r"[ .]", library.name)[0], []).append(library)
    return installed
