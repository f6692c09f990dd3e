"""Keeping what each instance logs: its warnings to show once, and its last words if it fails."""

import contextlib
import ctypes
import re
import weakref
from collections import deque
from typing import Protocol

import fmpy
from fmpy import fmi2

WARNING = 1  # FMI's status code
MOST_WARNINGS = 5  # of one instance

_NUMBER = re.compile(r"(?<![\w\[])[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")
# OpenModelica logs this ahead of the news itself, and also for a trial point that was taken back.
_PREAMBLE = re.compile(r"The following assertion has been violated at time \S+")


def gist(message: str) -> str:
    """Return a message without its numbers, which is what its repetitions have in common."""
    return _NUMBER.sub("#", message)


class InstanceLog:
    """What one instance has logged since it was started."""

    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}
        """The first warning of each gist."""
        self.remarks = 0
        """How many messages had the status OK."""
        self._last: deque[str] = deque(maxlen=4)
        self._last_remarks: deque[str] = deque(maxlen=2)

    def record(self, status: int, message: bytes | None) -> None:
        """Keep a message."""
        if not (text := " ".join((message or b"").decode(errors="replace").split())):
            return
        if status < WARNING:
            self.remarks += 1
            self._last_remarks.append(text)
            return
        self._last.append(text)
        if (
            status == WARNING
            and len(self.warnings) < MOST_WARNINGS
            and not _PREAMBLE.fullmatch(text)
        ):
            self.warnings.setdefault(gist(text), text)

    def last_words(self) -> list[str]:
        """Return the last few messages. Some FMUs log even their errors with the status OK."""
        return list(dict.fromkeys(self._last or self._last_remarks))


class Listener(Protocol):
    """A batch, which knows whose code is running. FMUs are careless with the name they log by."""

    def running_log(self) -> InstanceLog | None:
        """Return the log of the instance that is being called, if it is one of this batch."""


listeners: "weakref.WeakSet[Listener]" = weakref.WeakSet()


def record(status: int, message: bytes | None) -> None:
    """Keep a message in the log of the instance that is being called."""
    for listener in listeners:
        if log := listener.running_log():
            log.record(status, message)
            return


_fmi2_logger = fmi2.fmi2CallbackLoggerTYPE(
    lambda _environment, _name, status, _category, message: record(status, message)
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
