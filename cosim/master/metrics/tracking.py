"""Meters that hold a run's inputs against the true optimum's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.metrics.meters import Meter, running_sum, ticks_at
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.runtime.process_image import ProcessImage
from cosim.scenario.formulation import problem_of
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.validation import SETTLING_BAND

END = 0.1
"""The share of a run that counts as its end."""

_STILL = 5e-3  # of an input's range: an optimum that moves less is at rest


@dataclass(frozen=True)
class Against:
    """Makes a meter that needs each run's optimum, which the job finds unless it is given."""

    make: Callable[[ProcessImage, Sequence[OptimalPath]], Meter]


MeterMaker = Callable[[ProcessImage], Meter] | Against


class Targets:
    """The inputs that have room to move, and where each run's optimum has them."""

    def __init__(self, image: ProcessImage, paths: Sequence[OptimalPath]) -> None:
        scenario = image.assembly.scenario
        problem, self._last = problem_of(scenario), scenario.ticks
        free = problem.upper > problem.lower
        self.ranges = (problem.upper - problem.lower)[free]
        self.units = [problem.unit_name(unit) for unit, _ in np.argwhere(free)]
        self.names = [problem.input_name(*place) for place in np.argwhere(free)]
        self.columns = [image.layout.index[name] for name in self.names]
        probing = {
            name: getattr(
                getattr(unit.estimator, "modifier", None) or unit.estimator, "amplitude", {}
            )
            for name, unit in scenario.subsystems.items()
        }
        self.dither = np.array(
            [
                probing[entry_of(unit)].get(name.removeprefix(f"{unit}."), 0.0)
                for unit, name in zip(self.units, self.names, strict=True)
            ]
        )
        """The amplitude with which the estimators probe each input."""
        unknown = np.array([0, self._last]), np.full((2, len(self.names)), np.nan)
        self._paths = [
            (p.ticks, np.where(p.moments.feasible[:, None], p.moments.inputs[:, free], np.nan))
            if p.moments
            else unknown
            for p in paths
        ]
        # The runs stand end to end, so that one search serves them all.
        self._offsets = np.arange(len(paths)) * (self._last + 1)
        self._keys = np.concatenate(
            [t + x for (t, _), x in zip(self._paths, self._offsets, strict=True)]
        )
        self._inputs = np.concatenate([inputs for _, inputs in self._paths])

    def at(self, ticks: NDArray[np.int64]) -> Array:
        """Return the (samples, runs, inputs) optimum; NaN where there is none."""
        keys = ticks[:, None] + self._offsets
        before, after = (
            np.searchsorted(self._keys, keys, "right") - 1,
            self._keys.searchsorted(keys),
        )
        share = (keys - self._keys[before]) / np.maximum(self._keys[after] - self._keys[before], 1)
        start = self._inputs[before]
        return np.asarray(start + share[..., None] * (self._inputs[after] - start))

    def rests(self, row: int) -> Iterator[tuple[int, int]]:
        """Yield the first and last sample of each long spell of a still optimum, latest first."""
        ticks, inputs = self._paths[row]
        last = len(ticks) - 1
        while last > 0:
            first = last
            while (
                first and (np.abs(inputs[first - 1] - inputs[last]) <= _STILL * self.ranges).all()
            ):
                first -= 1
            if ticks[last] - ticks[first] >= END * self._last:
                yield int(ticks[first]), int(ticks[last])
            last = first - 1


class SettlingTime(Meter):
    """The time until every input stays within `band` of its range from the optimum.

    It counts from sample `first`, or else from when the optimum came to its last rest.
    """

    def __init__(
        self,
        image: ProcessImage,
        paths: Sequence[OptimalPath],
        band: float = SETTLING_BAND,
        first: int = 0,
    ) -> None:
        self._scenario, self._targets = image.assembly.scenario, Targets(image, paths)
        self.columns, self._first = self._targets.columns, first
        self._band = band * self._targets.ranges + self._targets.dither
        self._last_outside = np.full(len(paths), -1)

    def update(self, times: Array, values: Array) -> None:
        ticks = ticks_at(times, self._scenario)
        inside = (np.abs(values - self._targets.at(ticks)) <= self._band).all(axis=-1)
        outside = np.where(inside, -1, ticks[:, None]).max(axis=0)
        self._last_outside = np.maximum(self._last_outside, outside)

    def result(self, row: int) -> dict[str, Any]:
        end = self._scenario.ticks
        came, stayed = next(self._targets.rests(row), (0, end))
        first = self._first or (came if stayed == end else 0)
        samples = max(int(self._last_outside[row]) + 1 - first, 0)
        settled = samples <= (1 - END) * (end - first)  # passing through the band is not enough
        return {"settling_time": samples * self._scenario.sample_time if settled else None}


class Distance(Meter):
    """How far the furthest input is from the optimum at the end of a run, as a share of its range.

    It takes each input's mean, which noise does not bias.
    """

    def __init__(self, image: ProcessImage, paths: Sequence[OptimalPath]) -> None:
        self._scenario, self._targets = image.assembly.scenario, Targets(image, paths)
        self.columns = self._targets.columns
        self._first = int((1 - END) * self._scenario.ticks)
        self._sum = np.zeros((len(paths), len(self.columns)))

    def update(self, times: Array, values: Array) -> None:
        ticks = ticks_at(times, self._scenario)
        late = ticks >= self._first
        self._sum = running_sum(self._sum, values[late] - self._targets.at(ticks[late]))

    def result(self, row: int) -> dict[str, Any]:
        means = self._sum[row] / (self._scenario.ticks + 1 - self._first)
        distance = float(np.abs(means / self._targets.ranges).max(initial=0.0))
        return {"distance": None if np.isnan(distance) else distance}
