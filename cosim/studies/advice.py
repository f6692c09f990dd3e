"""Advice on a scenario's control structures, given before they run."""

from collections.abc import Iterator, Sequence

import numpy as np

from controllers.elements.allocation import last_units
from controllers.interface import Array
from controllers.tuning import structure
from cosim.errors import SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.pool import Workers
from cosim.master.runtime.control import critical_inputs, problem_of
from cosim.master.tasks.operating_points import OperatingPoint, OperatingPoints
from cosim.scenario import Scenario
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.control import DualSpec, ExchangeSpec, OverrideSpec, PrimalSpec

_BINDING = 1e-9  # a smaller price counts as zero
_FAR_OFF = 0.5  # of the larger of two prices
_CLEARLY_MORE = 1.5  # another critical input is suggested if it can give this many times as much


def refusals(scenario: Scenario) -> Iterator[str]:
    """Yield why primal control cannot serve this scenario, if it is asked for and cannot."""
    for name, spec in scenario.controllers.items():
        if isinstance(spec, PrimalSpec):
            short = np.flatnonzero(structure.too_few_inputs(problem_of(scenario)))
            for owner in dict.fromkeys(entry_of(scenario.unit_names[i]) for i in short):
                unit = scenario.subsystems[owner]
                yield (
                    f"controllers.{name}: primal control needs an independent input for each "
                    f"resource that a unit uses, and {owner} has too few: {', '.join(unit.inputs)} "
                    f"for {', '.join(unit.uses)}. Use dual, override or exchange."
                )


def advise(assembly: Assembly, workers: Workers) -> list[str]:
    """Return what matters about the structures, judged at the models' steady optima."""
    scenario = assembly.scenario
    specs = scenario.controllers.values()
    several = any(len(unit.inputs) > 1 for unit in scenario.subsystems.values())
    whole = several or any(isinstance(spec, PrimalSpec | OverrideSpec) for spec in specs)
    unpriced = [
        name
        for name, spec in scenario.controllers.items()
        if isinstance(spec, DualSpec | OverrideSpec | ExchangeSpec) and spec.price_start is None
        if scenario.start == "given"
    ]
    if not whole and not unpriced:
        return []
    try:
        first_price, points = workers.call(OperatingPoints(assembly, whole))
    except SimulationError as error:  # the runs may well meet it too, and report it in full
        return [f"The structures could not be checked: {str(error).splitlines()[0]}"]
    if not points:
        return []
    remarks = list(_pairing(scenario, points[0]))
    if unpriced and first_price is not None and points[0].time == 0:
        remarks += _start_up(scenario, unpriced, first_price, points[0].optimum.price[0])
    for name, spec in scenario.controllers.items():
        if isinstance(spec, PrimalSpec):
            remarks += _last_unit(scenario, name, spec, points)
            remarks += _active_constraints(scenario, name, points)
        elif isinstance(spec, OverrideSpec):
            remarks += _critical(scenario, name, spec, points)
    return remarks


def _start_up(scenario: Scenario, names: list[str], first: Array, best: Array) -> Iterator[str]:
    for (key, resource), price, goal in zip(scenario.resources.items(), first, best, strict=True):
        price = price if resource.equality else max(price, 0.0)
        if abs(price - goal) > max(_FAR_OFF * max(abs(price), abs(goal)), _BINDING):
            yield (
                f"{', '.join(names)}: the price of {key} starts near {price:.3g}, where the "
                f"optimum has {goal:.3g}, so the start-up may dominate the scores. To compare "
                'settled loops, set start = "optimum".'
            )


def _binds(point: OperatingPoint) -> np.ndarray:
    return np.asarray(np.abs(point.optimum.price[0]) > _BINDING)


def _last_unit(
    scenario: Scenario, name: str, spec: PrimalSpec, points: Sequence[OperatingPoint]
) -> Iterator[str]:
    problem, units = problem_of(scenario), scenario.unit_names
    last = units.index(spec.last) if spec.last else -1
    inputs = np.concatenate([point.optimum.inputs for point in points])
    stuck = structure.last_unit_at_bound(problem, inputs, last) & [_binds(p) for p in points]
    for row, resource in enumerate(scenario.resources):
        if times := [point.time for point, hit in zip(points, stuck[:, row], strict=True) if hit]:
            unit = units[last_units(problem, last)[row]]
            yield (
                f"{name}: its last unit, {unit}, sits at a bound while {resource} is short, at "
                f"{len(times)} of {len(points)} times checked (first at "
                f"t = {times[0]:.10g} s). Primal control then stays feasible but misses the "
                "optimum. Choose another `last`, or use projected or exchange."
            )


def _active_constraints(
    scenario: Scenario, name: str, points: Sequence[OperatingPoint]
) -> Iterator[str]:
    active = np.max([(p.optimum.multipliers[0] > _BINDING).sum(axis=-1) for p in points], axis=0)
    first = 0
    for owner, unit in scenario.subsystems.items():
        count = unit.count or 1
        if len(unit.uses) + active[first : first + count].max() > len(unit.inputs):
            yield (
                f"{name}: {owner} has too few inputs to meet both its allocations and its local "
                "constraints, which become active. Prefer dual or override."
            )
        first += count


def _critical(
    scenario: Scenario, name: str, spec: OverrideSpec, points: Sequence[OperatingPoint]
) -> Iterator[str]:
    problem, units = problem_of(scenario), scenario.unit_names
    chosen = critical_inputs(scenario, spec) != 0
    for row, resource in enumerate(scenario.resources):
        tight = [point for point in points if _binds(point)[row]]
        if not tight or problem.equalities[row]:
            continue
        slopes = np.mean([point.gradients.use[0] for point in tight], axis=0)
        inputs = np.mean([point.optimum.inputs[0] for point in tight], axis=0)
        favoured = np.where(chosen, _CLEARLY_MORE * chosen[..., row].sum(), 1.0)
        best = structure.suggest_critical(problem, favoured * slopes, inputs)[..., row] != 0
        for unit, index in np.argwhere(best & ~chosen[..., row]).tolist():
            port = list(scenario.subsystems[entry_of(units[unit])].inputs)[index]
            yield (
                f'{name}: consider critical.{resource} = ["{units[unit]}.{port}"]. While '
                f"{resource} is short, that input has much more to give back than the present one."
            )


def _pairing(scenario: Scenario, point: OperatingPoint) -> Iterator[str]:
    """Each gradient loop moves its own input, so the plant that they see is the Hessian."""
    first = 0
    for owner, unit in scenario.subsystems.items():
        size = len(unit.inputs)
        gains = point.optimum.hessian[0, first, :size, :size]
        first += unit.count or 1
        if size < 2 or not np.isfinite(gains).all():
            continue
        diagonal = np.diagonal(structure.relative_gain_array(gains))
        index = float(structure.niederlinski_index(gains))
        if not index > 0 or diagonal.min() <= 0:
            verdict = "integral control of this pairing is unstable; check that the cost is convex"
        elif diagonal.max() > 5:
            verdict = "the loops interact strongly, so tune them slowly"
        else:
            verdict = "the pairing is sound"
        pairs = ", ".join(
            f"{x:.2f} for {key}" for key, x in zip(unit.inputs, diagonal, strict=True)
        )
        yield (
            f"{owner}: the gradient loops' relative gains are {pairs}, and the Niederlinski index "
            f"is {index:.2f}: {verdict}."
        )
