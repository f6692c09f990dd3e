"""The finding `not_settled`, for inputs that keep swinging."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.metrics.findings import Finding, amount
from cosim.master.metrics.meters import Meter, ticks_at
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.metrics.tracking import Targets
from cosim.master.runtime.process_image import ProcessImage

_SWING = 0.1  # of an input's range, from peak to peak
_TURNS = 4


class _Turns:
    """Counts the reversals of some values that are larger than `size`."""

    def __init__(self, size: Array) -> None:
        self._size, self.count, self.widest = size, np.zeros(len(size), int), np.zeros(len(size))
        self._low, self._high = np.full(len(size), np.inf), np.full(len(size), -np.inf)
        self._heading = np.zeros(len(size))

    def take(self, samples: Array) -> None:
        for values in samples:
            self._low, self._high = np.fmin(self._low, values), np.fmax(self._high, values)
            rises = (values - self._low > self._size) & (self._heading <= 0)
            turns = rises | ((self._high - values > self._size) & (self._heading >= 0))
            if turns.any():
                self.count += turns & (self._heading != 0)
                self.widest = np.where(
                    turns, np.fmax(self.widest, self._high - self._low), self.widest
                )
                self._heading = np.where(turns, np.where(rises, 1.0, -1.0), self._heading)
                self._low[turns] = self._high[turns] = values[turns]


class Swings(Meter):
    """Looks in the last half of a single run for wide swings that the optimum does not make."""

    def __init__(self, path: OptimalPath, image: ProcessImage) -> None:
        self._scenario, self._targets = image.assembly.scenario, Targets(image, [path])
        self.columns, ranges = self._targets.columns, self._targets.ranges
        self._first = self._scenario.ticks // 2
        if path.moments is None:  # then only still signals show that a swing is the loop's own
            self._first = max(self._first, path.quiet_from)
        self._late = self._scenario.ticks - (self._scenario.ticks - self._first) // 4
        # The optimum's smaller turns count too, since a loop may overshoot each.
        sizes = [_SWING * ranges + 2 * self._targets.dither, _SWING * ranges / 4]
        self._turns = _Turns(np.concatenate(sizes))
        self._early: NDArray[np.int64] = self._turns.count.copy()

    def update(self, times: Array, values: Array) -> None:
        ticks = ticks_at(times, self._scenario)
        seen = ticks >= self._first
        both = np.hstack([values[seen, 0], self._targets.at(ticks[seen])[:, 0]])
        if (early := ticks[seen] < self._late).any():
            self._turns.take(both[early])
            self._early = self._turns.count.copy()
        self._turns.take(both[~early])

    def result(self, row: int) -> dict[str, Any]:
        return {}

    def findings(self, row: int) -> Iterator[Finding]:
        (own, optimal), count = np.split(self._turns.count, 2), len(self.columns)
        swings = (own >= _TURNS + 4 * optimal) & (own > self._early[:count])
        if swings.any():
            widths = np.where(swings, self._turns.widest[:count] / self._targets.ranges, 0.0)
            worst, others = int(widths.argmax()), int(swings.sum()) - 1
            also = f", as do{'es' * (others == 1)} {others:,} other{'s' * (others > 1)}" * bool(
                others
            )
            yield Finding(
                "not_settled",
                None,
                self._targets.units[worst],
                f"{self._targets.names[worst]} keeps swinging, by up to "
                f"{amount(100 * widths[worst], '%', 2)} of its range{also}: it turns "
                f"{own[worst]:,} times after t = {self._first * self._scenario.sample_time:g} s. "
                "The loop is unstable or poorly damped, or it amplifies noise. Try --no-noise to "
                "tell which, then lower the gains or slow the filter.",
            )
