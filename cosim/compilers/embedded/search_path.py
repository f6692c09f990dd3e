"""Find the libraries on MODELICAPATH. Every look into the cache asks, so this stays light."""

import importlib.metadata
import os
import re
from collections.abc import Iterator
from pathlib import Path

from cosim.compilers.request import Request
from cosim.errors import InputError


def installed_libraries() -> dict[str, Path]:
    """Return each library's file or folder: the newest version in the first folder that has it."""
    found: dict[str, Path] = {}
    for entry in reversed(os.environ.get("MODELICAPATH", "").split(os.pathsep)):
        folder = Path(entry).absolute()
        paths = [*folder.glob("*.mo"), *(file.parent for file in folder.glob("*/package.mo"))]
        for path in sorted(paths if entry else [], key=_version):
            found[re.split(r"[ .]", path.name)[0]] = path
    return found


def library_stamps(request: Request) -> Iterator[str]:
    """Yield what changes when a library that the model may use is edited or replaced."""
    libraries = installed_libraries()
    known = {"Modelica", *libraries, *(name for root in request.roots for name in root.names)}
    for name in {library.split(".")[0] for library in request.libraries} - known:
        raise InputError(
            f"the library {name} is not on MODELICAPATH; add the folder that holds it, "
            "give it as a source, or use --compiler openmodelica"
        )
    yield importlib.metadata.version("rtc-tools-standard-library")
    texts = [request.model.encode(), *(x for root in request.roots for x in root.files.values())]
    # One library may use any other, so all count as soon as one is named.
    if any(os.fsencode(name) in text for name in libraries for text in texts):
        for library in libraries.values():
            for file in sorted(library.rglob("*.mo")) if library.is_dir() else [library]:
                if file.is_file():
                    status = file.stat()
                    yield f"{file} {status.st_size} {status.st_mtime_ns}"


def _version(path: Path) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", path.name.partition(" ")[2])]
