"""What varies from sample to sample without feedback: signals, noise and dead time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.runtime.process_image import ProcessImage
from cosim.scenario.schema.system import Signal
from cosim.scenario.signals import TIME_DIGITS, SeriesReader, signal_values

_CHUNK_VALUES = 2**16


def chunk_length(values_per_sample: int) -> int:
    """Return how many samples to handle at once: enough to be quick, few enough to stay small."""
    return min(max(_CHUNK_VALUES // max(values_per_sample, 1), 1), 512)


def sample_times(ticks: NDArray[np.int64], sample_time: float) -> Array:
    """Return the seconds at these ticks, free of accumulated rounding."""
    return np.asarray((ticks * sample_time).round(TIME_DIGITS), dtype=float)


class Lookahead:
    """A function of the tick, computed many ticks at a time."""

    def __init__(self, compute: Callable[[NDArray[np.int64]], Array], size: int) -> None:
        self._compute, self._length = compute, chunk_length(size)
        self._first, self._chunk = -1, np.empty(0)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of what `at` has returned."""
        return self._chunk.shape[1:]

    def over(self, ticks: NDArray[np.int64]) -> Array:
        """Return the values of many ticks, along a first axis."""
        return self._compute(ticks)

    def at(self, tick: int) -> Array:
        offset = tick % self._length
        if tick - offset != self._first:
            self._first = tick - offset
            self._chunk = self._compute(np.arange(self._first, self._first + self._length))
        chosen: Array = self._chunk[offset]
        return chosen


def signal_source(image: ProcessImage) -> Lookahead:
    """Return the (runs, signals) values of each sample."""
    scenario = image.assembly.scenario
    reader = SeriesReader(scenario.duration)
    variants: list[tuple[int, Signal, list[int]]] = []  # column, signal, the runs that have it
    for column, name in enumerate(scenario.signals):
        alike: dict[str, list[int]] = {}
        for row, run in enumerate(image.scenarios):
            alike.setdefault(run.signals[name].model_dump_json(), []).append(row)
        variants += [(column, image.scenarios[r[0]].signals[name], r) for r in alike.values()]
    names = list(scenario.signals)
    series = [
        image.assembly.tables.get(names[column]) or reader.read(signal)
        for column, signal, _ in variants
    ]

    def compute(ticks: NDArray[np.int64]) -> Array:
        times = sample_times(ticks, scenario.sample_time)
        values = np.empty((len(ticks), len(image.runs), len(names)))
        for (column, signal, rows), points in zip(variants, series, strict=True):
            values[:, rows, column] = signal_values(signal, points, times)[:, None]
        return values

    return Lookahead(compute, len(names))


class DelayLine:
    """Delays each element of an array by its own whole number of samples."""

    def __init__(self, delays: Array, initial: Array) -> None:
        self._delays = np.broadcast_to(np.rint(delays).astype(np.int64), initial.shape)
        self._longest = int(self._delays.max(initial=0))
        self._uniform = bool((self._delays == self._longest).all())
        self._history = np.repeat(initial[None], self._longest + 1, axis=0)
        self._tick = -1

    @property
    def recent(self) -> Array:
        """The values last pushed, oldest first."""
        return np.roll(self._history, -self._tick - 1, axis=0)

    @recent.setter
    def recent(self, values: Array) -> None:
        self._history, self._tick = values.copy(), -1

    def push(self, values: Array) -> Array:
        """Take this sample's values, and return those that are now due."""
        self._tick += 1
        length = self._longest + 1
        self._history[self._tick % length] = values
        if self._uniform:
            due: Array = self._history[(self._tick + 1) % length]
        else:
            slots = (self._tick - self._delays[None]) % length
            due = np.take_along_axis(self._history, slots, axis=0)[0]
        return due
