"""Loading an FMU's binary.

Many FMUs keep parameters or states in global variables, which outlive an instance. So a batch gets
a library that nobody has used, and unloads it afterwards. The exception is a proven exporter's,
which is loaded once and for good: OpenModelica's crash after about a thousand loads.
"""

import _ctypes
import contextlib
import ctypes
import os
import shutil
import sys
from pathlib import Path
from typing import Any

from fmpy import fmi2, fmi3

from cosim.errors import DfocError, InputError
from cosim.fmi.binary import prepare
from cosim.fmi.description import Fmu


class Library:
    """A loaded binary. With `unused`, its global variables are as the compiler left them."""

    def __init__(self, fmu: Fmu, interface: str, *, unused: bool) -> None:
        self.is_corrupt = False
        """Whether an instance has returned a fatal error, after which FMI allows no call."""
        binary, self._copy = prepare(fmu, interface), None
        self.resources = (binary.parents[2] / "resources").as_uri().encode()
        try:
            if unused and _is_loaded(binary):
                # Under another name it has global variables of its own. It stays in the same
                # folder, where it may look for other libraries.
                self._copy = binary.with_stem(f"{binary.stem}.{os.urandom(6).hex()}")
                shutil.copy(binary, self._copy)
            self.wrapper = _wrap(fmu, interface, self._copy or binary)
        except OSError as error:
            raise DfocError(f"cannot copy the binary of {fmu.path}: {error}") from None
        finally:
            self._remove_copy()

    def unload(self) -> None:
        """Let go of the library, once all its instances are freed."""
        if not self.is_corrupt:
            self.wrapper.freeLibrary()
            self._remove_copy()

    def _remove_copy(self) -> None:
        if self._copy:
            with contextlib.suppress(OSError):  # Windows refuses while it is loaded
                self._copy.unlink()


def _is_loaded(binary: Path) -> bool:
    """Ask the system, since some libraries stay in memory when they are unloaded."""
    if sys.platform == "win32":
        return bool(ctypes.windll.kernel32.GetModuleHandleW(str(binary)))
    try:
        _ctypes.dlclose(ctypes.CDLL(str(binary), os.RTLD_NOLOAD)._handle)
    except OSError:
        return False
    return True


def _wrap(fmu: Fmu, interface: str, binary: Path) -> Any:
    if fmu.is_fmi3:
        wrapper = fmi3.FMU3Model if interface == "me" else fmi3.FMU3Slave
    else:
        wrapper = fmi2.FMU2Model if interface == "me" else fmi2.FMU2Slave
    folder = binary.parents[2]
    try:
        with contextlib.chdir(folder):  # FMPy does not change back when loading fails
            # The identifier picks the library: for FMI 3, FMPy ignores `libraryPath`.
            return wrapper(guid=fmu.token, modelIdentifier=binary.stem, unzipDirectory=str(folder))
    except Exception as error:  # FMPy raises the base class
        raise InputError(
            f"the binary in {fmu.path} cannot be loaded ({error}); install any library that it "
            f"needs, or export it again for this machine{fmu.tool_hint(interface)}"
        ) from None
