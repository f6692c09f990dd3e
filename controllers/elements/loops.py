"""The feedback loops that the architectures are built from.

A loop holds only its gains, turned from per second into per update. Its memory is in the
controller's state, and it stands still while it is not due or its error is missing.
"""

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, clip, gain, hold, per_input
from controllers.description import Gain
from controllers.elements.architecture import Clock
from controllers.elements.selector import by_constraint
from controllers.interface import Array, Mask, Observation, Problem, State
from controllers.linalg import choose, solve

PURE_INTEGRAL_TRACKING = 0.1
"""Per update. Full tracking of a selector would hide how much more the unit wants."""


BY_GRADIENT = "input*input/cost"
BY_EXCESS = "cost/resource/resource"

KP = Gain("Proportional gain of each gradient loop.", "input", BY_GRADIENT, "local", default=0.0)
KI = Gain("Its integral gain.", "input", BY_GRADIENT, "local", per_second=True, needed=True)
KAW = Gain("Its tracking gain. Default: ki/kp; full where kp is 0.", "input", per_second=True)
GRADIENT_GAINS = {"kp": KP, "ki": KI, "kaw": KAW}
PRICE_KI = Gain(
    "Integral gain of the price.",
    "resource",
    BY_EXCESS,
    "coordinator",
    per_second=True,
    runs_in="coordinator",
    needed=True,
)
PRICE_COUPLING = Gain(
    "How much another resource's price lowers this one's use, against its own price. With it, the "
    "prices move together.",
    "pair",
    "other/resource",
    runs_in="coordinator",
    searched=False,
    signed=True,
)
PRICE_START = Gain(
    "The first price. Default: the optimum's if the run starts there, else the mean marginal cost.",
    "resource",
    tuned=False,
    signed=True,
)
CONSTRAINT_KI = Gain(
    "Integral gain of each local constraint's multiplier.",
    "constraint",
    "cost/constraint/constraint",
    "local",
    per_second=True,
    needed=True,
)
USE_KI = Gain(
    "Integral gain that steers a use which is not simply an input.",
    "unit",
    "1",
    "local",
    per_second=True,
    needed=lambda problem, _: problem.input_use is None,
)


class GradientLoop:
    """One PI controller per input, which drives a gradient c to zero, with back-calculation."""

    def __init__(
        self,
        bounds: tuple[Array, Array],
        clock: Clock,
        *,
        ki: ArrayLike,
        kp: ArrayLike,
        kaw: ArrayLike | None,
    ) -> None:
        shape = bounds[0].shape[1:]
        self._bounds = bounds
        self._clock = clock
        self.kp = gain("kp", kp, shape)
        self.ki = gain("ki", ki, shape) * clock.seconds
        if kaw is None:
            ratio = np.minimum(self.ki / np.maximum(self.kp, TINY), 1.0)
            self._bound_tracking = np.where(self.kp > 0, ratio, 1.0)
            self._selector_tracking = np.where(self.kp > 0, ratio, PURE_INTEGRAL_TRACKING)
        else:
            self._bound_tracking = np.minimum(gain("kaw", kaw, shape) * clock.seconds, 1.0)
            self._selector_tracking = self._bound_tracking

    def start(self, state: State, gradient: Array, inputs: Array) -> None:
        """Take over without a proportional kick."""
        state["integral"] = inputs + self.kp * hold(gradient, 0.0)
        state["demand"] = inputs

    def live(self, state: State, gradient: Array) -> Mask:
        """Return (R, N, n), true for the loops that update now."""
        return np.isfinite(gradient) & self._clock.due(state)

    def answer(self, state: State, gradient: Array, live: Mask) -> tuple[Array, Array]:
        """Return the demand before its bounds, and how far it falls as the gradient rises."""
        response = (self.ki + self.kp) * live
        return np.where(live, state["integral"] - response * gradient, state["demand"]), response

    def demand(self, state: State, gradient: Array, live: Mask) -> Array:
        """Return the (R, N, n) inputs that the units want, within their bounds."""
        integral = state["integral"] - self.ki * gradient
        output = integral - self.kp * gradient
        demand = clip(output, *self._bounds)
        integral += self._bound_tracking * (demand - output)
        state["integral"] = choose(live, integral, state["integral"])
        state["demand"] = choose(live, demand, state["demand"])
        return state["demand"]

    def track(self, state: State, applied: Array, live: Mask) -> None:
        """Follow the inputs that a selector applied in place of the demand."""
        correction = self._selector_tracking * (applied - state["demand"])
        state["integral"] = state["integral"] + live * correction


