"""Tuning the architectures whose units hold an allocation."""

import numpy as np
from numpy.typing import NDArray

from controllers.blocks import pseudo_inverse
from controllers.elements.allocation import Remainder
from controllers.interface import Array
from controllers.tuning.design import Design, TimeScales, diagonal, longest, reciprocal
from controllers.tuning.frequency import Response, sensitivity, slowdown


def naive(design: Design, optimising: bool) -> TimeScales:
    """Units have gradient loops if they are `optimising`, and else just take their shares."""
    local = design.gradient_loops() if optimising else np.nan
    return TimeScales.of(np.fmax(local, design.use_loops()), np.nan)


def primal(design: Design, last: int = -1) -> TimeScales:
    """Tune each allocation on its unit's marginal cost, slower than any loop inside the unit."""
    units, problem, gains = design.units, design.problem, design.gains
    local = np.fmax(design.use_loops(), _reduced_loops(design))
    local[~problem.members.any(axis=1)] = np.nan  # no allocation waits for such a unit
    plant = _marginal_cost(design)
    if design.lacks("ki"):
        tuned = [gain for gain in ("kp", "ki") if design.lacks(gain)]
        design.settle_pi("", _allocation_rule(design, plant, local), plant, design.period)
        _spare_the_last(design, plant, last, tuned)
    loop = design.pi("", design.period)[..., None] * plant
    count = np.count_nonzero(problem.members * gains["ki"], axis=1)
    scales = TimeScales.of(local, units.spectrum.time_constants(loop, np.minimum(count, 1)))
    if units.constraint_slope.size and design.lacks("constraint_ki"):
        time = design.separation * max(scales.local or 0, scales.coordinator or 0)
        design.settle_integral("constraint_ki", design.constraint_gains(time), _yielding(design))
    return scales


def peer(design: Design, degree: NDArray[np.int64]) -> TimeScales:
    """No mode of a graph moves a unit more than twice its (N,) `degree` of edges would."""
    periods = np.unique(np.r_[design.problem.periods, design.problem.coordinator_period])
    design.period = np.full_like(design.period, np.lcm.reduce(periods) * design.problem.sample_time)
    edges = np.maximum(2 * degree, 1)[:, None]
    inverse = pseudo_inverse(design.units.slope)
    plant = edges[..., None] * (inverse.mT @ design.units.gradient_response @ inverse)
    if design.lacks("ki"):
        design.settle_integral("ki", _direct_rule(design)[1] / edges, plant)
        each = design.gains["ki"]
        design.gains["ki"] = np.array(each.min(where=each > 0, initial=each.max()))
    loop = design.pi("", design.period)[..., None] * plant
    count = np.count_nonzero(design.units.slope[:, :1, 0] * design.gains["ki"], axis=1).clip(max=1)
    return TimeScales.of(np.nan, design.units.spectrum.time_constants(loop, count))


def _direct_rule(design: Design) -> tuple[Array, Array]:
    """Return (N, m) SIMC gains for allocations that the inputs meet at once."""
    inverse = pseudo_inverse(design.units.slope)
    return design.smooth_simc(design.units.gradient.between(inverse.mT, inverse))


def _allocation_rule(design: Design, plant: Response, local: Array) -> tuple[Array, Array]:
    """Return those gains, but slow integral action for the units that have `local` loops."""
    units, (kp, ki) = design.units, _direct_rule(design)
    cascaded = np.isfinite(local)[:, None]
    if not cascaded.any():
        return kp, ki
    time = design.separation * longest(local)
    slow = reciprocal(diagonal(pseudo_inverse(units.elasticity(units.slope))) * time)
    # A unit's allocations interact, so their fastest mode is faster than any of them alone.
    loop = units.spectrum.pi(0.0, slow, design.period)[..., None] * plant
    fastest = units.spectrum.time_constants(loop, np.ones(len(ki), np.int64))
    slow *= np.minimum(fastest / time, 1.0)[:, None]
    return kp * ~cascaded, np.where(cascaded, np.minimum(ki, slow), ki)


def _null_space(design: Design) -> Array:
    """Return the (N, n, n) projectors on the moves that change no use."""
    units = design.units
    movable = units.movable[..., None] * np.eye(units.movable.shape[1])
    projector = movable - pseudo_inverse(units.slope) @ units.slope.mT
    return np.where(np.abs(projector) > 1e-9, projector, 0.0)


def _reduced_loops(design: Design) -> Array:
    """Tune `reduced_ki`, and return the (N,) time constants; NaN where no input is spare."""
    units, projector = design.units, _null_space(design)
    spare = np.rint(diagonal(projector).sum(axis=-1)).astype(np.int64)
    if not spare.any():
        return np.full(len(spare), np.nan)
    plant = projector @ units.gradient_response @ projector
    if design.lacks("reduced_ki"):
        design.settle_integral("reduced_ki", design.smooth_simc(units.gradient)[1], plant)
    loop = design.pi("reduced_", design.period)[..., None] * plant
    return units.spectrum.time_constants(loop, spare * design.gains["reduced_ki"].any(axis=1))


def _inside(design: Design) -> tuple[Response, Response]:
    """Return how a unit's inputs answer its allocations, (F, N, n, m), and its gradient.

    The second, (F, N, n, n), is for a gradient added to the unit's own, and has the opposite sign.
    """
    units, projector = design.units, _null_space(design)
    drive: Response = pseudo_inverse(units.slope)[None]
    loop = spare = np.zeros_like(units.gradient_response)
    if design.problem.input_use is None:
        drive = design.pi("use_", design.period)[..., None] * drive
        loop = drive @ units.use_response
    if projector.any():
        spare = projector @ (design.pi("reduced_", design.period)[..., None] * projector)
    closed = sensitivity(loop + spare @ units.gradient_response)
    return closed @ drive, closed @ spare


def _marginal_cost(design: Design) -> Response:
    """Return how far an allocation lowers a unit's prices, (F, N, m, m)."""
    units = design.units
    return np.asarray(pseudo_inverse(units.slope).mT @ units.gradient_response @ _inside(design)[0])


def _yielding(design: Design) -> Response:
    """Return how far multipliers lower the local constraints, (F, N, p, p), at constant prices."""
    units, (drive, spare) = design.units, _inside(design)
    moves = drive @ (design.pi("", design.period)[..., None] * pseudo_inverse(units.slope).mT)
    retreat = sensitivity(moves @ units.gradient_response) @ (spare + moves)
    return np.asarray(units.constraint_response @ retreat @ units.constraint_slope)


def _spare_the_last(design: Design, plant: Response, last: int, tuned: list[str]) -> None:
    """Scale down the other units' `tuned` gains, since unit N absorbs all their moves at once."""
    problem, gains = design.problem, design.gains
    is_last = Remainder(problem, last).is_last
    follows = problem.members & ~is_last
    # Unit N's price reaches them only as often as the coordinator updates.
    wait = design.units.spectrum.delay((design.coordinator_period - problem.sample_time) / 2)
    absorbing = np.sum(is_last[..., None] * plant * is_last[:, None], axis=1, keepdims=True)

    def scale(factor: Array | float) -> None:
        for gain in tuned:
            gains[gain] = gains[gain] * np.where(follows, factor, 1.0)

    scale(2 / (problem.members.sum(axis=0) + 1))
    for _ in range(3):  # their own feedback keeps the loop from shrinking quite as the gains do
        control = design.pi("", design.period) * follows
        moves = sensitivity(control[..., None] * plant) * control[:, :, None]
        loop = wait[..., None] * absorbing @ moves.sum(axis=1, keepdims=True)
        scale(slowdown(loop, "ki").item())
