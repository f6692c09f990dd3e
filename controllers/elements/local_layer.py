"""The lower layer of primal control: units that price their allocations and meet them."""

import numpy as np

from controllers.blocks import clip, per_input, per_row, pseudo_inverse
from controllers.interface import Array, Mask

ROUNDING = 1e-12
"""Relative size of a gap, in an allocation or to a bound, that counts as none."""
BLOCKED_WEIGHT = 1e-5
"""Lets inputs at their bounds decide a unit's price only when no others can."""


class DirectUnits:
    """Units with one input each, whose use of one resource is a·u."""

    def __init__(self, slope: Array, bounds: tuple[Array, Array]) -> None:
        self.slope = slope
        self._bounds = bounds
        ends = slope * bounds[0], slope * bounds[1]
        self.reach = np.minimum(*ends), np.maximum(*ends)
        """Bounds on the allocations."""

    def price(self, gradient: Array) -> Array:
        """Return the opportunity costs."""
        return -gradient / self.slope

    def inputs(self, allocation: Array) -> Array:
        """Return the inputs that use exactly the allocation."""
        return clip(allocation / self.slope, *self._bounds)


class LinearisedUnits:
    """Units of any kind, linearised for one sample, whose `inputs` move as they are told to.

    An input that its gradient presses against a bound is blocked: it is left out of the
    pseudo-inverse, which would otherwise take the bound's multiplier for a price.
    """

    def __init__(
        self, inputs: Array, gradient: Array, slope: Array, bounds: tuple[Array, Array]
    ) -> None:
        self.inputs = inputs
        self._gradient = gradient
        self._slope = slope
        self._bounds = bounds
        self._movable = np.broadcast_to(bounds[0] < bounds[1], inputs.shape)
        self._free = self._movable

    def price(self, going_price: Array) -> Array:
        """Return the (R, N, m) opportunity costs; `going_price` tells which inputs are blocked."""
        free = self._unblocked(self._gradient + per_input(self._slope, going_price))
        weight = np.where(free, 1.0, BLOCKED_WEIGHT * self._movable)
        return -per_row(self._inverse(weight), weight * self._gradient)

    def face(self, price: Array) -> tuple[Array, Array]:
        """Block the inputs that stay at a bound at `price`, and split the others' gradient.

        Return the part that more allocation would remove, λ_i − price, (R, N, m), and the reduced
        gradient, (R, N, n).
        """
        gradient = self._gradient + per_input(self._slope, price)
        self._free = self._unblocked(gradient)
        gap = -per_row(self._inverse(self._free), gradient)
        return gap, (gradient + per_input(self._slope, gap)) * self._free

    def move(self, step: Array, change: Array) -> Array:
        """Add `step` to the inputs, and have the free ones make the use change by `change`.

        Return the (R, N, m) part of the change that the bounds prevented.
        """
        return self._close(change - self._shift(step), self._free)

    def force(self, change: Array) -> None:
        """Make the use change by `change`, with the blocked inputs too if it takes them."""
        self._close(self._close(change, self._free), self._movable)

    def reach(self) -> tuple[Array, Array]:
        """Return how far each use can fall and rise, (R, N, m)."""
        down, up = (self._slope * (bound - self.inputs)[..., None] for bound in self._bounds)
        return np.minimum(down, up).sum(axis=2), np.maximum(down, up).sum(axis=2)

    def _close(self, gap: Array, usable: Mask) -> Array:
        """Take least-norm steps, each without the inputs that the one before saturated."""
        negligible = ROUNDING * per_row(np.abs(self._slope), np.abs(self.inputs))
        for _ in range(self.inputs.shape[-1]):
            usable = usable & (np.abs(gap) > negligible).any(axis=-1, keepdims=True)
            if not usable.any():
                break
            step = per_input(self._inverse(usable), gap) * usable
            aim = self.inputs + step
            gap = gap - self._shift(step)
            saturated = self.inputs != aim
            usable = usable & ~saturated & saturated.any(axis=-1, keepdims=True)
        return gap

    def _shift(self, step: Array) -> Array:
        """Add `step` to the inputs as far as the bounds allow, and return the change in use."""
        before, self.inputs = self.inputs, clip(self.inputs + step, *self._bounds)
        return per_row(self._slope, self.inputs - before)

    def _unblocked(self, gradient: Array) -> Mask:
        room = np.abs(np.where(gradient > 0, *self._bounds) - self.inputs)
        return np.asarray(room > ROUNDING * np.abs(self.inputs))

    def _inverse(self, weight: Array | Mask) -> Array:
        return pseudo_inverse(self._slope * weight[..., None])
