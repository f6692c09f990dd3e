"""Metrics that accumulate as a run goes, so that no trajectory needs to be kept for them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.metrics.findings import Finding
from cosim.master.runtime.process_image import ProcessImage
from cosim.master.runtime.sampling import chunk_length
from cosim.scenario import Scenario
from cosim.scenario.schema.system import Resource

ROUNDING = 1e-6
"""Of a quantity's size: the tolerance to which the plants are integrated."""


class Meter(ABC):
    """Sees every sample of some columns, a stretch at a time."""

    columns: Sequence[int]
    """Positions in the process image."""

    @abstractmethod
    def update(self, times: Array, values: Array) -> None:
        """Take (samples,) seconds and their (samples, runs, columns) values."""

    @abstractmethod
    def result(self, row: int) -> dict[str, Any]:
        """Return the metrics of one run."""

    def findings(self, row: int) -> Iterable[Finding]:
        """Return what is wrong with a run that finished. The job fills in the controller."""
        return ()


def ticks_at(times: Array, scenario: Scenario) -> NDArray[np.int64]:
    return np.rint(times / scenario.sample_time).astype(np.int64)


def running_sum(total: Array, values: Array) -> Array:
    """Add `values` over their first axis strictly in order, so that stretches leave no trace."""
    return np.asarray(np.cumsum(np.concatenate([total[None], values]), axis=0)[-1])


def violation(use: Array, limit: Array, resources: Collection[Resource]) -> Array:
    """Return how far the uses are over their limits, under their demands, or off an equality."""
    excess = (use - limit) * [resource.sign for resource in resources]
    equality = [resource.equality for resource in resources]
    return np.where(equality, np.abs(excess), np.maximum(excess, 0.0))


def rounding_level(values: Array) -> float:
    """Return the violation that counts as none. Values about zero have no size of their own."""
    size = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    return ROUNDING * (size if size > ROUNDING else 1.0)


class Totals(Meter):
    """Cost and violation. Each sample counts until the next, so the last adds to no integral."""

    def __init__(self, image: ProcessImage) -> None:
        self._scenario = scenario = image.assembly.scenario
        span = image.layout.span("cost", "use", "limit")
        self.columns = range(span.start, span.stop)
        self._sums = np.zeros((len(image.runs), 1 + len(scenario.resources)))
        self._peaks = np.zeros((len(image.runs), len(scenario.resources)))
        self.limits = self._peaks.copy()
        """(runs, resources): the largest size that each limit had."""

    def update(self, times: Array, values: Array) -> None:
        use, limit = np.split(values[..., 1:], 2, axis=-1)
        excess = violation(use, limit, self._scenario.resources.values())
        self._peaks = np.maximum(self._peaks, excess.max(axis=0))
        self.limits = np.maximum(self.limits, np.abs(limit).max(axis=0))
        counted = times < self._scenario.duration - self._scenario.sample_time / 2
        rates = np.concatenate([values[..., :1], excess], axis=-1)
        self._sums = running_sum(self._sums, rates[counted])

    def result(self, row: int) -> dict[str, Any]:
        cost, *integrals = (self._sums[row] * self._scenario.sample_time).tolist()
        resources = self._scenario.resources
        return {
            "cost": cost,
            "peak_violation": dict(zip(resources, self._peaks[row].tolist(), strict=True)),
            "violation_integral": dict(zip(resources, integrals, strict=True)),
        }


class Metering:
    """Buffers samples for some meters, which are quicker on a stretch than on each one."""

    def __init__(self, image: ProcessImage, meters: Sequence[Meter]) -> None:
        self._values, self._meters = image.values, meters
        self._columns = np.array([0, *(column for meter in meters for column in meter.columns)])
        shape = (len(image.runs), len(self._columns))
        self._buffer = np.empty((chunk_length(shape[0] * shape[1]), *shape))
        self._filled = 0

    def take(self) -> None:
        """Take the process image's present sample."""
        self._values.take(self._columns, 1, self._buffer[self._filled], "clip")
        self._filled += 1
        if self._filled == len(self._buffer):
            self.flush()

    def flush(self) -> None:
        stretch, self._filled, first = self._buffer[: self._filled], 0, 1
        for meter in self._meters if len(stretch) else ():
            meter.update(stretch[:, 0, 0], stretch[..., first : first + len(meter.columns)])
            first += len(meter.columns)

    def result(self, row: int) -> dict[str, Any]:
        return {key: value for meter in self._meters for key, value in meter.result(row).items()}

    def findings(self, row: int) -> list[Finding]:
        return [finding for meter in self._meters for finding in meter.findings(row)]
