"""Modelica values: scalars, arrays as nested lists, and records as dictionaries."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from cosim.errors import BuildError

Scalar = Any  # a 1-by-1 casadi.SX
Value = Any  # a Scalar, a Text, a list of values, or a dictionary of them
Node = dict[str, Any]  # a piece of rumoca's flat model

TRY_OPENMODELICA = "install OpenModelica and use --compiler openmodelica"


class Text(tuple[Any, ...]):
    """A Modelica string: literal pieces, and scalars that are printed when it is shown."""


class UnsupportedError(BuildError):
    """Valid Modelica that only OpenModelica can compile."""

    def __init__(self, feature: str) -> None:
        super().__init__(f"the embedded compiler does not support {feature}; {TRY_OPENMODELICA}")


def shape(value: Value) -> list[int]:
    if not isinstance(value, list):
        return []
    return [len(value), *(shape(value[0]) if value else [])]


def scalars(value: Value) -> Iterator[Scalar]:
    """Yield the scalars in `value`, last index fastest."""
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from scalars(item)
    else:
        yield value


def filled(value: Value, sizes: Sequence[int]) -> Value:
    return [filled(value, sizes[1:]) for _ in range(sizes[0])] if sizes else value


def elementwise(function: Callable[..., Value], operands: Sequence[Value]) -> Value:
    """Apply `function` to matching elements. A scalar operand goes with every element."""
    lengths = {len(operand) for operand in operands if isinstance(operand, list)}
    if len(lengths) > 1:
        raise BuildError(f"arrays of sizes {min(lengths)} and {max(lengths)} do not match")
    if lengths:
        columns = [x if isinstance(x, list) else [x] * max(lengths) for x in operands]
        return [elementwise(function, row) for row in zip(*columns, strict=True)]
    if records := [operand for operand in operands if isinstance(operand, dict)]:
        return {
            field: elementwise(function, [x[field] if isinstance(x, dict) else x for x in operands])
            for field in records[0]
        }
    return function(*operands)


def transpose(matrix: Value) -> Value:
    return [list(column) for column in zip(*matrix, strict=True)]


def concatenate(axis: int, parts: Sequence[Value]) -> Value:
    if axis == 0:
        return [item for part in parts for item in part]
    return [concatenate(axis - 1, rows) for rows in zip(*parts, strict=True)]


def as_matrix(value: Value) -> Value:
    rows = value if isinstance(value, list) else [value]
    return [row if isinstance(row, list) else [row] for row in rows]
