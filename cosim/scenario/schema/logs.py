"""The tables that `dfoc fit` and `dfoc replay` read."""

from typing import Any, Self

from pydantic import model_validator

from cosim.scenario.schema.fields import NonNegative, Seconds, TomlTable
from cosim.tables import TableFormat
from cosim.tables.format import ColumnKey


class LogColumn(TomlTable):
    """A column of a log. A bare name or number stands for `{ column = ... }`."""

    column: ColumnKey
    """Its name, its number or its tag in the log."""
    unit: str | None = None
    """Its unit, which is converted to the scenario's. Default: the one that the log states, else
    the scenario's."""
    scale: float | None = None
    """Scenario value = scale × logged value + offset, in place of unit conversion."""
    offset: float | None = None
    """See `scale`."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"column": given} if isinstance(given, str | int) else given


class LogMap(TomlTable, TableFormat):
    """The map for logs of another layout. Options that it does not give are those of `[logs]`."""

    signals: dict[str, LogColumn] = {}
    """The column that replaces each signal."""
    variables: dict[str, dict[str, LogColumn]] = {}
    """By unit or component, the column of each controlled input and each measured variable."""


class Logs(LogMap):
    """How a log maps to the scenario. A column that is named as in the results needs no entry."""

    layouts: dict[str, LogMap] = {}
    """Further maps. A log is read by the first map whose columns it has, starting with this."""
    warm_up: Seconds = 0.0
    """The first span of each log, which is played but not scored."""


class FitParameter(TomlTable):
    """The values that a fitted parameter can plausibly take, in the model's unit."""

    min: float | None = None
    """Default: 0 for a positive starting value, else no bound."""
    max: float | None = None
    """Default: 0 for a negative starting value, else no bound."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        return self


class Fit(TomlTable):
    """What to calibrate. Under `parameters` and `outputs`, `"*"` stands for every subsystem."""

    parameters: dict[str, dict[str, FitParameter]] = {}
    """By subsystem or component, the plant parameters to fit. They start from the plant's."""
    outputs: dict[str, dict[str, NonNegative]] = {}
    """By subsystem or component, the variables to match, each with a weight on its squared error
    over its noise. Default: the logged measurements and mapped variables, with the weight 1."""
    update_estimators: bool = True
    """Whether an estimator takes the calibrated values of the names that it shares with its
    plant."""
