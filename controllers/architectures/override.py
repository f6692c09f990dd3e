"""Dual decomposition in which fast constraint controllers override the critical inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.architectures.dual import Dual
from controllers.blocks import clip, gain, hold
from controllers.description import Choice, Description, Gain
from controllers.interface import Array, Observation, Problem, State
from controllers.tuning.design import Design, TimeScales, diagonal, reciprocal
from controllers.tuning.frequency import Response
from controllers.tuning.linear import TuningError
from controllers.tuning.prices import (
    couple_prices,
    price_answers,
    price_time,
    price_times,
    settle_price,
    total_elasticity,
    total_use,
)
from controllers.tuning.selectors import quieter
from controllers.tuning.simc import FirstOrder, half_rule, simc
from controllers.tuning.structure import (
    OperatingPoint,
    suggest_critical,
)

_CLEARLY_MORE = 1.5  # another critical input is suggested if it can give this many times as much
_FAST = Gain(
    "Its integral gain.",
    "resource",
    "guard/resource",
    "override",
    per_second=True,
    runs_in="guards",
)


def _rule(design: Design, critical: Array, track_override: bool = True) -> TimeScales:
    """Tune as dual, with the constraint controllers as tight as SIMC allows.

    `critical` is (N, n, m), and not zero where an input guards a resource.
    """
    units, gains = design.units, design.gains
    count = np.count_nonzero(critical, axis=(0, 1))
    part = (critical != 0) * np.sign(units.slope) * reciprocal(count)
    local = design.gradient_loops(selected=np.count_nonzero(critical, axis=-1) > 0, priced=True)
    time = price_time(design, local, design.coordinator_period)
    answers = price_answers(design, time)

    slope = np.sum(part * units.slope, axis=(0, 1))
    for row in np.flatnonzero((count > 0) & (slope == 0)).tolist():
        name = design.problem.resource_name(row)
        raise TuningError(f"the critical inputs of {name} have no effect on its use")
    period = np.max(design.period * critical.any(axis=1), axis=0, initial=design.period.min())
    relief = np.sum(units.use_response @ part, axis=1, keepdims=True)
    if design.lacks("override_ki"):
        design.settle_pi("override_", _tight_simc(design, part, period), relief, period)
        matched = np.minimum(gains["override_ki"] * slope * reciprocal(count), 1 / period)
        gains.setdefault("override_kaw", matched)
    share = gains["override_ki"] * reciprocal(count)
    kaw = np.minimum(gains.get("override_kaw", share * slope), 1 / period)

    # An idle override passes the excess on to the price, times its integral over its tracking gain.
    elasticity = total_elasticity(design) * np.where(count > 0, share * reciprocal(kaw), 1.0)
    if design.lacks("price_ki"):
        if not track_override:
            raise TuningError("with track_override = false, the rules have no price_ki")
        couple_prices(design)
        plants = [_idle(design, answer, part, kaw, period) for answer in answers]
        plants += [_active(design, answer, part, relief, period) for answer in answers]
        settle_price(design, elasticity, time, plants, design.coordinator_period)
    return TimeScales.of(local, price_times(design, elasticity))


def _advice(
    problem: Problem, points: Sequence[OperatingPoint], critical: Array, **_: object
) -> Iterator[str]:
    chosen = critical != 0
    for row in np.flatnonzero(problem.equalities).tolist():
        yield (
            f"{problem.resource_name(row)} is an equality, which has no override, so it is "
            "controlled exactly as under dual."
        )
    for row in np.flatnonzero(~problem.equalities).tolist():
        if not (tight := [point for point in points if point.binds[row]]):
            continue
        slopes = np.mean([point.gradients.use[0] for point in tight], axis=0)
        inputs = np.mean([point.optimum.inputs[0] for point in tight], axis=0)
        favoured = np.where(chosen, _CLEARLY_MORE * chosen[..., row].sum(), 1.0)
        best = suggest_critical(problem, favoured * slopes, inputs)[..., row] != 0
        resource = problem.resource_name(row)
        for unit, index in np.argwhere(best & ~chosen[..., row]).tolist():
            yield (
                f'consider critical.{resource} = ["{problem.input_name(unit, index)}"]. While '
                f"{resource} is short, that input has much more to give back than the present one."
            )


class Override(Dual):
    """`Dual`, with a selector on each critical input and a price fed by what it holds back.

    Args:
        problem: the bounds and the resources.
        ki, kp, kaw, price_ki, price_kp, backoff, constraint_ki: as in `Dual`.
        selector_kp, selector_kaw, price_coupling, curvature, curvature_min: likewise.
        critical: (N, n, m), the sign of G where an input guards a resource, otherwise 0. A
            resource that nothing guards is priced as in `Dual`.
        override_ki, override_kp: (R, m) magnitudes of the constraint controller's gains, which
            are divided among a resource's critical inputs.
        override_kaw: (R, m) its tracking gain. The default, its integral gain times |G|, makes
            an idle override report ρ/|G| to the price.
        track_override: whether the gradient controller tracks the selector as well as its bounds.

    Example:
        >>> controller = Override(problem, ki=0.1, price_ki=0.01,
        ...                       critical=[[[0]], [[1]]], override_ki=0.2)
    """

    description = Description(
        "dual control with override",
        {
            **Dual.description.gains,
            **{
                name: replace(Dual.description.gains[name], unit="cost/resource/guard")
                for name in ("price_kp", "price_ki")
            },
            "override_kp": replace(
                _FAST,
                about="Proportional gain of the constraint controller.",
                per_second=False,
                default=0.0,
            ),
            "override_ki": replace(_FAST, needed=True),
            "override_kaw": replace(_FAST, about="Its tracking gain.", unit="1", layer=None),
        },
        choices={
            "critical": Choice(
                'By resource, the `"subsystem"` or `"subsystem.input"` entries that guard it. '
                "Default: the input with the most to give.",
                "guards",
            ),
            "track_override": Choice(
                "Whether an overridden gradient loop tracks the applied input, or only its bounds.",
                "switch",
            ),
        },
        rule=_rule,
        advice=_advice,
        colour="#8e3bb5",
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
        critical: ArrayLike,
        override_ki: ArrayLike,
        override_kp: ArrayLike = 0,
        override_kaw: ArrayLike | None = None,
        track_override: bool = True,
        selector_kp: ArrayLike | None = None,
        selector_kaw: ArrayLike | None = None,
        price_coupling: ArrayLike | None = None,
        curvature: ArrayLike | None = None,
        curvature_min: ArrayLike | None = None,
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
            selector_kp=selector_kp,
            selector_kaw=selector_kaw,
            price_coupling=price_coupling,
            curvature=curvature,
            curvature_min=curvature_min,
        )
        sign = _checked_pairing(problem, critical)
        count = np.abs(sign).sum(axis=(0, 1))
        self._guarded = count > 0
        self._may_fall_freely = problem.equalities | self._guarded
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
        inputs = self._kept(state, self._select(demand, override))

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
            name, resource = problem.input_name(unit, index), problem.resource_name(row)
            raise ValueError(f"{name} cannot guard {resource}: {reason}")
    return sign


def _tight_simc(design: Design, part: Array, period: Array) -> tuple[Array, Array]:
    """Return (m,) gains for the critical inputs together, taking each to be as slow as any."""
    system = design.units.use.between(np.eye(design.problem.resources), part)
    each = half_rule(system, design.period, system.delay + design.period)
    guards = part.any(axis=1)
    lag, delay = (np.max(times * guards, axis=0) for times in (each.lag, each.delay))
    together = FirstOrder(np.sum(each.gain * guards, axis=0), lag, delay)
    rule = simc(together, np.array(design.problem.sample_time), delays=1)
    ranges = np.minimum(design.problem.upper - design.problem.lower, 1e100)[..., None]
    noise = np.sqrt(np.sum(design.units.use_noise**2, axis=0))
    return quieter(rule, period, noise, np.sum(ranges * (part != 0), axis=(0, 1)))


def _idle(design: Design, answer: Response, part: Array, kaw: Array, period: Array) -> Response:
    """Return how far a price lowers what feeds it, (F, 1, m, m), while no override acts."""
    spectrum, count = design.units.spectrum, np.count_nonzero(part, axis=(0, 1))
    use = total_use(design, answer)
    control = design.pi("override_", period) * reciprocal(count)
    gap = np.sum(part.mT @ answer, axis=1, keepdims=True) + control[..., None] * use
    seen = (spectrum.previous * spectrum.untracked(kaw))[..., None] * gap
    return np.where((count > 0)[:, None], seen, use)


def _active(
    design: Design, answer: Response, part: Array, relief: Response, period: Array
) -> Response:
    """Return the same while the overrides hold the limits, for each resource on its own."""
    units, spectrum = design.units, design.units.spectrum
    freed = np.sum(units.use_response.mT * answer * (part == 0), axis=(1, 2))[:, None]
    control = design.pi("override_", period)
    taken = part * (freed * control / (1 + control * diagonal(relief)))[:, None]
    gradient = units.slope + diagonal(units.gradient_response)[..., None] * taken
    gap = design.pi("", design.period)[..., None] * gradient + taken
    gap *= (spectrum.previous * spectrum.untracked(design.selector_tracking))[..., None]
    return np.asarray(np.sum(part * gap, axis=(1, 2))[:, None, None] * np.eye(part.shape[-1]))
