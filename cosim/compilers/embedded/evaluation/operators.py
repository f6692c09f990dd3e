"""Modelica's operators, apart from the relations that cause events."""

import operator
from collections.abc import Callable, Iterable

import casadi as ca

from cosim.compilers.embedded.evaluation import values
from cosim.compilers.embedded.evaluation.values import NUMBERS, Text, Value
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar
from cosim.errors import BuildError


def unary(symbol: str, operand: Value) -> Value:
    _refuse_records(operand)
    if symbol == "not":
        return values.elementwise("Boolean", ca.logic_not, [values.require(operand, "Boolean")])
    values.require(operand, *NUMBERS)
    return values.elementwise(operand.type, operator.neg, [operand]) if symbol == "-" else operand


def binary(symbol: str, a: Value, b: Value) -> Value:
    _refuse_records(a, b)
    if symbol in ("+", "-", "and", "or"):
        values.common_shape([a, b])
    if symbol in ("and", "or"):
        operands = [values.require(x, "Boolean") for x in (a, b)]
        return values.elementwise("Boolean", getattr(ca, f"logic_{symbol}"), operands)
    if symbol in ("+", ".+") and a.type == b.type == "String":
        return values.elementwise("String", lambda x, y: Text(x + y), [a, b])
    kind = values.common_type([values.require(x, *NUMBERS) for x in (a, b)])
    if symbol == "*" and a.shape and b.shape:
        return _matrix_product(a, b)
    if symbol in ("/", "^") and b.shape:
        raise BuildError(f"{symbol} takes a scalar on its right; for each element, write .{symbol}")
    if symbol == "^" and a.shape:
        raise BuildError("^ of an array is the power of a matrix; for each element, write .^")
    return values.elementwise("Real" if symbol[-1] in "/^" else kind, _OF[symbol[-1]], [a, b])


def equal(a: Value, b: Value) -> Scalar:
    x, y = comparable(a, b)
    if isinstance(x, Text):
        return ca.SX(float(values.spelt(x) == values.spelt(y)))
    return ca.eq(x, y)


def comparable(a: Value, b: Value) -> tuple[Scalar, Scalar]:
    _refuse_records(a, b)
    values.common_type([a, b])
    return values.only(a, a.type), values.only(b, b.type)


def total(items: Iterable[Scalar]) -> Scalar:
    return sum(items, ca.SX(0))


def power(base: Scalar, exponent: Scalar) -> Scalar:
    if exponent.is_constant() and not 0 < float(exponent) < 1:
        return base**exponent
    # Where max(x, 0)^0.5 is flat, its slope would otherwise be infinity times zero.
    return ca.if_else(ca.ne(base, 0), base**exponent, ca.SX(0) ** exponent)


def _matrix_product(a: Value, b: Value) -> Value:
    if max(len(a.shape), len(b.shape)) > 2 or a.shape[-1] != b.shape[0]:
        raise BuildError(f"arrays of sizes {list(a.shape)} and {list(b.shape)} have no product")
    rows = a.rows() if len(a.shape) == 2 else [a]
    columns = b.take(b.positions().T).rows() if len(b.shape) == 2 else [b]
    items = [total(map(operator.mul, x.items, y.items)) for x in rows for y in columns]
    return Value(values.common_type([a, b]), a.shape[:-1] + b.shape[1:], items)


def _refuse_records(*operands: Value) -> None:
    if any(operand.type == values.RECORD for operand in operands):
        raise UnsupportedError("operators on records")


_OF: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": power,
}
