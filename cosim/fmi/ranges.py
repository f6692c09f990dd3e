"""Values outside the `min` and `max` that a model declares."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cosim.fmi.description import Variable
from cosim.fmi.engine import Array

_SLACK = 1e-6  # of a variable's size: a solver may overshoot a limit by about its tolerance


def out_of_range(variable: Variable, value: float) -> str | None:
    """Say how a value breaks a variable's declared range, or return None if it does not."""
    found = next(range_breaches([variable], np.full((1, 1, 2), value)), None)
    return found and found[1]


def range_breaches(variables: Sequence[Variable], extremes: Array) -> Iterator[tuple[int, str]]:
    """Yield an instance and a message for each breach in (instances, variables, least and most)."""
    for column, variable in enumerate(variables):
        limits = (variable.minimum, -1, "below", "min"), (variable.maximum, 1, "above", "max")
        for side, (limit, sign, where, name) in enumerate(limits):
            if math.isinf(limit):
                continue
            values, unit = extremes[:, column, side], f" {variable.unit}" if variable.unit else ""
            slack = _SLACK * (abs(limit) or variable.nominal)
            for index in np.flatnonzero(sign * (values - limit) > slack).tolist():
                verb = "is" if variable.variability == "fixed" else "reached"
                yield (
                    index,
                    f"'{variable.name}' {verb} {values[index]:.7g}{unit}, {where} the {name} of "
                    f"{limit:.7g}{unit} that the model declares",
                )
