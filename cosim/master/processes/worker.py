"""The program that a worker process runs: take a task, do it, send back what came of it."""

import ctypes
import gc
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from cosim.errors import DfocError, DfocWarning, SimulationError, describe
from cosim.fmi.precautions import StartAgainError
from cosim.master.processes.machine import machine_error
from cosim.master.processes.progress_record import ProgressRecord


def serve(folder: Path) -> None:
    """Do tasks until the parent closes the pipe, or dies."""
    gc.set_threshold(10_000)  # the imports make many objects, and no garbage
    progress = ProgressRecord(folder, create=False)
    if sys.platform == "win32":
        sys.addaudithook(crash_at_a_fault)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all, and the parent tidies up
    # FMUs print to, and might read from, the C streams; the pipes move out of their way.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks, folder), daemon=True).start()
    while True:
        pickle.dump(_attempt(tasks.get(), progress), replies)
        replies.flush()


def crash_at_a_fault(event: str, arguments: tuple[Any, ...]) -> None:
    """End the process with the fault's code, where Windows' ctypes would raise an OSError.

    Its memory cannot be trusted any more, and the progress record still says whose fault it was.
    """
    if event in ("ctypes.seh_exception", "ctypes.set_exception"):  # by Python's version
        os._exit(ctypes.c_int32(arguments[0]).value)


def _listen(requests: IO[bytes], tasks: "queue.SimpleQueue[bytes]", folder: Path) -> None:
    """Runs in a thread, so that even a worker stuck inside an FMU does not outlive its parent."""
    try:
        while True:
            tasks.put(pickle.load(requests))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


def _attempt(pickled: bytes, progress: ProgressRecord) -> tuple[Any, DfocError | None, list[str]]:
    """Return a task's result or its error, and its warnings."""
    result, error = None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", DfocWarning)
        try:
            result = _do(pickled, progress)
        except DfocError as known:
            error = known
        except (OSError, MemoryError) as failure:
            error = machine_error(failure, str(progress.folder.parent))
        except Exception as unexpected:
            error = SimulationError(describe(unexpected))
    return result, error, [str(item.message) for item in caught if item.category is DfocWarning]


def _do(pickled: bytes, progress: ProgressRecord) -> Any:
    """Do a task, from the start again each time that an FMU shows that it needs a precaution."""
    while True:  # each FMU can ask for each precaution only once
        task: Callable[[ProgressRecord], Any] = pickle.loads(pickled)
        try:
            return task(progress)
        except StartAgainError:
            progress.reset()


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
