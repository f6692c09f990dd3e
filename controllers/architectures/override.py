"""Dual decomposition in which fast constraint controllers override the critical inputs."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.architectures.dual import Dual
from controllers.blocks import clip, gain, hold
from controllers.interface import Array, Observation, Problem, State


class Override(Dual):
    """`Dual`, with a selector on each critical input and a price fed by what it holds back.

    Args:
        critical: (N, n, m), the sign of G where an input guards a resource, otherwise 0. A
            resource that nothing guards is priced as in `Dual`.
        override_ki, override_kp: (R, m) magnitudes of the constraint controller's gains, which
            are divided among a resource's critical inputs.
        override_kaw: (R, m) its tracking gain. The default, its integral gain times |G|, makes
            an idle override report ρ/|G| to the price.
        track_override: whether the gradient controller tracks the selector as well as its bounds.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        ki: ArrayLike,
        kp: ArrayLike = 0,
        kaw: ArrayLike | None = None,
        price_ki: ArrayLike,
        price_kp: ArrayLike = 0,
        backoff: ArrayLike = 0,
        constraint_ki: ArrayLike | None = None,
        critical: ArrayLike,
        override_ki: ArrayLike,
        override_kp: ArrayLike = 0,
        override_kaw: ArrayLike | None = None,
        track_override: bool = True,
    ) -> None:
        super().__init__(
            problem,
            ki=ki,
            kp=kp,
            kaw=kaw,
            price_ki=price_ki,
            price_kp=price_kp,
            backoff=backoff,
            constraint_ki=constraint_ki,
        )
        sign = _checked_pairing(problem, critical)
        count = np.abs(sign).sum(axis=(0, 1))
        self._guarded = count > 0
        self._signed_part = sign / np.maximum(count, 1)
        self._track_override = track_override
        # Added to an override, these take it out of the selector that it does not belong to.
        self._unless_ceiling = np.where(sign > 0, 0.0, np.inf)
        self._unless_floor = np.where(sign < 0, 0.0, -np.inf) if (sign < 0).any() else None

        def by_pair(name: str, value: ArrayLike) -> Array:
            return gain(name, value, (problem.resources,))[:, None, None]

        seconds = self._clock.seconds[..., None]
        self._ki = by_pair("override_ki", override_ki) * self._signed_part * seconds
        self._kp = by_pair("override_kp", override_kp) * self._signed_part
        self._kaw: Array | None = None
        if override_kaw is not None:
            self._kaw = np.minimum(by_pair("override_kaw", override_kaw) * seconds, 1.0)
        elif problem.input_use is not None:
            self._kaw = self._matched_tracking(problem.input_use)

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        super()._start(state, observation, inputs, price)
        residual = hold(self._residual(observation), 0.0)[:, None]
        state["override"] = np.repeat(inputs[..., None], self.problem.resources, axis=-1)
        state["override_integral"] = state["override"] + self._kp * residual
        state["auxiliary"] = np.zeros_like(price)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        residual = self._residual(observation)
        known = np.isfinite(residual)
        # The override holds the residual at zero, so the residual cannot tell the price anything.
        excess = np.where(self._guarded & known, state["auxiliary"], residual)
        demand, live = self._demand(state, observation, excess)

        acting = known[:, None] & self._clock.due(state)[..., None]
        integral = state["override_integral"] - self._ki * residual[:, None]
        override = np.where(acting, integral - self._kp * residual[:, None], state["override"])
        inputs = self._select(demand, override)

        kaw = self._kaw
        if kaw is None:
            kaw = self._matched_tracking(observation.gradients.use)
        integral += kaw * (inputs[..., None] - override)
        state["override_integral"] = np.where(acting, integral, state["override_integral"])
        state["override"] = override
        if self._track_override:
            self._loop.track(state, inputs, live)
        # The demand is within its bounds and the override is not. Any other choice hides a
        # violation from the price once the critical input saturates.
        held_back = self._signed_part * (demand[..., None] - override)
        state["auxiliary"] = np.add.reduce(held_back, axis=(1, 2))[:, None]
        return inputs, state["price"]

    def _select(self, demand: Array, override: Array) -> Array:
        """Apply the max selectors, the min selectors and the bounds; the later wins a conflict."""
        if self._unless_floor is not None:
            demand = np.maximum(demand, np.maximum.reduce(override + self._unless_floor, axis=-1))
        ceiling = np.minimum.reduce(override + self._unless_ceiling, axis=-1)
        return clip(np.minimum(demand, ceiling), *self._bounds)

    def _matched_tracking(self, use_gradient: Array) -> Array:
        # Where G is missing, fmin gives full tracking, which cannot wind up.
        return np.asarray(np.fmin(np.abs(self._ki * use_gradient), 1.0))


def _checked_pairing(problem: Problem, critical: ArrayLike) -> Array:
    sign = np.asarray(critical, float)
    shape = (*problem.lower.shape, problem.resources)
    if sign.shape != shape or not np.isin(sign, (-1, 0, 1)).all():
        raise ValueError(f"critical must have shape {shape} and hold only -1, 0 and 1")
    use = sign if problem.input_use is None else problem.input_use
    for wrong, reason in (
        (problem.equalities, "a one-sided selector cannot hold an equality"),
        (~problem.members[:, None], "the unit does not use that resource"),
        ((problem.lower == problem.upper)[..., None], "its bounds leave it no room to move"),
        (np.sign(use) != sign, "its effect on that resource does not have the sign given"),
    ):
        for unit, index, row in np.argwhere((sign != 0) & wrong):
            raise ValueError(f"input {index} of unit {unit} cannot guard resource {row}: {reason}")
    return sign
