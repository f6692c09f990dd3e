"""A scenario as the optimisation problem that its controllers are told of."""

import numpy as np

from controllers.interface import Array, Problem
from cosim.scenario.expressions import bind, derivative, getter, names, parse
from cosim.scenario.schema import Scenario
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.system import Subsystem


def input_coefficients(subsystem: Subsystem, resource: str) -> list[float] | None:
    """Return c such that the steady-state use is exactly c·u, or None if there is none."""
    tree = parse(subsystem.uses.get(resource, 0.0))
    stands_for = {name: name for name in subsystem.inputs}
    if isinstance(subsystem.estimator, EkfSpec):
        stands_for |= {alias: name for name, alias in subsystem.estimator.manipulated.items()}
    fixed = {key: value for key, value in subsystem.constants.items() if key not in subsystem.vary}
    variables = [name for name in names(tree) if name not in fixed]
    if not stands_for.keys() >= set(variables):
        return None
    slopes = dict.fromkeys(subsystem.inputs, 0.0)
    for name in variables:
        slope = derivative(tree, name)
        if not fixed.keys() >= set(names(slope)):
            return None
        slopes[stands_for[name]] += float(getter(bind(slope, fixed.__getitem__))())
    at_zero = getter(bind(tree, lambda name: fixed.get(name, 0.0)))()
    return list(slopes.values()) if at_zero == 0 else None


def input_use(scenario: Scenario) -> Array | None:
    """Return the (units, inputs, resources) coefficients under a cap, if every use has them."""
    units = list(scenario.subsystems.values())
    width = max((len(unit.inputs) for unit in units), default=0)
    table = np.zeros((len(units), width, len(scenario.resources)))
    for row, unit in enumerate(units):
        for column, resource in enumerate(scenario.resources):
            if (slopes := input_coefficients(unit, resource)) is None:
                return None
            table[row, : len(slopes), column] = (
                np.multiply(slopes, scenario.resources[resource].sign) + 0.0
            )
    return np.repeat(table, [unit.count or 1 for unit in units], axis=0)


def problem_of(scenario: Scenario, coordinator_sample_time: float | None = None) -> Problem:
    """Return the facts about a scenario that its controllers are told."""
    units = list(scenario.subsystems.values())
    counts = [unit.count or 1 for unit in units]
    bounds = np.zeros((len(units), max(len(unit.inputs) for unit in units), 2))
    for row, unit in zip(bounds, units, strict=True):
        row[: len(unit.inputs)] = [(port.min, port.max) for port in unit.inputs.values()]
    takes_part = [[name in unit.uses for name in scenario.resources] for unit in units]
    return Problem(
        lower=np.repeat(bounds[..., 0], counts, axis=0),
        upper=np.repeat(bounds[..., 1], counts, axis=0),
        sample_time=scenario.sample_time,
        resources=len(scenario.resources),
        equality=np.array([resource.equality for resource in scenario.resources.values()]),
        input_use=input_use(scenario),
        takes_part=np.repeat(takes_part, counts, axis=0),
        unit_periods=np.repeat([scenario.samples_in(unit.sample_time) for unit in units], counts),
        coordinator_period=scenario.samples_in(coordinator_sample_time),
        unit_names=scenario.unit_names,
        input_names=[names for unit in units for names in [list(unit.inputs)] * (unit.count or 1)],
        resource_names=list(scenario.resources),
    )
