"""What the rules share for units that answer a price."""

from collections.abc import Iterable

import numpy as np

from controllers.interface import Array
from controllers.tuning.design import Design, diagonal, longest, reciprocal
from controllers.tuning.frequency import Response, sensitivity, slowdown
from controllers.tuning.selectors import constraint_selectors

_PRICE_UPDATES = 5
"""A price takes at least this many of its updates, however fast the units are."""
_COUPLED = 0.3  # a correlation of two prices' effects: the slower mode takes 1/(1 − this) as long
_UNDONE = 0.9  # of the coupling, so that resources that are used in one ratio still have a solution


def total_elasticity(design: Design) -> Array:
    """Return S, (m,). Inputs at their bounds count as free, which can only slow the price."""
    return np.asarray(diagonal(design.units.elasticity(design.units.slope)).sum(axis=0))


def couple_prices(design: Design) -> None:
    """Add `price_coupling` where resources draw on the same inputs."""
    together = design.units.elasticity(design.units.slope).sum(axis=0)
    own = reciprocal(diagonal(together))
    others = together * (1 - np.eye(len(own)))
    if (others**2 * np.outer(own, own)).max() > _COUPLED**2:
        design.gains.setdefault("price_coupling", _UNDONE * own[:, None] * others)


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
    apart = np.eye(len(ki))
    uncoupling = np.linalg.inv(apart + design.gains.get("price_coupling", 0.0) * (1 - apart))
    for plant in plants:
        loop = uncoupling @ (spectrum.pi(0.0, ki, period)[..., None] * plant)
        fixed = spectrum.pi(kp, 0 * ki, period)[..., None] * plant if np.any(kp) else None
        ki = ki * slowdown(loop, "price_ki", fixed).min()
    design.gains["price_ki"] = ki


def price_answers(design: Design, time: float) -> list[Response]:
    """Tune the local constraints, and return how far a price takes the inputs back, (F, N, n, m).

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
        constraint_selectors(design)
    control = design.pi("constraint_", design.period)[..., None]
    multipliers = sensitivity(control * plant) @ (control * (units.constraint_response @ slack))
    return [slack, slack - yielding @ multipliers]


def total_use(design: Design, answer: Response) -> Response:
    return np.asarray(np.sum(design.units.use_response @ answer, axis=1, keepdims=True))
