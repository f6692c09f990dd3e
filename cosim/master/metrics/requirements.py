"""The meters of a validation: one for each kind of requirement, and an outline of each run."""

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.metrics.filter_health import innovation_columns, moments
from cosim.master.metrics.local_constraints import LocalViolations
from cosim.master.metrics.measures import measure_of, signal_columns, signal_units
from cosim.master.metrics.meters import Meter, Totals, rounding_level, running_sum, ticks_at
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.metrics.tracking import Against, MeterMaker, SettlingTime
from cosim.master.runtime.process_image import ProcessImage
from cosim.master.runtime.sampling import sample_times
from cosim.scenario import Scenario
from cosim.scenario.schema.validation import (
    BoundsRequirement,
    ConstraintRequirement,
    CostRequirement,
    FilterFitRequirement,
    LossRequirement,
    OscillationRequirement,
    SettlingRequirement,
    TravelRequirement,
    ViolationRequirement,
)
from cosim.scenario.validation_checks import (
    SUSTAINED_WINDOWS,
    constraint_of,
    first_tick,
    resource_of,
    window_length,
)

Ticks = NDArray[np.int64]

_MOST_BUCKETS = 240  # of an outline: about one for every three points of a figure's width


def metric_of(requirement: str) -> str:
    """Return the name under which a requirement's meter gives its value."""
    return f"requirement.{requirement}"


def _stretches(groups: Ticks, values: Array) -> Iterator[tuple[int, Array]]:
    """Split samples where their group changes."""
    cuts = np.flatnonzero(np.diff(groups)) + 1
    return zip(groups[[0, *cuts]].tolist(), np.split(values, cuts), strict=True)


class _RequirementMeter(Meter):
    """Gives one number for each run, from the samples that a requirement counts."""

    def __init__(self, image: ProcessImage, name: str, columns: Sequence[str]) -> None:
        self._scenario, self._name = image.assembly.scenario, name
        self._first = first_tick(self._scenario, self._scenario.requirements[name])
        self.columns: Sequence[int] = [image.layout.index[column] for column in columns]
        self._shape = (len(image.runs), len(columns))

    def update(self, times: Array, values: Array) -> None:
        ticks = ticks_at(times, self._scenario)
        if (skipped := int(np.searchsorted(ticks, self._first))) < len(ticks):
            self._take(ticks[skipped:], values[skipped:])

    def result(self, row: int) -> dict[str, Any]:
        return {metric_of(self._name): float(self._value(row))}

    @abstractmethod
    def _take(self, ticks: Ticks, values: Array) -> None: ...

    @abstractmethod
    def _value(self, row: int) -> float: ...


class _OfTotals(_RequirementMeter):
    """A cost or a violation, as `dfoc run` gives it but from the requirement's start."""

    def __init__(self, image: ProcessImage, name: str) -> None:
        super().__init__(image, name, [])
        self._totals = Totals(image)
        self.columns = self._totals.columns

    def _take(self, ticks: Ticks, values: Array) -> None:
        self._totals.update(sample_times(ticks, self._scenario.sample_time), values)

    def _value(self, row: int) -> float:
        totals, spec = self._totals.result(row), self._scenario.requirements[self._name]
        if not isinstance(spec, ViolationRequirement):
            return float(totals["cost"])
        # A violation at the solvers' rounding level counts as none, so that `max = 0` can be met.
        resource = resource_of(self._scenario, spec)
        size = self._totals.limits[row, list(self._scenario.resources).index(resource), None]
        is_real = totals["peak_violation"][resource] > rounding_level(size)
        return float(totals[spec.kind][resource]) if is_real else 0.0


class _Loss(_OfTotals):
    """NaN where the optimum is not known."""

    def __init__(self, name: str, image: ProcessImage, paths: Sequence[OptimalPath]) -> None:
        super().__init__(image, name)
        self._paths, self._is_share = paths, measure_of(self._scenario, name).form == "share"

    def _value(self, row: int) -> float:
        if (least := self._paths[row].cost(self._scenario.sample_time, self._first)) is None:
            return math.nan
        loss = super()._value(row) - least
        return float(np.divide(loss, abs(least))) if self._is_share and loss else loss


