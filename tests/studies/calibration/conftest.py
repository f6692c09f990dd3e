import pytest

from cosim.master.processes.pool import Finished, Workers
from cosim.master.processes.progress_record import ProgressRecord


@pytest.fixture
def inline(monkeypatch, tmp_path_factory):
    """Do the workers' tasks in this process, which spares a start for each of many fits."""
    progress = ProgressRecord(tmp_path_factory.mktemp("progress"), create=True)

    def finished(self, report=None, divisible=None):
        while self._waiting:
            task = self._waiting.popleft()
            progress.reset()
            yield Finished(task, task(progress), None, progress.samples())

    monkeypatch.setattr(Workers, "finished", finished)
