"""The true plants' optimum, as a comparison finds it, scores against it and keeps it."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from controllers.interface import Array
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import Column
from cosim.master.metrics.convergence import Convergence
from cosim.master.metrics.local_constraints import LeftViolated
from cosim.master.metrics.meters import Meter
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.metrics.recording import BANDS
from cosim.master.metrics.requirements import meter_maker
from cosim.master.metrics.swings import Swings
from cosim.master.metrics.tracking import Against, Distance, MeterMaker, SettlingTime
from cosim.master.processes.pool import Workers
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.runtime.sampling import sample_times
from cosim.master.tasks.optimum.paths import OptimalPaths
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import description_of, variants_of
from cosim.scenario.schema import entry_of
from cosim.studies.csv_tables import Samples


@dataclass(frozen=True)
class TrueOptimum:
    """The plants' least steady cost within all limits, for the signals of each moment."""

    cost: float | None = None
    """Its integral over seconds; None where it cannot be found."""
    failure: str | None = None
    """Why it cannot."""
    cost_error: float | None = None
    """An estimate of what interpolating between the solved samples does to `cost`."""
    table: Samples = field(default_factory=dict)
    """The cost, uses, prices and inputs at those samples; NaN where the limits cannot be met."""


def optimal_path(assembly: Assembly, run: Run, workers: Workers) -> OptimalPath:
    """Find a run's optimum. An FMU that crashes or hangs over it costs nothing else."""
    workers.submit(OptimalPaths(assembly, [run]))
    (finished,) = workers.finished()
    if finished.crash:
        why = finished.crash.message.partition("\n")[0]
        return OptimalPath.unknown(f"in the search for it, {why}.", assembly.scenario.ticks)
    path: OptimalPath = finished.result[0]
    return path


def optimum_problems(assembly: Assembly, workers: Workers) -> Iterator[str]:
    """Yield each requirement that needs the optimum, if even the nominal plants have none."""
    scenario = assembly.scenario
    if names := [n for n in scenario.requirements if isinstance(meter_maker(scenario, n), Against)]:
        path = optimal_path(assembly, Run(0, scenario), workers)
        for name in () if path.moments else names:
            yield (
                f"requirements.{name}: needs the true optimum, which is not known: {path.failure} "
                "Remove the requirement, or hold the cost `against` another controller."
            )


def judges(scenario: Scenario, controller: str, path: OptimalPath) -> list[MeterMaker]:
    """Return the meters that hold a controller against the optimum.

    A baseline or a back-off is off it by design, and a baseline ignores local constraints.
    """
    spec = scenario.controllers[controller]
    baseline = description_of(spec).role == "baseline"
    critics: list[Callable[[OptimalPath, ProcessImage], Meter]] = [] if baseline else [LeftViolated]
    critics.append(Swings if baseline or variants_of(spec) else Convergence)
    return [
        Against(Distance),
        Against(SettlingTime),
        *(functools.partial(c, path) for c in critics),
    ]


def true_optimum(
    scenario: Scenario, path: OptimalPath, columns: Mapping[str, Column]
) -> TrueOptimum:
    """Return a path under the names of the recorded `columns`."""
    if (moments := path.moments) is None:
        return TrueOptimum(failure=path.failure)
    units = {name: index for index, name in enumerate(scenario.unit_names)}

    def values(column: Column) -> Array | None:
        if column.kind in ("use", "limit", "price"):
            place = list(scenario.resources).index(column.variable)
            sign = 1.0 if column.kind == "price" else scenario.resources[column.variable].sign
            return np.asarray(sign * getattr(moments, column.kind)[:, place])
        if column.kind != "input":
            return moments.cost if column.kind == "cost" else None
        place = list(scenario.subsystems[entry_of(column.owner)].inputs).index(column.variable)
        if not column.statistic:
            return moments.inputs[:, units[column.owner], place]
        fleet = moments.inputs[:, [units[name] for name in scenario.members(column.owner)], place]
        return np.sort(fleet)[:, round(BANDS[column.statistic] * (fleet.shape[1] - 1))]

    table = {"time": sample_times(path.ticks, scenario.sample_time)}
    for name, column in columns.items():
        if (found := values(column)) is not None:
            table[name] = np.where(moments.feasible, found, np.nan)
    cost = path.cost(scenario.sample_time)
    return TrueOptimum(cost, path.failure, None if cost is None else path.cost_error, table)
