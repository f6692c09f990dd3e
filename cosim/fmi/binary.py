"""Getting an FMU's binary ready on disk: unpacked, compiled if need be, and at a plain path."""

import contextlib
import ctypes
import hashlib
import io
import os
import re
import stat
import sys
import tempfile
from pathlib import Path

import fmpy

from cosim.errors import BuildError, DfocError
from cosim.fmi.archive import unpack, write_atomically
from cosim.fmi.description import Fmu

# Sources are written for static linking, with a prefix on each function unless told otherwise.
_DEFINITIONS = [("FMI2_OVERRIDE_FUNCTION_PREFIX", ""), ("FMI3_OVERRIDE_FUNCTION_PREFIX", "")]
# OpenModelica names these in its own makefiles only.
_OPENMODELICA_DEFINITIONS = [
    (name, "1") for name in ("OMC_MINIMAL_RUNTIME", "OMC_FMI_RUNTIME", "CMINPACK_NO_DLL")
]

_binaries: dict[tuple[str, str], Path] = {}


def prepare(fmu: Fmu, interface: str) -> Path:
    """Return the library to load, in `binaries/<platform>` of the FMU's folder in the cache."""
    identifier = fmu.identifiers[interface]
    if known := _binaries.get((fmu.sha256, identifier)):
        return known
    folder = unpack(fmu.path, fmu.sha256)
    binary = Path("binaries", fmu.native_platform, identifier + fmpy.sharedLibraryExtension)
    if fmu.native_platform not in fmu.platforms:
        try:
            compiled = _compile(fmu, folder, identifier)
            binary = binary.with_name(compiled.name)
            _ensure_file(folder / binary, compiled.read_bytes())
        except OSError as error:
            raise DfocError(f"cannot compile {fmu.path} in {folder}: {error}") from None
    return _binaries.setdefault((fmu.sha256, identifier), _plain_path(folder) / binary)


def _plain_path(folder: Path) -> Path:
    """Return a way to `folder` without spaces or accents, if there is one.

    An FMU is told of its resources by a URI, and many do not decode the %20 in it.
    """
    if _is_plain(folder):
        return folder
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(2**15)
        found = ctypes.windll.kernel32.GetShortPathNameW(str(folder), short, len(short))
        return Path(short.value) if found else folder
    for temporary in filter(_is_plain, [Path(tempfile.gettempdir()), Path("/tmp")]):
        with contextlib.suppress(OSError):
            links = temporary / f"dfoc-links-{os.getuid()}"
            links.mkdir(mode=0o700, exist_ok=True)
            status = links.lstat()  # nobody else may choose what we load
            if status.st_uid == os.getuid() and status.st_mode & 0o170077 == stat.S_IFDIR:
                link = links / hashlib.sha256(os.fsencode(folder)).hexdigest()[:24]
                with contextlib.suppress(FileExistsError):
                    link.symlink_to(folder)
                return link
    return folder


def _is_plain(path: Path) -> bool:
    return bool(re.fullmatch(r"[A-Za-z0-9_.~:/-]+", path.as_posix()))


def _compile(fmu: Fmu, folder: Path, identifier: str) -> Path:
    from cosim.compilers import shared_library

    files = fmu.sources.get(identifier) or next(iter(fmu.sources.values()))
    definitions = _DEFINITIONS + (_OPENMODELICA_DEFINITIONS if fmu.is_openmodelica else [])
    units = []
    for number, file in enumerate(files):
        lines = [f"/* From the FMU with the hash {fmu.sha256}, which thereby keys the cache */"]
        lines += [f"#define {name} {value}" for name, value in (*definitions, *file.definitions)]
        lines.append(f'#include "../sources/{file.name}"\n')
        unit = folder / "dfoc-build" / f"{identifier}_{number}.c"
        units.append(_ensure_file(unit, "\n".join(lines).encode()))
    sources, fmi_headers = folder / "sources", Path(fmpy.__file__).parent / "c-code"
    include = dict.fromkeys(sources / name for file in files for name in file.include)
    try:
        return shared_library(units, include=[fmi_headers, sources, *include])
    except BuildError as error:
        raise BuildError(
            f"{fmu.path} has no binary for {fmu.native_platform}, "
            f"and its sources could not be compiled: {error}"
        ) from None


def _ensure_file(path: Path, content: bytes) -> Path:
    if not path.is_file() or path.read_bytes() != content:
        write_atomically(path, io.BytesIO(content))
    return path
