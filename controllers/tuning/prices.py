"""What the rules share for units that answer a price."""

from collections.abc import Iterable

import numpy as np

from controllers.interface import Array
from controllers.tuning.design import Design, diagonal, longest, reciprocal
from controllers.tuning.frequency import Response, sensitivity, slowdown

_PRICE_UPDATES = 5
"""A price takes at least this many of its updates, however fast the units are."""


def total_elasticity(design: Design) -> Array:
    """Return S, (m,). Inputs at their bounds count as free, which can only slow the price."""
    return np.asarray(diagonal(design.units.elasticity(design.units.slope)).sum(axis=0))


def price_time(design: Design, local: Array, period: float) -> float:
    return float(np.fmax(design.separation * longest(local), _PRICE_UPDATES * period))


def price_times(design: Design, elasticity: Array) -> Array:
    rate = design.gains["price_ki"] * elasticity
    times = (1 + design.gains.get("price_kp", 0.0) * elasticity) * reciprocal(rate)
    return np.where(rate > 0, times, np.nan)


def settle_price(
    design: Design,
    elasticity: Array,
    time: float,
    plants: Iterable[Response],
    period: Array | float,
) -> None:
    """Adopt the gains that settle in `time`, scaled down until they are robust on every plant."""
    spectrum, kp = design.units.spectrum, design.gains.get("price_kp", 0.0)
    ki = (1 + kp * elasticity) * reciprocal(elasticity * time)
    for plant in plants:
        loop = spectrum.pi(0.0, ki, period)[..., None] * plant
        fixed = spectrum.pi(kp, 0 * ki, period)[..., None] * plant if np.any(kp) else None
        ki = ki * slowdown(loop, "price_ki", fixed).min()
    design.gains["price_ki"] = ki


def price_answers(design: Design, time: float) -> list[Response]:
    """Tune `constraint_ki`, and return how far a price takes the inputs back, (F, N, n, m).

    With local constraints there are two answers: while they are slack, and while they bind.
    """
    units = design.units
    slack = design.retreat @ units.slope
    if not units.constraint_slope.size:
        return [slack]
    yielding = design.retreat @ units.constraint_slope
    plant = units.constraint_response @ yielding
    if design.lacks("constraint_ki"):
        design.settle_integral("constraint_ki", design.constraint_gains(time), plant)
    control = design.pi("constraint_", design.period)[..., None]
    multipliers = sensitivity(control * plant) @ (control * (units.constraint_response @ slack))
    return [slack, slack - yielding @ multipliers]


def total_use(design: Design, answer: Response) -> Response:
    return np.asarray(np.sum(design.units.use_response @ answer, axis=1, keepdims=True))
