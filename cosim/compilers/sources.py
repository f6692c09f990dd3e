"""Find and read Modelica sources, and copy them to where any compiler can read them."""

import codecs
import functools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cosim.compilers import outline
from cosim.errors import InputError
from cosim.paths import PLANTS

LARGEST_FILE = 16 * 2**20  # bytes of one Modelica file
LARGEST_TOTAL = 256 * 2**20  # bytes of all sources, with their resources


@dataclass(frozen=True)
class Root:
    """A Modelica file or a package folder, as it was when read."""

    path: Path
    files: dict[Path, bytes]  # Modelica is in UTF-8, with plain line ends

    @functools.cached_property
    def classes(self) -> dict[str, tuple[Path, outline.Class]]:
        """Each class by its full name, with its file."""
        return {
            found.name: (file, found)
            for file, content in self.files.items()
            if file.suffix == ".mo"
            for found in outline.classes(content.decode())
        }

    @property
    def main_file(self) -> Path:
        """The file itself, or the folder's package.mo."""
        return next(iter(self.files))

    @functools.cached_property
    def names(self) -> set[str]:
        """Its top-level classes; a file too broken to show any answers to its own name."""
        found = outline.classes(self.files[self.main_file].decode())
        return {each.name.split(".")[0] for each in found} or {self.path.stem}

    def stage(self, folder: Path) -> dict[Path, Path]:
        """Copy it into `folder`, and return each original by its copy, the main file first."""
        # A package's folder must bear its name. Other names may hold what a compiler trips over.
        name = min(self.names) if min(self.names).isidentifier() else "Source"
        originals = {}
        for file, content in self.files.items():
            alone = file == self.path
            copy = folder / f"{name}.mo" if alone else folder / name / file.relative_to(self.path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            originals[copy] = file
        return originals


def read_roots(sources: Sequence[Path]) -> list[Root]:
    """Read the user's files, packages and plain folders, and then `Plants`."""
    paths = [root for source in sources for root in _roots_in(Path(source))]
    roots, total = [], 0
    for path in dict.fromkeys([*paths, PLANTS]):
        files = {}
        try:
            for file in _files_of(path):
                size = file.stat().st_size
                total += size
                _check_size(file, size, total)
                content = file.read_bytes()
                files[file] = _as_utf8(content) if file.suffix in (".mo", ".order") else content
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        roots.append(Root(path, files))
    return roots


def read_library(path: Path) -> Root:
    """Read the Modelica files of an installed library, without its resources."""
    try:
        files = [file for file in _files_of(path) if file.suffix == ".mo"]
        return Root(path, {file: _as_utf8(file.read_bytes()) for file in files})
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def _check_size(file: Path, size: int, total: int) -> None:
    if file.suffix == ".mo" and size > LARGEST_FILE:
        raise InputError(f"{file} is above the limit of {LARGEST_FILE >> 20} MB; split it")
    if total > LARGEST_TOTAL:
        raise InputError(
            f"with {file}, the Modelica sources pass the limit of {LARGEST_TOTAL >> 20} MB; "
            "give only the packages that the model needs"
        )


def _is_package(folder: Path) -> bool:
    return (folder / "package.mo").is_file()


def _roots_in(source: Path) -> list[Path]:
    source = source.resolve()
    if not source.exists():
        raise InputError(f"the Modelica source {source} does not exist")
    if not source.is_dir() and not (source.is_file() and source.suffix.lower() == ".mo"):
        raise InputError(f"{source} is not a Modelica source; give a .mo file or a folder")
    if source.is_file() or _is_package(source):
        # A part of a package makes sense only within the whole.
        while _is_package(source.parent) and source.parent != source:
            source = source.parent
        return [source]
    roots = [
        path for path in sorted(source.glob("[!.]*")) if _is_modelica(path) or _is_package(path)
    ]
    if not roots:
        raise InputError(f"{source} holds no .mo file and no Modelica package")
    return roots


def _is_modelica(path: Path) -> bool:
    return path.suffix == ".mo" and not path.name.startswith(".") and path.is_file()


def _files_of(root: Path) -> Iterator[Path]:
    if root.is_file():
        yield root
        return
    yield root / "package.mo"
    for entry in sorted(os.scandir(root), key=lambda entry: entry.name):
        path = Path(entry.path)
        if not entry.is_dir():
            if entry.name == "package.order" or (_is_modelica(path) and path.stem != "package"):
                yield path
        elif _is_package(path):
            yield from _files_of(path)
        elif entry.name == "Resources":
            yield from sorted(file for file in path.rglob("*") if file.is_file())


def _as_utf8(content: bytes) -> bytes:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").encode()
