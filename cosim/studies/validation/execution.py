"""Handing a validation's jobs to this machine's workers or to a cluster's."""

from collections.abc import Iterable, Iterator

from cosim.master.processes.pool import Workers
from cosim.master.tasks.closed_loop import Job
from cosim.master.tasks.jobs import Outcome, Progress, run_batches
from cosim.studies.validation.cluster import Cluster


class Execution:
    """Runs jobs, and tells the progress towards `total` runs."""

    def __init__(
        self, place: Cluster | Workers, progress: Progress | None, done: int, total: int
    ) -> None:
        self._place, self._progress, self._done, self._total = place, progress, done, total

    @property
    def workers(self) -> int:
        return self._place.count

    def skip(self, runs: int) -> None:
        """Count runs that need no doing."""
        self._done += runs

    def __call__(self, jobs: Iterable[Job]) -> Iterator[list[Outcome]]:
        before, place = self._done, self._place

        def report(more: float) -> None:
            if self._progress:
                self._progress(min((before + more) / max(self._total, 1), 1.0))

        for outcomes in (
            place.run_batches(jobs, report)
            if isinstance(place, Cluster)
            else run_batches(jobs, place, report)
        ):
            self._done += len(outcomes)
            yield outcomes
