"""Running a scenario many times with its uncertainty drawn, to judge its controllers."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cosim.arguments import whole_number
from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.assembly import assemble
from cosim.master.metrics import fmu_warnings
from cosim.master.metrics.filter_health import FilterHealth
from cosim.master.metrics.measures import measure_problems, signal_units
from cosim.master.metrics.requirements import Outline, outline_ticks
from cosim.master.processes.pool import Workers
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.sampling import sample_times
from cosim.master.tasks.closed_loop import Job
from cosim.master.tasks.jobs import Progress, slowest_first
from cosim.scenario import Scenario, with_settings
from cosim.scenario.problems import refuse
from cosim.scenario.validation_checks import requirement_problems, requirements_of
from cosim.studies.preparation import (
    ScenarioLike,
    as_scenario,
    ready_with_time_scales,
    with_controllers,
)
from cosim.studies.summary import Provenance
from cosim.studies.time_scales import TimeScales
from cosim.studies.true_optimum import optimum_problems
from cosim.studies.validation.batching import batch_count
from cosim.studies.validation.cluster import Cluster
from cosim.studies.validation.columns import banded_columns
from cosim.studies.validation.draws import MAX_RUNS, Draws
from cosim.studies.validation.execution import Execution
from cosim.studies.validation.journal import Journal, fingerprint
from cosim.studies.validation.judging import checks_of, critical
from cosim.studies.validation.margins import find_margins
from cosim.studies.validation.narrowing import narrowed, with_baselines
from cosim.studies.validation.quantities import uncertainty_problems
from cosim.studies.validation.results import Judgement, Runs, Validation
from cosim.studies.validation.statistics import influences
from cosim.studies.validation.sweep.running import Sweeper
from cosim.studies.validation.tally import FinishedRuns, Tally, meters_for

_USUAL_RUNS = 100
_MARGINS_WORTH = 60  # runs of each controller, to share the progress bar by


def validate(
    scenario: ScenarioLike,
    *,
    runs: int | None = None,
    only: Sequence[str] | None = None,
    margins: bool = False,
    faults: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: str | Path | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Judge a scenario's controllers by its requirements, over draws of its uncertainty.

    A run that diverges or crashes counts as a failure. The result depends on the scenario and
    `runs` alone: not on the workers, nor on an interrupt.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one.
        runs: How many to draw. They are numbered from 0, and every controller meets the same ones.
            Default: 100, or none with `faults` and no `margins`.
        only: The controllers to judge. Default: all. One that a cost is held `against` still runs.
        margins: Also find how far each layer's gains, and the dead time, can grow.
        faults: Also try every single fault of a sensor or an actuator on the nominal plant.
        workers: The number of worker processes on this machine. Default: one for each core.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        resume: A folder that keeps the finished runs. A later call for the same validation skips
            those.
        progress: Called now and then with the finished share, from 0 to 1.

    Example:
        >>> cosim.validate("gas-lift", runs=2, only=["primal"]).passed
        True
    """
    if runs is not None and not 1 <= (runs := whole_number("--runs", runs)) <= MAX_RUNS:
        raise InputError(f"--runs: must be from 1 to {MAX_RUNS:,}, not {runs}.")
    runs = runs or (0 if faults and not margins else _USUAL_RUNS)
    chosen, judged = _chosen(as_scenario(scenario), only)
    if runs:
        _warn_of_the_unbound(chosen, judged)
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(Cluster(scheduler)) if scheduler is not None else None
        pool = stack.enter_context(Workers(workers, timeout=chosen.timeout))
        nominal, scales = ready_with_time_scales(assemble(chosen), pool)
        ready, draws = nominal.scenario, Draws(nominal, range(runs)) if runs else None
        variants = draws.variants if draws else [nominal]
        assemblies = [*variants, nominal]
        refuse(ready.origin, measure_problems(assemblies if margins else variants))
        refuse(ready.origin, optimum_problems(nominal, pool))

        tallies = {name: Tally(runs) for name in ready.controllers}
        journal = None if resume is None else Journal(Path(resume), fingerprint(assemblies, runs))
        for batch in journal.batches() if journal else ():
            tallies[batch.controller].add(batch)
        sweeper = Sweeper(nominal, judged, pool, journal) if faults else None
        total = (runs + margins * _MARGINS_WORTH) * len(tallies) + (sweeper.runs if sweeper else 0)
        done = sum(int(tally.done.sum()) for tally in tallies.values())
        execute = Execution(cluster or pool, progress, done, total)

        validation = Validation(
            scenario=ready,
            runs=runs,
            controllers={},
            results={},
            draws={},
            time=np.zeros(0),
            columns={},
            units=signal_units(variants[0]),
            provenance=Provenance.of(*assemblies),
        )
        if draws:
            columns = banded_columns(variants)
            _run(draws, tallies, list(columns), execute, journal)
            judgements = {name: _judge(draws, tallies, name, scales[name]) for name in judged}
            validation = replace(
                validation,
                controllers=_with_margins(draws, judgements, execute) if margins else judgements,
                results={name: _runs(tally, list(columns)) for name, tally in tallies.items()},
                draws=draws.table,
                time=sample_times(outline_ticks(ready), ready.sample_time),
                columns=columns,
                findings=[flag for tally in tallies.values() for flag in tally.flags],
            )
        if sweeper:
            sweep = sweeper.run(execute)
            told = {(flag.controller, flag.kind) for flag in validation.findings}
            more = [flag for flag in sweeper.flags if (flag.controller, flag.kind) not in told]
            validation = replace(validation, faults=sweep, findings=[*validation.findings, *more])
    return validation


