"""Rules for the fast controllers that act on a measured use or local constraint, noise and all."""

import numpy as np

from controllers.interface import Array
from controllers.tuning.design import Design, diagonal, reciprocal
from controllers.tuning.frequency import slowdown
from controllers.tuning.simc import half_rule, simc

_JITTER = 0.005  # of an input's range: the standard deviation that a sensor's noise may give it
_DELAYS = 2  # SIMC's tightest choice, one, overshoots by 4 % of a step


def quieter(
    rule: tuple[Array, Array], period: Array, noise: Array, span: Array
) -> tuple[Array, Array]:
    """Scale (kp, ki) down until `noise` moves an input of range `span` by little.

    Behind a selector, noise does more than wear the actuator. Only its one side gets through, so
    it shifts the mean by 0.4 standard deviations.
    """
    kp, ki = rule
    factor = np.where(noise > 0, _JITTER * span * reciprocal((kp + ki * period) * noise), 1.0)
    factor = np.where(factor > 0, np.minimum(factor, 1.0), 1.0)
    return kp * factor, ki * factor


def constraint_selectors(design: Design) -> None:
    """Tune `selector_kp` and `selector_kaw`, for moves that cost the unit least."""
    units, period, problem = design.units, design.period, design.problem
    slope = units.constraint_slope
    if not design.lacks("selector_kp"):
        return
    moves = (units.compliance @ slope) * reciprocal(diagonal(units.elasticity(slope)))[:, None]
    system = units.constraints.between(np.eye(slope.shape[-1]), moves)
    rule = simc(half_rule(system, period, system.delay + period), period, _DELAYS)
    ranges = np.minimum(problem.upper - problem.lower, 1e100)[..., None]
    span = np.where(moves != 0, ranges * reciprocal(np.abs(moves)), 1e100).min(axis=1)
    kp, ki = quieter(rule, period, units.constraint_noise, span)
    whole = kp + ki * period
    factor = np.ones_like(ki)
    for index in range(ki.shape[-1]):  # each on its own, as they may share their inputs
        own = slice(index, index + 1)
        plant = units.constraint_response[:, :, own] @ moves[..., own]
        loop = units.spectrum.pi(kp[:, own], ki[:, own], period)[..., None] * plant
        factor[:, index] = slowdown(loop, "selector_kp")
    design.gains["selector_kp"] = whole * factor
    design.gains.setdefault("selector_kaw", ki * reciprocal(whole))
