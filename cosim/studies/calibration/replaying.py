"""Scoring a scenario's plants and estimators against logs."""

import numpy as np

from controllers.interface import Array
from cosim.errors import SimulationError
from cosim.master.assembly.assembly import Assembly, assemble
from cosim.master.assembly.columns import price_unit
from cosim.master.processes.pool import Workers
from cosim.master.runtime.sampling import sample_times
from cosim.master.tasks.jobs import Progress
from cosim.master.tasks.log_replay import Estimates, FilterPlayback
from cosim.studies.calibration.channels import Channel, channels
from cosim.studies.calibration.logs import Log, LogSources, read_logs
from cosim.studies.calibration.own_logs import as_started
from cosim.studies.calibration.prediction import Predictor, Trace, doubts_about, warn
from cosim.studies.calibration.results import Replay, ReplayedLog
from cosim.studies.preparation import ScenarioLike, as_scenario
from cosim.studies.summary import Provenance, pin_compiler

_PLANTS_SHARE = 0.2  # of the work


def replay(
    scenario: ScenarioLike,
    logs: LogSources,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Replay:
    """Drive a scenario's plants and estimators with logs, and compare them with the readings.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one. Its `[logs]` maps the
            columns.
        logs: One log or a list of them: each a path, a pandas DataFrame or a dictionary of arrays.
        workers: The number of worker processes. Default: one for each core.
        progress: Called now and then with the finished share, from 0 to 1.

    Raises:
        InputError: If a log lacks a column, or has one in a unit that does not convert.
        SimulationError: If a plant fails. An estimator that diverges is reported in the result.

    Example:
        >>> report = cosim.save(cosim.replay("gas-lift", "friday.csv"), "replayed")
    """
    assembly = assemble(as_scenario(scenario))
    wanted = channels(assembly)
    read = read_logs(assembly, logs)
    remarks: list[str] = []
    estimates: dict[int, Estimates] = {}

    def report(under_way: float) -> None:
        if progress:
            done = (len(estimates) + under_way) / len(read)
            progress(min(_PLANTS_SHARE + (1 - _PLANTS_SHARE) * done, 1.0))

    with Workers(workers, timeout=assembly.scenario.timeout) as pool:
        read = as_started(assembly, read, pool)
        open_loop = Predictor(assembly, read, pool).traces({}, wanted)
        for log, traces in zip(read, open_loop, strict=True):
            remarks += warn(doubts_about(log, traces))
        tasks = [FilterPlayback(assembly, log.tape) for log in read]
        for task in tasks:
            pool.submit(task)
        for finished in pool.finished(report):
            index = next(i for i, task in enumerate(tasks) if task is finished.task)
            if finished.crash:
                raise SimulationError(f"{read[index].path}: {finished.crash.message}")
            estimates[index] = finished.result
    results = {}
    for index, log in enumerate(read):
        results[log.name] = _result(assembly, wanted, log, open_loop[index], estimates[index])
        remarks += warn(
            f"{log.path}: the estimator of {unit} failed {cause}. Check that the log has "
            "every measurement that it needs."
            for unit, cause in estimates[index].failures.items()
        )
    pinned = pin_compiler(assembly.scenario, assembly)
    return Replay(pinned, results, remarks, Provenance.of(assembly))


def _result(
    assembly: Assembly,
    wanted: dict[str, Channel],
    log: Log,
    open_loop: dict[str, Trace],
    found: Estimates,
) -> ReplayedLog:
    scenario = assembly.scenario
    time = sample_times(np.arange(log.tape.ticks + 1), scenario.sample_time)
    one_step, persistence = {}, {}
    for name, predicted in found.predicted.items():
        if name in open_loop:
            channel, readings = wanted[name], log.tape.readings[name]
            # On the same readings, so not on the first, which nothing predicts.
            previous = _previous(np.where(np.isfinite(predicted), readings, np.nan))
            predicted = np.where(np.isfinite(previous), predicted, np.nan)
            one_step[name] = Trace.of(channel, time, readings, predicted, scenario.logs.warm_up)
            persistence[name] = Trace.of(channel, time, readings, previous, scenario.logs.warm_up)
    units = _estimated_units(assembly) | {
        name: price_unit(scenario, name.rpartition(".")[2]) for name in found.marginal
    }
    estimates = found.estimated | found.marginal
    about = (log.path, log.sha256, log.simulated, open_loop)
    return ReplayedLog(
        *about, one_step, persistence, time, estimates, units, found.failures, times=log.times
    )


def _previous(readings: Array) -> Array:
    """Return at each reading the one before it, and NaN elsewhere."""
    known, previous = np.flatnonzero(np.isfinite(readings)), np.full_like(readings, np.nan)
    previous[known[1:]] = readings[known[:-1]]
    return previous


def _estimated_units(assembly: Assembly) -> dict[str, str]:
    return {
        f"{member}.{name}": group.filter.fmu.variables[name].unit or ""
        for group in assembly.groups
        if group.filter
        for member in group.members
        for name in group.filter.estimated
    }
