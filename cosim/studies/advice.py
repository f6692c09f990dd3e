"""Advice on a scenario's control structures: before they run, and by what the runs measured."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from controllers.interface import Array
from controllers.tuning import structure
from controllers.tuning.design import TimeScales
from controllers.tuning.structure import OperatingPoint
from cosim.errors import SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.findings import amount
from cosim.master.metrics.meters import rounding_level
from cosim.master.processes.pool import Workers
from cosim.master.tasks.operating_points import OperatingPoints
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import (
    all_settings,
    description_of,
)
from cosim.studies.comparison import ControllerResult

_FAR_OFF = 0.5  # of the larger of two prices
_TO_SETTLE = 4  # time constants, which leave 2 % of a step


def advise(assembly: Assembly, workers: Workers) -> list[str]:
    """Return what matters about the structures, judged at the models' steady optima."""
    scenario = assembly.scenario
    controllers = all_settings(scenario)
    several = any(len(unit.inputs) > 1 for unit in scenario.subsystems.values())
    whole = several or any(item.description.advice for item in controllers)
    unpriced = [
        item.name
        for item in controllers
        if "price_start" in item.description.gains.keys() - item.values
        and scenario.start == "given"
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
    for item in controllers:
        if advice := item.description.advice:
            remarks += [
                f"{item.name}: {x}" for x in advice(item.problem, points, **item.structure())
            ]
    return remarks


def too_short(scenario: Scenario, scales: Mapping[str, TimeScales]) -> Iterator[str]:
    """Name the controllers whose slowest loop cannot settle within the scenario."""
    slowest = {
        name: max(t or 0 for t in (x.local, x.coordinator, x.flat_local, x.flat_coordinator))
        for name, x in scales.items()
    }
    if slow := {k: time for k, time in slowest.items() if _TO_SETTLE * time > scenario.duration}:
        longest = max(slow.values())
        yield (
            f"{', '.join(slow)}: a loop has a time constant of {amount(longest, 's')}, so a "
            f"`duration` of {amount(scenario.duration, 's')} is too short to show it settle. That "
            f"takes about {amount(_TO_SETTLE * longest, 's', 2)}."
        )


def as_measured(
    scenario: Scenario, advice: Sequence[str], runs: Mapping[str, ControllerResult]
) -> Iterator[str]:
    """Say whether another architecture did better than one whose structure drew a remark."""
    described = {name: description_of(spec) for name, spec in scenario.controllers.items()}
    costs = {
        name: run.cost
        for name, run in runs.items()
        if run.cost is not None and described[name].role == "distributed"
    }

    def as_safe(one: ControllerResult, other: ControllerResult) -> bool:
        return all(
            peak <= other.peak_violation[name] + rounding_level(one.table[f"{name}.limit"])
            for name, peak in one.peak_violation.items()
        ) and all(
            x <= max(other.constraint_violation[k], 0) for k, x in one.constraint_violation.items()
        )

    for name, cost in costs.items():
        remarked = described[name].advice and any(x.startswith(f"{name}: ") for x in advice)
        if not remarked or len(costs) < 2:
            continue
        rivals = [other for other in costs if as_safe(runs[other], runs[name])]
        best = min(rivals, key=costs.__getitem__)
        if costs[best] < cost != 0:
            saving = amount(100 * (cost - costs[best]) / abs(cost), "%", 2)
            yield f"{name}: in this run {best} cost {saving} less, with no larger violation."
        else:
            yield f"{name}: in this run no other architecture cost less without a larger violation."


def _start_up(scenario: Scenario, names: list[str], first: Array, best: Array) -> Iterator[str]:
    for (key, resource), price, goal in zip(scenario.resources.items(), first, best, strict=True):
        price = price if resource.equality else max(price, 0.0)
        if abs(price - goal) > max(_FAR_OFF * max(abs(price), abs(goal)), structure.BINDING):
            yield (
                f"{', '.join(names)}: the price of {key} starts near {price:.3g}, where the "
                f"optimum has {goal:.3g}, so the start-up may dominate the scores. To compare "
                'settled loops, set start = "optimum".'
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
