"""Modelica's built-in functions of arrays. Each takes the scope of the call first."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from cosim.compilers.embedded.evaluation import operators, values
from cosim.compilers.embedded.evaluation.values import NUMBERS, Value
from cosim.compilers.embedded.symbols import Scalar
from cosim.errors import BuildError

if TYPE_CHECKING:
    from cosim.compilers.embedded.evaluation.expressions import Scope


def concatenate(axis: int, parts: Sequence[Value]) -> Value:
    others = {(len(x.shape), x.shape[:axis], x.shape[axis + 1 :]) for x in parts}
    if len(others) != 1 or not 0 <= axis < len(parts[0].shape):
        sizes = " and ".join(str(list(part.shape)) for part in parts)
        raise BuildError(f"arrays of sizes {sizes} cannot be joined in dimension {axis + 1}")
    items: list[object] = []
    positions = []
    for part in parts:
        positions.append(part.positions() + len(items))
        items += part.items
    return Value(values.common_type(parts), (len(items),), items).take(
        np.concatenate(positions, axis)
    )


def brackets(rows: Sequence[Sequence[Value]]) -> Value:
    """Return [a, b; c, d]."""
    rank = max(2, *(len(item.shape) for row in rows for item in row))
    return concatenate(0, [concatenate(1, [_promoted(x, rank) for x in row]) for row in rows])


def matrix_power(scope: Scope, matrix: Value, exponent: Value) -> Value:
    count = values.limited(scope.whole(exponent))
    if count < 0 or matrix.shape[0] != matrix.shape[1]:
        raise BuildError("^ of a matrix needs a square one, and an exponent of 0 or more")
    unit = _identity(scope, values.scalar("Integer", matrix.shape[0]))
    return functools.reduce(functools.partial(operators.binary, "*"), [matrix] * count, unit)


def _promoted(array: Value, rank: int) -> Value:
    return Value(array.type, array.shape + (1,) * (rank - len(array.shape)), array.items)


def _shaped(array: Value, fits: bool, wanted: str) -> Value:
    if not fits:
        raise BuildError(f"expected {wanted}, and the value {values.describe_shape(array.shape)}")
    return array


def _fill(scope: Scope, item: Value, first: Value, *others: Value) -> Value:
    sizes = tuple(scope.whole(size) for size in (first, *others))
    if min(sizes) < 0:
        raise BuildError(f"an array cannot have the size {min(sizes)}")
    count = values.limited(math.prod(sizes))
    return Value(item.type, sizes + item.shape, list(item.items) * count)


def _diagonal(_: Scope, vector: Value) -> Value:
    (count,) = _shaped(vector, len(vector.shape) == 1, "a vector").shape
    padded = Value(values.require(vector, *NUMBERS).type, (count + 1,), [ca.SX(0), *vector.items])
    return padded.take(np.diag(vector.positions() + 1))


def _linspace(scope: Scope, first: Value, last: Value, size: Value) -> Value:
    a, b = values.only(first, *NUMBERS), values.only(last, *NUMBERS)
    gaps = values.limited(scope.whole(size)) - 1
    if gaps < 1:
        raise BuildError("linspace() needs 2 points or more")
    return Value("Real", (gaps + 1,), [a + (b - a) * i / gaps for i in range(gaps + 1)])


def _extreme(pick: Callable[[Scalar, Scalar], Scalar]) -> Callable[..., Value]:
    def pick_or_nan(a: Scalar, b: Scalar) -> Scalar:
        # C's fmin and fmax pass over a NaN, which would hide a root of a negative number.
        return ca.if_else(ca.logic_or(a <= b, b <= a), pick(a, b), math.nan)

    def of(_: Scope, a: Value, b: Value | None = None) -> Value:
        array = a if b is None else values.stack([a, b])
        if b is not None and a.shape:
            raise BuildError("min() and max() take one array or two scalars")
        if not array.items:
            raise BuildError("min or max of an empty array")
        if not isinstance(array.type, tuple):
            values.require(array, *NUMBERS, "Boolean")
        return values.scalar(array.type, functools.reduce(pick_or_nan, array.items))

    return of


def _sum(_: Scope, array: Value) -> Value:
    return values.scalar(array.type, operators.total(values.require(array, *NUMBERS).items))


def _product(_: Scope, array: Value) -> Value:
    items = values.require(array, *NUMBERS).items
    return values.scalar(array.type, functools.reduce(operator.mul, items, ca.SX(1)))


def _scalar(_: Scope, array: Value) -> Value:
    return values.scalar(array.type, _shaped(array, len(array.items) == 1, "one element").items[0])


def _vector(_: Scope, array: Value) -> Value:
    _shaped(array, sum(size > 1 for size in array.shape) <= 1, "one row or column")
    return Value(array.type, (len(array.items),), array.items)


def _matrix(_: Scope, array: Value) -> Value:
    _shaped(array, set(array.shape[2:]) <= {1}, "at most two dimensions")
    return Value(array.type, _promoted(array, 2).shape[:2], array.items)


def _transpose(_: Scope, array: Value) -> Value:
    return _shaped(array, len(array.shape) > 1, "a matrix").take(array.positions().swapaxes(0, 1))


def _symmetric(_: Scope, array: Value) -> Value:
    _shaped(array, len(array.shape) == 2 and len(set(array.shape)) == 1, "a square matrix")
    return array.take(np.minimum(array.positions(), array.positions().T))


def _outer_product(_: Scope, a: Value, b: Value) -> Value:
    a, b = (_promoted(_shaped(x, len(x.shape) == 1, "a vector"), 2) for x in (a, b))
    return operators.binary("*", a, b.take(b.positions().T))


def _skew(_: Scope, vector: Value) -> Value:
    x, y, z = _shaped(values.require(vector, *NUMBERS), vector.shape == (3,), "3 elements").items
    zero = ca.SX(0)
    return Value(vector.type, (3, 3), [zero, -z, y, z, zero, -x, -y, x, zero])


def _identity(scope: Scope, size: Value) -> Value:
    values.limited(scope.whole(size) ** 2)
    return _diagonal(scope, _fill(scope, values.scalar("Integer", 1), size))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "array": lambda _, first, *others: values.stack([first, *others]),
    "cat": lambda scope, axis, a, *others: concatenate(scope.whole(axis) - 1, [a, *others]),
    "cross": lambda scope, x, y: operators.binary("*", _skew(scope, x), y),
    "diagonal": _diagonal,
    "fill": _fill,
    "identity": _identity,
    "linspace": _linspace,
    "matrix": _matrix,
    "max": _extreme(ca.fmax),
    "min": _extreme(ca.fmin),
    "ones": lambda scope, n, *sizes: _fill(scope, values.scalar("Integer", 1), n, *sizes),
    "outerProduct": _outer_product,
    "product": _product,
    "scalar": _scalar,
    "skew": _skew,
    "sum": _sum,
    "symmetric": _symmetric,
    "transpose": _transpose,
    "vector": _vector,
    "zeros": lambda scope, n, *sizes: _fill(scope, values.scalar("Integer", 0), n, *sizes),
}
