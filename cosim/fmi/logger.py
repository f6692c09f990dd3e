"""Keeping what each instance logs, to quote it if the instance fails."""

import contextlib
import ctypes
from collections import defaultdict, deque

import fmpy
from fmpy import fmi2

_WARNING = 1  # FMI's status code
_messages: defaultdict[bytes, deque[str]] = defaultdict(lambda: deque(maxlen=4))


def record(instance_name: bytes, status: int, message: bytes | None) -> None:
    """Keep a message, if it is at least a warning."""
    if status >= _WARNING and message:
        _messages[instance_name].append(" ".join(message.decode(errors="replace").split()))


def take_messages(instance_name: bytes) -> list[str]:
    """Return and forget the last few messages of an instance."""
    return list(dict.fromkeys(_messages.pop(instance_name, ())))


_fmi2_logger = fmi2.fmi2CallbackLoggerTYPE(
    lambda _environment, name, status, _category, message: record(name, status, message)
)

# Cast, not wrapped, so that an FMU's allocations do not pass through Python.
FMI2_CALLBACKS = fmi2.fmi2CallbackFunctions(
    logger=_fmi2_logger,
    allocateMemory=ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE),
    freeMemory=ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE),
)


def claim_fmi2_logger() -> None:
    """Route FMI 2 messages here through FMPy's proxy, which fills in their printf arguments.

    The proxy serves one logger per process, so another user of FMPy may have taken it over.
    """
    with contextlib.suppress(OSError):  # FMPy has no proxy for some platforms
        from fmpy.logging import addLoggerProxy

        FMI2_CALLBACKS.logger = _fmi2_logger
        addLoggerProxy(ctypes.byref(FMI2_CALLBACKS))
