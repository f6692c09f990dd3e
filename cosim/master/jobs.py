"""Running jobs on workers, so that a crash costs only the run that caused it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from controllers.interface import Array
from cosim.master.faults import Ending
from cosim.master.loop import Job
from cosim.master.workers import Workers

Progress = Callable[[float], None]
"""Told the finished share of the work, from 0 to 1."""


@dataclass(frozen=True)
class Outcome:
    """One run of one controller."""

    controller: str
    number: int
    metrics: dict[str, Any]
    """What the job's meters gave; empty if the run failed."""
    failure: str | None
    samples: Array | None
    """(rows, columns) of `Selection`, up to a failure; None if there are none."""


def run_jobs(
    jobs: Sequence[Job], workers: Workers, progress: Progress | None = None
) -> Iterator[Outcome]:
    """Yield the outcome of every run of every job, in the order in which they end."""
    total, done = sum(len(job.runs) for job in jobs), 0

    def report(under_way: float) -> None:
        if progress:
            progress(min(done / total + under_way / len(jobs), 1.0))

    for job in jobs:
        workers.submit(job)
    for finished in workers.finished(report):
        assert isinstance(finished.task, Job)
        job, crash = finished.task, finished.crash
        if crash is None:
            endings = dict(enumerate(finished.result))
        elif crash.row is not None or len(job.runs) == 1:
            row = crash.row or 0
            endings = {row: Ending({}, crash.message)}
            if others := [*job.runs[:row], *job.runs[row + 1 :]]:
                workers.submit(replace(job, runs=others))
        else:  # nobody is to blame yet, so narrow it down
            endings, half = {}, len(job.runs) // 2
            workers.submit(replace(job, runs=job.runs[:half]))
            workers.submit(replace(job, runs=job.runs[half:]))
        for row, ending in endings.items():
            samples = None if finished.samples is None else finished.samples[:, row]
            if samples is not None and ending.failure:
                samples = samples[samples[:, 0] < ending.good_until]
            done += 1
            number = job.runs[row].number
            yield Outcome(job.controller, number, ending.metrics, ending.failure, samples)
