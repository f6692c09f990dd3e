"""What the rules share for units that hold an allocation."""

import numpy as np

from controllers.blocks import pseudo_inverse
from controllers.interface import Array
from controllers.tuning.design import Design, diagonal
from controllers.tuning.frequency import Response, sensitivity


def direct_rule(design: Design) -> tuple[Array, Array]:
    """Return (N, m) SIMC gains for allocations that the inputs meet at once."""
    inverse = pseudo_inverse(design.units.slope)
    return design.smooth_simc(design.units.gradient.between(inverse.mT, inverse))


def _null_space(design: Design) -> Array:
    """Return the (N, n, n) projectors on the moves that change no use."""
    units = design.units
    movable = units.movable[..., None] * np.eye(units.movable.shape[1])
    projector = movable - pseudo_inverse(units.slope) @ units.slope.mT
    return np.where(np.abs(projector) > 1e-9, projector, 0.0)


def reduced_loops(design: Design) -> Array:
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


def marginal_cost(design: Design) -> Response:
    """Return how far an allocation lowers a unit's prices, (F, N, m, m)."""
    units = design.units
    return np.asarray(pseudo_inverse(units.slope).mT @ units.gradient_response @ _inside(design)[0])


def yielding(design: Design) -> Response:
    """Return how far multipliers lower the local constraints, (F, N, p, p), at constant prices."""
    units, (drive, spare) = design.units, _inside(design)
    moves = drive @ (design.pi("", design.period)[..., None] * pseudo_inverse(units.slope).mT)
    retreat = sensitivity(moves @ units.gradient_response) @ (spare + moves)
    return np.asarray(units.constraint_response @ retreat @ units.constraint_slope)
