"""Running every controller of a scenario, to compare them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cosim.master.assembly.assembly import Assembly, assemble
from cosim.master.metrics.findings import Finding, summarised
from cosim.master.metrics.local_constraints import SCORES
from cosim.master.metrics.measures import measures_of
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.metrics.recording import Selection
from cosim.master.metrics.requirements import meter_maker
from cosim.master.processes.pool import Workers
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.master.tasks.jobs import Outcome, Progress, run_jobs, slowest_first
from cosim.studies.advice import advise, as_measured, too_short
from cosim.studies.comparison import Comparison, ControllerResult
from cosim.studies.preparation import (
    ScenarioLike,
    able_and_skipped,
    as_scenario,
    ready_with_time_scales,
    with_controllers,
)
from cosim.studies.run_requirements import Compliance, compliance, with_usable_requirements
from cosim.studies.summary import Provenance
from cosim.studies.true_optimum import judges, optimal_path, true_optimum
from cosim.studies.validation.draws import Draws
from cosim.studies.validation.narrowing import narrowed
from cosim.studies.validation.tally import measured


def run(
    scenario: ScenarioLike,
    *,
    only: Sequence[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    on_advice: Callable[[str], None] | None = None,
) -> Comparison:
    """Run a scenario under each of its controllers.

    A run whose FMU crashes, hangs or fails does not raise: see `Comparison.failures`.
    An architecture that cannot serve the problem is left out, if another can: see `skipped`.
    A scenario with `draw` repeats that run of its validation.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one.
        only: The controllers to run. Default: all.
        workers: The number of worker processes. Default: one for each core.
        progress: Called now and then with the finished share, from 0 to 1.
        on_advice: Called with each remark on the control structure, most before the runs start.

    Example:
        >>> comparison = cosim.run("gas-lift", only=["naive", "dual"])
        >>> comparison.controllers["dual"].cost < comparison.controllers["naive"].cost
        True
    """
    given = as_scenario(scenario)
    only, skipped = able_and_skipped(given, only)
    assembly = assemble((with_controllers if given.draw is None else narrowed)(given, only))
    columns = Selection(assembly).columns
    with Workers(workers, timeout=assembly.scenario.timeout) as pool:
        assembly, scales = ready_with_time_scales(assembly, pool)
        ready = assembly.scenario
        scales = {k: x for k, x in scales.items() if x.local or x.coordinator}
        structural = advise(assembly, pool)
        advice = [*structural, *too_short(ready, scales)]
        single = Run(0, ready)
        if ready.draw is not None:
            draws = Draws(assembly, [ready.draw])
            assembly, single = draws.assembly(ready.draw), draws.run(ready.draw)
            columns = Selection(assembly).columns
            advice.insert(0, draws.describe(ready.draw))
        if on_advice:
            for remark in advice:
                on_advice(remark)
        path, judged = optimal_path(assembly, single, pool), with_usable_requirements(assembly)
        jobs = [_job(judged, name, single, path) for name in slowest_first(ready)]
        outcomes = {outcome.controller: outcome for outcome in run_jobs(jobs, pool, progress)}
    optimum = true_optimum(ready, path, columns)
    required = compliance(judged, {name: outcome.metrics for name, outcome in outcomes.items()})
    results = {
        name: _result(outcomes[name], list(columns), optimum.cost, required[name])
        for name in ready.controllers
    }
    for remark in as_measured(ready, structural, results):
        advice.append(remark)
        if on_advice:
            on_advice(remark)
    findings = [*summarised(path.findings), *(x for c in results for x in outcomes[c].findings)]
    findings += [Finding("skipped", c, None, f"It was not run: {x}.") for c, x in skipped.items()]
    provenance, measures = Provenance.of(assembly), measures_of(judged)
    starts = [outcome.metrics.get("start_inputs", {}) for outcome in outcomes.values()]
    start = {name: value for each in starts for name, value in each.items() if name in columns}
    return Comparison(
        ready,
        results,
        columns,
        advice,
        provenance,
        findings,
        optimum,
        measures,
        start_inputs=start,
        faults=single.scenario.faults,
        time_scales=scales,
    )


def _job(assembly: Assembly, controller: str, single: Run, path: OptimalPath) -> Job:
    job, scenario = Job(assembly, controller, [single], optimum=path), assembly.scenario
    required = [meter_maker(scenario, name) for name in measured(scenario, controller)]
    return replace(job, meters=[*job.meters, *judges(scenario, controller, path), *required])


def _result(
    outcome: Outcome, columns: Sequence[str], least: float | None, required: dict[str, Compliance]
) -> ControllerResult:
    cost = outcome.metrics.get("cost")
    samples = np.empty((0, len(columns))) if outcome.samples is None else outcome.samples
    return ControllerResult(
        table=dict(zip(columns, samples.T, strict=True)),
        cost=cost,
        peak_violation=outcome.metrics.get("peak_violation", {}),
        violation_integral=outcome.metrics.get("violation_integral", {}),
        failure=outcome.failure,
        loss=None if cost is None or least is None else cost - least,
        distance=outcome.metrics.get("distance"),
        settling_time=outcome.metrics.get("settling_time"),
        requirements=required,
        modes=list(outcome.modes),
        **{key: outcome.metrics.get(key, {}) for key in SCORES},
    )
