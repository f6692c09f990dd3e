"""Doing the workers' tasks in this process, which spares a start for each of many small studies."""

import contextlib
from unittest import mock

from cosim.master.processes.pool import Finished, Workers
from cosim.master.processes.progress_record import ProgressRecord


@contextlib.contextmanager
def inline_workers(folder):
    progress = ProgressRecord(folder, create=True)

    def finished(self, report=None, divisible=None):
        while self._waiting:
            task = self._waiting.popleft()
            progress.reset()
            yield Finished(task, task(progress), None, progress.samples())

    with mock.patch.object(Workers, "finished", finished):
        yield
