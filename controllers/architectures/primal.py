"""Primal decomposition: allocations move until every unit's opportunity cost is the last unit's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import clip, gain, hold, per_row, pseudo_inverse, shed
from controllers.description import Choice, Description, Gain
from controllers.elements.allocation import Remainder, last_units
from controllers.elements.architecture import UNBOUNDED, Architecture
from controllers.elements.local_layer import ROUNDING, DirectUnits, LinearisedUnits
from controllers.elements.loops import (
    CONSTRAINT_KI,
    KI,
    USE_KI,
    ConstraintLoop,
    use_gain,
)
from controllers.elements.schedule import SCHEDULE_GAINS, Schedule
from controllers.elements.selector import SELECTOR_GAINS, ConstraintSelector, by_constraint
from controllers.interface import Array, Mask, Observation, Problem, State
from controllers.tuning.allocations import direct_rule, marginal_cost, reduced_loops, yielding
from controllers.tuning.design import Design, TimeScales, diagonal, longest, reciprocal
from controllers.tuning.frequency import Response, sensitivity, slowdown
from controllers.tuning.selectors import constraint_selectors
from controllers.tuning.structure import (
    OperatingPoint,
    last_unit_at_bound,
    spare_inputs,
    too_few_inputs,
)

_MARGIN = 2  # standard deviations, so that noise seldom works a selector that cannot give back
_ALLOCATION = Gain("Its integral gain.", "allocation", "resource*resource/cost", "coordinator")


def _rule(design: Design, last: int = -1) -> TimeScales:
    """Tune each allocation on its unit's marginal cost, slower than any loop inside the unit."""
    units, problem, gains = design.units, design.problem, design.gains
    local = np.fmax(design.use_loops(), reduced_loops(design))
    local[~problem.members.any(axis=1)] = np.nan  # no allocation waits for such a unit
    plant = marginal_cost(design)
    if design.lacks("ki"):
        tuned = [name for name in ("kp", "ki") if design.lacks(name)]
        design.settle_pi("", _allocation_rule(design, plant, local), plant, design.period)
        _spare_the_last(design, plant, last, tuned)
    loop = design.pi("", design.period)[..., None] * plant
    count = np.count_nonzero(problem.members * gains["ki"], axis=1)
    scales = TimeScales.of(local, units.spectrum.time_constants(loop, np.minimum(count, 1)))
    if units.constraint_slope.size and design.lacks("constraint_ki"):
        time = design.separation * max(scales.local or 0, scales.coordinator or 0)
        design.settle_integral("constraint_ki", design.constraint_gains(time), yielding(design))
        constraint_selectors(design)
        gains.setdefault("selector_margin", _MARGIN * units.constraint_noise)
        # An allocation that is held back by x in each second would have gone x τ too far.
        gains.setdefault("constraint_kp", gains["constraint_ki"] * time / design.separation)
    return scales


def _refusals(problem: Problem) -> Iterator[str]:
    for unit in np.flatnonzero(too_few_inputs(problem))[:1]:
        used = map(problem.resource_name, np.flatnonzero(problem.members[unit]))
        yield (
            "primal control needs an independent input for each resource that a unit uses, and "
            f"{problem.unit_name(unit)} has too few inputs for {', '.join(used)}. "
            "Use dual, override or exchange."
        )


def _advice(problem: Problem, points: Sequence[OperatingPoint], last: int = -1) -> Iterator[str]:
    inputs = np.concatenate([point.optimum.inputs for point in points])
    stuck = last_unit_at_bound(problem, inputs, last) & [point.binds for point in points]
    for row, unit in enumerate(last_units(problem, last)):
        if times := [point.time for point, hit in zip(points, stuck[:, row], strict=True) if hit]:
            yield (
                f"its last unit, {problem.unit_name(unit)}, sits at a bound while "
                f"{problem.resource_name(row)} is short, at {len(times)} of {len(points)} times "
                f"checked (first at t = {times[0]:.10g} s). Primal control then stays feasible but "
                "misses the optimum at those times. Another `last` may avoid that."
            )


