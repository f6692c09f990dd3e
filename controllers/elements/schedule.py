"""Gains that follow the curvature, so that each loop keeps its speed wherever the unit runs."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, gain, per_input, per_row
from controllers.description import Gain
from controllers.interface import Array, Observation, Problem

SCHEDULE_GAINS = {
    "curvature": Gain(
        "With it, gains follow the curvature of the filter's model, and hold as written at this.",
        "input",
        "cost/input/input",
        searched=False,
    ),
    "curvature_min": Gain(
        "A smaller curvature counts as this. Default: a hundredth of `curvature`.",
        "input",
        "cost/input/input",
        searched=False,
    ),
}
_WIDEST = 100
_ONE = np.ones(())


class Schedule:
    """Factors on the gains. Without a `curvature`, or where it is 0, they are exactly 1."""

    def __init__(
        self, problem: Problem, curvature: ArrayLike | None, least: ArrayLike | None
    ) -> None:
        if curvature is None and least is not None:
            raise ValueError("curvature_min needs curvature; without it the gains are fixed")
        self.is_on = curvature is not None
        shape = problem.lower.shape
        self._reference = gain("curvature", 0 if curvature is None else curvature, shape)
        self._least = gain(
            "curvature_min", self._reference / _WIDEST if least is None else least, shape
        )
        if ((self._reference > 0) & (self._least == 0)).any():
            raise ValueError("curvature_min must be positive, or the gains could grow without end")
        self._compliance = (self._reference > 0) / np.maximum(self._reference, TINY)

    def of_inputs(self, observation: Observation, price: Array) -> Array:
        """Return (R, N, n): how much flatter each unit's Lagrangian is than its `curvature`."""
        if not self.is_on:
            return _ONE
        second = observation.gradients.curvature
        if second is None:
            raise ValueError("with `curvature`, the gradients must carry the model's curvature")
        return self.factor(second[..., 0] + per_input(second[..., 1:], price))

    def factor(self, present: Array) -> Array:
        """Return the same for a `present` curvature, (R, N, n)."""
        factor = self._reference / np.maximum(np.maximum(present, self._least), TINY)
        return np.where(np.isfinite(present) & (self._reference > 0), factor, 1.0)

    def of_units(self, factor: Array, slope: Array) -> Array:
        """Return (R, N, k): how much more a unit's rows of (..., n, k) `slope` answer a price."""
        if not self.is_on:
            return _ONE
        now, tuned = self.answers(factor, slope)
        return np.where(tuned > 0, now / np.maximum(tuned, TINY), 1.0)

    def answers(self, factor: Array, slope: Array) -> tuple[Array, Array]:
        """Return (R, N, k): how much a unit's rows answer a price, now and as it was tuned."""
        weight = np.where(np.isfinite(slope), slope * slope, 0.0)
        return per_row(weight, self._compliance * factor), per_row(weight, self._compliance)
