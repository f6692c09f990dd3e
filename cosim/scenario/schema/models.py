"""The tables that choose a model and map its variables to the scenario's."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.scenario.schema.fields import Period, Scalar, ScalarOrText, Seconds, TomlTable


class Alias(TomlTable):
    """A model's variable behind a scenario's. A bare string stands for `{ name = string }`."""

    name: str
    """The variable's name in the model."""
    scale: float | None = None
    """Scenario value = scale × model value + offset, in place of unit conversion."""
    offset: float | None = None
    """See `scale`."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        return self


class ModelSpec(TomlTable):
    """A Modelica class or an FMU."""

    model: str
    """A Modelica class name, or the path of an `.fmu` or of an unzipped one."""
    parameters: dict[str, ScalarOrText] = {}
    """Parameter and start values, in the model's own names and units."""
    structure: dict[str, Scalar] = {}
    """Parameters that are fixed when the model is compiled, such as a cell count."""
    names: dict[str, Alias] = {}
    """The model's variable for each scenario name that differs."""

    @property
    def label(self) -> str:
        """The model with its structure: what decides which FMU this is."""
        structure = ", ".join(f"{name}={value}" for name, value in sorted(self.structure.items()))
        return f"{self.model}({structure})" if structure else self.model


class PlantSpec(ModelSpec):
    """A model that is simulated. A bare string stands for `{ model = string }`."""

    step: Period | None = None
    """How often it exchanges values with other FMUs; divides the sample time."""
    interface: Literal["me", "cs"] | None = None
    """Model exchange or co-simulation. Default: whichever is the more accurate."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The solver's relative tolerance. Default: the model's."""
    start_time: Seconds | None = None
    """What the model's clock reads at the scenario's time 0, such as "180 d". Default: 0."""

    @model_validator(mode="before")
    @classmethod
    def _from_model(cls, given: Any) -> Any:
        return {"model": given} if isinstance(given, str) else given