class Primal(Architecture):
    """Each unit drives λ_i − λ_N to zero with its allocation, and unit N gets at most the rest.

    Args:
        problem: the bounds and the resources.
        ki, kp: (R, N, m) gains of the allocation controllers, `ki` per second.
        last: index of unit N. In a row where it takes no part, the last unit that does stands in.
        reduced_ki: (R, N, n) per second, moves a unit's spare inputs down the reduced gradient.
        use_ki: (R, N) per second, brings a measured use to its allocation. With
            `problem.input_use` the inputs meet it in the same sample instead.
        constraint_ki: (R, N, p) per second, gains of the local constraints' multipliers.
        selector_kp, selector_kaw, curvature, curvature_min: as in `Dual`.
        selector_margin: (R, N, p) how far past its limit a reading may be before its selector acts.
        constraint_kp: (R, N, p) how far a multiplier rises with what its selector holds back.

    Example:
        >>> controller = Primal(problem, ki=0.05)
    """

    description = Description(
        "primal control",
        {
            "kp": replace(_ALLOCATION, about="Proportional gain of each allocation.", default=0.0),
            "ki": replace(_ALLOCATION, per_second=True, needed=True),
            "reduced_ki": replace(
                KI,
                about="Integral gain on the reduced gradient.",
                needed=lambda problem, _: bool(spare_inputs(problem).max() > 0),
            ),
            "use_ki": USE_KI,
            "constraint_ki": CONSTRAINT_KI,
            "constraint_kp": replace(
                CONSTRAINT_KI,
                about="How far a multiplier rises with what its selector holds back.",
                per_second=False,
                needed=False,
                default=0.0,
            ),
            **SELECTOR_GAINS,
            "selector_margin": Gain(
                "How far past its limit a noisy reading may be before the selector acts.",
                "constraint",
                "constraint",
                default=0.0,
                searched=False,
            ),
            **SCHEDULE_GAINS,
        },
        choices={"last": Choice("The unit that takes the remainder. Default: the last.", "unit")},
        rule=_rule,
        advice=_advice,
        refusals=_refusals,
        feasible=True,
        colour="#0b66c3",
        in_front=True,
    )

    def __init__(
        self,
        problem: Problem,
        *,
        ki: ArrayLike,
        kp: ArrayLike = 0,
        last: int = -1,
        reduced_ki: ArrayLike = 0,
        use_ki: ArrayLike = 0,
        constraint_ki: ArrayLike | None = None,
        constraint_kp: ArrayLike = 0,
        selector_kp: ArrayLike | None = None,
        selector_kaw: ArrayLike | None = None,
        selector_margin: ArrayLike = 0,
        curvature: ArrayLike | None = None,
        curvature_min: ArrayLike | None = None,
    ) -> None:
        super().__init__(problem)
        seconds = self._clock.seconds
        self._ki = gain("ki", ki, self._members.shape) * seconds
        self._kp = gain("kp", kp, self._members.shape)
        self._kr = gain("reduced_ki", reduced_ki, problem.lower.shape) * seconds
        self._kc = use_gain(problem, self._clock, use_ki)
        self._constraints = ConstraintLoop(self._clock, constraint_ki)
        self._constraint_kp = by_constraint("constraint_kp", constraint_kp, self._clock)
        self._selector = None
        if selector_kp is not None:
            self._selector = ConstraintSelector(
                self._bounds, self._clock, selector_kp, selector_kaw, selector_margin
            )
        self._schedule = Schedule(problem, curvature, curvature_min)
        self._remainder = Remainder(problem, last)
        self._follows = self._members & ~self._remainder.is_last
        self._movable = problem.lower < problem.upper
        self._direct = None
        slope = problem.input_use
        if slope is not None and slope.shape[1:] == (1, 1) and problem.shared_by_all:
            self._direct = DirectUnits(slope[None, :, 0], self._bounds)

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        self._start_limit(state, observation, inputs)
        self._constraints.start(state, observation)
        if self._selector:
            self._selector.start(state, observation, inputs)
        equal_share = self._members * state["limit"] / self._members.sum(axis=0)
        state["inputs"] = inputs
        state["allocation"] = hold(self._use(observation, inputs), equal_share)
        state["price"] = self._members * price
        state["reference"] = price
        # The proportional action starts from the first error seen, without a kick.
        state["error"] = np.zeros_like(state["price"])
        state["has_error"] = np.zeros_like(state["price"], bool)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        flatter = self._schedule.of_inputs(observation, state["reference"])
        softer = self._schedule.of_units(flatter, observation.gradients.constraint)
        gradient = self._constraints.gradient(state, observation, softer)
        limit, pace = self._limit(state, observation), self._pace(observation, flatter)
        if self._direct:
            inputs = self._step_direct(state, self._direct, gradient, limit, pace)
        else:
            inputs = self._step_linearised(state, observation, gradient, limit, pace, flatter)
        if self._selector:
            self._selector.update(state, observation)
            kept = self._selector.keep(state, inputs)
            # The multiplier makes the unit's price tell the others that it can take no more.
            held = per_row(state["constraint_slope"], inputs - kept)
            rise = self._constraint_kp * np.maximum(held, 0.0) / softer
            state["multiplier"] = state["multiplier"] + rise
            room = self._selector.room(state, kept)
            inputs = self._hand_on(state, observation, inputs, kept, room)
        state["inputs"] = inputs
        return inputs, state["price"]

    def _pace(self, observation: Observation, flatter: Array) -> Array:
        """Return the factor on the allocations' gains. Unit N absorbs the others' moves."""
        own = self._schedule.of_units(flatter, observation.gradients.use)
        return np.minimum(own, self._remainder.of_last(own)) if self._schedule.is_on else own

    def _hand_on(
        self,
        state: State,
        observation: Observation,
        wanted: Array,
        inputs: Array,
        room: tuple[Array, Array],
    ) -> Array:
        """Have all units make up, within their `room`, for what the selectors did to the uses."""
        exact, limit = self.problem.input_use, state["limit"]
        slope = hold(self._use_slope(observation), 0.0) if exact is None else exact
        spare = np.maximum(limit - np.add.reduce(state["allocation"], axis=1, keepdims=True), 0.0)
        for row, equality in enumerate(self.problem.equalities):
            moved = np.add.reduce(per_row(slope, inputs - wanted), axis=1, keepdims=True)
            excess = moved if equality else np.maximum(moved - spare, 0.0)
            inputs = shed(inputs, slope[..., row], excess[..., row, None], room, axis=(1, 2))
        if exact is not None:  # where both cannot hold, the shared limit does
            inputs = self._fit(inputs, exact, limit)
        state["allocation"] = state["allocation"] + per_row(slope, inputs - wanted)
        return inputs

    def _step_direct(
        self, state: State, units: DirectUnits, gradient: Array, limit: Array, pace: Array
    ) -> Array:
        """The common case, in which an allocation is an input in another unit of measure."""
        error, live = self._compare(state, units.price(gradient))
        increment = self._increment(state, error, error, live) * pace
        wanted = clip(state["allocation"] + increment, *units.reach)
        state["allocation"] = self._remainder.settle(wanted, units.reach, limit)
        return units.inputs(state["allocation"])

    def _step_linearised(
        self,
        state: State,
        observation: Observation,
        gradient: Array,
        limit: Array,
        pace: Array,
        flatter: Array,
    ) -> Array:
        due, exact = self._clock.due(state), self.problem.input_use
        use = self._use(observation, state["inputs"])
        slope = self._use_slope(observation) if exact is None else exact * self._members[:, None]
        measured = np.isfinite(use + slope.sum(axis=-2)).all(axis=-1, keepdims=True)
        known = measured & np.isfinite(gradient).all(axis=-1, keepdims=True)
        use, slope = np.where(measured, use, 0.0), np.where(measured[..., None], slope, 0.0)
        kc = self._kc * measured * (due if exact is None else True)
        units = LinearisedUnits(state["inputs"], hold(gradient, 0.0), slope, self._bounds)

        price = np.where(known, units.price(self._going_price(state)), np.nan)
        error, live = self._compare(state, price)
        gap, reduced = units.face(self._going_price(state))
        increment = self._increment(state, error, np.where(self._follows, gap, error), live) * pace

        # The others go first, and hand back what their bounds keep them from using.
        allocation = state["allocation"] + increment * self._follows
        # One factor for all of a unit's inputs keeps this step out of its uses.
        if self._schedule.is_on:
            flatter = np.minimum.reduce(
                np.where(self._movable, flatter, UNBOUNDED), -1, keepdims=True
            )
        spare = -self._kr * flatter * reduced * (known & due)
        allocation -= units.move(spare, kc * (allocation - use))
        down, up = units.reach()
        expected = np.where(
            measured, use + per_row(slope, units.inputs - state["inputs"]), allocation
        )
        reach = np.minimum(allocation, expected + down), np.maximum(allocation, expected + up)
        wanted = allocation + increment * self._remainder.is_last
        state["allocation"] = self._remainder.settle(wanted, reach, limit)
        units.force(kc * (state["allocation"] - allocation))
        if exact is None:
            return units.inputs
        inputs = self._fit(units.inputs, exact, limit)
        state["allocation"] = per_row(exact, inputs)
        return inputs

    def _going_price(self, state: State) -> Array:
        """Return λ_N as each unit knows it. Judged by its own price, a saturated unit chatters."""
        return np.where(self._follows, state["reference"], state["price"])

    def _compare(self, state: State, price: Array) -> tuple[Array, Mask]:
        """Return the errors, λ_i − max(0, λ_N) or unit N's own λ_N, and which loops act on them."""
        state["price"] = hold(price, state["price"])
        last_price = self._remainder.of_last(price)
        if self._coordinator_due(state):
            # At its lower bound unit N reports a negative price, which the others must not copy.
            reference = np.maximum(last_price, self._price_floor)
            state["reference"] = np.where(np.isfinite(last_price), reference, state["reference"])
        error = price - self._follows * state["reference"]
        return error, np.isfinite(error + last_price) & self._clock.due(state)

    def _increment(self, state: State, error: Array, integrand: Array, live: Mask) -> Array:
        """Return the PI step. Being added to the applied allocation, it cannot wind up."""
        change = (error - state["error"]) * state["has_error"]
        state["error"] = np.where(live, error, state["error"])
        state["has_error"] = state["has_error"] | live
        return np.where(live, self._kp * change + self._ki * integrand, 0.0)

    def _fit(self, inputs: Array, slope: Array, limit: Array) -> Array:
        """Shrink all inputs if a saturated unit could not meet several allocations at once."""
        for row in np.flatnonzero(~self.problem.equalities):
            use = per_row(slope, inputs)[..., row, None]
            excess = use.sum(axis=1, keepdims=True) - limit[..., row, None]
            excess *= excess > ROUNDING * np.abs(use).sum(axis=1, keepdims=True)
            if excess.any():
                inputs = shed(inputs, slope[..., row], excess, self._bounds, axis=(1, 2))
        return inputs


