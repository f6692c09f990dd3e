"""A fast controller for each local constraint, which overrides the unit's slower loops."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import clip, gain, hold, per_input, per_row, shed
from controllers.description import Gain
from controllers.elements.architecture import Clock
from controllers.elements.clearing import clearing_price
from controllers.interface import Array, Observation, State

SELECTOR_GAINS = {
    "selector_kp": Gain(
        "With it, a fast controller keeps each local constraint. This is its proportional gain.",
        "constraint",
        "1",
        "override",
    ),
    "selector_kaw": Gain(
        "One over its integral time. Default: one update.", "constraint", per_second=True
    ),
}


class ConstraintSelector:
    """Allows only inputs u with ∇hᵀ(u − ū) + Kp (h − margin) ≤ 0, where ū lags the applied ones.

    That is a PI controller with external reset. It cannot wind up, and it takes over before the
    limit is reached. Being in terms of ∇h, its gain is a pure number, and it needs no pairing.
    """

    def __init__(
        self,
        bounds: tuple[Array, Array],
        clock: Clock,
        kp: ArrayLike,
        kaw: ArrayLike | None,
        margin: ArrayLike = 0,
    ) -> None:
        self._bounds, self._clock = bounds, clock
        self._kp = by_constraint("selector_kp", kp, clock)
        self._margin = by_constraint("selector_margin", margin, clock)
        rate = 1 / clock.seconds if kaw is None else by_constraint("selector_kaw", kaw, clock)
        self._kaw = np.minimum(rate * clock.seconds, 1.0)
        if ((self._kp > 0) & (self._kaw == 0)).any():
            raise ValueError("selector_kaw must be positive where selector_kp is")

    def start(self, state: State, observation: Observation, inputs: Array) -> None:
        """Take over from (R, N, n) inputs, which `state["inputs"]` must go on to hold."""
        count = observation.constraint.shape[-1]
        state["inputs"] = inputs
        state["reset"] = np.repeat(inputs[..., None], count, axis=-1)
        state["constraint_slope"] = np.zeros(state["reset"].shape)
        state["allowance"] = state["selector_multiplier"] = np.zeros(observation.constraint.shape)
        self.update(state, observation)

    def update(self, state: State, observation: Observation) -> None:
        """Work out the `allowance`, the most that ∇hᵀu may be. Without h, that may not rise."""
        due, reset = self._clock.due(state), state["reset"]
        reset = reset + (self._kaw * due)[..., None, :] * (state["inputs"][..., None] - reset)
        slope = hold(observation.gradients.constraint, state["constraint_slope"])
        slope = np.where(
            due[..., None], slope * (self._kp > 0)[:, :, None], state["constraint_slope"]
        )
        error = hold(observation.constraint - self._margin, 0.0)
        allowance = np.add.reduce(slope * reset, axis=-2) - self._kp * error
        state["allowance"] = np.where(due, allowance, state["allowance"])
        state["reset"], state["constraint_slope"] = reset, slope

    def excess(self, state: State, inputs: Array) -> Array:
        """Return (R, N, p): how far these inputs go beyond the allowance, in the unit of h."""
        return per_row(state["constraint_slope"], inputs) - state["allowance"]

    def pressure(self, state: State, free: Array, response: Array) -> Array:
        """Return ∇h ν, (R, N, n), for the least ν ≥ 0 that makes a unit ask for what is allowed.

        It asks for `free` − `response`·∇h ν, within its bounds. Added to the gradient, ν is the
        constraint's multiplier at once, so the unit's other inputs go on to the optimum. Several
        constraints are solved in turn, each with the others' latest multipliers.
        """
        slopes, found = state["constraint_slope"], state["selector_multiplier"]
        for index in range(slopes.shape[-1]):
            own = np.arange(slopes.shape[-1]) == index
            slope, allowance = slopes[..., index], state["allowance"][..., index, None]
            use = slope * (free - response * per_input(slopes, found * ~own))
            ends = slope * self._bounds[0], slope * self._bounds[1]
            reach = np.minimum(*ends), np.maximum(*ends)
            price = clearing_price(use, response * slope * slope, reach, allowance, axes=(2,))
            binds = np.add.reduce(clip(use, *reach), axis=-1, keepdims=True) > allowance
            found = np.where(own, np.maximum(hold(price, 0.0), 0.0) * binds, found)
        state["selector_multiplier"] = found
        return per_input(slopes, found)

    def keep(self, state: State, inputs: Array) -> Array:
        """Return the inputs, taken back as far as the allowance needs and their bounds permit."""
        for index in range(state["allowance"].shape[-1]):
            excess = np.maximum(self.excess(state, inputs)[..., index, None], 0.0)
            inputs = shed(inputs, state["constraint_slope"][..., index], excess, self._bounds, -1)
        return inputs

    def room(self, state: State, inputs: Array) -> tuple[Array, Array]:
        """Return bounds round allowed inputs, within which they can all move and stay allowed."""
        lower, upper = self._bounds
        for index in range(state["allowance"].shape[-1]):
            slope = state["constraint_slope"][..., index]
            spare = np.minimum(self.excess(state, inputs)[..., index, None], 0.0)
            edge = shed(inputs, slope, spare, self._bounds, -1)
            lower = np.where(slope < 0, np.maximum(lower, edge), lower)
            upper = np.where(slope > 0, np.minimum(upper, edge), upper)
        return lower, upper


def by_constraint(name: str, value: ArrayLike, clock: Clock) -> Array:
    """Check a setting of the local constraints, and return it as (R, N, p or 1)."""
    return gain(name, value, (len(clock.seconds), np.shape(value)[-1] if np.ndim(value) else 1))
