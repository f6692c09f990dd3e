"""Projected primal: each sample, the lowest price at which the units' answers fit the limit."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.blocks import clip, hold, shed
from controllers.description import Description
from controllers.elements.architecture import (
    Architecture,
    Clock,
)
from controllers.elements.clearing import clearing_price
from controllers.elements.loops import (
    GRADIENT_GAINS,
    GradientLoop,
)
from controllers.elements.schedule import SCHEDULE_GAINS, Schedule
from controllers.interface import Array, Observation, Problem, State
from controllers.tuning.design import Design, TimeScales

ALL_INPUTS = (1, 2)


def _periods(problem: Problem) -> NDArray[np.int64]:
    """A unit can only move when the centre is there to make room for it."""
    return -(-problem.periods // problem.coordinator_period) * problem.coordinator_period


def _rule(design: Design) -> TimeScales:
    """The centre solves for its price, so there are only the local loops."""
    design.period = _periods(design.problem)[:, None].astype(float) * design.problem.sample_time
    return TimeScales.of(design.gradient_loops(), np.nan)


def _refusals(problem: Problem) -> Iterator[str]:
    if problem.resources > 1:
        yield (
            "projected primal solves for a single price, so it handles one resource, not "
            f"{problem.resources}; share exchange keeps several within their limits"
        )


class ProjectedPrimal(Architecture):
    """The gradient controllers of `Dual`, under a centre that knows how they will answer a price.

    Args:
        problem: the bounds and the resources.
        ki, kp, kaw: (R, N, n) gains of the gradient controllers, as in `Dual`.
        curvature, curvature_min: as in `Dual`.

    Example:
        >>> controller = ProjectedPrimal(problem, ki=0.1)
    """

    description = Description(
        "projected primal",
        GRADIENT_GAINS | SCHEDULE_GAINS,
        rule=_rule,
        refusals=_refusals,
        exact_use=True,
        local_constraints=False,
        periods=_periods,
        feasible=True,
        colour="#17b4cf",
    )

    def __init__(
        self,
        problem: Problem,
        *,
        ki: ArrayLike,
        kp: ArrayLike = 0,
        kaw: ArrayLike | None = None,
        curvature: ArrayLike | None = None,
        curvature_min: ArrayLike | None = None,
    ) -> None:
        super().__init__(problem)
        self._slope = self._exact_use[None, :, :, 0]
        self._clock = Clock(_periods(problem), problem.sample_time)
        self._loop = GradientLoop(self._bounds, self._clock, ki=ki, kp=kp, kaw=kaw)
        self._schedule = Schedule(problem, curvature, curvature_min)
        ends = self._slope * self._bounds[0], self._slope * self._bounds[1]
        self._reach = np.minimum(*ends), np.maximum(*ends)

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        self._start_limit(state, observation, inputs)
        gradient = observation.gradients.cost + self._slope * price
        self._loop.start(state, gradient * self._schedule.of_inputs(observation, price), inputs)
        state["price"] = price

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        limit, gradient = self._limit(state, observation), observation.gradients.cost
        live = self._loop.live(state, gradient)
        flatter = self._schedule.of_inputs(observation, state["price"])
        unpriced, response = self._loop.answer(state, gradient * flatter, live)
        response = response * flatter * self._slope**2
        use = self._slope * unpriced
        # Where the limit is slack the root is negative, or one of many; the price is then zero.
        binds = (_total(clip(use, *self._reach)) > limit) | self.problem.equalities
        price = hold(clearing_price(use, response, self._reach, limit, ALL_INPUTS), state["price"])
        price = np.where(binds, np.maximum(price, self._price_floor), 0.0)
        moving = np.logical_or.reduce(live, axis=ALL_INPUTS, keepdims=True)
        state["price"] = np.where(moving, price, state["price"])
        inputs = self._loop.demand(state, (gradient + self._slope * state["price"]) * flatter, live)

        # Units that stand still do not hear the price, so a falling limit must cut them directly.
        excess = _total(self._slope * inputs) - limit
        excess = np.maximum(excess, self._price_floor)
        if np.count_nonzero(excess):
            state["demand"] = shed(inputs, self._slope, excess, self._bounds, ALL_INPUTS)
        return state["demand"], state["price"]


def _total(values: Array) -> Array:
    return np.asarray(np.add.reduce(values, axis=ALL_INPUTS, keepdims=True))