def _allocation_rule(design: Design, plant: Response, local: Array) -> tuple[Array, Array]:
    """Return those gains, but slow integral action for the units that have `local` loops."""
    units, (kp, ki) = design.units, direct_rule(design)
    cascaded = np.isfinite(local)[:, None]
    if not cascaded.any():
        return kp, ki
    time = design.separation * longest(local)
    slow = reciprocal(diagonal(pseudo_inverse(units.elasticity(units.slope))) * time)
    # A unit's allocations interact, so their fastest mode is faster than any of them alone.
    loop = units.spectrum.pi(0.0, slow, design.period)[..., None] * plant
    fastest = units.spectrum.time_constants(loop, np.ones(len(ki), np.int64))
    slow *= np.minimum(fastest / time, 1.0)[:, None]
    return kp * ~cascaded, np.where(cascaded, np.minimum(ki, slow), ki)


def _spare_the_last(design: Design, plant: Response, last: int, tuned: list[str]) -> None:
    """Scale down the other units' `tuned` gains, since unit N absorbs all their moves at once."""
    problem, gains = design.problem, design.gains
    is_last = Remainder(problem, last).is_last
    follows = problem.members & ~is_last
    # Unit N's price reaches them only as often as the coordinator updates.
    wait = design.units.spectrum.delay((design.coordinator_period - problem.sample_time) / 2)
    absorbing = np.sum(is_last[..., None] * plant * is_last[:, None], axis=1, keepdims=True)

    def scale(factor: Array | float) -> None:
        for name in tuned:
            gains[name] = gains[name] * np.where(follows, factor, 1.0)

    scale(2 / (problem.members.sum(axis=0) + 1))
    for _ in range(3):  # their own feedback keeps the loop from shrinking quite as the gains do
        control = design.pi("", design.period) * follows
        moves = sensitivity(control[..., None] * plant) * control[:, :, None]
        loop = wait[..., None] * absorbing @ moves.sum(axis=1, keepdims=True)
        scale(slowdown(loop, "ki").item())