def _run(
    draws: Draws,
    tallies: Mapping[str, Tally],
    columns: Sequence[str],
    execute: Execution,
    journal: Journal | None,
) -> None:
    """Do the runs that the tallies lack."""
    warned: dict[tuple[int, str], str] = {}
    for outcomes in execute(_jobs(draws, tallies, columns, execute.workers)):
        batch = FinishedRuns.of(draws.nominal.scenario, outcomes)
        tallies[batch.controller].add(batch)
        if journal:
            journal.add(batch)
        warned |= {
            (outcome.number, outcome.controller): finding.message
            for outcome in outcomes
            for finding in reversed(outcome.findings)
            if finding.kind == fmu_warnings.KIND
        }
    _tell_of(warned)


def _tell_of(warned: Mapping[tuple[int, str], str]) -> None:
    """Warn once of what FMUs warned of, given the first message of each run and controller."""
    if warned:
        number, controller = first = min(warned)
        count = len({number for number, _ in warned})
        warnings.warn(
            f"An FMU gave a warning in {count:,} run{'s' * (count > 1)}, first in run {number} of "
            f"{controller}. {warned[first]}",
            DfocWarning,
            stacklevel=1,
        )


def _chosen(scenario: Scenario, only: Sequence[str] | None) -> tuple[Scenario, list[str]]:
    """Return the scenario with the controllers that must run, and those of them to judge."""
    judged = list(with_controllers(scenario, only).controllers)
    refuse(scenario.origin, [*uncertainty_problems(scenario), *requirement_problems(scenario)])
    chosen = narrowed(scenario, with_baselines(scenario, judged))
    return with_settings(chosen, {} if chosen.draw is None else {"draw": None}), judged


def _warn_of_the_unbound(scenario: Scenario, judged: Sequence[str]) -> None:
    if unbound := [name for name in judged if not requirements_of(scenario, name)]:
        warnings.warn(
            f"{scenario.origin}: no requirement applies to {', '.join(unbound)}, so a run only "
            "has to finish. Add a [requirements] table.",
            DfocWarning,
            stacklevel=1,
        )


def _jobs(
    draws: Draws, tallies: Mapping[str, Tally], columns: Sequence[str], workers: int
) -> Iterator[Job]:
    """Yield the runs still to do, in batches that keep every worker busy to the end."""
    scenario, outline = draws.nominal.scenario, functools.partial(Outline, columns)
    to_do = {name: ~tally.done for name, tally in tallies.items()}
    wanted = np.any(list(to_do.values()), axis=0)
    for index, assembly in enumerate(draws.variants):
        numbers = np.flatnonzero(wanted & (draws.variant_of == index))
        for part in np.array_split(numbers, batch_count(scenario, len(numbers), workers)):
            runs = [draws.run(number) for number in part.tolist()]
            for name in slowest_first(scenario):
                if left := [run for run in runs if to_do[name][run.number]]:
                    meters = meters_for(scenario, name)
                    meters += [outline, FilterHealth]
                    yield Job(assembly, name, left, record=False, meters=meters)


def _judge(draws: Draws, tallies: Mapping[str, Tally], name: str, scales: TimeScales) -> Judgement:
    metrics = {controller: tally.metrics for controller, tally in tallies.items()}
    checks = checks_of(draws.variants[0], name, metrics)
    ended = ~np.isin(np.arange(len(draws.values)), list(tallies[name].failures))
    weakest = critical(checks)
    excess = checks[weakest].excess if weakest else np.where(ended, 0.0, np.inf)
    own = [index for index, quantity in enumerate(draws.quantities) if quantity.concerns(name)]
    causes = functools.partial(influences, [draws.quantities[i] for i in own], draws.values[:, own])
    checks = {key: replace(c, influences=causes(c.excess)) for key, c in checks.items()}
    return Judgement(
        met=np.all([ended, *(check.met for check in checks.values())], axis=0),
        passed=all(check.passed for check in checks.values()) if checks else bool(ended.all()),
        requirements=checks,
        critical=weakest,
        worst_run=min(tallies[name].failures, default=int(excess.argmax())),
        influences=checks[weakest].influences if weakest else causes(excess),
        time_scales=scales,
        margins={},
    )


def _with_margins(
    draws: Draws,
    judgements: Mapping[str, Judgement],
    execute: Execution,
) -> dict[str, Judgement]:
    cases, nominal = {}, Run(0, draws.nominal.scenario)
    for name, judgement in judgements.items():
        worst = judgement.worst_run
        cases[name, "nominal"] = draws.nominal, nominal
        if judgement.met[worst]:
            cases[name, "worst"] = draws.assembly(worst), draws.run(worst)
    found = find_margins(cases, execute)
    return {
        name: replace(judgement, margins={case: m for (c, case), m in found.items() if c == name})
        for name, judgement in judgements.items()
    }


def _runs(tally: Tally, columns: Sequence[str]) -> Runs:
    totals = {key: x for key, x in tally.metrics.items() if not key.startswith("requirement.")}
    return Runs(totals, dict(sorted(tally.failures.items())), tally.bands(columns))
