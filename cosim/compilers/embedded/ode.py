"""Turn a system of equations into an explicit ODE, with the problem that initialises it."""

import graphlib
from collections.abc import Sequence

import casadi as ca

from cosim.compilers.embedded import sorting, starts
from cosim.compilers.embedded.dae import Assertion, Dae, ScalarVariable
from cosim.compilers.embedded.evaluation.values import Text
from cosim.compilers.embedded.landmarks import landmarks, may_be_nan
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar, column, jacobian, names_in, substitute
from cosim.errors import BuildError

MOST_STATES = 1000  # the integrator's matrices are dense
LARGEST_LOOP = 40  # unknowns, after tearing; the code for a loop's derivatives grows as their cube


class Ode:
    """Every variable in terms of time, parameters, inputs, switches, states and loop unknowns."""

    def __init__(self, dae: Dae) -> None:
        self.dae = dae
        variables = list(dae.variables.values())
        self.inputs = [v for v in variables if v.role == "input"]
        self.states = [v for v in variables if v.name in dae.rates]
        if len(self.states) > MOST_STATES:
            raise UnsupportedError(f"models of more than {MOST_STATES} states")
        self.parameters: list[ScalarVariable] = []  # those that can be set
        self.calculated: list[tuple[Scalar, Scalar]] = []  # symbol and value, from the above
        self.free: list[ScalarVariable] = []  # parameters that the initial equations determine
        self.starts: dict[str, Scalar] = {}  # symbols for start values that can be set

        known = self._sort_parameters([v for v in variables if v.role == "parameter"])
        self._guessed = {v.name for v in variables if v.start is not None}
        self._solution = self._sort_equations(known)
        self.loops = self._solution.loops
        self.loop_unknowns = [unknown for loop in self.loops for unknown in loop.unknowns]
        if any(len(loop.unknowns) > LARGEST_LOOP for loop in self.loops):
            raise UnsupportedError(f"algebraic loops of more than {LARGEST_LOOP} unknowns")
        self.rates = [self.explicit(dae.rates[state.name]) for state in self.states]
        self.unknowns = [v.symbol for v in [*self.free, *self.states]] + self.loop_unknowns
        self._rival_starts, self._aliases = starts.adopt_attributes_of_aliases(self)
        self._guard_conditions()
        self._hidden = self._hidden_dependencies()
        self.exact: set[str] = set()  # variables that begin at their start values
        self.initial = self._sort_initial_equations()

    def explicit(self, expression: Scalar) -> Scalar:
        return substitute(expression, self._solution.values)

    def guess(self, name: str) -> Scalar:
        """Return the start value of a variable or a derivative."""
        if name in self.starts:
            return self.starts[name]
        variable = self.dae.variables.get(name)
        if variable is None or variable.start is None:
            return ca.SX(0)
        return self.explicit(variable.start)

    def slopes(self, expressions: Sequence[Scalar], symbols: Sequence[Scalar]) -> Scalar:
        """Return the Jacobian of explicit expressions, with the loops kept solved."""
        outputs, knowns = column(expressions), column(symbols)
        sensitivity = ca.SX.eye(len(symbols))
        for loop in self.loops:
            residuals, unknowns = column(loop.residuals), column(loop.unknowns)
            push = jacobian(residuals, knowns) @ sensitivity
            shift = ca.solve(jacobian(residuals, unknowns), -push)
            sensitivity, knowns = ca.vertcat(sensitivity, shift), ca.vertcat(knowns, unknowns)
        return jacobian(outputs, knowns) @ sensitivity

    def dependencies(self, expression: Scalar) -> set[str]:
        """Return the symbols that an explicit expression depends on, through loops and switches."""
        found = set(names_in(expression))
        pending = list(found)
        while pending:
            new = self._hidden.get(pending.pop(), set()) - found
            found |= new
            pending += new
        return found

    def _hidden_dependencies(self) -> dict[str, set[str]]:
        hidden = {
            switch.symbol.name(): set(names_in(self.explicit(switch.literal)))
            for switch in self.dae.switches
        }
        for loop in self.loops:
            names = set(names_in(column(loop.residuals)))
            hidden |= {unknown.name(): names for unknown in loop.unknowns}
        return hidden

    def _sort_parameters(self, parameters: list[ScalarVariable]) -> dict[str, Scalar]:
        """Return what stands for each parameter that has no slot of its own."""
        needs = {p.name: [] if p.binding is None else names_in(p.binding) for p in parameters}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise BuildError(f"circular parameters: {' -> '.join(error.args[1])}") from None
        known: dict[str, Scalar] = {}
        expanded: dict[str, Scalar] = {}
        for name in order:
            if name not in needs:
                raise BuildError(f"a parameter depends on the variable {name}")
            parameter = self.dae.variables[name]
            if parameter.binding is None:
                self.free.append(parameter)
            elif not (needs[name] or parameter.final or name in self.dae.structural):
                self.parameters.append(parameter)
            else:
                value = substitute(parameter.binding, known)
                if value.is_leaf() or self.dae.default(name) is None:
                    known[name] = value
                else:
                    expanded[name] = substitute(value, expanded)
                    self.calculated.append((parameter.symbol, expanded[name]))
        return known

    def _sort_equations(self, known: dict[str, Scalar]) -> sorting.SortedEquations:
        dae = self.dae
        unknowns = [
            dae.rates.get(v.name, v.symbol)
            for v in dae.variables.values()
            if v.role in ("output", "local")
        ]
        if len(unknowns) != len(dae.equations):
            raise BuildError(
                f"the model is unbalanced: it has {len(dae.equations)} equations "
                f"for {len(unknowns)} unknowns"
            )
        if unmatched := _undetermined(dae.equations, unknowns):
            raise UnsupportedError(
                f"models of high index, or singular ones: nothing determines {unmatched}"
            )
        return sorting.solve(dae.equations, unknowns, known, self._guessed)

    def _guard_conditions(self) -> None:
        dae = self.dae
        moving = {symbol.name() for symbol in self.unknowns}
        indicators = [self.explicit(switch.indicator) for switch in dae.switches]

        def is_timed(expression: Scalar) -> bool:
            names = set(names_in(expression))
            return "time" in names and not names & moving

        for landmark in list(landmarks(self.rates, indicators, is_timed)):
            dae.floor(landmark, ca.SX(1), events=True)
        for indicator in filter(may_be_nan, indicators):
            # Otherwise the condition would simply count as false.
            message = Text(["a condition takes a root or logarithm outside its domain"])
            holds = ca.logic_or(indicator <= 0, indicator >= 0)
            dae.assertions.append(Assertion(holds, message, fatal=True))

    def _sort_initial_equations(self) -> sorting.SortedEquations:
        dae = self.dae
        fixed = [v for v in dae.variables.values() if v.fixed and v.role in ("output", "local")]

        def offer_start(variable: ScalarVariable) -> None:
            if self.guess(variable.name).is_constant():
                self.starts[variable.name] = ca.SX.sym(f"<start of {variable.name}>")

        for state in self.states:
            offer_start(state)

        def begins_at_start(variable: ScalarVariable) -> Scalar:
            offer_start(variable)
            self.exact.add(variable.name)
            return self.explicit(variable.symbol) - self.guess(variable.name)

        residuals = [residual for loop in self.loops for residual in loop.residuals]
        residuals += [self.explicit(residual) for residual in dae.initial_equations]
        residuals += [begins_at_start(variable) for variable in fixed]
        rank = ca.sprank(sorting.incidence(residuals, self.unknowns))
        if rank < len(residuals):
            raise BuildError(
                "too many initial conditions; remove an initial equation or a fixed = true"
            )
        for variable in starts.left_to_start_values(self, residuals, self._aliases):
            if rival := self._rival_starts.get(variable.name):
                raise BuildError(
                    f"{variable.name} and {rival} are one state with two start values; "
                    "set fixed = true on the one that you mean"
                )
            residuals.append(begins_at_start(variable))
        if unmatched := _undetermined(residuals, self.unknowns):
            raise BuildError(f"no initial equation determines {unmatched}")
        return sorting.solve(residuals, self.unknowns, {}, self._guessed)


def _undetermined(residuals: Sequence[Scalar], unknowns: Sequence[Scalar]) -> str:
    """Name the unknowns of the part of a system that has too few equations."""
    pattern = sorting.incidence(residuals, unknowns)
    if not unknowns or ca.sprank(pattern) == len(unknowns):
        return ""
    _, _, columns, _, _, _, coarse = pattern.btf()
    names = [unknowns[j].name() for j in columns[coarse[3] :]]
    return ", ".join(names[:6]) + (", ..." if len(names) > 6 else "")
