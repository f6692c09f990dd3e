"""Tuning the architectures whose units answer a price."""

from collections.abc import Iterable

import numpy as np

from controllers.interface import Array
from controllers.tuning.design import Design, TimeScales, diagonal, longest, reciprocal
from controllers.tuning.frequency import Response, sensitivity, slowdown
from controllers.tuning.linear import TuningError
from controllers.tuning.simc import FirstOrder, half_rule, simc

_PRICE_UPDATES = 5
"""A price takes at least this many of its updates, however fast the units are."""


def projected(design: Design) -> TimeScales:
    """The centre solves for its price, so there are only the local loops."""
    design.period = np.ceil(design.period / design.coordinator_period - 1e-9)
    design.period *= design.coordinator_period
    return TimeScales.of(design.gradient_loops(), np.nan)


def dual(design: Design) -> TimeScales:
    """Each price integrates an excess that falls by S = Σ Gᵀ H⁻¹ G per unit of price."""
    local = design.gradient_loops()
    time = _price_time(design, local, design.coordinator_period)
    answers = _answers(design, time)
    if design.lacks("price_ki"):
        plants = [_total_use(design, answer) for answer in answers]
        _settle_price(design, _elasticity(design), time, plants, design.coordinator_period)
    return TimeScales.of(local, _price_times(design, _elasticity(design)))


def override(design: Design, critical: Array, track_override: bool = True) -> TimeScales:
    """Tune as dual, with the constraint controllers as tight as SIMC allows.

    `critical` is (N, n, m), and not zero where an input guards a resource.
    """
    units, gains = design.units, design.gains
    count = np.count_nonzero(critical, axis=(0, 1))
    part = (critical != 0) * np.sign(units.slope) * reciprocal(count)
    local = design.gradient_loops(selected=np.count_nonzero(critical, axis=-1) > 0)
    time = _price_time(design, local, design.coordinator_period)
    answers = _answers(design, time)

    slope = np.sum(part * units.slope, axis=(0, 1))
    for row in np.flatnonzero((count > 0) & (slope == 0)).tolist():
        raise TuningError(f"the critical inputs of resource {row + 1} have no effect on its use")
    period = np.max(design.period * critical.any(axis=1), axis=0, initial=design.period.min())
    relief = np.sum(units.use_response @ part, axis=1, keepdims=True)
    if design.lacks("override_ki"):
        design.settle_pi("override_", _tight_simc(design, part), relief, period)
        matched = np.minimum(gains["override_ki"] * slope * reciprocal(count), 1 / period)
        gains.setdefault("override_kaw", matched)
    share = gains["override_ki"] * reciprocal(count)
    kaw = np.minimum(gains.get("override_kaw", share * slope), 1 / period)

    # An idle override passes the excess on to the price, times its integral over its tracking gain.
    elasticity = _elasticity(design) * np.where(count > 0, share * reciprocal(kaw), 1.0)
    if design.lacks("price_ki"):
        if not track_override:
            raise TuningError("with track_override = false, the rules have no price_ki")
        plants = [_idle(design, answer, part, kaw, period) for answer in answers]
        plants += [_active(design, answer, part, relief, period) for answer in answers]
        _settle_price(design, elasticity, time, plants, design.coordinator_period)
    return TimeScales.of(local, _price_times(design, elasticity))


