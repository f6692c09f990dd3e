import pytest

from cosim.master.watch import Watch
from cosim.master.workers import Finished, Workers


@pytest.fixture
def inline(monkeypatch, tmp_path_factory):
    """Do the workers' tasks in this process, which spares a start for each of many fits."""
    watch = Watch(tmp_path_factory.mktemp("watch"), create=True)

    def finished(self, report=None):
        while self._waiting:
            task = self._waiting.popleft()
            watch.reset()
            yield Finished(task, task(watch), None, watch.samples())

    monkeypatch.setattr(Workers, "finished", finished)
