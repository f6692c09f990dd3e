"""Tuning the architectures whose units hold an allocation."""

import numpy as np
from numpy.typing import NDArray

from controllers.allocation import Remainder
from controllers.blocks import pseudo_inverse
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
    plant = _marginal_cost(design)
    if design.lacks("ki"):
        inverse = pseudo_inverse(units.slope)
        kp, ki = design.smooth_simc(units.gradient.between(inverse.mT, inverse))
        curvature = diagonal(np.linalg.pinv(units.elasticity(units.slope))) * problem.members
        slow = reciprocal(curvature * np.nan_to_num(design.separation * longest(local)))
        cascaded = np.isfinite(local)[:, None]
        rule = kp * ~cascaded, np.where(cascaded, np.minimum(ki, slow), ki)
        tuned = [gain for gain in ("kp", "ki") if design.lacks(gain)]
        design.settle_pi("", rule, plant, design.period)
        _spare_the_last(design, plant, last, tuned)
    loop = design.pi("", design.period)[..., None] * plant
    times = units.spectrum.time_constants(loop, np.sum(problem.members & (gains["ki"] > 0), 1))
    if units.constraint_slope.size and design.lacks("constraint_ki"):
        slowest = longest(np.fmax(times, local))
        gains["constraint_ki"] = design.constraint_gains(design.separation * slowest)
    # Where a unit has several loops, its fastest is the one that the local layer must outrun.
    fastest = units.spectrum.time_constants(loop, np.isfinite(times).astype(np.int64))
    return TimeScales.of(local, fastest)


def peer(design: Design, degree: NDArray[np.int64]) -> TimeScales:
    """No mode of a graph moves a unit more than twice its (N,) `degree` of edges would."""
    units, spectrum = design.units, design.units.spectrum
    periods = np.unique(np.r_[design.problem.periods, design.problem.coordinator_period])
    design.period = np.full_like(design.period, np.lcm.reduce(periods) * design.problem.sample_time)
    edges = np.maximum(2 * degree, 1)[:, None]
    plant = edges[..., None] * _marginal_cost(design)
    if design.lacks("ki"):
        inverse = pseudo_inverse(units.slope)
        _, ki = design.smooth_simc(units.gradient.between(inverse.mT, inverse))
        design.settle_integral("ki", ki / edges, plant)
        design.gains["ki"] = np.array(design.gains["ki"].min())
    loop = design.pi("", design.period)[..., None] * plant
    count = np.full(len(degree), int(np.all(design.gains["ki"] > 0)))
    return TimeScales.of(np.nan, spectrum.time_constants(loop, count))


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


def _marginal_cost(design: Design) -> Response:
    """Return how far an allocation lowers a unit's prices, (F, N, m, m), with its loops closed."""
    units, projector = design.units, _null_space(design)
    inverse = pseudo_inverse(units.slope)
    drive: Response = inverse[None]
    loop = np.zeros_like(units.gradient_response)
    if design.problem.input_use is None:
        drive = design.pi("use_", design.period)[..., None] * inverse
        loop += drive @ units.use_response
    if projector.any():
        control = design.pi("reduced_", design.period)[..., None]
        loop += projector @ (control * (projector @ units.gradient_response))
    return np.asarray(inverse.mT @ units.gradient_response @ sensitivity(loop) @ drive)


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
