"""Running jobs on workers, so that a crash costs only the run that caused it."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from controllers.interface import Array
from cosim.master.metrics.findings import Finding
from cosim.master.processes.machine import check_machine
from cosim.master.processes.pool import Finished, Workers
from cosim.master.runtime.failures import Ending
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.supervision import ModeChange
from cosim.master.tasks.closed_loop import Job
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import (
    description_of,
)

Progress = Callable[[float], None]
"""Told the finished share of the work, from 0 to 1."""


@dataclass(frozen=True)
class Outcome:
    """One run of one controller."""

    controller: str
    run: Run
    metrics: dict[str, Any]
    """What the job's meters gave; empty if the run failed."""
    failure: str | None
    samples: Array | None
    """(rows, columns) of `Selection`, up to a failure; None if there are none."""
    findings: tuple[Finding, ...] = ()
    modes: tuple[ModeChange, ...] = ()

    @property
    def number(self) -> int:
        return self.run.number


def slowest_first(scenario: Scenario) -> list[str]:
    """Return the controllers in the order in which to start them: optimisers take longest."""
    specs = scenario.controllers
    return sorted(specs, key=lambda name: description_of(specs[name]).role != "optimiser")


def run_jobs(
    jobs: Sequence[Job], workers: Workers, progress: Progress | None = None
) -> Iterator[Outcome]:
    """Yield the outcome of every run of every job, in the order in which they end."""
    total = sum(len(job.runs) for job in jobs)

    def report(runs: float) -> None:
        if progress:
            progress(min(runs / total, 1.0))

    return itertools.chain.from_iterable(run_batches(jobs, workers, report))


def run_batches(
    jobs: Iterable[Job], workers: Workers, report: Callable[[float], None]
) -> Iterator[list[Outcome]]:
    """Yield the outcomes of each batch as it ends, and `report` how many runs' worth are done.

    A job is taken from `jobs` only when a worker will soon be free, so that few are in memory.
    """
    waiting, done = iter(jobs), 0
    sizes: list[int] = []  # of the jobs that the workers have

    def submit(more: Iterable[Job]) -> None:
        for job in more:
            sizes.append(len(job.runs))
            workers.submit(job)

    def report_with(under_way: float) -> None:
        report(done + under_way * min(sizes, default=0))

    submit(itertools.islice(waiting, workers.count))
    for finished in workers.finished(report_with, divisible=lambda job: len(job.runs) > 1):
        assert isinstance(finished.task, Job)
        job = finished.task
        sizes.remove(len(job.runs))
        if parts := _parts_to_repeat(job.runs, finished):
            submit(replace(job, runs=part) for part in parts if part)
        else:
            done += len(job.runs)
            yield _outcomes(job, finished)
        submit(itertools.islice(waiting, max(workers.count - len(sizes), 0)))


def _parts_to_repeat(runs: Sequence[Run], finished: Finished) -> list[Sequence[Run]]:
    """Split a batch that ended as a whole, so that no run fails for another's fault."""
    crash = finished.crash
    if len(runs) == 1 or not (crash or any(ending.shared for ending in finished.result)):
        return []
    if crash and crash.row is not None:  # the suspect, too, must fail when it is alone
        return [runs[crash.row : crash.row + 1], runs[: crash.row], runs[crash.row + 1 :]]
    return [runs[: len(runs) // 2], runs[len(runs) // 2 :]]


def _outcomes(job: Job, finished: Finished) -> list[Outcome]:
    endings = [Ending({}, finished.crash.message)] if finished.crash else finished.result
    for failure in {ending.failure for ending in endings if ending.failure}:
        check_machine(failure)
    outcomes = []
    for row, (run, ending) in enumerate(zip(job.runs, endings, strict=True)):
        samples = None if finished.samples is None else finished.samples[:, row]
        if samples is not None and ending.failure:
            samples = samples[samples[:, 0] < ending.good_until]
        outcomes.append(
            Outcome(
                job.controller,
                run,
                ending.metrics,
                ending.failure,
                samples,
                ending.findings,
                ending.modes,
            )
        )
    return outcomes
