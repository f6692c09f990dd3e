"""The meters of a sweep of faults: the harm that one does, and when it shows and passes."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.metrics.filter_health import FilterHealth, filter_restarts
from cosim.master.metrics.findings import Finding
from cosim.master.metrics.local_constraints import LocalViolations
from cosim.master.metrics.meters import Meter, Totals, rounding_level, ticks_at
from cosim.master.runtime.process_image import ProcessImage
from cosim.master.runtime.system import System
from cosim.scenario import Scenario
from cosim.scenario.schema import entry_of

_MOST_WATCHED = 2000  # samples of an input


class PeaksSince(Meter):
    """The peak violations from `start` seconds on. One at the solvers' rounding level is 0."""

    def __init__(self, start: float, image: ProcessImage) -> None:
        self._scenario = image.assembly.scenario
        self._first = round(start / self._scenario.sample_time)
        self._totals, self._local = Totals(image), LocalViolations(image)
        self.columns = [*self._totals.columns, *self._local.columns]

    def update(self, times: Array, values: Array) -> None:
        if (counted := ticks_at(times, self._scenario) >= self._first).any():
            shared, local = np.split(values[counted], [len(self._totals.columns)], axis=-1)
            self._totals.update(times[counted], shared)
            self._local.update(times[counted], local)

    def result(self, row: int) -> dict[str, Any]:
        shared, limits = self._totals.result(row)["peak_violation"], self._totals.limits[row]
        local = self._local.result(row)["constraint_violation"]
        peaks = {
            "peak_violation": {
                name: peak * (peak > rounding_level(limits[place, None]))
                for place, (name, peak) in enumerate(shared.items())
            },
            "constraint_violation": {n: x * self._local.is_real(row, n) for n, x in local.items()},
        }
        return {"peaks": peaks, "limits": limits.tolist()}


class FilterAlarms(FilterHealth):
    """Also gives, for each sensor with a finding, when it first failed a check after `start`."""

    def __init__(self, start: float, image: ProcessImage) -> None:
        super().__init__(image)
        self._start, self._alarms = start, np.full(self._bad.shape, np.inf)

    def _close(self, began: float) -> None:
        ended, before = began + (self._filled - 1) * self._step, self._bad.copy()
        super()._close(began)
        if ended >= self._start:
            self._alarms = np.minimum(self._alarms, np.where(self._bad > before, ended, np.inf))

    def result(self, row: int) -> dict[str, Any]:
        alarms = self._alarms[row]
        places = np.flatnonzero(self._lasting(row) & np.isfinite(alarms)).tolist()
        names = [name.removesuffix(".innovation") for name in self._names]
        return {"misfits": {names[place]: float(alarms[place]) for place in places}}


@dataclass(frozen=True)
class Restart(Finding):
    """The finding that a filter was restarted."""

    time: float
    """Of the first restart since the sweep's faults begin, or else of the last; in seconds."""


def timed_restarts(start: float, system: System, row: int) -> Iterator[Restart]:
    """As `filter_restarts`, but with a time that a program can read."""
    for finding in filter_restarts(system, row):
        times = [
            time
            for group in system.estimation.groups
            for time, run, unit in group.restarts
            if run == row and group.block.group.members[unit] == finding.unit
        ]
        yield Restart(**asdict(finding), time=next((t for t in times if t >= start), times[-1]))


def watched_ticks(scenario: Scenario, start: float) -> NDArray[np.int64]:
    """Return the samples from `start` seconds to the end, evenly thinned if they are very many."""
    first = round(start / scenario.sample_time)
    count = min(scenario.ticks + 1 - first, _MOST_WATCHED)
    return np.rint(np.linspace(first, scenario.ticks, count)).astype(np.int64)


class InputTrail(Meter):
    """Gives "inputs": what some units' plants get at the watched ticks, in shares of the range."""

    def __init__(self, units: Sequence[str], start: float, image: ProcessImage) -> None:
        self._scenario = scenario = image.assembly.scenario
        ranges = {
            f"{unit}.{name}.applied": port.max - port.min
            for unit in units
            for name, port in scenario.subsystems[entry_of(unit)].inputs.items()
            if port.max > port.min
        }
        self.columns = [image.layout.index[name] for name in ranges]
        self._ranges, self._ticks = np.array(list(ranges.values())), watched_ticks(scenario, start)
        self._trail = np.zeros((len(self._ticks), len(image.runs), len(ranges)), np.float32)

    def update(self, times: Array, values: Array) -> None:
        ticks = ticks_at(times, self._scenario)
        kept = np.isin(ticks, self._ticks)
        self._trail[np.searchsorted(self._ticks, ticks[kept])] = values[kept] / self._ranges

    def result(self, row: int) -> dict[str, Any]:
        return {"inputs": self._trail[:, row]}
