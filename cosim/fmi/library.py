"""Loading an FMU's binary, once per process and for good.

OpenModelica's exports crash after about a thousand cycles of loading and freeing, so nothing here
is ever unloaded.
"""

import contextlib
import io
import itertools
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2, fmi3

from cosim.errors import BuildError, DfocError, InputError
from cosim.fmi.archive import unpack, write_atomically
from cosim.fmi.description import Fmu

# Sources are written for static linking, with a prefix on each function unless told otherwise.
_DEFINITIONS = [("FMI2_OVERRIDE_FUNCTION_PREFIX", ""), ("FMI3_OVERRIDE_FUNCTION_PREFIX", "")]
# OpenModelica names these in its own makefiles only.
_OPENMODELICA_DEFINITIONS = [
    (name, "1") for name in ("OMC_MINIMAL_RUNTIME", "OMC_FMI_RUNTIME", "CMINPACK_NO_DLL")
]

_folders: dict[str, Path] = {}
_wrappers: dict[tuple[str, str], Any] = {}
_copy_numbers = itertools.count()


def load(fmu: Fmu, interface: str) -> Any:
    """Return FMPy's wrapper around a library in which one more instance may be made."""
    key = fmu.sha256, interface
    if key in _wrappers:
        return _wrappers[key]
    if fmu.sha256 not in _folders:
        _folders[fmu.sha256] = unpack(fmu.path, fmu.sha256)
    folder, identifier = _folders[fmu.sha256], fmu.identifiers[interface]
    binary = folder / "binaries" / fmu.native_platform / (identifier + fmpy.sharedLibraryExtension)
    try:
        if fmu.native_platform not in fmu.platforms:
            compiled = _compile(fmu, folder, identifier)
            binary = _ensure_file(binary.with_name(compiled.name), compiled.read_bytes())
        if fmu.single_instance:
            # A library loaded under another name has global variables of its own.
            copy = binary.with_stem(f"{binary.stem}.copy{next(_copy_numbers)}")
            return _wrap(fmu, interface, folder, _ensure_file(copy, binary.read_bytes()))
    except OSError as error:
        raise DfocError(f"cannot prepare the binary of {fmu.path} in {folder}: {error}") from None
    return _wrappers.setdefault(key, _wrap(fmu, interface, folder, binary))


def _wrap(fmu: Fmu, interface: str, folder: Path, binary: Path) -> Any:
    if fmu.is_fmi3:
        wrapper = fmi3.FMU3Model if interface == "me" else fmi3.FMU3Slave
    else:
        wrapper = fmi2.FMU2Model if interface == "me" else fmi2.FMU2Slave
    try:
        with contextlib.chdir(folder):  # FMPy does not change back when loading fails
            # The identifier picks the library: for FMI 3, FMPy ignores `libraryPath`.
            return wrapper(guid=fmu.token, modelIdentifier=binary.stem, unzipDirectory=str(folder))
    except Exception as error:  # FMPy raises the base class
        raise InputError(
            f"the binary in {fmu.path} cannot be loaded ({error}); "
            "install any library that it needs, or export it again for this machine"
        ) from None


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