def exchange(design: Design) -> TimeScales:
    """Each unit's price integrates its own excess, so the mean price sees S/N."""
    units, spectrum = design.units, design.units.spectrum
    local = design.gradient_loops(selected=True)
    elasticity = _elasticity(design) / design.problem.units
    if design.lacks("price_ki"):
        # A unit that hears from nobody must be stable too, with share to spare and without.
        held = design.pi("", design.period) * spectrum.untracked(design.selector_tracking)
        answers = design.retreat @ units.slope, held[..., None] * units.slope
        plants = [spectrum.previous[..., None] * (units.slope.mT @ answer) for answer in answers]
        time = _price_time(design, local, float(design.period.max()))
        _settle_price(design, elasticity, time, plants, design.period)
    if design.lacks("kappa"):
        # Weigh a price by the demand that it displaces: in the end, or half of it at once.
        at_once = np.sum(np.asarray(design.gains.get("kp", 0.0))[..., None] * units.slope**2, 1)
        displaced = np.maximum(diagonal(units.elasticity(units.slope)), at_once / 2)
        members = design.problem.members.sum(axis=0)
        design.gains["kappa"] = displaced.sum(axis=0) * reciprocal(members)
    return TimeScales.of(local, _price_times(design, elasticity))


def _elasticity(design: Design) -> Array:
    """Return S, (m,). Inputs at their bounds count as free, which can only slow the price."""
    return np.asarray(diagonal(design.units.elasticity(design.units.slope)).sum(axis=0))


def _price_time(design: Design, local: Array, period: float) -> float:
    return float(np.fmax(design.separation * longest(local), _PRICE_UPDATES * period))


def _price_times(design: Design, elasticity: Array) -> Array:
    rate = design.gains["price_ki"] * elasticity
    times = (1 + design.gains.get("price_kp", 0.0) * elasticity) * reciprocal(rate)
    return np.where(rate > 0, times, np.nan)


def _settle_price(
    design: Design,
    elasticity: Array,
    time: float,
    plants: Iterable[Response],
    period: Array | float,
) -> None:
    """Adopt the gains that settle in `time`, scaled down until they are robust on every plant."""
    spectrum, kp = design.units.spectrum, design.gains.get("price_kp", 0.0)
    ki = (1 + kp * elasticity) * reciprocal(elasticity * time)
    for plant in plants:
        loop = spectrum.pi(0.0, ki, period)[..., None] * plant
        fixed = spectrum.pi(kp, 0 * ki, period)[..., None] * plant if np.any(kp) else None
        ki = ki * slowdown(loop, "price_ki", fixed).min()
    design.gains["price_ki"] = ki


def _answers(design: Design, time: float) -> list[Response]:
    """Tune `constraint_ki`, and return how far a price takes the inputs back, (F, N, n, m).

    With local constraints there are two answers: while they are slack, and while they bind.
    """
    units = design.units
    slack = design.retreat @ units.slope
    if not units.constraint_slope.size:
        return [slack]
    yielding = design.retreat @ units.constraint_slope
    plant = units.constraint_response @ yielding
    if design.lacks("constraint_ki"):
        design.settle_integral("constraint_ki", design.constraint_gains(time), plant)
    control = design.pi("constraint_", design.period)[..., None]
    multipliers = sensitivity(control * plant) @ (control * (units.constraint_response @ slack))
    return [slack, slack - yielding @ multipliers]


def _total_use(design: Design, answer: Response) -> Response:
    return np.asarray(np.sum(design.units.use_response @ answer, axis=1, keepdims=True))


def _tight_simc(design: Design, part: Array) -> tuple[Array, Array]:
    """Return (m,) gains for the critical inputs together, taking each to be as slow as any."""
    system = design.units.use.between(np.eye(design.problem.resources), part)
    each = half_rule(system, design.period, system.delay + design.period)
    guards = part.any(axis=1)
    lag, delay = (np.max(times * guards, axis=0) for times in (each.lag, each.delay))
    together = FirstOrder(np.sum(each.gain * guards, axis=0), lag, delay)
    return simc(together, np.array(design.problem.sample_time), delays=1)


def _idle(design: Design, answer: Response, part: Array, kaw: Array, period: Array) -> Response:
    """Return how far a price lowers what feeds it, (F, 1, m, m), while no override acts."""
    spectrum, count = design.units.spectrum, np.count_nonzero(part, axis=(0, 1))
    use = _total_use(design, answer)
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
