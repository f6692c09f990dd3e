"""Lower rumoca's flat model to a system of scalar equations."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import casadi as ca

from cosim.compilers.embedded import arrays, functions
from cosim.compilers.embedded.arrays import Node, Scalar, Text, UnsupportedError, Value
from cosim.compilers.embedded.expressions import Scope
from cosim.compilers.embedded.flatten import FlatModel
from cosim.compilers.embedded.symbols import column, jacobian, names_in, substitute
from cosim.errors import BuildError

MOST_VARIABLES = 20_000


@dataclass
class Variable:
    """One scalar of the model."""

    name: str
    type: str  # Real, Integer or Boolean; an enumeration is an Integer
    role: str  # parameter, input, output or local
    symbol: Scalar
    declaration: Node
    final: bool = False
    fixed: bool = False
    start: Scalar | None = None
    start_is_of_type: bool = False
    binding: Scalar | None = None  # of a parameter
    limits: dict[str, float] = field(default_factory=dict)  # nominal, min and max, where given


@dataclass(frozen=True)
class Switch:
    """A value that is held between events: the truth of a relation, or a floor."""

    symbol: Scalar
    literal: Scalar  # what it becomes at the next event
    indicator: Scalar  # changes sign when that differs from the held value


@dataclass(frozen=True)
class Assertion:
    holds: Scalar
    message: Text
    fatal: bool
    initial: bool = False  # is checked only during initialisation


class System:
    """A model's scalar variables and the residuals of its equations."""

    def __init__(self, flat: FlatModel) -> None:
        self.time = ca.SX.sym("time")
        self.variables: dict[str, Variable] = {}
        self.rates: dict[str, Scalar] = {}  # the symbol der(x), by the name of each state x
        self.switches: list[Switch] = []
        self.assertions: list[Assertion] = []
        self.structural: set[str] = set()  # parameters whose values shaped the equations
        self.equations: list[Scalar] = []
        self.initial_equations: list[Scalar] = []

        self._flat = flat
        self._scope = Scope(self)
        self._values: dict[str, Value] = {"time": self.time}
        self._undefined: dict[str, list[Variable]] = {}
        self._defaults: dict[str, float | None] = {}
        self._declare_all()
        for name in list(self._undefined):
            self._define(name)
        self.equations += self._residuals("equations", "structured_equations")
        states, checks = len(self.rates), len(self.assertions)
        self.initial_equations += self._residuals(
            "initial_equations", "initial_structured_equations"
        )
        for name in list(self.rates)[states:]:
            raise UnsupportedError(f"der({name}) in initial equations, as {name} is not a state")
        self._add_assertions("initial_assert_equations")
        self.assertions[checks:] = [replace(a, initial=True) for a in self.assertions[checks:]]
        self._add_assertions("assert_equations")
        for variable in self.variables.values():
            self._read_attributes(variable)

    def lookup(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = self._resolve(name)
        return self._values[name]

    def derivative(self, scalar: Scalar) -> Scalar:
        rate = ca.SX(0)
        for symbol in ca.symvar(scalar):
            name = symbol.name()
            variable = self.variables.get(name)
            if name == "time":
                rate += jacobian(scalar, symbol)
            elif name.startswith("der(") or (variable and variable.role == "input"):
                raise UnsupportedError(f"the derivative of {name}")
            elif variable and variable.role != "parameter" and variable.type == "Real":
                own = self.rates.setdefault(name, ca.SX.sym(f"der({name})"))
                rate += jacobian(scalar, symbol) * own
        return ca.densify(rate)

    def is_parametric(self, scalar: Scalar) -> bool:
        return all(self.default(name) is not None for name in names_in(scalar))

    def freeze(self, scalar: Scalar) -> float:
        """Return the value of `scalar`, and bar the parameters in it from being set."""
        if scalar.is_constant():
            return float(scalar)
        value = self.evaluate(scalar)
        if value is None:
            raise UnsupportedError("sizes, ranges and assigned indices that vary in time")
        for name in set(names_in(scalar)) - self.structural:
            self.structural.add(name)
            self.freeze(self.variables[name].binding)
        return value

    def evaluate(self, scalar: Scalar) -> float | None:
        """Return the value of `scalar` at the default parameters, if it depends on nothing else."""
        values = {name: self.default(name) for name in names_in(scalar)}
        if None in values.values():
            return None
        return float(ca.evalf(substitute(scalar, values)))

    def default(self, name: str) -> float | None:
        variable = self.variables.get(name)
        if variable and variable.role == "parameter" and name not in self._defaults:
            self._defaults[name] = None  # which a circular binding then finds
            self._define(variable.declaration["name"])
            if variable.binding is not None:
                self._defaults[name] = self.evaluate(variable.binding)
        return self._defaults.get(name)

    def switch(self, literal: Scalar, indicator: Callable[[Scalar], Scalar]) -> Scalar:
        symbol = ca.SX.sym(f"<switch {len(self.switches)}>")
        self.switches.append(Switch(symbol, literal, indicator(symbol)))
        return symbol

    def call(self, scope: Scope, name: Node, arguments: Sequence[Value]) -> list[Value]:
        library = self._flat.tree["functions"]
        if name["name"] == "Integer":
            return list(arguments)
        if name["name"] not in library:
            raise UnsupportedError(f"{name['name']}()")
        return functions.inline(scope, library[name["name"]], arguments, library)

    def require(self, holds: Scalar, message: Text, fatal: bool) -> None:
        if not holds.is_one():
            self.assertions.append(Assertion(holds, message, fatal))

    def _add_assertions(self, listed: str) -> None:
        for assertion in self._flat.tree[listed]:
            with self._flat.located(assertion["span"]):
                self._scope.check(assertion)

    def _declare_all(self) -> None:
        declarations = self._flat.tree["variables"]
        if sum(math.prod(item["dims"]) for item in declarations.values()) > MOST_VARIABLES:
            raise UnsupportedError(f"models of more than {MOST_VARIABLES:,} scalar variables")
        for name, declaration in declarations.items():
            kind, role = self._flat.type_of(declaration), self._flat.role_of(declaration)
            if kind == "String" and role not in ("constant", "parameter"):
                raise UnsupportedError(f"the String variable {name}")
            if kind != "String" and role != "constant":
                self._undefined[name] = []
                self._values[name] = self._declare(declaration, kind, role, [])

    def _declare(self, declaration: Node, kind: str, role: str, index: list[int]) -> Value:
        name = declaration["name"]
        if sizes := declaration["dims"][len(index) :]:
            return [
                self._declare(declaration, kind, role, [*index, i + 1]) for i in range(sizes[0])
            ]
        full_name = f"{name}[{','.join(map(str, index))}]" if index else name
        final = bool(self._flat.tree["variable_final_flags"].get(name))
        variable = Variable(full_name, kind, role, ca.SX.sym(full_name), declaration, final)
        self.variables[full_name] = variable
        self._undefined[name].append(variable)
        return variable.symbol

    def _resolve(self, name: str) -> Value:
        """Return a constant, an enumeration literal, or a record or array of components."""
        declarations = self._flat.tree["variables"]
        if declaration := declarations.get(name):
            return self._scope.value(declaration["binding"] or declaration["start"])
        if name in self._flat.tree["enum_literal_ordinals"]:
            return ca.SX(self._flat.tree["enum_literal_ordinals"][name])
        member = re.compile(re.escape(name) + r"(?:\.([^.\[]+)|\[(\d+)\])")
        members = {found[0]: found[1] for key in declarations if (found := member.match(key))}
        if not members:
            raise UnsupportedError(f"the reference to {name}")
        if None in members.values():
            return [self.lookup(f"{name}[{i + 1}]") for i in range(len(members))]
        return {part: self.lookup(key) for key, part in members.items()}

    def _define(self, name: str) -> None:
        """Read the binding, start and fixed attributes of one declaration."""
        variables = self._undefined.pop(name, [])
        if not variables:
            return
        declaration = variables[0].declaration
        is_parameter = variables[0].role == "parameter"
        bound = declaration["binding"]
        with self._flat.located(declaration["source_span"]):
            bindings = self._spread(bound, variables, not is_parameter)
            if variables[0].role == "input" and bound and not self.is_parametric(column(bindings)):
                raise UnsupportedError(f"the input {name}, whose default value varies")
            needs_start = not (is_parameter and bound) and self._flat.has_start(declaration)
            starts = self._spread(declaration["start"] if needs_start else None, variables, False)
        first = ca.SX(self._flat.first_value(declaration))
        fixed = itertools.cycle(declaration["fixed"] or [is_parameter])
        for variable, binding, start in zip(variables, bindings, starts, strict=True):
            variable.fixed, variable.start = next(fixed), start
            variable.start_is_of_type = needs_start and self._flat.start_is_of_type(declaration)
            if variable.role == "input":
                variable.start = start if binding is None else binding
            elif is_parameter and variable.fixed:
                variable.binding = next(x for x in (binding, start, first) if x is not None)
            elif binding is not None:
                equations = self.initial_equations if is_parameter else self.equations
                equations.append(variable.symbol - binding)

    def _spread(self, expression: Node | None, variables: list[Variable], events: bool) -> Value:
        """Return a scalar for each of `variables`, repeating a value that `each` was put before."""
        if not expression:
            return [None] * len(variables)
        values = list(arrays.scalars(Scope(self, events=events).value(expression)))
        if not values or len(variables) % len(values):
            raise BuildError(f"{variables[0].declaration['name']} and its value differ in size")
        return values * (len(variables) // len(values))

    def _read_attributes(self, variable: Variable) -> None:
        declaration = variable.declaration
        if variable.role == "parameter" and self._flat.shapes_model(declaration):
            self.freeze(variable.symbol)
        own = self._values[declaration["name"]]
        for attribute in ("nominal", "min", "max"):
            if not declaration[attribute]:
                continue
            value = Scope(self, events=False).value(declaration[attribute])
            if isinstance(value, list):
                names = [symbol.name() for symbol in arrays.scalars(own)]
                items = list(arrays.scalars(value))
                value = items[names.index(variable.name) % len(items)]
            # A limit that moves with a parameter must not be enforced at its default value.
            if attribute == "nominal" or value.is_constant():
                number = self.evaluate(value)
                if number is not None and math.isfinite(number):
                    variable.limits[attribute] = number

    def _residuals(self, listed: str, looped: str) -> Iterator[Scalar]:
        for residual, indices, span in self._flat.equations(listed, looped):
            scope = self._scope.having({name: ca.SX(value) for name, value in indices.items()})
            with self._flat.located(span):
                targets = residual.get("Binary", {}).get("lhs", {}).get("Tuple")
                if not targets:
                    yield from arrays.scalars(scope.value(residual))
                    continue
                call = residual["Binary"]["rhs"]["FunctionCall"]
                results = scope.results(call["name"], call["args"])
                for target, result in zip(targets["elements"], results, strict=False):
                    if "Empty" not in target:
                        sides = [column(arrays.scalars(x)) for x in (scope.value(target), result)]
                        yield from ca.vertsplit(sides[0] - sides[1])
