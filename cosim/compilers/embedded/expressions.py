"""Turn rumoca's expression trees into CasADi expressions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import casadi as ca

from cosim.compilers.embedded import arrays, builtins
from cosim.compilers.embedded.arrays import Node, Scalar, Text, UnsupportedError, Value
from cosim.compilers.embedded.symbols import substitute
from cosim.errors import BuildError

MOST_ELEMENTS = 100_000  # in one range or filled array
_HYSTERESIS = 1e-14  # keeps an indicator off zero, where an importer cannot tell its side


class Model(Protocol):
    """What an expression needs of the model around it."""

    def lookup(self, name: str) -> Value: ...
    def derivative(self, scalar: Scalar) -> Scalar: ...
    def is_parametric(self, scalar: Scalar) -> bool: ...
    def freeze(self, scalar: Scalar) -> float: ...
    def switch(self, literal: Scalar, indicator: Callable[[Scalar], Scalar]) -> Scalar: ...
    def call(self, scope: "Scope", name: Node, arguments: Sequence[Value]) -> list[Value]: ...
    def require(self, holds: Scalar, message: Text, fatal: bool) -> None: ...


@dataclass(frozen=True)
class Scope:
    """A place in the model where expressions are evaluated."""

    model: Model
    names: dict[str, Value] = field(default_factory=dict)  # loop indices and a function's variables
    reached: Scalar = field(default_factory=lambda: ca.SX(1))  # the conditions that lead here
    events: bool = True
    depth: int = 0  # of function calls

    def value(self, expression: Node) -> Value:
        ((kind, node),) = expression.items()
        match kind:
            case "Literal":
                ((kind, literal),) = node["value"].items()
                return Text([literal]) if kind == "String" else ca.SX(float(literal))
            case "VarRef":
                return self.select(self._lookup(node["name"]), node["subscripts"])
            case "Index":
                return self.select(self.value(node["base"]), node["subscripts"])
            case "FieldAccess":
                return _field(self.value(node["base"]), node["field"])
            case "Unary":
                return self._operate(node["op"], [self.value(node["rhs"])])
            case "Binary":
                return self._operate(node["op"], [self.value(node["lhs"]), self.value(node["rhs"])])
            case "If":
                return self._branch(node["branches"], node["else_branch"])
            case "BuiltinCall":
                return self._builtin(node["function"], node["args"])
            case "FunctionCall":
                return self.results(node["name"], node["args"])[0]
            case "Array":
                return _array(node["kind"], [self.value(item) for item in node["elements"]])
            case "Range":
                return self._range(node)
            case "ArrayComprehension" if not node.get("filter"):
                return self._comprehension(node["expr"], node["indices"])
            case "StringConversion":
                return Text([self.value(node["value"])])
        raise UnsupportedError(f"expressions of the kind {kind}")

    def results(self, function: Node, arguments: Sequence[Node]) -> list[Value]:
        return self.model.call(self, function, [self.value(argument) for argument in arguments])

    def within(self, condition: Scalar) -> "Scope":
        return replace(self, reached=ca.logic_and(self.reached, condition))

    def having(self, names: dict[str, Value]) -> "Scope":
        return replace(self, names=self.names | names)

    def integer(self, scalar: Scalar) -> int:
        return round(self.model.freeze(scalar))

    def check(self, assertion: Node) -> None:
        quiet = replace(self, events=False)
        holds = ca.logic_or(ca.logic_not(self.reached), quiet.value(assertion["condition"]))
        level = assertion.get("level")
        fatal = not level or self.integer(self.value(level)) == 2
        self.model.require(holds, quiet.value(assertion["message"]), fatal)

    def select(self, value: Value, subscripts: Sequence[Node]) -> Value:
        return self._select(value, list(self.indices(subscripts)))

    def indices(self, subscripts: Sequence[Node]) -> Iterator[Value]:
        """Yield a scalar or a list of them for each subscript, or None for a colon."""
        for subscript in subscripts:
            ((kind, node),) = subscript.items()
            if kind == "Colon":
                yield None
            else:
                yield ca.SX(node["value"]) if kind == "Index" else self.value(node["expr"])

    def position(self, index: Scalar, array: Value) -> int:
        number = self.integer(index)
        if not 1 <= number <= len(array):
            raise BuildError(f"the index {number} is outside 1:{len(array)}")
        return number - 1

    def _select(self, value: Value, indices: list[Value]) -> Value:
        if not indices:
            return value
        index, *rest = indices
        if index is None:
            return [self._select(item, rest) for item in value]
        if isinstance(index, list):
            return [self._select(value, [item, *rest]) for item in index]
        if self.model.is_parametric(index):
            return self._select(value[self.position(index, value)], rest)
        chosen = ca.SX(float("nan"))
        for number, item in enumerate(value, start=1):
            chosen = builtins.choose(ca.eq(index, number), self._select(item, rest), chosen)
        return chosen

    def _lookup(self, reference: Node) -> Value:
        first, *fields = reference["name"].split(".")
        if first not in self.names:
            return self.model.lookup(reference["name"])
        value = self.names[first]
        for name in fields:
            value = _field(value, name)
        return value

    def _operate(self, operator: str, operands: list[Value]) -> Value:
        if operator in builtins.ARRAY_OPERATORS:
            return builtins.ARRAY_OPERATORS[operator](*operands)
        if operator in builtins.ELEMENTWISE:
            return arrays.elementwise(builtins.ELEMENTWISE[operator], operands)
        if isinstance(operands[0], Text):
            raise UnsupportedError("ordering strings")
        a, b = operands if operator in ("Gt", "Le") else reversed(operands)
        exceeds = self._exceeds(a, b)
        return exceeds if operator in ("Gt", "Lt") else ca.logic_not(exceeds)

    def _exceeds(self, a: Scalar, b: Scalar) -> Scalar:
        if not self.events or self.model.is_parametric(ca.vertcat(a, b)):
            return a > b
        return self.model.switch(
            ca.logic_and(self.reached, a > b),
            lambda held: ca.if_else(self.reached, a - b + (2 * held - 1) * _HYSTERESIS, -1),
        )

    def floor(self, x: Scalar) -> Scalar:
        # A sawtooth of time is held even in a function, or a solver may skip a tooth.
        is_timed = self.model.is_parametric(substitute(x, {"time": ca.SX(0)}))
        if not (self.events or is_timed) or self.model.is_parametric(x):
            return ca.floor(x)
        return self.model.switch(
            ca.if_else(self.reached, ca.floor(x), 0),
            lambda held: ca.if_else(self.reached, ca.fmin(x - held, held + 1 - x) + _HYSTERESIS, 1),
        )

    def _truncate(self, x: Scalar) -> Scalar:
        return ca.sign(x) * self.floor(ca.fabs(x))

    def _branch(self, branches: Sequence[Sequence[Node]], otherwise: Node) -> Value:
        if not branches:
            return self.value(otherwise)
        (test, result), *rest = branches
        condition = self.value(test)
        if not condition.is_constant():
            try:
                yes = self.within(condition).value(result)
                no = self.within(ca.logic_not(condition))._branch(rest, otherwise)
                return builtins.choose(condition, yes, no)
            except BuildError:
                # A parameter may rule out a branch whose indices or sizes make no sense.
                if not self.model.is_parametric(condition):
                    raise
        return self.value(result) if self.model.freeze(condition) else self._branch(rest, otherwise)

    def _range(self, node: Node) -> Value:
        first, last = (self.model.freeze(self.value(node[key])) for key in ("start", "end"))
        step = self.model.freeze(self.value(node["step"])) if node.get("step") else 1
        if step == 0:
            raise BuildError("the step of a range is zero")
        count = _limited(int((last - first) / step + 1 + 1e-10))
        return [ca.SX(first + i * step) for i in range(count)]

    def _comprehension(self, expression: Node, indices: Sequence[Node]) -> Value:
        if not indices:
            return self.value(expression)
        *inner, outer = indices
        return [
            self.having({outer["name"]: item})._comprehension(expression, inner)
            for item in self.value(outer["range"])
        ]

    def _builtin(self, name: str, arguments: Sequence[Node]) -> Value:
        if name == "NoEvent":
            return replace(self, events=False).value(arguments[0])
        if name == "Smooth":
            return replace(self, events=False).value(arguments[1])
        values = [self.value(argument) for argument in arguments]
        if name in builtins.ARRAY_FUNCTIONS:
            return builtins.ARRAY_FUNCTIONS[name](*values)
        functions: dict[str, Callable[..., Value]] = builtins.ELEMENTWISE_FUNCTIONS | {
            "Der": self.model.derivative,
            "Floor": self.floor,
            "Integer": self.floor,
            "Ceil": lambda x: -self.floor(-x),
            "Div": lambda a, b: self._truncate(a / b),
            "Mod": lambda a, b: a - self.floor(a / b) * b,
            "Rem": lambda a, b: a - self._truncate(a / b) * b,
        }
        if name in functions:
            return arrays.elementwise(functions[name], values)
        return self._sized_builtin(name, values)

    def _sized_builtin(self, name: str, values: list[Value]) -> Value:
        match name, values:
            case "Size", [array]:
                return [ca.SX(size) for size in arrays.shape(array)]
            case "Size", [array, axis]:
                return ca.SX([*arrays.shape(array), 0, 0][self.integer(axis) - 1])
            case "Zeros" | "Ones", sizes:
                return self._sized_builtin("Fill", [ca.SX(float(name == "Ones")), *sizes])
            case "Fill", [item, *sizes]:
                return arrays.filled(item, [_limited(self.integer(size)) for size in sizes])
            case "Identity", [size]:
                return builtins.ARRAY_FUNCTIONS["Diagonal"](self._sized_builtin("Ones", [size]))
            case "Linspace", [first, last, size]:
                gaps = _limited(self.integer(size)) - 1
                return [first + (last - first) * i / gaps for i in range(gaps + 1)]
            case "Cat", [axis, *parts]:
                return arrays.concatenate(self.integer(axis) - 1, parts)
        raise UnsupportedError(f"{name[0].lower()}{name[1:]}()")


def _limited(count: int) -> int:
    if count > MOST_ELEMENTS:
        raise UnsupportedError(f"arrays and loops of more than {MOST_ELEMENTS:,} elements")
    return count


def _field(value: Value, name: str) -> Value:
    return [_field(item, name) for item in value] if isinstance(value, list) else value[name]


def _array(kind: str, items: list[Any]) -> Value:
    if kind == "Array":
        return items
    axis = 1 if kind == "Horizontal" else 0
    return arrays.concatenate(axis, [arrays.as_matrix(item) for item in items])
