"""A model's A, B, C and D."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.arguments import by_name, listed, plain
from cosim.errors import DfocWarning, InputError, SimulationError, suggest
from cosim.fmi import Fmu, Variable, read_fmu
from cosim.master.processes.pool import Workers
from cosim.master.tasks.state_space import StateSpace
from cosim.scenario.problems import refuse
from cosim.scenario.schema.fields import is_number
from cosim.studies.models import Model, build
from cosim.studies.result import Result

_TIMEOUT = 30.0  # seconds that one call of the FMU may take


@dataclass(frozen=True, repr=False, eq=False)
class LinearModel(Result):
    """dx/dt = A x + B u and y = C x + D u, in deviations from a point.

    Time is in seconds, and each variable is in its model's unit.

    Attributes:
        name: The model's own name.
        A: (states, states).
        B: (states, inputs).
        C: (outputs, states).
        D: (outputs, inputs).
        states: The names of x, in order.
        inputs: The names of u.
        outputs: The names of y.
        point: The value of each of those at the operating point, by name.
        units: The unit of each; empty where the model gives none.
        steady: Whether the point is a steady state.

    Example:
        >>> well = cosim.linearise("Plants.GasLift.Well", inputs="Qg_set", outputs="Ql")
        >>> well.D.shape
        (1, 1)
    """

    name: str
    A: Array
    B: Array
    C: Array
    D: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    point: dict[str, float]
    units: dict[str, str]
    steady: bool

    def to_control(self) -> Any:
        """Return the model for python-control, which must be installed.

        That library keeps the dot for its own use, so `wall.T` is `wall_T` there.

        Returns:
            control.StateSpace: With the names of the states, inputs and outputs.

        Example:
            >>> well = cosim.linearise("Plants.GasLift.Well").to_control()
            >>> gain = well["Ql", "Qg_set"].dcgain()
        """
        try:
            import control
        except ImportError:
            message = 'to_control() needs python-control; run pip install "dfoc[notebook]"'
            raise InputError(message) from None
        names = {key: _undotted(getattr(self, key)) for key in ("states", "inputs", "outputs")}
        (name,) = _undotted([self.name])
        matrices = self.A, self.B, self.C, self.D
        return control.ss(*matrices, 0, name=name, remove_useless_states=False, **names)


def _undotted(names: Sequence[str]) -> list[str]:
    taken, renamed = set(names), []
    for name in names:
        new = name.replace(".", "_")
        while new != name and new in taken:
            new += "_"
        taken.add(new)
        renamed.append(new)
    return renamed


def linearise(
    model: Model | str | Path,
    *,
    values: Mapping[str, float] | None = None,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    steady: bool = True,
) -> LinearModel:
    """Return a model's A, B, C and D at an operating point, with the names of its variables.

    It warns if the model has a kink there, such as a limit that an input has just reached, or
    if it has variables that change only at events, which the matrices take as constant.

    Args:
        model: What `build` returned, a class name in `Plants`, or the path of an FMU that offers
            model exchange.
        values: Parameters, inputs and states, by name. The others keep the model's own.
        inputs: The inputs of B and D, in order. Default: all that are continuous.
        outputs: The variables of C and D, which need not be outputs. Default: all real outputs, or
            the states if there is none.
        steady: Whether to move the states to a steady state first, searching from their initial
            values. With False, the point is the initial state.

    Raises:
        InputError: If a name is unknown, or the FMU hides its states.
        SimulationError: If the model fails, or no steady state is found.

    Example:
        >>> well = cosim.linearise("Plants.GasLift.Well", values={"Qg_set": 3})
        >>> round(well.point["Qg"], 6)
        3.0
    """
    fmu = read_fmu((model if isinstance(model, Model) else build(model)).path)
    if "me" not in fmu.interfaces:
        raise InputError(
            f"{fmu.path}: offers only co-simulation, which hides a model's states. Export it for "
            "model exchange."
        )
    given, problems = plain(by_name("values", values)), list(filter(None, [fmu.platform_problem()]))
    real = {name: item for name, item in fmu.variables.items() if item.type == "real"}
    free = [name for name, item in real.items() if _is_continuous_input(item)]
    usual = [name for name, item in real.items() if item.causality == "output"] or list(fmu.states)
    inputs = _chosen("inputs", inputs, free, free, "continuous input", problems)
    outputs = _chosen("outputs", outputs, usual, list(real), "real variable", problems)
    problems += filter(None, (_unsettable(fmu, *item) for item in given.items()))
    refuse(fmu.name, problems)

    given = {name: float(value) for name, value in given.items()}
    levels = {name: given.pop(name, real[name].start or 0.0) for name in inputs}
    states = {name: given.pop(name) for name in fmu.states if name in given}
    with Workers(1, timeout=_TIMEOUT) as pool:
        found = pool.call(StateSpace(fmu, given, levels, outputs, states, settle=bool(steady)))
    count, columns = len(fmu.states), [*fmu.states, *inputs]
    if steady and not found.is_steady:
        raise SimulationError(
            f"{fmu.name}: no steady state was found. An integrator has none unless its inputs "
            "balance. Give `values` nearer to one, or pass steady=False for the initial state."
        )
    if held := [name for name, item in real.items() if _is_held(item)]:
        warnings.warn(
            f"{fmu.name} changes {', '.join(held[:8])} only at events, so the matrices take that "
            "as constant. Linearise a sampled controller's plant alone.",
            DfocWarning,
            stacklevel=2,
        )
    if found.kinks:
        warnings.warn(
            f"{fmu.name} has a kink or a limit in {', '.join(columns[i] for i in found.kinks[:8])} "
            "at this point, so the matrices hold on one side at best. Move it with `values`.",
            DfocWarning,
            stacklevel=2,
        )
    (a, b), (c, d) = (np.hsplit(half, [count]) for half in np.vsplit(found.jacobian, [count]))
    levels_found = [*found.point.tolist(), *found.values[count:].tolist()]
    point = dict(zip([*columns, *outputs], levels_found, strict=True))
    units = {name: fmu.variables[name].unit or "" for name in point}
    names = tuple(fmu.states), tuple(inputs), tuple(outputs)
    return LinearModel(fmu.name, a, b, c, d, *names, point, units, found.is_steady)


def _is_continuous_input(variable: Variable) -> bool:
    return variable.causality == "input" and variable.variability == "continuous"


def _is_held(variable: Variable) -> bool:
    return variable.causality != "input" and variable.variability == "discrete"


def _chosen(
    argument: str,
    given: str | Sequence[str] | None,
    default: list[str],
    valid: list[str],
    kind: str,
    problems: list[str],
) -> list[str]:
    names = default if given is None else list(dict.fromkeys(listed(argument, given)))
    for name in sorted(set(names) - set(valid)):
        problems.append(f"{argument}: there is no {kind} '{name}'; {suggest(name, valid)}")
    return names


def _unsettable(fmu: Fmu, name: str, value: object) -> str | None:
    if name not in fmu.states and (reason := fmu.why_not_settable(name)):
        return f"values: {reason}"
    if not (is_number(value) or isinstance(value, bool)):
        return f"values: {name} should be a finite number, true or false, not {value!r}"
    return None
