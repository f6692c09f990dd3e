"""Modelica values. Each knows its type and its shape, even when it is empty."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar
from cosim.errors import BuildError, suggest

MOST_ELEMENTS = 100_000  # in one array or loop

# Real, Integer, Boolean, String, one of the three below, or the literals of an enumeration.
Type = str | tuple[str, ...]
RECORD, COMPONENT, FUNCTION = "record", "component", "function"
NUMBERS = ("Real", "Integer")


class Text(tuple[Any, ...]):
    """A Modelica string: literal pieces, scalars to print, and ... for what a condition picks."""


@dataclass(frozen=True, slots=True)
class Value:
    """A scalar or an array. An item is a Scalar, a Text, or a record's values by their names."""

    type: Type
    shape: tuple[int, ...]
    items: Sequence[Any]  # last index fastest

    def row(self, position: int) -> "Value":
        count = math.prod(self.shape[1:])
        first = position * count
        return Value(self.type, self.shape[1:], self.items[first : first + count])

    def rows(self) -> list["Value"]:
        return [self.row(position) for position in range(self.shape[0])]

    def positions(self) -> NDArray[np.int_]:
        """Return an array of this shape, for NumPy to rearrange and `take` to apply."""
        return np.arange(len(self.items)).reshape(self.shape)

    def take(self, positions: NDArray[np.int_]) -> "Value":
        return Value(self.type, positions.shape, [self.items[int(i)] for i in positions.flat])


def scalar(kind: Type, item: Any) -> Value:
    return Value(kind, (), [ca.SX(float(item)) if isinstance(item, int | float) else item])


def type_name(kind: Type) -> str:
    return kind if isinstance(kind, str) else f"enumeration({', '.join(kind)})"


def describe_shape(shape: Sequence[int]) -> str:
    return f"has the size {list(shape)}" if shape else "is a scalar"


def limited(count: int) -> int:
    if count > MOST_ELEMENTS:
        raise UnsupportedError(f"arrays and loops of more than {MOST_ELEMENTS:,} elements")
    return count


def common_type(operands: Sequence[Value]) -> Type:
    """Return the type that suits all `operands`, among which an empty array suits any."""
    kinds = list(dict.fromkeys(x.type for x in operands if x.items)) or [operands[0].type]
    if len(kinds) > 1 and set(kinds) != set(NUMBERS):
        raise BuildError(f"expected `{type_name(kinds[0])}`, found `{type_name(kinds[1])}`")
    return kinds[0] if len(kinds) == 1 else "Real"


def require(value: Value, *kinds: Type) -> Value:
    if value.type not in kinds and value.items:
        raise BuildError(f"expected `{type_name(kinds[0])}`, found `{type_name(value.type)}`")
    return value


def only(value: Value, *kinds: Type) -> Any:
    """Return the item of a scalar of one of `kinds`."""
    if value.shape:
        raise BuildError(f"expected a scalar, found an array of size {list(value.shape)}")
    return require(value, *kinds).items[0]


def conform(value: Value, kind: Type, shape: tuple[int, ...], name: str) -> Value:
    """Return `value` as the value of something of that type and shape."""
    require(value, kind, *(NUMBERS if kind == "Real" else ()))
    if value.shape != shape and (value.items or math.prod(shape)):
        raise BuildError(
            f"{name} {describe_shape(shape)}, and its value {describe_shape(value.shape)}"
        )
    return Value(kind, shape, value.items)


def common_shape(operands: Sequence[Value]) -> tuple[int, ...]:
    for other in operands[1:]:
        if other.shape != operands[0].shape and (other.items or operands[0].items):
            raise BuildError(
                f"the sizes do not match: one value {describe_shape(operands[0].shape)}, "
                f"and another {describe_shape(other.shape)}"
            )
    return operands[0].shape if operands else ()


def stack(rows: Sequence[Value], shape: tuple[int, ...] | None = None) -> Value:
    """Return an array of `rows`, whose leading sizes are `shape`, or else their number."""
    shape = (len(rows),) if shape is None else shape
    if not rows:
        return Value("Integer", shape, [])
    items = [item for row in rows for item in row.items]
    return Value(common_type(rows), shape + common_shape(rows), items)


def elementwise(kind: Type, function: Callable[..., Any], operands: Sequence[Value]) -> Value:
    """Apply `function` to matching items. A scalar operand goes with every one."""
    shape = common_shape([operand for operand in operands if operand.shape])
    columns = [x.items if x.shape else list(x.items) * math.prod(shape) for x in operands]
    return Value(kind, shape, [function(*row) for row in zip(*columns, strict=True)])


def field(record: Value, name: str) -> Value:
    fields = only(record, RECORD)
    if name not in fields:
        raise BuildError(f"the record has no '{name}'; {suggest(name, fields)}")
    found: Value = fields[name]
    return found


def paired(a: Value, b: Value) -> Iterator[tuple[Any, Any]]:
    """Yield the matching scalars of two values of one type and shape, through their records."""
    common_shape([a, b])
    is_record = common_type([a, b]) == RECORD
    for left, right in zip(a.items, b.items, strict=True):
        if not is_record:
            yield left, right
            continue
        if left.keys() != right.keys():
            raise BuildError(f"only one of two records has {min(left.keys() ^ right.keys())}")
        for name in left:
            yield from paired(left[name], right[name])


def choose(condition: Scalar, yes: Value, no: Value) -> Value:
    """Return `yes` where `condition` holds and `no` elsewhere; the other may be NaN."""

    def pick(a: Any, b: Any) -> Any:
        if a is b:
            return a
        if isinstance(a, dict):
            if a.keys() != b.keys():
                raise BuildError(f"only one of two records has {min(a.keys() ^ b.keys())}")
            return {name: choose(condition, a[name], b[name]) for name in a}
        if yes.type == FUNCTION:
            raise UnsupportedError("choosing between functions during a simulation")
        if isinstance(a, Text):
            is_literal = all(isinstance(piece, str) for piece in a + b)
            return a if is_literal and spelt(a) == spelt(b) else Text([...])
        return ca.if_else(condition, a, b)

    if yes is no:
        return yes
    common_shape([yes, no])
    return elementwise(common_type([yes, no]), pick, [yes, no])


def spelt(text: Text) -> str:
    if not all(isinstance(piece, str) for piece in text):
        raise UnsupportedError("strings that depend on a variable or a Real, outside assert()")
    return "".join(text)
