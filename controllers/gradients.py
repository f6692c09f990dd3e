"""Gradients as one (R, N, 1 + m + p, n) array of slopes: cost, uses, then local constraints."""

import numpy as np

from controllers.interface import Array, Gradients


def split_gradients(slopes: Array, resources: int) -> Gradients:
    """Name the rows of the slopes."""
    columns = slopes.mT
    return Gradients(
        columns[..., 0], columns[..., 1 : 1 + resources], columns[..., 1 + resources :]
    )


def stack_gradients(gradients: Gradients) -> Array:
    """Return the slopes."""
    rows = (gradients.cost[..., None, :], gradients.use.mT, gradients.constraint.mT)
    return np.ascontiguousarray(np.concatenate(rows, axis=-2))
