"""The tables that `dfoc validate` reads: what is uncertain, and what is required."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, model_validator

from cosim.scenario.schema.fields import (
    Period,
    Positive,
    Seconds,
    Spread,
    TomlTable,
    is_number,
)

SETTLING_BAND = 0.02
"""Of an input's range."""

_DISTRIBUTIONS = ("uniform", "scale", "normal", "choice", "covariance", "samples")
_WITH_UNIT = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?+)(?![\d.,]) *(?!\d(?!/))(\S.*)"
)


def _bound(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    if not all(is_number(item) or item in (np.inf, -np.inf) for item in items):
        raise ValueError("should be a number, or a list with a number or inf for each of `keys`")
    return value


Bound = Annotated[Any, PlainValidator(_bound)]
"""A number, or a list of them."""


class Uncertain(Spread):
    """How a dotted key varies between runs. Give one distribution. Where two entries reach the
    same key, the later counts."""

    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    """Equally likely values of any type. With `keys`, each is a list with a value for each key,
    and one draw serves them all."""
    keys: Annotated[list[str], Field(min_length=1)] | None = None
    """The dotted keys that vary. The entry's own name is then only a label."""
    mean: list[float] | None = None
    """The mean of each of `keys`, which are jointly normal."""
    covariance: list[list[float]] | None = None
    """Their covariance matrix."""
    samples: Annotated[list[list[float]], Field(min_length=1)] | None = None
    """Equally likely rows with a number for each of `keys`, for any joint distribution."""
    min: Bound | None = None
    """Cuts a normal distribution off below; a list gives one bound for each of `keys`."""
    max: Bound | None = None
    """Cuts it off above."""
    together: bool = False
    """Whether all the places that `*` or `keys` reach share one draw, or each has its own."""

    @model_validator(mode="before")
    @classmethod
    def _quoted(cls, given: Any) -> Any:
        if isinstance(given, dict) and any(isinstance(item, dict) for item in given.values()):
            raise ValueError('put the whole dotted key in quotes, as in "signals.load.scale"')
        return given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _DISTRIBUTIONS) != 1:
            raise ValueError("give exactly one of " + ", ".join(_DISTRIBUTIONS))
        if numbers := self.model_dump(include=set(Spread.model_fields), exclude_none=True):
            try:
                Spread(**numbers)
            except ValueError as error:
                raise error.errors()[0]["ctx"]["error"] from None  # type: ignore[attr-defined]
        size = len(self.keys or ())
        if size and any(not isinstance(c, list) or len(c) != size for c in self.choice or ()):
            raise ValueError(f"each choice should be a list of {size} values, one for each key")
        if any(not size or len(row) != size for row in self.samples or ()):
            raise ValueError("give `keys`, and in each row of `samples` a number for each")
        if self.covariance is not None or self.mean is not None:
            self._check_joint(size)
        self._check_bounds(size)
        return self

    def _check_joint(self, size: int) -> None:
        rows = self.covariance or []
        if {len(self.mean or ()), len(rows), *map(len, rows)} != {size} or not size:
            raise ValueError(
                "give `keys`, a `mean` for each, and a square `covariance` of that size"
            )
        matrix = np.array(rows)
        spread = np.sqrt(np.abs(np.diag(matrix)))
        spread[spread == 0] = 1.0
        correlation = matrix / np.outer(spread, spread)
        if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-6):
            raise ValueError("`covariance` must be symmetric")
        if np.linalg.eigvalsh(correlation)[0] < -1e-6:
            raise ValueError("`covariance` must be positive semidefinite; give it more digits")

    def _check_bounds(self, size: int) -> None:
        bounds = [bound for bound in (self.min, self.max) if bound is not None]
        if not bounds:
            return
        if self.normal is None and self.mean is None:
            raise ValueError("min and max cut off a normal distribution only")
        if any(isinstance(b, list) and (self.normal or len(b) != size) for b in bounds):
            raise ValueError("min and max are numbers, or with `covariance` one for each key")
        centre = np.array(self.normal[0] if self.normal else self.mean)
        if (centre < self.bounds[0]).any() or (centre > self.bounds[1]).any():
            raise ValueError("the mean must lie between min and max")

    @property
    def is_joint(self) -> bool:
        """Whether its keys are drawn at once, each with a number of its own."""
        return bool(self.covariance or self.samples)

    @property
    def bounds(self) -> tuple[float | list[float], float | list[float]]:
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max


def split_limit(limit: Any) -> tuple[float, str]:
    """Return a limit's number and its unit, which is empty for a bare number."""
    if is_number(limit):
        return float(limit), ""
    found = (
        _WITH_UNIT.fullmatch(limit.strip().replace("−", "-")) if isinstance(limit, str) else None
    )
    if not (found and is_number(float(found[1]))):
        raise ValueError('should be a finite number, or a number and a unit such as "1.5 kWh"')
    return float(found[1]), found[2]


def _limit(given: Any) -> float | str:
    number, unit = split_limit(given)
    return str(given) if unit else number


def _not_negative(limit: float | str) -> float | str:
    if split_limit(limit)[0] < 0:
        raise ValueError("cannot be negative")
    return limit


Limit = Annotated[float | str, PlainValidator(_limit)]
"""A requirement's `min` or `max`: a number, or a number and a unit."""
Allowance = Annotated[Limit, AfterValidator(_not_negative)]
"""A limit on what is never negative."""


