"""Recognising a resource use that is simply a sum of inputs, which allows exact allocation."""

import numpy as np

from controllers.interface import Array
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
    """Return the (units, inputs, resources) coefficients, if every use has them."""
    units = list(scenario.subsystems.values())
    width = max((len(unit.inputs) for unit in units), default=0)
    table = np.zeros((len(units), width, len(scenario.resources)))
    for row, unit in enumerate(units):
        for column, resource in enumerate(scenario.resources):
            if (slopes := input_coefficients(unit, resource)) is None:
                return None
            table[row, : len(slopes), column] = slopes
    return np.repeat(table, [unit.count or 1 for unit in units], axis=0)
