"""A pool of worker processes, in which an FMU may crash or hang without harming anything else."""

import collections
import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import cloudpickle

from controllers.interface import Array
from cosim.arguments import whole_number
from cosim.compilers.processes import cores
from cosim.errors import DfocWarning, InputError, SimulationError
from cosim.master.processes.machine import check_machine, explained, is_from_outside, is_suspended
from cosim.master.processes.progress_record import ProgressRecord
from cosim.name_clash import NAME_CLASH

T = TypeVar("T")
Task = Callable[[ProgressRecord], Any]
"""Anything that can be pickled and called with the worker's progress record."""

_POLL = 0.1  # seconds
_WINDOWS_FAULTS = {
    0xC0000005: "Access violation",
    0xC0000094: "Integer division by zero",
    0xC00000FD: "Stack overflow",
    0xE06D7363: "Uncaught C++ exception",
}
_LONGEST_POLL = 1.0  # seconds; in a longer gap the machine itself may have stood still


@dataclass(frozen=True)
class Crash:
    """The death of a worker."""

    message: str
    row: int | None
    """The run whose FMU it was in, if it was in one."""
    of_machine: bool = False
    """Whether nothing that the task runs can have caused it."""


@dataclass(frozen=True)
class Finished:
    """What came of a task."""

    task: Task
    result: Any
    crash: Crash | None
    samples: Array | None
    """The rows that it recorded, even if it crashed."""


class _Worker:
    def __init__(self, replies: "queue.SimpleQueue[tuple[_Worker, Any]]") -> None:
        self.task: Task | None = None
        self.hung = False
        self._position: object = None
        self._polled = self._waited = 0.0
        self._folder = Path(tempfile.mkdtemp(prefix="dfoc-worker-"))
        try:
            self.progress = ProgressRecord(self._folder, create=True)
            environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ}
            environment["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path)
            with self.progress.log.open("ab") as log:
                # Unbuffered, so that what an FMU prints before it crashes reaches the log. In a
                # session of its own, so that Ctrl-C reaches only the parent, which tidies up.
                self.process = subprocess.Popen(
                    [
                        sys.executable,
                        "-P",
                        "-u",
                        f"-Wignore:{NAME_CLASH}",  # the parent has said it
                        "-m",
                        "cosim.master.processes.worker",
                        self._folder,
                    ],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=environment,
                    start_new_session=True,
                )
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise
        threading.Thread(target=self._listen, args=(replies,), daemon=True).start()

    def _listen(self, replies: "queue.SimpleQueue[tuple[_Worker, Any]]") -> None:
        assert self.process.stdout
        with self.process.stdout as pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
            try:
                while True:
                    replies.put((self, pickle.load(pipe)))
            except MemoryError:  # with part of a reply read, the pipe is of no more use
                self.process.kill()
        replies.put((self, None))

    def give(self, task: Task) -> None:
        assert self.process.stdin
        self.task = task
        self.progress.reset()
        with contextlib.suppress(OSError):  # a dead worker is reported by its listener
            pickle.dump(cloudpickle.dumps(task), self.process.stdin)
            self.process.stdin.flush()

    def end_if_hung(self, timeout: float) -> None:
        position, now = self.progress.position(), time.monotonic()
        if position is None or position != self._position:
            self._position, self._waited = position, 0.0
        else:
            self._waited += min(now - self._polled, _LONGEST_POLL)
        self._polled = now
        if self._waited > timeout and not self.hung:
            self.hung = not is_suspended(self.process.pid)
            self.process.kill()

    def autopsy(self, timeout: float) -> Crash:
        status, where = self.process.wait(), self.progress.whereabouts()
        when = f"at t = {self.progress.time:.10g} s"
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        who = f"the {where.role} of {where.unit}" if where else "the worker process"
        of_machine = not self.hung and (is_from_outside(status) or not self.progress.has_begun)
        if self.hung:
            what = f"hung {when}: no answer for {timeout:g} s. If it is only slow, raise `timeout`"
        elif of_machine:
            who, where = "a worker process", None
            what = (
                f"was stopped from outside {when}" if is_from_outside(status) else "did not start"
            )
            what += f" ({cause}). If the machine is short of memory, free some or lower --workers."
        else:
            what = f"crashed {when}: {_WINDOWS_FAULTS.get(status, cause)}"
        message = f"{who} {what}\n{self.progress.printed()}".strip()
        return Crash(message, where.row if where else None, of_machine)

    def close(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        del self.progress  # Windows cannot remove a mapped file
        shutil.rmtree(self._folder, ignore_errors=True)


class Workers:
    """Use as a context manager, which leaves no process or folder behind.

    `timeout` is how many seconds one call of an FMU may take. `count` defaults to the cores.
    """

    def __init__(self, count: int | None = None, *, timeout: float) -> None:
        if count is not None and (count := whole_number("--workers", count)) < 1:
            raise InputError(f"--workers: must be at least 1, not {count}.")
        self.count = count or cores()
        self._timeout = timeout
        self._workers: list[_Worker] = []
        self._waiting: collections.deque[Task] = collections.deque()
        self._replies: queue.SimpleQueue[tuple[_Worker, Any]] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._workers:
            self._workers.pop().close()

    def submit(self, task: Task) -> None:
        """Queue a task. This may be called while `finished` is being read."""
        self._waiting.append(task)

    def finished(
        self,
        report: Callable[[float], None] | None = None,
        divisible: Callable[[Any], bool] = lambda _: False,
    ) -> Iterator[Finished]:
        """Yield each task as it ends, and `report` how many tasks' worth are under way.

        An error that a task raises is raised here, and so is a fault of the machine, unless the
        caller finds the task `divisible` and will repeat it in parts, which need less memory.
        """
        while self._hand_out():
            try:
                worker, reply = self._replies.get(timeout=_POLL)
            except queue.Empty:
                pass
            else:
                if finished := self._collect(worker, reply):
                    if (crash := finished.crash) and not divisible(finished.task):
                        check_machine(crash.message)
                        if crash.of_machine:
                            raise SimulationError(crash.message)
                    yield finished
            busy = [worker for worker in self._workers if worker.task]
            for worker in busy:
                worker.end_if_hung(self._timeout)
            if report:
                report(sum(worker.progress.done for worker in busy))

    def call(self, task: Callable[[ProgressRecord], T]) -> T:
        """Do one task, while no other is queued. A crash raises SimulationError."""
        self.submit(task)
        (finished,) = self.finished()
        if finished.crash:
            raise SimulationError(finished.crash.message)
        result: T = finished.result
        return result

    @explained()
    def _hand_out(self) -> bool:
        """Give waiting tasks to idle workers, and return whether any is busy."""
        busy = sum(worker.task is not None for worker in self._workers)
        while len(self._workers) < min(self.count, busy + len(self._waiting)):
            self._workers.append(_Worker(self._replies))
        for worker in self._workers:
            if self._waiting and worker.task is None:
                worker.give(self._waiting.popleft())
        return any(worker.task for worker in self._workers)

    @explained()
    def _collect(self, worker: _Worker, reply: Any) -> Finished | None:
        task, worker.task, samples = worker.task, None, worker.progress.samples()
        if reply is None:
            crash = worker.autopsy(self._timeout)
            self._workers.remove(worker)
            worker.close()
            return Finished(task, None, crash, samples) if task else None
        result, error, messages = reply
        for message in messages:
            warnings.warn(message, DfocWarning, stacklevel=1)
        if error:
            raise error
        return Finished(task, result, None, samples) if task else None
