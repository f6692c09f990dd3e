"""Array operations without memory, shared by the architectures."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.interface import Array, Gradients

TINY = 1e-200
"""Keeps a divisor away from zero without changing any other value."""
_NO_EFFECT = 1e-12  # of what the unit's strongest input does over its range


def gain(name: str, value: ArrayLike, shape: tuple[int, ...], *, signed: bool = False) -> Array:
    """Check a setting and return it as (R, *shape), or (1, *shape) if all runs share it."""
    array = np.asarray(value, float)
    if not np.isfinite(array).all() or (not signed and (array < 0).any()):
        raise ValueError(f"{name} must be finite" + ("" if signed else " and not negative"))
    runs = len(array) if array.ndim > len(shape) else 1
    try:
        return np.broadcast_to(array, (runs, *shape)).copy()
    except ValueError:
        expected = ", ".join(["runs", *map(str, shape)])
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to ({expected})"
        ) from None


def clip(values: Array, lower: Array | float, upper: Array | float) -> Array:
    """Do what `np.clip` does, several times faster on small arrays."""
    return np.minimum(np.maximum(values, lower), upper)


def hold(values: Array, previous: Array | float) -> Array:
    """Return `values`, with `previous` in place of any that are missing."""
    return np.where(np.isfinite(values), values, previous)


def per_input(matrix: Array, rows: Array) -> Array:
    """Return G λ, (R, N, n), from a (..., n, m) matrix and (R, N, m) values."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0] * rows
    return np.asarray(np.add.reduce(matrix * rows[..., None, :], axis=-1))


def per_row(matrix: Array, inputs: Array) -> Array:
    """Return Gᵀ u, (R, N, m), from a (..., n, m) matrix and (R, N, n) values."""
    if matrix.shape[-2] == 1:
        return matrix[..., 0, :] * inputs
    return np.asarray(np.add.reduce(matrix * inputs[..., None], axis=-2))


def without_rounding(slope: Array, ranges: Array) -> Array:
    """Return an estimated G, (R, N, n, m), with zeros where an input does not affect a use.

    An estimator leaves rounding errors there, whose sign must decide nothing. `ranges` are those of
    the inputs, (N, n, 1).
    """
    effect = np.abs(slope) * ranges
    least = _NO_EFFECT * hold(effect, 0.0).max(axis=-2, keepdims=True)
    return np.where((effect < least) & (ranges > 0), 0.0, slope)


def pseudo_inverse(matrix: Array) -> Array:
    """Return G (GᵀG)⁺ for (..., n, m) matrices G. A zero column stays zero, and NaN stays NaN."""
    if matrix.shape[-1] == 1:
        return matrix / np.maximum(per_row(matrix, matrix[..., 0]), TINY)[..., None]
    known = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    inverse = np.linalg.pinv(np.where(known, matrix, 0.0), rcond=1e-12).swapaxes(-2, -1)
    return np.where(known, inverse * matrix.any(axis=-2, keepdims=True), np.nan)


def marginal_costs(gradients: Gradients) -> Array:
    """Return the (R, N, m) opportunity costs −(GᵀG)⁺ Gᵀ γ, 0 where a unit takes no part."""
    if gradients.use.shape[-2:] == (1, 1):  # the common case, in half the time
        slope = gradients.use[..., 0]
        return 0.0 - slope * gradients.cost / (slope * slope + TINY)
    return 0.0 - per_row(pseudo_inverse(gradients.use), gradients.cost)  # never −0


def shed(
    values: Array,
    weights: Array,
    excess: Array,
    bounds: tuple[Array, Array],
    axis: int | tuple[int, ...],
) -> Array:
    """Lower Σ weights·values along `axis` by `excess`, or as far as the bounds allow.

    Every value goes the same fraction of the way to the bound that helps. A negative excess
    raises the sum.
    """
    lower, upper = bounds
    direction = weights * excess
    room = (values - np.where(direction > 0, lower, upper)) * (direction != 0)
    capacity = np.abs(np.add.reduce(weights * room, axis=axis, keepdims=True))
    fraction = np.minimum(np.abs(excess) / np.maximum(capacity, TINY), 1.0)
    return clip(values - fraction * room, lower, upper)
