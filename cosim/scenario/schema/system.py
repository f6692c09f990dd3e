"""The tables that describe the physical system: signals, resources, plants and their ports."""

from itertools import pairwise
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.scenario.schema.estimation import EstimatorSpec
from cosim.scenario.schema.fields import (
    Expression,
    Name,
    NonNegative,
    Pair,
    Period,
    Positive,
    Seconds,
    Spread,
    TomlTable,
    is_number,
)
from cosim.scenario.schema.models import PlantSpec
from cosim.tables import TableFormat
from cosim.tables.format import ColumnKey
from cosim.units import seconds_per


class Signal(TomlTable, TableFormat):
    """A known function of time. A bare number stands for `{ value = number }`."""

    value: float | None = None
    """A constant."""
    points: Annotated[list[Pair], Field(min_length=1)] | None = None
    """`[time, value]` pairs, in `time_unit`. A repeated time is a step; the ends are held."""
    file: str | None = None
    """A table with a time column."""
    column: ColumnKey | None = None
    """The name or number of a column of `file`, or one of its tags; needed when it has several."""
    column_unit: str | None = None
    """The column's unit, where the file does not state it. It is converted to `unit`."""
    unit: str | None = None
    """The unit in which the scenario uses the signal."""
    interpolation: Literal["linear", "hold"] = "linear"
    """How to fill in between points."""
    scale: float = 1.0
    """A factor on the value."""
    offset: float = 0.0
    """Added after `scale`."""
    swing: float = 1.0
    """A factor on the departure from the value at time 0."""
    min: float | None = None
    """A controller takes a reading of it below this to be missing."""
    max: float | None = None
    """And one above this."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"value": given} if is_number(given) or isinstance(given, float) else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.value, self.points, self.file)) != 1:
            raise ValueError("give exactly one of value, points and file")
        of_files = {"column", "column_unit", *TableFormat.model_fields} - {"time_unit"}
        if self.file is None and (idle := sorted(of_files & self.model_fields_set)):
            raise ValueError(f"{', '.join(idle)} would do nothing without `file`. Remove that")
        seconds_per(self.time_unit or "s")
        for (before, _), (after, _) in pairwise(self.points or []):
            if after < before:
                raise ValueError(f"time runs backwards from {before:g} to {after:g}; sort points")
        return self


class Resource(TomlTable):
    """Something that the units share."""

    limit: Expression
    """The most that they may use together; may name signals and component outputs."""
    unit: str = ""
    """The unit of the limit and of each use."""
    equality: bool = False
    """The uses must add up to the limit exactly, as in a flow balance."""
    at_least: bool = False
    """The limit is a demand: the uses must add up to at least that."""

    @property
    def sign(self) -> float:
        """The factor on the uses and the limit that makes it a cap, as controllers take it."""
        return -1.0 if self.at_least else 1.0


class Input(TomlTable):
    """A plant input that the controller sets."""

    min: float
    """Lower bound."""
    max: float
    """Upper bound."""
    start: float | None = None
    """The value before time 0. Default: halfway between the bounds."""
    delay: Seconds = 0.0
    """Dead time between the controller and the plant; a multiple of the sample time."""
    max_rate: Positive | None = None
    """How fast the command may move, in its unit per second."""
    tolerance: Positive | None = None
    """How far the actuator may be from its recent commands before the unit is held. With it, a
    measurement of the input is checked too. Default: 1 % of the range, for read-backs alone."""
    settling: Seconds | None = None
    """The time that the actuator takes to reach a command, after `delay`. Default: five samples."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g}); swap them")
        if not self.min <= self.initial <= self.max:
            raise ValueError(f"start ({self.initial:g}) must lie between min and max")
        return self

    @property
    def initial(self) -> float:
        return (self.min + self.max) / 2 if self.start is None else self.start


class Measurement(TomlTable):
    """A plant variable that a sensor reads."""

    noise: NonNegative = 0.0
    """Standard deviation of its white noise."""
    min: float | None = None
    """A reading below this is a fault of the sensor, and counts as missing."""
    max: float | None = None
    """And so is one above this."""
    stale: Seconds | None = None
    """The unit is held once it has had no good reading for longer than this. Default: ten of its
    samples, or twice the last gap of a sensor that reports only now and then."""
    frozen: Period | None = None
    """A reading that showed its `noise`, and then stays exactly the same for this long, has frozen.
    Default: never."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.valid[0] > self.valid[1]:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g}); swap them")
        return self

    @property
    def valid(self) -> tuple[float, float]:
        return -inf if self.min is None else self.min, inf if self.max is None else self.max


class Component(TomlTable):
    """An FMU that is stepped but not controlled."""

    plant: PlantSpec
    """Its model."""
    inputs: dict[str, Expression] = {}
    """What feeds each input: signals, `<resource>.use` and the variables of other FMUs."""
    units: dict[str, str] = {}
    """The unit in which the scenario uses each variable. Default: the model's."""


class Subsystem(TomlTable):
    """A controlled unit, or a fleet of them. `like = "other"` starts from another's keys."""

    plant: PlantSpec
    """Its model."""
    inputs: Annotated[dict[str, Input], Field(min_length=1)]
    """The inputs that the controller sets."""
    disturbances: dict[str, Expression] = {}
    """What feeds the plant's other inputs, as for a component."""
    measurements: dict[str, Measurement] = {}
    """What the unit's estimator may read."""
    units: dict[str, str] = {}
    """The unit in which the scenario uses each variable. Default: that of the signal that feeds
    it, else the estimator model's, else the plant's."""
    constants: dict[Name, float] = {}
    """Named numbers for this unit's expressions."""
    cost: Expression = 0.0
    """The rate of cost to minimise. Required if there are controllers."""
    uses: dict[str, Expression] = {}
    """How much of each resource the unit uses."""
    constraints: dict[Name, Expression] = {}
    """Local constraints, each to be kept at or below 0."""
    estimator: EstimatorSpec | None = None
    """How the unit estimates its gradients. Required if there are controllers."""
    sample_time: Period | None = None
    """The period of its estimator and local loops; a multiple of the scenario's."""
    count: Annotated[int, Field(ge=1)] | None = None
    """Makes a fleet, whose members are `name[1]` to `name[count]`."""
    vary: dict[str, Spread] = {}
    """How members differ: each key is a constant, or a parameter given for the plant, the
    estimator's model or both."""