def _chosen_faults(given: Any) -> bool | list[str]:
    if isinstance(given, bool) or (
        isinstance(given, list) and all(isinstance(item, str) for item in given)
    ):
        return given
    raise ValueError('should be true, false, or a list such as ["missing", "*.flow bias"]')


class RequirementBase(TomlTable):
    start: Seconds = 0.0
    """Samples before this time do not count."""
    controllers: Annotated[list[str], Field(min_length=1)] | None = None
    """The controllers that it applies to. Default: all."""
    pass_rate: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of the runs that must meet it."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    """Such as 0.95: it then fails unless the runs show `pass_rate` with this confidence."""
    faults: Annotated[bool | list[str] | None, PlainValidator(_chosen_faults)] = None
    """Under which faults of `--faults` it must hold: `true`, `false`, or a list of kinds and names,
    in which `*` matches anything. Default: all for a violation or `bounds`, and none otherwise."""

    @property
    def under_faults(self) -> bool | list[str]:
        """A limit must hold whatever breaks, while a fault may well cost money and calm."""
        is_limit = isinstance(
            self, ViolationRequirement | ConstraintRequirement | BoundsRequirement
        )
        return is_limit if self.faults is None else self.faults

    @model_validator(mode="after")
    def _can_be_shown(self) -> Self:
        if self.confidence and self.pass_rate == 1:
            raise ValueError(
                "no number of runs can show a pass rate of 100 %. With `confidence`, give a "
                "`pass_rate` below 1"
            )
        return self


class ViolationRequirement(RequirementBase):
    """How far a resource's use may be over its limit, or off it for an equality."""

    kind: Literal["peak_violation", "violation_integral"]
    """`"peak_violation"` or `"violation_integral"`."""
    resource: str | None = None
    """Needed when there are several."""
    max: Allowance
    """With a unit, such as `"3 kWh"`. A bare number is in the resource's unit; for the integral,
    that times seconds."""


class CostRequirement(RequirementBase):
    """The integral of the cost."""

    kind: Literal["cost"]
    """`"cost"`."""
    against: str | None = None
    """A controller to compare with, on the same draw and the same noise."""
    max: Limit | None = None
    """With a unit, the mean cost or its integral, as the unit tells; a bare number is the integral
    over seconds. With `against`, the excess over that cost as a share of its size."""
    min_gain: Limit | None = None
    """With `against`, in place of `max`: the least gain over it, as `dfoc run` shows that, such as
    `"0.2 %"`. A bare number is a share."""

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.max is None) == (self.min_gain is None):
            raise ValueError("give either max, or min_gain with `against`")
        if self.min_gain is not None and self.against is None:
            raise ValueError("min_gain needs `against`, the controller to gain over")
        return self


class FilterFitRequirement(RequirementBase):
    """How well the filters predict their sensors."""

    kind: Literal["filter_fit"]
    """`"filter_fit"`."""
    max: Positive
    """The root mean square of a sensor's normalised innovations, which is 1 if the filter fits."""


class LossRequirement(RequirementBase):
    """How far the cost may be above the plants' true optimum, which is found for each draw."""

    kind: Literal["loss"]
    """`"loss"`."""
    max: Limit
    """A share of the optimum's cost, such as `"1 %"` or 0.01. With another unit, the mean loss or
    its integral, as the unit tells."""


class SettlingRequirement(RequirementBase):
    """The time until every input stays near the true optimum's. It counts from `start`, or without
    one from the optimum's last move."""

    kind: Literal["settling_time"]
    """`"settling_time"`."""
    max: Allowance
    """With a unit, or as a bare number in seconds."""
    band: Annotated[float, Field(gt=0, lt=1)] = SETTLING_BAND
    """How near, as a share of each input's range."""


class ConstraintRequirement(RequirementBase):
    """How far, or how long, any unit may break a local constraint."""

    kind: Literal[
        "constraint_violation", "constraint_violation_time", "constraint_violation_integral"
    ]
    """`"constraint_violation"` for the peak, `"constraint_violation_time"` or
    `"constraint_violation_integral"`."""
    constraint: str | None = None
    """Needed when there are several."""
    max: Allowance
    """In the constraint's own unit, in seconds, or in their product. A time may carry a unit."""


class SignalRequirement(RequirementBase):
    signal: str
    """A column of the results, in which `*` matches anything. The worst match counts."""


class OscillationRequirement(SignalRequirement):
    """The amplitude of swings that go on."""

    kind: Literal["oscillation"]
    """`"oscillation"`."""
    max: Allowance
    """With a unit, or as a bare number in the signal's."""
    period: Period
    """The longest period that counts in full. Swings 4.5 times as slow do not count at all."""


class TravelRequirement(SignalRequirement):
    """The sum of a signal's moves, up and down: what wears an actuator."""

    kind: Literal["travel"]
    """`"travel"`."""
    max: Allowance
    """With a unit, or as a bare number in the signal's."""


class BoundsRequirement(SignalRequirement):
    """A range that a signal stays in."""

    kind: Literal["bounds"]
    """`"bounds"`."""
    min: Limit | None = None
    """With a unit, or as a bare number in the signal's."""
    max: Limit | None = None
    """With a unit, or as a bare number in the signal's."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g}); swap them")
        return self


Requirement = Annotated[
    ViolationRequirement
    | CostRequirement
    | LossRequirement
    | SettlingRequirement
    | ConstraintRequirement
    | OscillationRequirement
    | TravelRequirement
    | FilterFitRequirement
    | BoundsRequirement,
    Field(discriminator="kind"),
]
