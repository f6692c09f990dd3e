"""The kinds of value that scenario tables are made of."""

import ast
import inspect
import itertools
import re
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from controllers.interface import Array
from cosim.scenario.expressions import parse
from cosim.units import seconds


class TomlTable(BaseModel):
    """An immutable TOML table that takes no unknown key and converts no type silently."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,  # or every process would make a validator for each of many tables
    )


def meaning_of(table: type[BaseModel], key: str) -> str:
    """Return a key's description, or else its docstring.

    Pydantic would read those of all keys on import, which takes a tenth of a second.
    """
    if description := table.model_fields[key].description:
        return description
    owner = next(base for base in table.__mro__ if key in inspect.get_annotations(base))
    (definition,) = ast.parse(inspect.getsource(owner)).body
    assert isinstance(definition, ast.ClassDef)
    for statements in itertools.pairwise(definition.body):
        match statements:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))) if name == key:
                return inspect.cleandoc(text)
    return ""


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _name(text: str) -> str:
    # Names become file names, column headers and words in expressions.
    if not re.fullmatch(r"[^\W\d]\w{0,63}", text):
        raise ValueError("a name has up to 64 letters, digits and _, and starts with a letter")
    return text


def _label(text: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,63}", text):
        raise ValueError("a name has up to 64 letters, digits, _ and -, and does not start with -")
    return text


def _expression(value: Any) -> float | str:
    if not (isinstance(value, str) or is_number(value)):
        raise ValueError("should be a finite number, or an expression in quotes")
    parse(value)
    return value if isinstance(value, str) else float(value)


def _seconds(value: Any) -> float:
    if not (isinstance(value, str) or is_number(value)):
        raise ValueError('should be a number of seconds, or a time such as "5 min"')
    return seconds(value)


def _scalar(value: Any) -> Any:
    if not (isinstance(value, bool) or is_number(value)):
        raise ValueError("should be a finite number, true or false")
    return value


def _scalar_or_text(value: Any) -> Any:
    if not (isinstance(value, bool | str) or is_number(value)):
        raise ValueError("should be a finite number, true, false or text in quotes")
    return value


Name = Annotated[str, AfterValidator(_name)]
Label = Annotated[str, AfterValidator(_label)]
Expression = Annotated[float | str, PlainValidator(_expression)]
Scalar = Annotated[bool | int | float, PlainValidator(_scalar)]
ScalarOrText = Annotated[bool | int | float | str, PlainValidator(_scalar_or_text)]
Seconds = Annotated[float, BeforeValidator(_seconds), Field(ge=0)]
Period = Annotated[float, BeforeValidator(_seconds), Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


def whole_multiple(span: float, step: float) -> int | None:
    """Return span/step if that is a whole number, allowing for rounding."""
    ratio = span / step
    if ratio > 1e15:
        return None
    return round(ratio) if abs(ratio - round(ratio)) <= 1e-9 * ratio else None


class Spread(TomlTable):
    """How a number varies. Give exactly one key."""

    uniform: Pair | None = None
    """Uniform between two values."""
    scale: Pair | None = None
    """The given value times a factor, uniform between two values."""
    normal: Pair | None = None
    """Normal, with this mean and standard deviation."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = type(self).model_fields
        if sum(getattr(self, kind) is not None for kind in kinds) != 1:
            raise ValueError("give exactly one of " + ", ".join(kinds))
        if (span := self.uniform or self.scale) and span[0] > span[1]:
            raise ValueError("the first value is above the second; swap them")
        if self.normal and self.normal[1] < 0:
            raise ValueError("a standard deviation cannot be negative")
        return self

    def at(self, quantile: Array, given: float) -> Array:
        """Return the values at these quantiles of the distribution around `given`."""
        if self.normal:
            from scipy.special import ndtri

            return np.asarray(self.normal[0] + self.normal[1] * ndtri(quantile))
        low, high = self.uniform or [given * factor for factor in self.scale or ()]
        return low + (high - low) * quantile