class _Settles(SettlingTime):
    """Infinite where the inputs never settle, and NaN where the optimum is not known."""

    def __init__(self, name: str, image: ProcessImage, paths: Sequence[OptimalPath]) -> None:
        scenario = image.assembly.scenario
        spec, self._name, self._paths = scenario.requirements[name], name, paths
        assert isinstance(spec, SettlingRequirement)
        super().__init__(image, paths, spec.band, first_tick(scenario, spec))

    def result(self, row: int) -> dict[str, Any]:
        time, moments = super().result(row)["settling_time"], self._paths[row].moments
        never = math.inf if moments and moments.feasible[-1] else math.nan
        return {metric_of(self._name): never if time is None else time}


class _OfConstraint(_RequirementMeter):
    def __init__(self, image: ProcessImage, name: str, spec: ConstraintRequirement) -> None:
        super().__init__(image, name, [])
        self._violations, self._spec = LocalViolations(image), spec
        self.columns = self._violations.columns

    def _take(self, ticks: Ticks, values: Array) -> None:
        self._violations.update(sample_times(ticks, self._scenario.sample_time), values)

    def _value(self, row: int) -> float:
        name, scores = constraint_of(self._scenario, self._spec), self._violations.result(row)
        return float(scores[self._spec.kind][name]) if self._violations.is_real(row, name) else 0.0


class _Travel(_RequirementMeter):
    def __init__(self, image: ProcessImage, name: str, spec: TravelRequirement) -> None:
        super().__init__(image, name, list(signal_columns(image.assembly, spec.signal)))
        self._sum = np.zeros(self._shape)
        self._last: Array | None = None

    def _take(self, ticks: Ticks, values: Array) -> None:
        moves = np.diff(values, axis=0, prepend=values[:1] if self._last is None else self._last)
        self._sum, self._last = running_sum(self._sum, np.abs(moves)), values[-1:].copy()

    def _value(self, row: int) -> float:
        return float(self._sum[row].max())


class _Bounds(_RequirementMeter):
    """The value that is furthest beyond a bound, or else nearest to one."""

    def __init__(self, image: ProcessImage, name: str, spec: BoundsRequirement) -> None:
        super().__init__(image, name, list(signal_columns(image.assembly, spec.signal)))
        self._measure = measure_of(self._scenario, name, signal_units(image.assembly)[name])
        self._low, self._high = np.full(len(image.runs), np.inf), np.full(len(image.runs), -np.inf)

    def _take(self, ticks: Ticks, values: Array) -> None:
        self._low = np.minimum(self._low, values.min(axis=(0, 2)))
        self._high = np.maximum(self._high, values.max(axis=(0, 2)))

    def _value(self, row: int) -> float:
        extremes = np.array([self._low[row], self._high[row]])
        return float(extremes[self._measure.excess(extremes).argmax()])


