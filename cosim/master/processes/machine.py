"""Faults of the machine: errors and not failed runs, since they say nothing of a controller."""

import contextlib
import errno
import os
import re
import signal
import tempfile
from collections.abc import Iterator

from cosim.errors import SimulationError

_SPARE = 2**16  # bytes; a folder that cannot take this much counts as full
_NO_SPACE = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC), errno.EFBIG)
# What the system, a quota or a user sends. A fault in the running code raises none of these.
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT", "SIGXCPU", "SIGXFSZ")
_SHORTAGE = re.compile(
    "no space left on device|disk quota exceeded|too many open files|out of memory|bad_alloc"
    "|cannot allocate memory|memory allocation (still )?failed|MemoryError",
    re.IGNORECASE,
)


def machine_error(error: OSError | MemoryError, folder: str) -> SimulationError:
    """Return what a worker or its parent ran short of, given their temporary folder."""
    if isinstance(error, MemoryError) or error.errno == errno.ENOMEM:
        return SimulationError("the machine is out of memory. Free some, or lower --workers.")
    if error.errno in _NO_SPACE and str(error.filename or folder).startswith(folder):
        return SimulationError(
            f"the temporary folder {folder} is full ({error.strerror}). Free some space on that "
            "disk, or set TMPDIR to another folder."
        )
    return SimulationError(f"{error}. Correct that on this machine, and try again.")


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn a shortage into an error that names it."""
    try:
        yield
    except (OSError, MemoryError) as error:
        # Not `gettempdir`, which fails too if no folder has room.
        raise machine_error(error, tempfile.tempdir or os.environ.get("TMPDIR", "")) from None


def check_machine(failure: str) -> None:
    """Raise SimulationError if the machine may be why a run ended with this message."""
    with explained(), tempfile.TemporaryFile() as probe:
        probe.write(os.urandom(_SPARE))
    if _SHORTAGE.search(failure):
        raise SimulationError(
            f"the machine ran short of memory, disk space or open files: {failure}\n"
            "Free some, or lower --workers."
        )


def is_from_outside(status: int) -> bool:
    """Tell whether a process with this exit status was ended by something other than itself."""
    return any(-status == getattr(signal, name, None) for name in _FROM_OUTSIDE)


def is_suspended(pid: int) -> bool:
    """Tell whether a child process has been stopped, as by a debugger or a batch system."""
    if not hasattr(os, "waitid"):
        return False
    with contextlib.suppress(ChildProcessError):
        return os.waitid(os.P_PID, pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
    return False
