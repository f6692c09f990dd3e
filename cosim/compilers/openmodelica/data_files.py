"""The data files that a model loads, which omc copies into the FMU or reads while it compiles."""

import contextlib
import glob
import os
import re
import shutil
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from cosim.compilers.cache import BUILD_FOLDER
from cosim.compilers.request import Request, Staged
from cosim.compilers.sources import LARGEST_TOTAL, Root
from cosim.errors import InputError

_URI = re.compile(r"modelica://(?P<names>[\w.]+)/(?P<path>.*)", re.IGNORECASE)
_FOR_EXTERNAL_FUNCTIONS = ("Resources/Include", "Resources/Library")  # unless it names others


def ingredients(request: Request) -> Iterator[str | bytes]:
    """Yield the name and content of each file that the sources name."""
    files = {f"{root.path.name}/{way}": file for root, way, file in _in_packages(request)}
    for text in _strings(request):
        path = Path(text.removeprefix("file://"))
        if path.is_absolute() and os.path.isfile(path):  # noqa: PTH113, as any text may come here
            files[text] = path
    total = 0
    for name, file in sorted(files.items()):
        try:
            if (total := total + file.stat().st_size) > LARGEST_TOTAL:
                raise InputError(
                    f"with {file}, the data that {request.model} may load pass the limit of "
                    f"{LARGEST_TOTAL >> 20} MB; name the files one by one, or feed them as inputs"
                )
            yield from (name, file.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None


def copy_beside_sources(request: Request, staged: Staged, folder: Path) -> None:
    """Put each file where its modelica:// name leads from the copies of the sources."""
    for root, way, file in _in_packages(request):
        main_file = staged.main_files[[each.path for each in request.needed].index(root.path)]
        copy = Path(os.path.normpath(main_file.parent / way))
        if copy.is_relative_to(folder) and not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)


def are_current(fmu: Path) -> bool:
    """Tell whether the FMU's copies equal their originals, whose names the model may compute."""
    with zipfile.ZipFile(fmu) as archive:
        for name in archive.namelist():
            # omc keeps a copy under the original's whole path, less the colon of a drive.
            found = re.fullmatch(r"resources/+([^/]+)/(.*[^/])", name)
            if found and f"/{BUILD_FOLDER}" not in name:
                top = f"{found[1]}:/" if sys.platform == "win32" else f"/{found[1]}"
                with contextlib.suppress(OSError):
                    if Path(top, found[2]).read_bytes() == archive.read(name):
                        continue
                return False
    return True


def _strings(request: Request) -> set[str]:
    words = (word for _, found in request.classes.values() for word in found.words)
    return {word[1:-1].replace("\\\\", "\\") for word in words if word.startswith('"')}


def _in_packages(request: Request) -> Iterator[tuple[Root, str, Path]]:
    """Yield each file that a modelica:// name may mean, with the way from its package's folder."""
    uris = [(uri["names"], uri["path"]) for uri in map(_URI.fullmatch, _strings(request)) if uri]
    for name, (_, found) in request.classes.items():
        if "external" in found.words:
            uris += [(name.split(".")[0], path) for path in _FOR_EXTERNAL_FUNCTIONS]
    owners = {name: root for root in request.needed for name in root.names}
    for names, path in set(uris):
        top, *inner = names.split(".")
        if root := owners.get(top):
            folder = home = root.path if root.path.is_dir() else root.path.parent
            while inner and (folder / inner[0]).is_dir():
                folder /= inner.pop(0)
            for file in _files_meant(folder, unquote(path).lstrip("/")):
                yield root, Path(os.path.relpath(file, home)).as_posix(), file


def _files_meant(folder: Path, path: str) -> Iterator[Path]:
    """Yield the file or a folder's files, or else all whose names the model may make of `path`."""
    start = folder / path
    ending = "" if os.path.exists(start) else "*"  # noqa: PTH110, as any text may come here
    for match in glob.glob(glob.escape(str(start)) + ending):  # noqa: PTH207
        below = glob.glob(f"{glob.escape(match)}/**", recursive=True)  # noqa: PTH207, none hidden
        yield from filter(Path.is_file, map(Path, [match, *below]))
