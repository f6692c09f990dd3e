"""The table that schedules a fault of a sensor or an actuator."""

from typing import Any, Literal, Self, get_args

from pydantic import model_validator

from cosim.scenario.schema.fields import Seconds, TomlTable
from cosim.units import seconds

OF_INPUTS = ("manual", "jammed", "gain")
_NEED_A_VALUE = {"false": "the reading", "bias": "its size", "late": "a time", "gain": "the factor"}


class Fault(TomlTable):
    """Something that goes wrong for a while."""

    target: str
    """A measurement, an input, or a signal that the controller reads; `*` matches anything."""
    kind: Literal["missing", "frozen", "false", "bias", "late", "manual", "jammed", "gain"]
    """What goes wrong."""
    start: Seconds = 0.0
    """When it begins."""
    end: Seconds | None = None
    """When it is over. Default: the end of the run."""
    value: float | None = None
    """For `false` and `bias`, in the reading's unit; for `late`, a time; for `gain`, the factor.
    For `manual`, where the operator holds the input. Default: where it is."""

    @model_validator(mode="before")
    @classmethod
    def _time(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("kind") == "late" and "value" in given:
            return given | {"value": seconds(given["value"])}
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.value is None and self.kind in _NEED_A_VALUE:
            raise ValueError(f"a {self.kind} fault needs `value`: {_NEED_A_VALUE[self.kind]}")
        if self.value is not None and self.kind not in (*_NEED_A_VALUE, "manual"):
            raise ValueError(f"`value` would do nothing in a {self.kind} fault. Remove it")
        if self.kind == "late" and (self.value or 0) < 0:
            raise ValueError("a reading cannot come early. Give `value` a positive time")
        if self.end is not None and self.end <= self.start:
            raise ValueError(f"end ({self.end:g} s) must come after start ({self.start:g} s)")
        return self


KINDS: tuple[str, ...] = get_args(Fault.model_fields["kind"].annotation)
