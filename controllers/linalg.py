"""Linear algebra on batches of small matrices, where one bad matrix must not stop the others."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array, Mask

# A relative gain is a condition number that ignores units. Beyond this one, four digits are left.
_LARGEST_RELATIVE_GAIN = 1e12
_LARGEST_BY_HAND = 3  # rows; a compiled step then has no need to call LAPACK
_COFACTOR_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


@np.errstate(all="ignore")
def inverse(matrices: Array) -> Array:
    """Invert (..., k, k) matrices. One that is singular or not finite gives NaN."""
    result = _invert(matrices)
    regular = np.abs(matrices * result.mT) < _LARGEST_RELATIVE_GAIN
    if np.count_nonzero(regular) < regular.size:
        result[~regular.all(axis=(-2, -1))] = np.nan
    return result


def _invert(matrices: Array) -> Array:
    size = matrices.shape[-1]
    # LAPACK's overhead for each matrix is several times the cost of these closed forms.
    if size <= 1:
        return 1 / matrices
    if size == 2:
        adjugate = np.multiply(matrices[..., ::-1, ::-1].mT, _COFACTOR_SIGNS, order="C")
        products = matrices[..., :1, :] * adjugate.mT[..., :1, :]
        return np.asarray(adjugate / (products[..., :1] + products[..., 1:]))
    return solve(matrices, np.eye(size))


def solve(matrices: Array, right: Array) -> Array:
    """Solve (..., k, k) systems for (..., k, j) right-hand sides. A zero pivot gives NaN."""
    if matrices.shape[-1] == 1:
        return right / np.where(matrices == 0, np.nan, matrices)
    try:
        return np.asarray(np.linalg.solve(matrices, right))
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices).sign != 0
        harmless = choose(regular, matrices, np.eye(matrices.shape[-1]))
        return choose(regular, np.asarray(np.linalg.solve(harmless, right)), np.nan)


def solve_definite(matrices: Array, right: Array) -> Array:
    """As `solve`, for positive definite matrices, which need no exchange of rows."""
    if not 1 < matrices.shape[-1] <= _LARGEST_BY_HAND:
        return solve(matrices, right)
    pivot, row, top = matrices[..., :1, :1], matrices[..., :1, 1:], right[..., :1, :]
    factors = matrices[..., 1:, :1] / pivot
    rest = solve_definite(matrices[..., 1:, 1:] - factors * row, right[..., 1:, :] - factors * top)
    return np.concatenate([(top - row @ rest) / pivot, rest], axis=-2)


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply (..., j, k) matrices by (..., k) vectors."""
    return (matrices @ vectors[..., None])[..., 0]


def all_finite(*arrays: Array) -> bool:
    """Tell quickly whether there is any need for `finite`."""
    return all(np.count_nonzero(np.isfinite(array)) == array.size for array in arrays)


def finite(*arrays: Array) -> Mask:
    """Return (R, N), true for the instances whose entries in these (R, N, ...) are all finite."""
    result = np.ones(arrays[0].shape[:2], dtype=bool)
    for array in arrays:
        entries = np.isfinite(array)
        if np.count_nonzero(entries) < entries.size:  # reducing short axes is slow, so look first
            result &= entries.reshape(*result.shape, -1).all(axis=-1)
    return result


def choose(mask: Mask, chosen: Array, otherwise: Array | float) -> Array:
    """Like `np.where`, but the mask covers the leading axes."""
    if np.count_nonzero(mask) == mask.size:
        return chosen
    return np.where(mask.reshape(mask.shape + (1,) * (chosen.ndim - mask.ndim)), chosen, otherwise)


def where_needed(
    mask: Mask,
    derive: Callable[..., NDArray[Any]],
    sources: Sequence[NDArray[Any]],
    otherwise: NDArray[Any],
) -> NDArray[Any]:
    """Like `choose(mask, derive(*sources), otherwise)`, but derive only what is chosen.

    `derive` must take any leading axes, and treat their entries apart.
    """
    result = otherwise.copy()
    result[mask] = derive(*(source[mask] for source in sources))
    return result
