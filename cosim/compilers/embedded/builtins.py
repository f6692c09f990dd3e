"""Modelica's operators and built-in functions that depend on nothing but their arguments."""

import functools
import math
import operator
from collections.abc import Callable

import casadi as ca

from cosim.compilers.embedded import arrays
from cosim.compilers.embedded.arrays import Scalar, Text, UnsupportedError, Value
from cosim.errors import BuildError


def choose(condition: Scalar, yes: Value, no: Value) -> Value:
    """Return `yes` where `condition` holds and `no` elsewhere; the other may be NaN."""

    def pick(a: Value, b: Value) -> Value:
        if a is b:
            return a
        if isinstance(a, Text):
            raise UnsupportedError("strings that change during a simulation")
        return ca.if_else(condition, a, b)

    return arrays.elementwise(pick, [yes, no])


def total(value: Value) -> Scalar:
    return sum(arrays.scalars(value), ca.SX(0))


def multiply(a: Value, b: Value) -> Value:
    if not (isinstance(a, list) and isinstance(b, list)):
        return arrays.elementwise(operator.mul, [a, b])
    if len(arrays.shape(a)) == 2:
        return [multiply(row, b) for row in a]
    if len(arrays.shape(b)) == 2:
        return [multiply(a, column) for column in arrays.transpose(b)]
    return total(arrays.elementwise(operator.mul, [a, b]))


def _add(a: Value, b: Value) -> Value:
    return Text(a + b) if isinstance(a, Text) else a + b


def _equal(a: Value, b: Value) -> Scalar:
    return ca.SX(float(tuple(a) == tuple(b))) if isinstance(a, Text) else ca.eq(a, b)


def _root(base: Scalar, root: Scalar) -> Scalar:
    # Where sqrt(max(x, 0)) is flat, its slope would otherwise be infinity times zero.
    return ca.if_else(ca.ne(base, 0), root, 0)


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    if exponent.is_constant() and not 0 < float(exponent) < 1:
        return base**exponent
    return ca.if_else(ca.ne(base, 0), base**exponent, ca.SX(0) ** exponent)


def _matrix_power(base: Value, exponent: Scalar) -> Value:
    if isinstance(base, list):
        raise UnsupportedError("powers of matrices")
    return _power(base, exponent)


def _extreme(pick: Callable[[Scalar, Scalar], Scalar]) -> Callable[..., Scalar]:
    def pick_or_nan(a: Scalar, b: Scalar) -> Scalar:
        # C's fmin and fmax pass over a NaN, which would hide a root of a negative number.
        return ca.if_else(ca.logic_or(a <= b, b <= a), pick(a, b), math.nan)

    def of(a: Value, b: Value = None) -> Scalar:
        items = list(arrays.scalars(a if b is None else [a, b]))
        if not items:
            raise BuildError("min or max of an empty array")
        return functools.reduce(pick_or_nan, items)

    return of


def _diagonal(vector: Value) -> Value:
    return [
        [item if i == j else ca.SX(0) for j in range(len(vector))] for i, item in enumerate(vector)
    ]


def _skew(v: Value) -> Value:
    zero = ca.SX(0)
    return [[zero, -v[2], v[1]], [v[2], zero, -v[0]], [-v[1], v[0], zero]]


# By rumoca's names. These apply to each element of an array.
ELEMENTWISE: dict[str, Callable[..., Value]] = {
    "Add": _add,
    "AddElem": _add,
    "Sub": operator.sub,
    "SubElem": operator.sub,
    "MulElem": operator.mul,
    "Div": operator.truediv,
    "DivElem": operator.truediv,
    "ExpElem": _power,
    "Eq": _equal,
    "Neq": lambda a, b: ca.logic_not(_equal(a, b)),
    "And": ca.logic_and,
    "Or": ca.logic_or,
    "Not": ca.logic_not,
    "Minus": operator.neg,
    "DotMinus": operator.neg,
    "Plus": lambda x: x,
    "DotPlus": lambda x: x,
}
ARRAY_OPERATORS: dict[str, Callable[..., Value]] = {"Mul": multiply, "Exp": _matrix_power}

ELEMENTWISE_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "Abs": ca.fabs,
    "Sign": ca.sign,
    "Sqrt": lambda x: _root(x, ca.sqrt(x)),
    "Sin": ca.sin,
    "Cos": ca.cos,
    "Tan": ca.tan,
    "Asin": ca.asin,
    "Acos": ca.acos,
    "Atan": ca.atan,
    "Atan2": ca.atan2,
    "Sinh": ca.sinh,
    "Cosh": ca.cosh,
    "Tanh": ca.tanh,
    "Exp": ca.exp,
    "Log": ca.log,
    "Log10": ca.log10,
    "SemiLinear": lambda x, above, below: x * ca.if_else(x >= 0, above, below),
}
ARRAY_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "Min": _extreme(ca.fmin),
    "Max": _extreme(ca.fmax),
    "Sum": total,
    "Product": lambda value: functools.reduce(operator.mul, arrays.scalars(value), ca.SX(1)),
    "Ndims": lambda value: ca.SX(len(arrays.shape(value))),
    "Scalar": lambda value: next(arrays.scalars(value)),
    "Vector": lambda value: list(arrays.scalars(value)),
    "Matrix": arrays.as_matrix,
    "Transpose": arrays.transpose,
    "Diagonal": _diagonal,
    "OuterProduct": lambda a, b: [multiply(item, b) for item in a],
    "Symmetric": lambda m: [
        [m[min(i, j)][max(i, j)] for j in range(len(m))] for i in range(len(m))
    ],
    "Skew": _skew,
    "Cross": lambda a, b: multiply(_skew(a), b),
    "Homotopy": lambda actual, simplified: actual,
}
