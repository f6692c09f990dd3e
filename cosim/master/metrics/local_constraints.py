"""Scoring the local constraints, and the finding `constraint_violated`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.master.metrics.findings import Finding, amount
from cosim.master.metrics.meters import ROUNDING, Meter, rounding_level, running_sum, ticks_at
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.metrics.tracking import END
from cosim.master.runtime.process_image import ProcessImage
from cosim.scenario import Scenario

SCORES = ("constraint_violation", "constraint_violation_time", "constraint_violation_integral")

_MOSTLY = 0.9  # of the samples; noise takes a loop that rides a constraint over it half the time
_OF_LEVERAGE = 2e-3  # of what the unit's inputs can change a constraint by
_OF_SPAN = 0.02  # of the span of its values, where the former is not known


def _constraints(scenario: Scenario) -> list[tuple[str, str, int]]:
    """Return the unit, the name and the place within the unit of every local constraint."""
    return [
        (member, name, place)
        for entry, subsystem in scenario.subsystems.items()
        for place, name in enumerate(subsystem.constraints)
        for member in scenario.members(entry)
    ]


class LocalViolations(Meter):
    """The peak, the time and the integral of each constraint's violation, by its worst unit."""

    def __init__(self, image: ProcessImage) -> None:
        self._scenario = image.assembly.scenario
        found = sorted(_constraints(self._scenario), key=lambda item: item[1])
        self.columns = [image.layout.index[f"{unit}.constraint.{name}"] for unit, name, _ in found]
        names, self._starts = np.unique([name for _, name, _ in found], return_index=True)
        given = dict.fromkeys(name for _, name, _ in _constraints(self._scenario))
        self._places = {name: names.tolist().index(name) for name in given}
        self._peaks, self._sizes = np.zeros((2, len(image.runs), len(names)))
        self._sums = np.zeros((2, len(image.runs), len(names)))

    def update(self, times: Array, values: Array) -> None:
        if not self.columns:
            return
        excess = np.fmax(np.fmax.reduceat(values, self._starts, axis=-1), 0.0)
        self._peaks = np.fmax(self._peaks, excess.max(axis=0))
        sizes = np.fmax.accumulate(np.fmax.reduceat(np.abs(values), self._starts, axis=-1))
        sizes = np.fmax(sizes, self._sizes)
        self._sizes = sizes[-1]
        broken = excess > ROUNDING * np.where(sizes > ROUNDING, sizes, 1.0)
        counted = ticks_at(times, self._scenario) < self._scenario.ticks
        self._sums = running_sum(self._sums, np.stack([broken, excess], axis=1)[counted])

    def is_real(self, row: int, name: str) -> bool:
        """Tell a violation from the solvers' rounding."""
        place = self._places[name]
        return bool(self._peaks[row, place] > rounding_level(self._sizes[row, place, None]))

    def result(self, row: int) -> dict[str, Any]:
        scores = (self._peaks[row], *(self._sums[:, row] * self._scenario.sample_time))
        return {
            key: {name: float(values[place]) for name, place in self._places.items()}
            for key, values in zip(SCORES, scores, strict=True)
        }


class LeftViolated(Meter):
    """Looks for local constraints that are broken throughout the end of a single run."""

    def __init__(self, path: OptimalPath, image: ProcessImage) -> None:
        self._scenario, self._path = image.assembly.scenario, path
        self._found = _constraints(self._scenario)
        self.columns = [image.layout.index[f"{u}.constraint.{name}"] for u, name, _ in self._found]
        self._first = int((1 - END) * self._scenario.ticks)
        self._sum, self._broken = np.zeros((2, len(self.columns)))
        self._low, self._high = (
            np.full(len(self.columns), np.inf),
            np.full(len(self.columns), -np.inf),
        )

    def update(self, times: Array, values: Array) -> None:
        self._low = np.fmin(self._low, values[:, 0].min(axis=0))
        self._high = np.fmax(self._high, values[:, 0].max(axis=0))
        late = values[ticks_at(times, self._scenario) >= self._first, 0]
        self._sum, self._broken = (
            running_sum(self._sum, late),
            self._broken + (late > 0).sum(axis=0),
        )

    def result(self, row: int) -> dict[str, Any]:
        return {}

    def findings(self, row: int) -> Iterator[Finding]:
        scenario, moments = self._scenario, self._path.moments
        samples = scenario.ticks + 1 - self._first
        means, slack = self._sum / samples, _OF_SPAN * (self._high - self._low)
        remedy = (
            "Either the controller's model misjudges it, or its loop is too slow. Measure what the "
            "constraint names, correct the estimator's parameters, or raise the constraint's gain."
        )
        if moments:
            position = {name: index for index, name in enumerate(scenario.unit_names)}
            own = moments.leverage[-1, :, 1 + len(scenario.resources) :]
            slack = _OF_LEVERAGE * np.array([own[position[u], i] for u, _, i in self._found])
            if not moments.feasible[-1]:
                remedy = "No inputs meet every limit there, so relax one before you tune."
        left = (self._broken >= _MOSTLY * samples) & (means > np.maximum(slack, ROUNDING))
        for index in sorted(np.flatnonzero(left).tolist(), key=lambda index: -means[index]):
            unit, name, _ = self._found[index]
            yield Finding(
                "constraint_violated",
                None,
                unit,
                f"The constraint {name} of {unit} is left broken, by {amount(means[index])} on "
                f"average after t = {self._first * scenario.sample_time:g} s. {remedy}",
            )
