"""The price at which inputs that answer it linearly, within their bounds, just fit a limit."""

import math

import numpy as np

from controllers.blocks import TINY, clip
from controllers.interface import Array

_FEW = 4  # inputs, for which all passes are made: an export then has no branch


def clearing_price(
    use: Array, response: Array, reach: tuple[Array, Array], limit: Array, axes: tuple[int, ...]
) -> Array:
    """Solve Σ clip(use − response·λ) = limit, summed over `axes`; NaN where nothing responds.

    Solve without the bounds, and see on which side they cut off more. The inputs beyond that side
    are also at their bounds in the solution, so fix them there and solve again. With no solution,
    the result is a price at which every input has reached its bound.
    """

    def total(values: Array) -> Array:
        return np.add.reduce(values, axis=axes, keepdims=True)

    price, count = np.full(limit.shape, np.nan), math.prod(use.shape[axis] for axis in axes)
    use = np.where(response > 0, use, clip(use, *reach))
    for _ in range(count):
        slope = total(response)
        price = np.where(slope > 0, (total(use) - limit) / np.maximum(slope, TINY), price)
        unbounded = use - response * price
        bounded = clip(unbounded, *reach)
        cut = bounded - unbounded
        fixed = cut * total(cut) > 0
        if count > _FEW and not np.count_nonzero(fixed):
            break
        use, response = np.where(fixed, bounded, use), response * ~fixed
    return price
