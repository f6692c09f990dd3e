"""Whether each filter fits its sensors, by its normalised innovations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from controllers.estimators.restart import LOST
from controllers.interface import Array, Mask
from cosim.master.metrics.findings import Finding
from cosim.master.metrics.meters import Meter, running_sum
from cosim.master.runtime.process_image import ProcessImage
from cosim.master.runtime.system import System

_WINDOW = 25  # of the filter's samples, over which a sound mean is 0 ± 0.2
_BIAS = 1.5  # standard deviations: over a window, too much for the mean
_SCATTER = 3.0  # and for the root mean square, even of a sensor that is twice as noisy as stated
_CHANCE = 5.0  # standard errors, which a window that the run cuts short must exceed too
_SHARE = 0.2  # of the windows. Fewer are a transient, unless they end the run
_ENDING = 3


def innovation_columns(image: ProcessImage) -> list[str]:
    groups = [
        (group.members, group.filter.sensors) for group in image.assembly.groups if group.filter
    ]
    return [
        f"{unit}.{x}.innovation" for units, sensors in groups for unit in units for x in sensors
    ]


def moments(innovations: Array) -> Array:
    """Return, along a new second axis, 1, z and z² for each reading that is there."""
    known = np.isfinite(innovations)
    values = np.where(known, innovations, 0.0)
    return np.stack([known, values, values**2], axis=1)


class FilterHealth(Meter):
    """Finds the sensors whose innovations stay biased or too large."""

    def __init__(self, image: ProcessImage) -> None:
        scenario = image.assembly.scenario
        self._names = innovation_columns(image)
        self.columns = [image.layout.index[name] for name in self._names]
        period = max(scenario.samples_in(x.sample_time) for x in scenario.subsystems.values())
        self._period, self._length, self._filled = period, _WINDOW * period, 0
        shape = (len(image.runs), len(self._names))
        self._open, self._misfit = np.zeros((2, 3, *shape))
        self._windows, self._bad, self._streak = np.zeros((3, *shape), int)
        self._since = np.full(shape, np.inf)
        self._left, self._step = scenario.ticks + 1, scenario.sample_time
        self._starting = self._left >= 3 * self._length  # a filter may take a window to converge

    def update(self, times: Array, values: Array) -> None:
        while len(values):
            taken = min(self._length - self._filled, len(values))
            self._open = running_sum(self._open, moments(values[:taken]))
            self._filled, self._left = self._filled + taken, self._left - taken
            if self._filled == self._length or not self._left:
                self._close(times[taken - 1] - (self._filled - 1) * self._step)
            times, values = times[taken:], values[taken:]

    def _close(self, began: float) -> None:
        sums, self._open, self._filled = self._open, np.zeros_like(self._open), 0
        if self._starting:
            self._starting = False
            return
        seen, count = sums[0] > 0, np.maximum(sums[0], 1)
        chance = _CHANCE * np.sqrt(self._period / count)
        biased = np.abs(sums[1]) / count > np.maximum(_BIAS, chance)
        bad = biased | (np.sqrt(sums[2] / count) > np.maximum(_SCATTER, chance))
        self._windows += seen
        self._bad += bad
        self._streak = np.where(seen, (self._streak + 1) * bad, self._streak)
        self._misfit += np.where(bad, sums, 0.0)
        self._since = np.where(bad, np.minimum(self._since, began), self._since)

    def result(self, row: int) -> dict[str, Any]:
        return {}

    def _lasting(self, row: int) -> Mask:
        bad, windows = self._bad[row], self._windows[row]
        return np.asarray((bad > 0) & ((bad >= _SHARE * windows) | (self._streak[row] >= _ENDING)))

    def findings(self, row: int) -> Iterator[Finding]:
        bad, windows, lasting = self._bad[row], self._windows[row], self._lasting(row)
        count, total, squares = self._misfit[:, row]
        size = np.sqrt(squares / np.maximum(count, 1))
        for index in sorted(np.flatnonzero(lasting).tolist(), key=lambda index: -size[index]):
            sensor, mean = (
                self._names[index].removesuffix(".innovation"),
                total[index] / count[index],
            )
            unit = sensor.partition(".")[0]
            if abs(mean) > size[index] / 2:
                fact = f"reads {abs(mean):.3g} σ {'above' if mean > 0 else 'below'} its prediction"
                remedy = (
                    "Check the sensor and the estimator's `parameters`, calibrate them with "
                    "`dfoc fit`, or list the uncertain one under `estimated`."
                )
            else:
                fact = f"scatters {size[index]:.3g} times as widely as the filter expects"
                remedy = "Check the sensor for outliers and its `noise`, or raise the `drift`."
            yield Finding(
                "filter_mismatch",
                None,
                unit,
                f"The filter of {unit} does not fit: {sensor} {fact}, for "
                f"{100 * bad[index] / windows[index]:.0f} % of the samples checked, from "
                f"t = {self._since[row, index]:.10g} s. Its gradients may be wrong. {remedy}",
            )


def filter_restarts(system: System, row: int) -> Iterator[Finding]:
    """Yield a finding for each unit whose filter was restarted."""
    for group in system.estimation.groups:
        times: dict[str, list[float]] = {}
        for time, run, unit in group.restarts:
            if run == row:
                times.setdefault(group.block.group.members[unit], []).append(time)
        for name, (first, *more) in times.items():
            yield Finding(
                "filter_restarted",
                None,
                name,
                f"The filter of {name} was lost for {LOST} samples or more, and was restarted at "
                f"t = {first:.10g} s{f' and {len(more):,} times since' * bool(more)}. Look for "
                "false readings before that, and give its sensors a `min` and a `max`.",
            )