class PriceLoop:
    """The coordinator: one PI controller per resource, from an excess to a price."""

    def __init__(
        self,
        problem: Problem,
        floor: Array,
        *,
        ki: ArrayLike,
        kp: ArrayLike,
        coupling: ArrayLike | None = None,
    ) -> None:
        rows, seconds = (problem.resources,), problem.coordinator_period * problem.sample_time
        self._floor = floor
        self._ki = gain("price_ki", ki, rows)[:, None] * seconds
        self._kp = gain("price_kp", kp, rows)[:, None]
        self._identity, self._coupling = np.eye(problem.resources), None
        if coupling is not None:
            self._coupling = gain("price_coupling", coupling, rows * 2, signed=True)[:, None]
            self._coupling *= 1 - self._identity
            if (np.linalg.eigvals(self._identity + self._coupling).real <= 0).any():
                raise ValueError("price_coupling is so strong that a price would move backwards")

    def start(self, state: State, price: Array) -> None:
        """Begin at an (R, 1, m) price."""
        state["price"] = state["price_integral"] = price

    def update(self, state: State, excess: Array) -> None:
        """Move `state["price"]` by an (R, 1, m) excess."""
        live = np.isfinite(excess)
        rise = self._ki * excess
        if self._coupling is not None:
            # A slack resource's price cannot fall further, so the others must not count on that.
            moves = live & ((state["price_integral"] > self._floor) | (excess > 0))
            coupling = self._identity + self._coupling * (moves[..., None] & moves[..., None, :])
            rise = solve(coupling, hold(rise, 0.0)[..., None])[..., 0]
        # The integral itself is clamped, or it would wind down while the limit is slack.
        integral = np.maximum(state["price_integral"] + rise, self._floor)
        price = np.maximum(integral + self._kp * excess, self._floor)
        state["price_integral"] = choose(live, integral, state["price_integral"])
        state["price"] = choose(live, price, state["price"])


class ConstraintLoop:
    """One multiplier μ per local constraint, which integrates the violation inside its unit."""

    def __init__(self, clock: Clock, ki: ArrayLike | None) -> None:
        self._clock, self._tuned = clock, ki is not None
        self._ki = by_constraint("constraint_ki", 0 if ki is None else ki, clock) * clock.seconds

    def start(self, state: State, observation: Observation) -> None:
        """Begin with every multiplier at zero."""
        given, needed = self._ki.shape[-1], observation.constraint.shape[-1]
        if needed and not self._tuned:
            raise ValueError("the units have local constraints, so give constraint_ki")
        if needed and given not in (1, needed):
            raise ValueError(f"constraint_ki has {given} columns for {needed} local constraints")
        state["multiplier"] = np.zeros(observation.constraint.shape)

    def gradient(self, state: State, observation: Observation, flatter: Array) -> Array:
        """Update the multipliers, by less where a unit is `flatter`, and return γ + ∇h μ."""
        gradients = observation.gradients
        if not observation.constraint.size:
            return gradients.cost
        rise = self._ki * hold(observation.constraint, 0.0) * self._clock.due(state) / flatter
        state["multiplier"] = np.maximum(state["multiplier"] + rise, 0.0)
        return gradients.cost + per_input(gradients.constraint, state["multiplier"])


def use_gain(problem: Problem, clock: Clock, use_ki: ArrayLike) -> Array:
    """Return Kc, (R, N, 1): the part of a gap in its use that a unit closes in one update."""
    kc = gain("use_ki", use_ki, (problem.units,))[..., None] * clock.seconds
    if problem.input_use is not None:
        return np.ones_like(kc)
    for _, unit in np.argwhere((kc[..., 0] == 0) & problem.members.any(axis=1)):
        raise ValueError(
            f"use_ki must be positive for {problem.unit_name(unit)}: its use is not a known "
            "multiple of its inputs, so only feedback can bring it to its allocation"
        )
    return kc
