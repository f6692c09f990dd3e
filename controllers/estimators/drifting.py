"""States that never settle, such as a meter's count, and the steady state of all the others.

In the results here, NaN stands for a state that drifts. It spoils only what depends on it.
"""

import numpy as np

from controllers.interface import Array, Mask
from controllers.linalg import all_finite, finite, inverse, where_needed

_ROUNDING = 1e-6


def settling_inverse(a: Array) -> Array:
    """Return A⁻¹ for (..., nx, nx), with a row of NaN for each state that drifts."""
    result = inverse(a)
    # Rounding can hide a zero pivot, and then the diagonal of A⁻¹ A is not 1.
    sound = np.abs((result * a.mT).sum(axis=-1) - 1) < _ROUNDING
    if np.count_nonzero(sound) == sound.size:
        return result
    singular = ~sound.all(axis=-1) & np.isfinite(a).all(axis=(-2, -1))
    return where_needed(singular, _inverse_of_the_settling, [a], result)


def _inverse_of_the_settling(a: Array) -> Array:
    integrating, depends = _structure(a)
    drifts = np.asarray((depends & integrating[..., None, :]).any(axis=-1))
    others = np.where(drifts[..., None], np.eye(a.shape[-1]), a)
    return np.where(drifts[..., None], np.nan, inverse(others))


def adrift(a_inverse: Array) -> Mask:
    """Return which states drift, from the result of `settling_inverse`."""
    return np.asarray(np.isnan(a_inverse).any(axis=-1))


def through(slopes: Array, changes: Array) -> Array:
    """Return slopes @ changes, in which a slope of 0 passes no NaN on."""
    product = slopes @ changes
    if all_finite(product):
        return product
    unknown = np.isnan(changes)
    return np.where((slopes != 0) @ unknown, np.nan, slopes @ np.where(unknown, 0.0, changes))


def steady_gain(rates: Array, slopes: Array) -> Array:
    """Return D − C A⁻¹ B, from `rates` [A, B] and `slopes` [C, D]."""
    nx = rates.shape[-2]
    settled = settling_inverse(rates[..., :nx]) @ rates[..., nx:]
    return slopes[..., nx:] - through(slopes[..., :nx], settled)


def integrators_behind(a: Array, slopes: Array) -> Mask:
    """Return (R, N, nx), true for the integrators on which the rows of `slopes` depend."""
    if not a.size:  # a static model
        return np.zeros(a.shape[:-1], bool)
    sound = finite(a, slopes)
    integrating, depends = _structure(a[sound])
    read = (slopes[sound] != 0).any(axis=-2, keepdims=True)
    found = np.zeros(a.shape[:-1], bool)
    found[sound] = integrating & (read @ depends)[:, 0]
    return found


def _structure(a: Array) -> tuple[Mask, Mask]:
    """For (..., nx, nx), return which states integrate, and whether state i depends on state j.

    States that depend on one another integrate together if their block of A is singular, as the
    temperatures of an insulated body do.
    """
    size = a.shape[-1]
    identity = np.eye(size)
    depends = (a != 0) | (identity > 0)
    for _ in range(max(size - 1, 0).bit_length()):
        depends = depends.astype(float) @ depends > 0
    together = depends & depends.mT
    leader = together.argmax(axis=-1)

    def is_singular(members: Mask, whole: Array) -> Mask:
        block = np.where(members[..., None] & members[..., None, :], whole, identity)
        return np.asarray(np.isnan(inverse(block)).any(axis=(-2, -1)))

    singular = where_needed(
        (leader == np.arange(size)) & (together.sum(axis=-1) > 1),
        is_singular,
        [together, np.broadcast_to(a[..., None, :, :], (*a.shape, size))],
        np.diagonal(a, axis1=-2, axis2=-1) == 0,
    )
    return np.take_along_axis(singular, leader, axis=-1), depends
