"""Modelica's built-in functions. Any that is not listed here is refused."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi as ca

from cosim.compilers.embedded.dae import Assertion
from cosim.compilers.embedded.evaluation import arrays, operators, references, values
from cosim.compilers.embedded.evaluation.values import NUMBERS, Text, Value
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar
from cosim.compilers.embedded.syntax import tree
from cosim.compilers.embedded.syntax.tree import Expression
from cosim.errors import BuildError

if TYPE_CHECKING:
    from cosim.compilers.embedded.evaluation.expressions import Scope

ASSERTION_LEVEL = ("warning", "error")
LACKING = frozenset(
    "backSample change Clock Connections delay edge firstTick getInstanceName hold initial "  # noqa: SIM905
    "interval noClock pre previous reinit rooted sample shiftSample spatialDistribution "
    "subSample superSample terminal terminate".split()
)


def call(scope: Scope, node: tree.Call) -> list[Value]:
    """Return the result of a built-in function, if it has one."""
    name = str(node.function)
    if name not in NAMES:
        raise UnsupportedError(f"{name}()")
    function = _OF_EXPRESSIONS.get(name) or _OF_VALUES[name]
    try:
        _signature(function).bind(scope, *node.arguments, **node.named)
    except TypeError as error:
        raise BuildError(f"wrong arguments of {name}(): {error}") from None
    if name in _OF_EXPRESSIONS:
        result = _OF_EXPRESSIONS[name](scope, *node.arguments, **node.named)
        return [result] if result else []
    arguments = [scope.value(argument) for argument in node.arguments]
    match node.arguments:
        case [tree.Comprehension(_, iterators, in_braces=False)]:
            if name == "array":
                return arguments
            if name in ("sum", "product") and len(arguments[0].shape) > len(iterators):
                return [_reduced(name, arguments[0], len(iterators))]  # of arrays, by element
    named = {key: scope.value(argument) for key, argument in node.named.items()}
    return [_OF_VALUES[name](scope, *arguments, **named)]


_signature = functools.cache(inspect.signature)


def _reduced(name: str, array: Value, axes: int) -> Value:
    for _ in range(axes):
        combine = functools.partial(operators.binary, ".+" if name == "sum" else ".*")
        array = functools.reduce(combine, array.rows())
    return array


def _numeric(kind: str, function: Callable[..., Scalar]) -> Callable[..., Value]:
    """Return a function of scalars as one of values. Without a `kind`, it keeps their type."""

    @functools.wraps(function)
    def apply(scope: Scope, *operands: Value, **named: Value) -> Value:
        _, *ordered = _signature(function).bind(scope, *operands, **named).args
        own = values.common_type([values.require(x, *NUMBERS) for x in ordered])
        return values.elementwise(kind or own, functools.partial(function, scope), ordered)

    return apply


def _real(function: Callable[[Scalar], Scalar]) -> Callable[..., Value]:
    return _numeric("Real", lambda _, x: function(x))


def _truncated(scope: Scope, x: Scalar) -> Scalar:
    return ca.sign(x) * scope.floor(ca.fabs(x))


def _ordinal(_: Scope, e: Value) -> Value:
    if not isinstance(e.type, tuple):
        raise BuildError("Integer() takes an enumeration; to round down, write integer()")
    return Value("Integer", e.shape, e.items)


def _string(scope: Scope, x: Value, *format_: Value, **options: Value) -> Value:
    item = values.only(x, *NUMBERS, "Boolean", *([x.type] if isinstance(x.type, tuple) else []))
    if item.is_constant() and x.type != "Real" and not (format_ or options):
        words = {"Boolean": ("false", "true")}.get(str(x.type), ("", *x.type))
        item = str(int(item)) if x.type == "Integer" else words[int(item)]
    return values.scalar("String", Text([item]))


def _derivative(scope: Scope, x: Value) -> Value:
    if scope.depth:
        raise BuildError("der() cannot be used in a function")
    return values.elementwise("Real", scope.dae.derivative, [values.require(x, *NUMBERS)])


def _size(scope: Scope, array: Expression, axis: Expression | None = None) -> Value:
    if axis is not None:
        return values.scalar(
            "Integer", references.size(scope, array, scope.whole(scope.value(axis)))
        )
    shape = references.shape(scope, array)
    return Value("Integer", (len(shape),), [ca.SX(size) for size in shape])


def _assert(
    scope: Scope, condition: Expression, message: Expression, level: Expression | None = None
) -> None:
    quiet = replace(scope, events=False)
    holds = ca.logic_or(ca.logic_not(scope.reached), quiet.condition(condition))
    if holds.is_one():
        return
    try:
        text = values.only(quiet.value(message), "String")
    except BuildError:  # the check matters more than its wording
        text = Text([f"an assertion in {scope.body.definition.name} does not hold"])
    fatal = not level or scope.dae.freeze(values.only(quiet.value(level), ASSERTION_LEVEL)) == 2
    text = Text("..." if piece is ... else piece for piece in text)
    scope.dae.assertions.append(Assertion(holds, text, fatal))


_OF_VALUES: dict[str, Callable[..., Value]] = {
    **arrays.FUNCTIONS,
    **{
        name: _real(getattr(ca, name))
        for name in "sin cos tan asin acos atan sinh cosh tanh exp log log10".split()  # noqa: SIM905
    },
    # Where sqrt(max(x, 0)) is flat, its slope would otherwise be infinity times zero.
    "sqrt": _real(lambda x: ca.if_else(ca.ne(x, 0), ca.sqrt(x), 0)),
    "atan2": _numeric("Real", lambda _, y, x: ca.atan2(y, x)),
    "abs": _numeric("", lambda _, v: ca.fabs(v)),
    "sign": _numeric("Integer", lambda _, v: ca.sign(v)),
    "floor": _numeric("Real", lambda scope, x: scope.floor(x)),
    "ceil": _numeric("Real", lambda scope, x: -scope.floor(-x)),
    "integer": _numeric("Integer", lambda scope, x: scope.floor(x)),
    "div": _numeric("", lambda scope, x, y: _truncated(scope, x / y)),
    "mod": _numeric("", lambda scope, x, y: x - scope.floor(x / y) * y),
    "rem": _numeric("", lambda scope, x, y: x - _truncated(scope, x / y) * y),
    "semiLinear": _numeric("Real", lambda _, x, a, b: x * ca.if_else(x >= 0, a, b)),
    "der": _derivative,
    "Integer": _ordinal,
    "String": _string,
    "inStream": lambda scope, v: values.elementwise("Real", scope.connections.inflow, [v]),
    "actualStream": lambda scope, v: values.elementwise("Real", scope.connections.actual, [v]),
}
# These decide for themselves how to evaluate their arguments, if at all.
_OF_EXPRESSIONS: dict[str, Callable[..., Value | None]] = {
    "assert": _assert,
    "cardinality": lambda scope, c: values.scalar("Integer", scope.connections.count(scope, c)),
    "homotopy": lambda scope, actual, simplified: scope.value(actual),
    "ndims": lambda scope, array: values.scalar("Integer", len(references.shape(scope, array))),
    "noEvent": lambda scope, expr: replace(scope, events=False).value(expr),
    "pure": lambda scope, expr: scope.value(expr),
    "size": _size,
    "smooth": lambda scope, p, expr: replace(scope, events=False).value(expr),
}
NAMES = frozenset(_OF_VALUES | _OF_EXPRESSIONS)
