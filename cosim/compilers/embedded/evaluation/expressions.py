"""Turn the syntax tree of an expression into CasADi expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

import casadi as ca

from cosim.compilers.embedded.dae import Dae
from cosim.compilers.embedded.evaluation import arrays, functions, operators, references, values
from cosim.compilers.embedded.evaluation.values import NUMBERS, Text, Value
from cosim.compilers.embedded.instances.components import data
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar, column, rates_in
from cosim.compilers.embedded.syntax import tree
from cosim.compilers.embedded.syntax.tree import Expression
from cosim.errors import BuildError

if TYPE_CHECKING:
    from cosim.compilers.embedded.connections import ConnectionSets
    from cosim.compilers.embedded.instances.classes import ClassBody

T = TypeVar("T")
_LITERAL_TYPES = {bool: "Boolean", int: "Integer", float: "Real"}


@dataclass(frozen=True)
class Scope:
    """A place in the model where expressions are evaluated."""

    dae: Dae
    connections: ConnectionSets
    top: ClassBody  # which holds the top-level classes
    body: ClassBody
    indices: dict[str, Value] = field(default_factory=dict)  # of the loops around it
    reached: Scalar = field(default_factory=lambda: ca.SX(1))  # the conditions that lead here
    events: bool = True
    depth: int = 0  # of function calls
    end: int | None = None  # in a subscript

    def value(self, expression: Expression) -> Value:
        match expression:
            case tree.Constant(str(text)):
                return values.scalar("String", Text([text]))
            case tree.Constant(number):
                return values.scalar(_LITERAL_TYPES[type(number)], number)
            case tree.Name():
                return data(references.follow(self, expression))
            case tree.Chain(first, rest):
                result = self.value(first)
                for symbol, operand in rest:
                    result = self._operate(symbol, result, self.value(operand))
                return result
            case tree.PartialCall(call):
                return functions.partial(self, call)
            case tree.Unary(symbol, operand):
                return operators.unary(symbol, self.value(operand))
            case tree.Call(name):
                for result in functions.call(self, expression):
                    return result
                raise name.place.error(f"{name}() has no output")
            case tree.IfExpression(condition, yes, no):
                return self.branch(
                    self.condition(condition),
                    lambda scope: scope.value(yes),
                    lambda scope: scope.value(no),
                    self._either,
                )
            case tree.Braces(items):
                return values.stack([self.value(item) for item in items])
            case tree.Brackets(rows):
                return arrays.brackets([[self.value(item) for item in row] for row in rows])
            case tree.Range():
                return self._range(expression)
            case tree.Comprehension(item, [*inner, outer]):
                item = tree.Comprehension(item, inner) if inner else item
                return values.stack([scope.value(item) for scope in self.iterate([outer])])
            case tree.Subscripted(array, subscripts):
                return references.select(self, self.value(array), subscripts)
            case tree.End() if self.end is not None:
                return values.scalar("Integer", self.end)
            case tree.Refused(feature, place):
                raise place.error(UnsupportedError(feature))
        raise BuildError("`end` outside a subscript, or (a, b) that is not equal to a call")

    def at(self, body: ClassBody, events: bool) -> Scope:
        return replace(self, body=body, events=events and self.events, indices={}, end=None)

    def within(self, condition: Scalar) -> Scope:
        return replace(self, reached=ca.logic_and(self.reached, condition))

    def modifier(self, expression: Expression, body: ClassBody, events: bool) -> Value:
        """Return the value of a modifier, which all elements of an array or a record share."""
        # In the scope of the class that it is written in, whoever needs it first.
        scope = body.instance.scope.at(body, events)
        key = (id(expression), scope.events)
        if key not in body.values:
            body.values[key] = scope.value(expression)
        return body.values[key]

    def condition(self, expression: Expression) -> Scalar:
        return values.only(self.value(expression), "Boolean")

    def whole(self, value: Value) -> int:
        """Return a whole number that shapes the model."""
        kinds = [value.type] if isinstance(value.type, tuple) else reversed(NUMBERS)
        number = self.dae.freeze(values.only(value, *kinds))
        if not number.is_integer():
            raise BuildError(f"expected a whole number, found {number:g}")
        return int(number)

    def size(self, expression: Expression) -> int:
        if members := references.enumerated(self, expression):
            return len(members.items)
        size = self.whole(self.value(expression))
        if size < 0:
            raise BuildError(f"an array cannot have the size {size}")
        return size

    def iterate(self, iterators: tree.Iterators) -> Iterator[Scope]:
        """Yield the scope of each pass through nested loops, of which the first is outermost."""
        if not iterators:
            yield self
            return
        (name, expression), *inner = iterators
        vector = references.enumerated(self, expression) or self.value(expression)
        if len(vector.shape) != 1:
            raise BuildError(f"the range of {name} must be a vector")
        for item in vector.rows():
            yield from replace(self, indices=self.indices | {name: item}).iterate(inner)

    def branch(
        self,
        condition: Scalar,
        yes: Callable[[Scope], T],
        no: Callable[[Scope], T],
        merge: Callable[[Scalar, T, T], T],
    ) -> T:
        """Return the outcome of an `if`, merged from both branches where that can be done.

        A parameter may rule out a branch whose indices or sizes make no sense, or that does not
        match the other. The parameter then shapes the model, and only its branch is kept.
        """
        dae = self.dae
        if dae.is_settled(condition):
            return (yes if dae.freeze(condition) else no)(self)
        scopes = self.within(condition), self.within(ca.logic_not(condition))
        if not dae.is_parametric(condition):
            return merge(condition, yes(scopes[0]), no(scopes[1]))
        holds = bool(dae.evaluate(condition))
        taken = yes(scopes[0]) if holds else no(scopes[1])
        if not dae.is_settled(condition):
            checks = len(dae.assertions)
            try:
                if holds:
                    return merge(condition, taken, no(scopes[1]))
                return merge(condition, yes(scopes[0]), taken)
            except BuildError:
                del dae.assertions[checks:]
        dae.freeze(condition)
        return taken

    def floor(self, x: Scalar) -> Scalar:
        return self.dae.floor(x, self.reached, self.events)

    def _either(self, condition: Scalar, yes: Value, no: Value) -> Value:
        if yes.type == "String" and self.dae.is_parametric(condition):
            raise BuildError("a string cannot follow a parameter that is set for a run")
        if yes.type in NUMBERS and no.type in NUMBERS and self.dae.is_parametric(condition):
            states = [rates_in(column(branch.items)) for branch in (yes, no)]
            if states[0] != states[1]:
                raise BuildError("the branches have different states")
        return values.choose(condition, yes, no)

    def _operate(self, symbol: str, left: Value, right: Value) -> Value:
        if symbol in ("==", "<>"):
            truth = operators.equal(left, right)
        elif symbol in ("<", "<=", ">", ">="):
            a, b = operators.comparable(left, right)
            if isinstance(a, Text):
                raise UnsupportedError("ordering strings")
            a, b = (a, b) if symbol in (">", "<=") else (b, a)
            truth = self.dae.exceeds(a, b, self.reached) if self.events else a > b
        elif symbol == "^" and len(left.shape) == 2:
            return arrays.matrix_power(self, left, right)
        else:
            return operators.binary(symbol, left, right)
        is_negated = symbol in ("<>", "<=", ">=")
        return values.scalar("Boolean", ca.logic_not(truth) if is_negated else truth)

    def _range(self, node: tree.Range) -> Value:
        given = [self.value(x) for x in (node.first, node.last, node.step) if x is not None]
        kind = values.common_type(given)
        kinds = NUMBERS if node.step or (isinstance(kind, str) and kind != "Boolean") else [kind]
        first, last, step = [*(self.dae.freeze(values.only(x, *kinds)) for x in given), 1][:3]
        span = (last - first) / step if step else math.nan
        if not math.isfinite(span):
            raise BuildError("a range needs finite ends and a step that is not zero")
        count = values.limited(max(int(span + 1 + 1e-10), 0))
        return Value(kind, (count,), [ca.SX(first + i * step) for i in range(count)])
