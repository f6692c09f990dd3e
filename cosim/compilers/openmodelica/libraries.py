"""The libraries that omc is to load, and a home for it from which it downloads none."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from cosim.compilers.request import Request
from cosim.errors import InputError, suggest

_HOME = "APPDATA" if sys.platform == "win32" else "HOME"
_LIBRARIES = Path(".openmodelica", "libraries")
_NO_INDEX = b'{"libs": {"dfoc": {"versions": {"0": {"path": "dfoc"}}}}}'  # omc cannot parse {}
_ENTRY = r"(\w+)\(((?:\"[^\"]*\"|[^()\"])*)\)"  # as Modelica(version="4.0.0")
_USES = re.compile(rf"[(,]uses\(((?:{_ENTRY},?)*)\)", re.ASCII)


def named(request: Request) -> tuple[str, ...]:
    """Return the libraries that the user named, by themselves or in the model's name."""
    installed, home = _installed(), request.model.split(".")[0]
    names = [name for name in request.libraries if name.split(".")[0] not in _sources(request)]
    for name in names:
        if name.split(".")[0] not in installed:
            raise InputError(_not_installed(name.split(".")[0]))
    implied = [home] if home in installed and not request.needed else []
    return tuple(dict.fromkeys([*implied, *names]))


def to_load(request: Request) -> dict[str, list[str]]:
    """Return the versions to try of each library. Those that a source asks for come first."""
    installed = _installed()
    used = {
        name: _priorities(version, installed[name])
        for name, version in _used(request).items()
        if name in installed
    }
    return used | {name: ["default"] for name in request.libraries if name not in used}


def missing(request: Request) -> list[str]:
    """Return a remark on each library that a source says it uses, and that is not there."""
    return [_not_installed(name) for name in _used(request) if name not in _installed()]


def is_installed(name: str) -> bool:
    return name in _installed()


def stamps(request: Request) -> Iterator[str]:
    """Yield what changes when a library that the model may use is edited or replaced."""
    if not (installed := _installed()):
        return
    # omc also loads, unasked, any library that a source or another library names.
    pending = [name.split(".")[0] for name in request.libraries]
    pending += [word for _, found in request.classes.values() for word in found.words]
    while pending:
        for library in installed.pop(pending.pop(), []):
            main_file = _main_file(library)
            pending += re.findall(r"\w+", main_file.read_text("latin-1"))
            for file in filter(Path.is_file, sorted({main_file, *library.rglob("*")})):
                if not any(part.startswith(".") for part in file.relative_to(library).parts):
                    status = file.stat()
                    yield f"{file} {status.st_size} {status.st_mtime_ns}"


def offline_environment(home: Path) -> dict[str, str]:
    """Make `home` a home folder for omc, and return the variables that point it there."""
    # omc downloads a library index if its own library folder has none, or has no subfolder.
    own = home / _LIBRARIES
    (own / "dfoc").mkdir(parents=True)
    index = _user_libraries() / "index.json"  # says which versions can stand in for which
    (own / index.name).write_bytes(index.read_bytes() if index.is_file() else _NO_INDEX)
    folders = [folder.as_posix() for folder in [*_folders(), own]]
    return {_HOME: str(home), "OPENMODELICALIBRARY": os.pathsep.join(folders)}


def _priorities(version: str, copies: list[Path]) -> list[str]:
    """Let a later version stand in if it needs no conversion, which omc knows only by an index."""
    claim = re.compile(rf'noneFromVersion\s*=\s*"{re.escape(version)}"')
    stands_in = all(claim.search(_main_file(copy).read_text("latin-1")) for copy in copies)
    return [version, "default"] if stands_in else [version]


def _main_file(library: Path) -> Path:
    return library / "package.mo" if library.is_dir() else library


def _sources(request: Request) -> set[str]:
    return {name for root in request.roots for name in root.names}


def _used(request: Request) -> dict[str, str]:
    """Return the libraries in the sources' `uses` annotations, but for those that are sources."""
    used: dict[str, str] = {}
    for name, (_, found) in request.classes.items():
        if "." not in name and (uses := _USES.search("".join(found.words))):
            for library, settings in re.findall(_ENTRY, uses[1]):
                version = re.search(r'(?<!\w)version="([\w .+-]+)"', settings, re.ASCII)
                used.setdefault(library, version[1] if version else "default")
    return {name: version for name, version in used.items() if name not in _sources(request)}


def _not_installed(name: str) -> str:
    return (
        f"the library {name} is not in {os.pathsep.join(map(str, _folders()))}; "
        f"{suggest(name, _installed()).rstrip('?')}. To install it, "
        f"run a script with the line installPackage({name}); in omc"
    )


def _user_libraries() -> Path:
    return Path(os.environ.get(_HOME) or Path.home(), _LIBRARIES)


def _folders() -> list[Path]:
    def listed_in(variable: str) -> list[Path]:
        return [Path(p).absolute() for p in os.environ.get(variable, "").split(os.pathsep) if p]

    own = listed_in("OPENMODELICALIBRARY") or [_user_libraries()]
    return list(dict.fromkeys([*own, *listed_in("MODELICAPATH")]))


def _installed() -> dict[str, list[Path]]:
    """Return each library's versions, which are named like `Modelica 4.0.0` or `Complex.mo`."""
    installed: dict[str, list[Path]] = {}
    for folder in _folders():
        for path in sorted([*folder.glob("*.mo"), *folder.glob("*/package.mo")]):
            library = path if path.parent == folder else path.parent
            if path.is_file():
                installed.setdefault(re.split(r"[ .]", library.name)[0], []).append(library)
    return installed
