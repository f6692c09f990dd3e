"""Modifier adaptation: fast gradients from a model, corrected by slow ones from the plant."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.estimators.dither import Dither
from controllers.estimators.ekf import Ekf
from controllers.gradients import split_gradients, stack_gradients
from controllers.interface import Array, Estimator, Gradients, Readings, State


class Modifier(Estimator):
    """Adds δ to the model's gradients, where dδ/dt = rate · (plant − model − δ).

    Cost, uses and local constraints each have their own δ.
    δ holds while the plant's slope is unknown or stale.

    Args:
        model_based, model_free: the two estimators.
        rate: (R, N) per second.

    Example:
        >>> gradients = Modifier(ekf, dither, rate=1e-3).step(readings)
    """

    newer_state = tuple(f"model_based.{key}" for key in Ekf.newer_state)

    def __init__(self, model_based: Ekf, model_free: Dither, *, rate: ArrayLike) -> None:
        rate = np.array(rate, dtype=float, ndmin=2)
        if rate.ndim != 2 or not (np.isfinite(rate) & (rate >= 0)).all():
            raise ValueError("rate must be finite, not negative, and broadcast to (runs, units)")
        self.model_based, self.model_free = model_based, model_free
        self._weight = -np.expm1(-rate * model_free.sample_time)[..., None, None]
        self._modifier: Array = np.empty((0, 0, 0, 0))  # (R, N, 1 + m + p, n) from the first step

    @property
    def state(self) -> State:
        """δ, and the states of both parts."""
        state: State = {"modifier": self._modifier}
        for prefix, part in self._parts().items():
            state |= {prefix + name: array for name, array in part.state.items()}
        return state

    @state.setter
    def state(self, state: State) -> None:
        self._modifier = state["modifier"]
        for prefix, part in self._parts().items():
            part.state = {
                name.removeprefix(prefix): array
                for name, array in state.items()
                if name.startswith(prefix)
            }

    def step(self, readings: Readings) -> Gradients:
        """Take in one sample."""
        model = stack_gradients(self.model_based.step(readings))
        gap = stack_gradients(self.model_free.step(readings)) - model
        last = self._modifier if self._modifier.size else np.zeros_like(model)
        known = np.isfinite(gap) & self.model_free.excited[..., None, :]
        self._modifier = np.where(known, last + self._weight * (gap - last), last)
        return split_gradients(model + self._modifier, self.model_based.resources)

    def probe(self) -> Array:
        """Return the model-free part's sinusoid."""
        return self.model_free.probe()

    def _parts(self) -> dict[str, Estimator]:
        return {"model_based.": self.model_based, "model_free.": self.model_free}