class _Oscillation(_RequirementMeter):
    """The largest swing that lasts through several windows in a row.

    A window's swing is half the lesser of its largest rise and its largest fall, so a step or a
    ramp has none. The windows end with the run, where an instability is at its largest.
    """

    def __init__(self, image: ProcessImage, name: str, spec: OscillationRequirement) -> None:
        super().__init__(image, name, list(signal_columns(image.assembly, spec.signal)))
        self._length = window_length(self._scenario, spec)
        self._first += (self._scenario.ticks + 1 - self._first) % self._length
        self._swings = np.zeros((SUSTAINED_WINDOWS, *self._shape))
        self._sustained = np.zeros(self._shape)
        self._open_window()

    def _open_window(self) -> None:
        self._low, self._high = np.full(self._shape, np.inf), np.full(self._shape, -np.inf)
        self._rise, self._fall = np.zeros((2, *self._shape))
        self._seen = 0

    def _take(self, ticks: Ticks, values: Array) -> None:
        for window, part in _stretches((ticks - self._first) // self._length, values):
            lows = np.minimum(np.minimum.accumulate(part), self._low)
            highs = np.maximum(np.maximum.accumulate(part), self._high)
            self._rise = np.maximum(self._rise, (part - lows).max(axis=0))
            self._fall = np.maximum(self._fall, (highs - part).max(axis=0))
            self._low, self._high, self._seen = lows[-1], highs[-1], self._seen + len(part)
            if self._seen == self._length:
                self._swings[window % SUSTAINED_WINDOWS] = np.minimum(self._rise, self._fall) / 2
                self._sustained = np.maximum(self._sustained, self._swings.min(axis=0))
                self._open_window()

    def _value(self, row: int) -> float:
        return float(self._sustained[row].max())


class _FilterFit(_RequirementMeter):
    """NaN, which fails, if no filter had a reading."""

    def __init__(self, image: ProcessImage, name: str) -> None:
        super().__init__(image, name, innovation_columns(image))
        self._sums = np.zeros((3, *self._shape))

    def _take(self, ticks: Ticks, values: Array) -> None:
        self._sums = running_sum(self._sums, moments(values))

    def _value(self, row: int) -> float:
        count, _, squares = self._sums[:, row]
        return float(np.fmax.reduce(np.sqrt(squares / count), initial=np.nan))


def meter_maker(scenario: Scenario, name: str) -> MeterMaker:
    """Return what makes the meter of the scenario's requirement `name`."""
    match scenario.requirements[name]:
        case LossRequirement():
            return Against(functools.partial(_Loss, name))
        case SettlingRequirement():
            return Against(functools.partial(_Settles, name))
    return functools.partial(requirement_meter, name)


def requirement_meter(name: str, image: ProcessImage) -> Meter:
    """Return the meter of a requirement that needs no optimum."""
    match spec := image.assembly.scenario.requirements[name]:
        case CostRequirement() | ViolationRequirement():
            return _OfTotals(image, name)
        case FilterFitRequirement():
            return _FilterFit(image, name)
        case ConstraintRequirement():
            return _OfConstraint(image, name, spec)
        case TravelRequirement():
            return _Travel(image, name, spec)
        case BoundsRequirement():
            return _Bounds(image, name, spec)
        case OscillationRequirement():
            return _Oscillation(image, name, spec)
    raise TypeError(f"{name} needs the optimum")


def outline_ticks(scenario: Scenario) -> Ticks:
    """Return the first tick of each bucket of an outline."""
    return np.arange(0, scenario.ticks + 1, math.ceil((scenario.ticks + 1) / _MOST_BUCKETS))


class Outline(Meter):
    """Some columns at a size that does not grow with the run.

    A resource's use is kept as use − limit, since the limit may differ between runs. The result
    "outline" is (3, buckets, columns): each bucket's first, lowest and highest value.
    """

    def __init__(self, names: Sequence[str], image: ProcessImage) -> None:
        self._scenario, index = image.assembly.scenario, image.layout.index
        limits = {f"{name}.use": f"{name}.limit" for name in self._scenario.resources}
        self._uses = [place for place, name in enumerate(names) if name in limits]
        self.columns = [index[name] for name in (*names, *(limits[names[i]] for i in self._uses))]
        self._starts, self._width = outline_ticks(self._scenario), len(names)
        self._outline = np.empty((3, len(self._starts), len(image.runs), len(names)), np.float32)
        self._bucket = -1

    def update(self, times: Array, values: Array) -> None:
        shown = values[..., : self._width].copy()
        shown[..., self._uses] -= values[..., self._width :]
        buckets = np.searchsorted(self._starts, ticks_at(times, self._scenario), side="right") - 1
        for bucket, part in _stretches(buckets, shown):
            if bucket != self._bucket:
                self._outline[:, bucket], self._bucket = part[0], bucket
            _, low, high = self._outline[:, bucket]
            low[...] = np.minimum(low, part.min(axis=0))
            high[...] = np.maximum(high, part.max(axis=0))

    def result(self, row: int) -> dict[str, Any]:
        return {"outline": self._outline[:, :, row]}
