"""How far the measured uses and constraints lie from what a filter's model makes of the inputs."""

import numpy as np

from controllers.blocks import hold
from controllers.estimators.ekf import Ekf
from controllers.interface import Array, Mask, State
from controllers.linalg import apply, choose, finite

_RATE = 0.05  # per update, which leaves a sixth of a sensor's noise


class Offsets:
    """Runs the model beside the plant, uncorrected, and averages measured − modelled.

    The filter's own estimate would not do, as it is drawn to the readings and hides the error. Nor
    would the steady state, which takes every transient for one.

    Args:
        ekf: after its first step.
        rows: (1 + m + p,) true for the rows of the objective that are to be corrected.
    """

    def __init__(self, ekf: Ekf, rows: Mask) -> None:
        self._ekf, self._rows = ekf, rows
        self.state: State = {
            "states": ekf.estimate[..., : ekf.states].copy(),
            "offsets": np.zeros_like(ekf.objective),
        }

    @np.errstate(all="ignore")
    def step(self, measured: Array) -> None:
        """Follow a step of the filter, given the (R, N, 1 + m + p) measured objective."""
        ekf, nx, offsets = self._ekf, self._ekf.states, self.state["offsets"]
        estimate, known = np.split(ekf.point, [nx], axis=-1)

        def model(states: Array) -> Array:
            return ekf.model.evaluate(np.concatenate([states, known], axis=-1)).copy()

        states = self.state["states"]
        states = states + apply(ekf.state["integral"], model(states)[..., :nx])
        values = model(states)
        error = measured - ekf.model.objective(values[..., nx:].copy())[0]
        self.state = {
            "states": choose(finite(values), states, estimate),
            "offsets": offsets + _RATE * self._rows * hold(error - offsets, 0.0),
        }
