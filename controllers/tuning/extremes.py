"""Each unit where its cost curves most and least, among the optima that a scenario visits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.blocks import TINY
from controllers.estimators.drifting import steady_gain
from controllers.interface import Array, Problem
from controllers.tuning.linear import Linear

_CLEARLY_STEEPER = 1.5  # less is well within the loops' gain margin
_ROUNDING = 1e-3  # a gradient that changes by less of itself over the range has no curvature
_NEGLIGIBLE = 0.05  # nor has one that changes by less of the gaps between the units' prices
_LEAST_GAP = 0.05  # of a marginal cost
_GAPS = 3  # over an input's range, in its stand-in curvature: more slows it, and less its price


@dataclass(frozen=True)
class Extremes:
    """Systems whose outputs are the gradients of the Lagrangian, the uses and the constraints."""

    steepest: Linear
    """Curvature is the gain of a gradient loop, so gains that suit it here are safe elsewhere."""
    flattest: Linear
    """Here the units are slowest, and a price has most effect."""
    least: Array
    """(N, n) each input's least curvature."""
    ratio: float
    """The most by which an input's curvature varies."""
    stand_in: Array
    """(N, n) a curvature to tune on where the cost is linear in an input; else 0."""


@np.errstate(all="ignore")
def find_extremes(problem: Problem, slopes: Array, terms: Array, delay: Array) -> Extremes:
    """Choose among P points.

    Args:
        slopes: (P, N, nx + n + m + p, nx + n) each unit's [[A, B], [C, D]].
        terms: (P, N, 1 + m + p, n) γ, G λ and ∇h μ, which add up to the gradient.
        delay: (N, n) in seconds.
    """
    span, n = problem.upper - problem.lower, problem.lower.shape[1]
    nx, units = slopes.shape[-1] - n, np.arange(problem.units)
    hessian = steady_gain(slopes[..., :nx, :], slopes[..., nx : nx + n, :])

    # With linear costs, what matters is how far a price must move to bring in another unit.
    size = np.abs(terms).max(axis=2)
    gap = np.nan_to_num(np.abs(terms.sum(axis=2)) / size).max(initial=0.0).clip(max=1.0)
    swing = np.abs(hessian * span[:, None]).max(axis=-1)
    linear = (swing < max(_ROUNDING, _NEGLIGIBLE * gap) * size).all(axis=0) & (span > 0)
    stand_in = np.where(linear, _GAPS * max(gap, _LEAST_GAP) * size.max(axis=0) / span, 0.0)
    slopes = slopes.copy()
    slopes[..., nx : nx + n, :] *= ~linear[..., None]

    curvature = np.diagonal(hessian, axis1=-2, axis2=-1)
    # An input at a bound may have no curvature there, and then it needs no gain either.
    curved = (curvature * span > _ROUNDING * size) & ~linear
    first = np.take_along_axis(curvature, curved.argmax(axis=0)[None], axis=0)
    growth = np.where(curved, curvature / first, np.nan)
    up = np.nan_to_num(np.fmax.reduce(growth, axis=-1), nan=0.0)
    down = np.nan_to_num(np.fmin.reduce(growth, axis=-1), nan=np.inf)
    steep = np.where(up.max(axis=0) > _CLEARLY_STEEPER, up.argmax(axis=0), (up > 0).argmax(axis=0))
    least = np.nan_to_num(np.fmin.reduce(np.where(curved, curvature, np.nan), axis=0))
    ratio = np.where(least > 0, curvature[steep, units] / np.maximum(least, TINY), 1.0)

    def system(points: NDArray[np.intp]) -> Linear:
        halves = np.split(slopes[points, units], [nx], axis=1)
        (a, b), (c, d) = (np.split(half, [nx], axis=2) for half in halves)
        return Linear(a, b, c, d, delay)

    return Extremes(
        system(steep), system(down.argmin(axis=0)), least + stand_in, float(ratio.max()), stand_in
    )
