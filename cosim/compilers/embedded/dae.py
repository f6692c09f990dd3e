"""A model as a system of scalar equations, which the flattening fills in."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import casadi as ca

from cosim.compilers.embedded.evaluation.values import Text
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar, column, jacobian, names_in, substitute

MOST_VARIABLES = 20_000
_HYSTERESIS = 1e-14  # keeps an indicator off zero, where an importer cannot tell its side


@dataclass(eq=False)
class ScalarVariable:
    """One scalar of the model."""

    name: str
    type: str  # Real, Integer or Boolean; an enumeration is an Integer
    role: str  # parameter, input, output or local
    symbol: Scalar
    description: str = ""
    final: bool = False
    fixed: bool = False
    start: Scalar | None = None
    start_is_of_type: bool = False
    preferred: bool = False  # as a state, by stateSelect
    binding: Scalar | None = None  # of a parameter
    limits: dict[str, float] = field(default_factory=dict)  # nominal, min and max, where given
    labels: dict[str, str] = field(default_factory=dict)  # quantity and unit, where given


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


class Dae:
    """A model's scalar variables and the residuals of its equations."""

    def __init__(self) -> None:
        self.time = ca.SX.sym("time")
        self.variables: dict[str, ScalarVariable] = {}
        self.rates: dict[str, Scalar] = {}  # the symbol der(x), by the name of each state x
        self.switches: list[Switch] = []
        self.assertions: list[Assertion] = []
        self.structural: set[str] = set()  # parameters whose values shaped the equations
        self.equations: list[Scalar] = []
        self.initial_equations: list[Scalar] = []

        self._undefined: dict[str, tuple[Sequence[ScalarVariable], Callable[[], None]]] = {}
        self._defaults: dict[str, float | None] = {}
        self._switch_numbers = itertools.count()

    def declare(self, variables: Sequence[ScalarVariable], define: Callable[[], None]) -> None:
        """Add variables, whose values and start values `define` fills in when they are needed."""
        for variable in variables:
            self.variables[variable.name] = variable
            self._undefined[variable.name] = variables, define
        if len(self.variables) > MOST_VARIABLES:
            raise UnsupportedError(f"models of more than {MOST_VARIABLES:,} scalar variables")

    def define(self, name: str) -> None:
        if name in self._undefined:
            variables, define = self._undefined[name]
            entries = {x.name: self._undefined.pop(x.name) for x in variables}
            try:
                define()
            except BaseException:
                # A branch that a parameter rules out may swallow the error. It must come again.
                self._undefined |= entries
                raise

    def derivative(self, scalar: Scalar) -> Scalar:
        rate = ca.SX(0)
        for symbol in ca.symvar(scalar):
            name = symbol.name()
            variable = self.variables.get(name)
            if name == "time":
                rate += jacobian(scalar, symbol)
            elif name.startswith("der("):
                raise UnsupportedError(f"the derivative of {name}")
            elif variable and variable.role == "input":
                raise UnsupportedError(f"der() of an input, as of {name}")
            elif variable and variable.role != "parameter" and variable.type == "Real":
                own = self.rates.setdefault(name, ca.SX.sym(f"der({name})"))
                rate += jacobian(scalar, symbol) * own
        return ca.densify(rate)

    def is_parametric(self, scalar: Scalar) -> bool:
        return all(self.default(name) is not None for name in names_in(scalar))

    def is_settled(self, scalar: Scalar) -> bool:
        """Tell whether `scalar` has the same value in every run."""
        return self.is_parametric(scalar) and self.structural.issuperset(names_in(scalar))

    def freeze(self, scalar: Scalar) -> float:
        """Return the value of `scalar`, and bar the parameters in it from being set."""
        value = self.evaluate(scalar)
        if value is None:
            raise UnsupportedError(
                "sizes, ranges, conditions of components and assigned indices "
                "that are not known when compiling"
            )
        for name in set(names_in(scalar)) - self.structural:
            self.structural.add(name)
            self.freeze(self.variables[name].binding)
        return value

    def evaluate(self, scalar: Scalar) -> float | None:
        """Return the value of `scalar` at the default parameters, if it depends on nothing else."""
        if scalar.is_constant():
            return float(scalar)
        values = {name: self.default(name) for name in names_in(scalar)}
        if None in values.values():
            return None
        return float(ca.evalf(substitute(scalar, values)))

    def default(self, name: str) -> float | None:
        variable = self.variables.get(name)
        if variable and variable.role == "parameter" and name not in self._defaults:
            self.define(name)
            # It has none if it is free, or while it is being defined.
            if variable.binding is not None:
                self._defaults[name] = None  # which a circular binding then finds
                self._defaults[name] = self.evaluate(variable.binding)
        return self._defaults.get(name)

    def release(self, names: Sequence[str]) -> None:
        """Turn parameters into inputs, and those that follow from them into variables."""
        for name in names:
            variable, default = self.variables.get(name), self.default(name)
            if (
                not variable
                or default is None
                or variable.type != "Real"
                or name in self.structural
            ):
                raise UnsupportedError(
                    f"estimating {name}, which is no Real parameter or shapes the model"
                )
            variable.role, variable.start, variable.binding = "input", ca.SX(default), None
            variable.fixed = False
            variable.limits.setdefault("nominal", abs(default) or 1.0)
        moving = set(names)
        while followers := [
            x
            for x in self.variables.values()
            if x.role == "parameter" and x.binding is not None and moving & set(names_in(x.binding))
        ]:
            for variable in followers:
                if variable.type != "Real":
                    raise UnsupportedError(f"estimating a parameter that decides {variable.name}")
                self.equations.append(variable.symbol - variable.binding)
                variable.role, variable.start, variable.binding = "local", None, None
                variable.fixed = False
                moving.add(variable.name)
        self._defaults.clear()

    def exceeds(self, a: Scalar, b: Scalar, reached: Scalar) -> Scalar:
        """Return a > b, held between events."""
        if self.is_parametric(ca.vertcat(a, b)):
            return a > b
        return self._switch(
            ca.logic_and(reached, a > b),
            lambda held: ca.if_else(reached, a - b + (2 * held - 1) * _HYSTERESIS, -1),
        )

    def floor(self, x: Scalar, reached: Scalar, events: bool) -> Scalar:
        # A sawtooth of time is held even in a function, or a solver may skip a tooth.
        is_timed = self.is_parametric(substitute(x, {"time": ca.SX(0)}))
        if not (events or is_timed) or self.is_parametric(x):
            return ca.floor(x)
        return self._switch(
            ca.if_else(reached, ca.floor(x), 0),
            lambda held: ca.if_else(reached, ca.fmin(x - held, held + 1 - x) + _HYSTERESIS, 1),
        )

    def drop_unused(self) -> None:
        """Forget the switches and derivatives that only a discarded branch had."""
        switches = {switch.symbol.name(): switch for switch in self.switches}

        def needed_by(expressions: Sequence[Scalar]) -> set[str]:
            found: set[str] = set()
            while new := set(names_in(column(expressions))) - found:
                found |= new
                expressions = [switches[name].literal for name in new & switches.keys()]
            return found

        checks = [
            x for a in self.assertions for x in (a.holds, *a.message) if not isinstance(x, str)
        ]
        running = needed_by(self.equations)
        needed = running | needed_by([*self.initial_equations, *checks])
        for name, rate in self.rates.items():
            if rate.name() in needed - running:
                raise UnsupportedError(
                    f"der({name}) in initial equations, as {name} is not a state"
                )
        self.rates = {name: rate for name, rate in self.rates.items() if rate.name() in running}
        self.switches = [switch for name, switch in switches.items() if name in needed]

    def _switch(self, literal: Scalar, indicator: Callable[[Scalar], Scalar]) -> Scalar:
        symbol = ca.SX.sym(f"<switch {next(self._switch_numbers)}>")
        self.switches.append(Switch(symbol, literal, indicator(symbol)))
        return symbol
