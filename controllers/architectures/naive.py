"""The baseline without coordination: every unit gets an equal share of each limit."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import per_row, shed
from controllers.description import Description
from controllers.elements.architecture import Architecture
from controllers.elements.loops import (
    GRADIENT_GAINS,
    KI,
    USE_KI,
    GradientLoop,
    use_gain,
)
from controllers.interface import Array, Observation, Problem, State
from controllers.tuning.design import Design, TimeScales


def _rule(design: Design) -> TimeScales:
    """Units that were given no gradient loops just take their shares."""
    local = design.gradient_loops() if design.named & GRADIENT_GAINS.keys() else np.nan
    return TimeScales.of(np.fmax(local, design.use_loops()), np.nan)


class Naive(Architecture):
    """Splits each limit equally among the units that use it. Local constraints are ignored.

    Args:
        problem: the bounds and the resources.
        ki, kp, kaw: (R, N, n) gains as in `Dual`. With them a unit seeks its own optimum at price
            zero, capped by its shares. Without `ki` it takes as much as its shares allow.
        use_ki: (R, N) per second, brings a measured use to its share. Needed only where the
            problem has no `input_use`.

    Example:
        >>> controller = Naive(problem, ki=0.1)
    """

    description = Description(
        "the equal split",
        GRADIENT_GAINS
        | {
            "ki": replace(KI, needed=lambda _, given: "kp" in given or "kaw" in given),
            "use_ki": USE_KI,
        },
        rule=_rule,
        role="baseline",
        feasible=True,
        colour="#969696",
    )

    def __init__(
        self,
        problem: Problem,
        *,
        ki: ArrayLike | None = None,
        kp: ArrayLike = 0,
        kaw: ArrayLike | None = None,
        use_ki: ArrayLike = 0,
    ) -> None:
        super().__init__(problem)
        self._loop = None
        if ki is not None:
            self._loop = GradientLoop(self._bounds, self._clock, ki=ki, kp=kp, kaw=kaw)
        elif np.any(kp) or kaw is not None:
            raise ValueError("kp and kaw need ki; without it every unit just takes its share")
        self._kc = use_gain(problem, self._clock, use_ki)
        self._part = self._members / np.maximum(self._members.sum(axis=0), 1)
        # Each pass is a row, and whether a unit goes up to its share as well as down to it.
        # Filling one share can overfill another, so the caps come last.
        fills = problem.equalities | (ki is None)
        caps = ~problem.equalities & (ki is not None or problem.resources > 1)
        self._passes = [(row, True) for row in np.flatnonzero(fills)]
        self._passes += [(row, False) for row in np.flatnonzero(caps)]

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        self._start_limit(state, observation, inputs)
        state["inputs"] = state["demand"] = inputs
        if self._loop:
            self._loop.start(state, observation.gradients.cost, inputs)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        share = self._part * self._limit(state, observation)
        if self._loop:
            live = self._loop.live(state, observation.gradients.cost)
            demand = self._loop.demand(state, observation.gradients.cost, live)
            state["inputs"] = self._ration(state, observation, demand, share)
            self._loop.track(state, state["inputs"], live)
        else:
            state["inputs"] = self._ration(state, observation, state["demand"], share)
        return state["inputs"], np.zeros_like(state["limit"])

    def _ration(self, state: State, observation: Observation, demand: Array, share: Array) -> Array:
        if self.problem.input_use is not None:
            return self._fit(demand, self.problem.input_use, share)
        # The linearised use may close the part Kc of the measured gap.
        slope = self._use_slope(observation)
        gap = share - self._use(observation, state["inputs"])
        target = per_row(slope, state["inputs"]) + self._kc * gap
        live = np.isfinite(target).all(axis=-1, keepdims=True) & self._clock.due(state)
        return np.where(live, self._fit(demand, slope, target), state["inputs"])

    def _fit(self, inputs: Array, slope: Array, target: Array) -> Array:
        for row, fill in self._passes:
            excess = (per_row(slope, inputs) - target)[..., row, None]
            excess = excess if fill else np.maximum(excess, 0.0)
            inputs = shed(inputs, slope[..., row], excess, self._bounds, axis=-1)
        return inputs
