"""Dual decomposition: a coordinator prices each resource, and the units answer the price."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, gain, per_input
from controllers.description import Description, Gain
from controllers.elements.architecture import Architecture
from controllers.elements.loops import (
    BY_EXCESS,
    CONSTRAINT_KI,
    GRADIENT_GAINS,
    PRICE_COUPLING,
    PRICE_KI,
    PRICE_START,
    ConstraintLoop,
    GradientLoop,
    PriceLoop,
)
from controllers.elements.schedule import SCHEDULE_GAINS, Schedule
from controllers.elements.selector import SELECTOR_GAINS, ConstraintSelector
from controllers.interface import Array, Mask, Observation, Problem, State
from controllers.tuning.design import Design, TimeScales
from controllers.tuning.prices import (
    couple_prices,
    price_answers,
    price_time,
    price_times,
    settle_price,
    total_elasticity,
    total_use,
)


def _rule(design: Design) -> TimeScales:
    """Each price integrates an excess that falls by S = Σ Gᵀ H⁻¹ G per unit of price."""
    local = design.gradient_loops(priced=True)
    time = price_time(design, local, design.coordinator_period)
    answers = price_answers(design, time)
    if design.lacks("price_ki"):
        couple_prices(design)
        plants = [total_use(design, answer) for answer in answers]
        settle_price(design, total_elasticity(design), time, plants, design.coordinator_period)
    return TimeScales.of(local, price_times(design, total_elasticity(design)))


class Dual(Architecture):
    """Each unit drives γ + G λ + ∇h μ to zero, while λ integrates the excess over the limit.

    Integral and tracking gains are per second, and each gain broadcasts to its shape.

    Args:
        problem: the bounds and the resources.
        ki, kp, kaw: (R, N, n) gains of the gradient controllers. By default `kaw` is ki/kp,
            and a pure integral controller stops at its bounds.
        price_ki, price_kp: (R, m) gains of the coordinator. A `price_kp` gives the augmented
            Lagrangian.
        backoff: (R, m) margin kept below each limit.
        constraint_ki: (R, N, p) gains of the local constraints' multipliers.
        selector_kp, selector_kaw: (R, N, p) gains of the local constraints' fast controllers.
        price_coupling: (R, m, m) S_jk/S_jj, which moves the prices together.
        curvature, curvature_min: (R, N, n) make the gains follow `gradients.curvature`.

    Example:
        >>> controller = Dual(problem, ki=0.1, price_ki=0.01)
    """

    description = Description(
        "dual control",
        GRADIENT_GAINS
        | SCHEDULE_GAINS
        | SELECTOR_GAINS
        | {
            "constraint_ki": CONSTRAINT_KI,
            "price_kp": Gain(
                "Proportional gain of the price: the augmented Lagrangian's penalty.",
                "resource",
                BY_EXCESS,
                "coordinator",
                runs_in="coordinator",
                default=0.0,
            ),
            "price_ki": PRICE_KI,
            "price_coupling": PRICE_COUPLING,
            "price_start": PRICE_START,
            "backoff": Gain(
                "How far below the limit to aim.", "resource", default=0.0, tuned=False
            ),
        },
        rule=_rule,
        colour="#d62728",
        variants={"backoff": "#e8b000"},
        in_front=True,
    )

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
        selector_kp: ArrayLike | None = None,
        selector_kaw: ArrayLike | None = None,
        price_coupling: ArrayLike | None = None,
        curvature: ArrayLike | None = None,
        curvature_min: ArrayLike | None = None,
    ) -> None:
        super().__init__(problem)
        self._loop = GradientLoop(self._bounds, self._clock, ki=ki, kp=kp, kaw=kaw)
        self._prices = PriceLoop(
            problem, self._price_floor, ki=price_ki, kp=price_kp, coupling=price_coupling
        )
        self._schedule = Schedule(problem, curvature, curvature_min)
        self._may_fall_freely = problem.equalities
        self._selector = None
        if selector_kp is not None:
            self._selector = ConstraintSelector(
                self._bounds, self._clock, selector_kp, selector_kaw
            )
        self._constraints = ConstraintLoop(self._clock, constraint_ki)
        self._backoff = gain("backoff", backoff, (problem.resources,), signed=True)

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        gradients = observation.gradients
        gradient = gradients.cost + per_input(gradients.use, price)
        self._loop.start(state, gradient * self._schedule.of_inputs(observation, price), inputs)
        if self._selector:
            self._selector.start(state, observation, inputs)
        self._prices.start(state, price)
        self._constraints.start(state, observation)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        demand, _ = self._demand(state, observation, self._residual(observation))
        return self._kept(state, demand), state["price"]

    def _scheduled(self, state: State, excess: Array, now: Array, tuned: Array) -> Array:
        """Scale an excess by how far a price lowers the uses `now`, against when it was `tuned`.

        No more slack counts than a price of zero would seem to take up. Where a cost flattens, a
        price that fell on all of it would be far too low by the time the units had answered.
        """
        most = state["price"] * now
        excess = np.where(self._may_fall_freely | (most <= 0), excess, np.maximum(excess, -most))
        return np.where(tuned > 0, excess * tuned / np.maximum(now, TINY), excess)

    def _kept(self, state: State, inputs: Array) -> Array:
        """Give the local constraints the last word, also while a gradient is missing."""
        if self._selector:
            inputs = state["inputs"] = self._selector.keep(state, inputs)
        return inputs

    def _residual(self, observation: Observation) -> Array:
        """Return ρ + b, (R, 1, m)."""
        total = np.add.reduce(np.where(self._members, observation.use, 0.0), axis=1)
        return np.asarray(total - observation.limit + self._backoff)[:, None]

    def _demand(self, state: State, observation: Observation, excess: Array) -> tuple[Array, Mask]:
        """Price the excess, and return what the units then want and which of them updated."""
        gradients, schedule = observation.gradients, self._schedule
        flatter = schedule.of_inputs(observation, state["price"])
        if self._coordinator_due(state):
            excess = self._answerable(state, observation, excess)
            if schedule.is_on:
                answers = schedule.answers(flatter, gradients.use)
                now, tuned = (np.add.reduce(x, axis=1, keepdims=True) for x in answers)
                excess = self._scheduled(state, excess, now, tuned)
            self._prices.update(state, excess)
        yielding = schedule.of_units(flatter, gradients.constraint)
        gradient = self._constraints.gradient(state, observation, yielding)
        gradient = (gradient + per_input(gradients.use, state["price"])) * flatter
        live = self._loop.live(state, gradient)
        if self._selector:
            self._selector.update(state, observation)
            free, response = self._loop.answer(state, gradient, live)
            gradient = gradient + self._selector.pressure(state, free, response * flatter) * flatter
        return self._loop.demand(state, gradient, live), live

    def _answerable(self, state: State, observation: Observation, excess: Array) -> Array:
        """Return the excess, or 0 where no input can answer it, lest a price wind up."""
        can_fall, can_rise = state["demand"] > self._bounds[0], state["demand"] < self._bounds[1]
        if np.count_nonzero(can_fall & can_rise) == can_fall.size:
            return excess
        push = self._use_slope(observation) * excess[:, None]
        answers = np.where(
            push > 0, can_fall[..., None], can_rise[..., None] & (push < 0)
        ) | np.isnan(push)
        # Below the limit a price must go on falling, or it would stay high while nothing is short.
        stuck = ~np.any(answers, axis=(1, 2), keepdims=True)[:, 0] & (
            self.problem.equalities | (excess > 0)
        )
        return np.where(stuck, 0.0, excess)
