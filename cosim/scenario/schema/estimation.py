"""The tables that describe a unit's gradient estimator."""

from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.scenario.plugins import Plugin
from cosim.scenario.schema.fields import Expression, NonNegative, Period, Positive, TomlTable
from cosim.scenario.schema.models import ModelSpec


class FilterState(TomlTable):
    """How far the filter trusts a state of its model, in the model's units."""

    start: float | None = None
    """The first estimate. Default: the model's own initial value."""
    start_std: NonNegative | None = None
    """Its standard deviation. Default: 1e-3 of the state's nominal value."""
    drift: NonNegative | None = None
    """Standard deviation of the process noise, per √s. Default: 1e-5 of the nominal value."""
    min: float | None = None
    """The estimate stays at or above this. Default: the variable's own `min`."""
    max: float | None = None
    """And at or below this."""


class Estimated(TomlTable):
    """An input or a parameter of the model that the filter estimates, as a random walk."""

    start: float
    """The first estimate, in the model's unit."""
    start_std: NonNegative
    """Its standard deviation."""
    drift: NonNegative
    """Standard deviation of the walk, per √s."""
    logarithmic: bool = False
    """Estimate its logarithm, which keeps it positive; `start_std` and `drift` are relative."""
    min: float | None = None
    """The estimate stays at or above this. Default: the variable's own `min`."""
    max: float | None = None
    """And at or below this."""

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.logarithmic and self.start <= 0:
            raise ValueError("a logarithmic estimate needs a positive start")
        low, high = -inf if self.min is None else self.min, inf if self.max is None else self.max
        if not low <= self.start <= high:
            raise ValueError(f"start ({self.start:g}) must lie between min and max")
        return self


class Probing(TomlTable):
    """A sinusoid on each input, from which gradients are measured."""

    amplitude: dict[str, Positive]
    """For each input, in its unit."""
    period: dict[str, Period]
    """For each input; the inputs of one unit need different periods."""
    window: Period
    """The span of the least-squares fit."""


class ModifierSpec(Probing):
    """Modifier adaptation: measured gradients slowly correct the model's."""

    rate: Positive
    """How fast the correction follows, per second."""


class DitherSpec(Probing):
    """Model-free gradients."""

    kind: Literal["dither"]
    """`"dither"`."""


class EkfSpec(ModelSpec):
    """An extended Kalman filter on a model-exchange FMU."""

    kind: Literal["ekf"]
    """`"ekf"`."""
    manipulated: dict[str, str] = {}
    """The model input that each of the unit's inputs equals at steady state, if named otherwise."""
    inputs: dict[str, Expression] = {}
    """What feeds a model input. Default: the measurement, input or disturbance of its name."""
    states: dict[str, FilterState] = {}
    """By the model's state names; `"*"` stands for those not listed."""
    estimated: dict[str, Estimated] = {}
    """By the model's names for them."""
    noise: dict[str, Positive] = {}
    """The noise that the filter assumes of a measurement, if not the sensor's own."""
    gate: Annotated[float, Field(ge=3)] = 6.0
    """A reading this many standard deviations from its prediction is skipped, twice at most."""
    from_plant: bool = False
    """Take the plant's `parameters` that this model has too, unless given here.
    `parameters = "plant"` is short for it."""
    discretisation: Literal["exact", "implicit_euler"] = "exact"
    """The prediction step: exact for a linear model, or cheaper for a nonlinear one."""
    modifier: ModifierSpec | None = None
    """Adds modifier adaptation."""
    plugin: Plugin | None = None
    """`"file.py:Class"` or `"module:Class"`: your subclass of `Ekf`, to use in its place."""
    options: dict[str, Any] = {}
    """Further keyword arguments for the plug-in."""

    @model_validator(mode="before")
    @classmethod
    def _from_plant(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("parameters") == "plant":
            return given | {"parameters": {}, "from_plant": True}
        return given

    @model_validator(mode="after")
    def _options_have_a_taker(self) -> Self:
        if self.options and self.plugin is None:
            raise ValueError("options would do nothing without `plugin`. Remove them")
        return self


class CustomEstimatorSpec(TomlTable):
    """Your own estimator, without a model from dfoc."""

    kind: Literal["custom"]
    """`"custom"`."""
    plugin: Plugin
    """`"file.py:Class"` or `"module:Class"`."""
    options: dict[str, Any] = {}
    """Further keyword arguments for it."""


EstimatorSpec = Annotated[EkfSpec | DitherSpec | CustomEstimatorSpec, Field(discriminator="kind")]
