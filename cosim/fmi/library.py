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

from cosim.errors import BuildError, InputError
from cosim.fmi.archive import unpack, write_atomically
from cosim.fmi.description import Fmu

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
    if fmu.native_platform in fmu.platforms:
        name = identifier + fmpy.sharedLibraryExtension
        binary = folder / "binaries" / fmu.native_platform / name
    else:
        binary = _compile(fmu, folder, identifier)
    if fmu.single_instance:
        return _wrap(fmu, interface, folder, _private_copy(binary))
    return _wrappers.setdefault(key, _wrap(fmu, interface, folder, binary))


def _wrap(fmu: Fmu, interface: str, folder: Path, binary: Path) -> Any:
    if fmu.is_fmi3:
        wrapper = fmi3.FMU3Model if interface == "me" else fmi3.FMU3Slave
    else:
        wrapper = fmi2.FMU2Model if interface == "me" else fmi2.FMU2Slave
    try:
        with contextlib.chdir(folder):  # FMPy does not change back when loading fails
            return wrapper(
                guid=fmu.token,
                modelIdentifier=fmu.identifiers[interface],
                unzipDirectory=str(folder),
                libraryPath=str(binary),
            )
    except Exception as error:  # FMPy raises the base class
        raise InputError(
            f"the binary in {fmu.path} cannot be loaded: {error}; "
            "install any library that it needs, or export it again for this machine"
        ) from None


def _private_copy(binary: Path) -> Path:
    """Copy a library, since one loaded under another name has global variables of its own."""
    if not binary.is_file():
        return binary  # for the loader to report
    copy = binary.with_stem(f"{binary.stem}.copy{next(_copy_numbers)}")
    _ensure_content(copy, binary.read_bytes())
    return copy


def _compile(fmu: Fmu, folder: Path, identifier: str) -> Path:
    from cosim.compilers import shared_library

    files = fmu.sources.get(identifier) or next(iter(fmu.sources.values()))
    sources = folder / "sources"
    units = []
    for number, file in enumerate(files):
        lines = [f"#define {name} {value}" for name, value in file.definitions]
        lines.append(f'#include "../sources/{file.name}"\n')
        units.append(folder / "dfoc-build" / f"{identifier}-{fmu.sha256[:24]}-{number}.c")
        _ensure_content(units[-1], "\n".join(lines).encode())
    include = dict.fromkeys(sources / name for file in files for name in file.include)
    fmi_headers = Path(fmpy.__file__).parent / "c-code"
    try:
        return shared_library(units, include=[fmi_headers, sources, *include])
    except BuildError as error:
        raise BuildError(
            f"{fmu.path} has no binary for {fmu.native_platform}, "
            f"and its sources could not be compiled: {error}"
        ) from None


def _ensure_content(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        write_atomically(path, io.BytesIO(content))
