"""What the tuning of every architecture starts from, and the loops inside each unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controllers.blocks import TINY, pseudo_inverse
from controllers.elements.loops import PURE_INTEGRAL_TRACKING
from controllers.interface import Array, Mask, Problem
from controllers.tuning.frequency import Response, Spectrum, sensitivity, slowdown
from controllers.tuning.linear import Linear, TuningError
from controllers.tuning.simc import half_rule, simc

UPDATES = 10
"""A gradient loop takes at least this many of its updates, so that it averages their noise."""
DELAYS = 3
"""It also takes this many dead times. SIMC's tightest choice is one, but curvatures are vague."""
_DAMPING = 5  # gives a damping ratio of 1.1, and of 0.5 with four inputs in five at their bounds


@dataclass(frozen=True)
class TimeScales:
    """Closed-loop time constants in seconds, or None where there is no such layer.

    Args:
        local: of the slowest loop inside a unit.
        coordinator: of the fastest loop that shares out a resource.
        separation: `coordinator` over `local`.
        curvature_ratio: of a unit's steepest curvature over the scenario to its flattest, if that
            matters. The figures above are then for the steepest.
        flat_local, flat_coordinator, flat_separation: the same for the flattest.

    Example:
        >>> TimeScales.of(local=[8.0, 10.0], coordinator=50.0).separation
        5.0
    """

    local: float | None
    coordinator: float | None
    separation: float | None
    curvature_ratio: float | None = None
    flat_local: float | None = None
    flat_coordinator: float | None = None
    flat_separation: float | None = None

    @classmethod
    def of(cls, local: Array | float, coordinator: Array | float) -> "TimeScales":
        """Sum up the time constants of each layer's loops, among which NaN stands for none."""
        slow, fast = longest(local), -longest(-np.asarray(coordinator))
        return cls(*(x if np.isfinite(x) else None for x in (slow, fast, fast / slow)))


def longest(times: Array | float) -> float:
    """Return the largest value that is not NaN, if there is one."""
    return float(np.fmax.reduce(np.ravel(times), initial=np.nan))


def reciprocal(values: Array) -> Array:
    """Return 1/values, and 0 for a loop that is not there."""
    return np.where(values > 0, 1 / np.maximum(values, TINY), 0.0)


def diagonal(matrices: Array) -> Array:
    """Return the diagonals of (..., k, k) matrices."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


class LinearUnits:
    """The linearised units of a problem, which any number of controllers can be tuned on.

    The outputs of `system` are the n gradients of the Lagrangian, the m uses and the p local
    constraints. Its states should be scaled to a similar size.

    An input whose cost is linear has a `stand_in` curvature, (N, n), which sets the size of its
    gains. `noise`, (N, m + p), is the standard deviation of the measured uses and constraints.
    """

    def __init__(
        self,
        problem: Problem,
        system: Linear,
        stand_in: Array | None = None,
        noise: Array | None = None,
    ) -> None:
        n, m = problem.lower.shape[1], problem.resources
        self.stand_in = np.zeros(problem.lower.shape) if stand_in is None else stand_in
        noise = np.zeros_like(system.d[:, n:, 0]) if noise is None else noise
        self.use_noise, self.constraint_noise = noise[:, :m], noise[:, m:]
        direct = system.d.copy()
        direct[:, :n] += self.stand_in[..., None] * np.eye(n)
        system = replace(system, d=direct)
        self.movable: Mask = problem.lower < problem.upper
        shown = np.ones_like(system.d[..., 0])
        shown[:, :n], shown[:, n : n + m] = self.movable, problem.members
        system = system.between(
            shown[..., None] * np.eye(shown.shape[1]), self.movable[..., None] * np.eye(n)
        )
        poles = np.linalg.eigvals(system.a)
        for unit in np.flatnonzero(~(poles.real < 0).all(axis=1)).tolist():
            raise TuningError("its model is not stable at the operating point", unit=unit)
        self.gradient, self.use = system.rows(slice(n)), system.rows(slice(n, n + m))
        self.slope: Array = self.use.gain.mT
        """(N, n, m) G."""
        self.constraints = system.rows(slice(n + m, None))
        self.constraint_slope: Array = self.constraints.gain.mT
        """(N, n, p) ∇h."""
        self.hessian = self.gradient.gain
        padded = (self.hessian + self.hessian.mT) / 2 + ~self.movable[..., None] * np.eye(n)
        size = np.sqrt(reciprocal(diagonal(padded)))
        least = np.linalg.eigvalsh(size[..., None] * padded * size[:, None])[:, 0]
        for unit in np.flatnonzero(~(least > 1e-6)).tolist():
            raise TuningError(
                "its cost does not curve upwards in every input at the operating point", unit=unit
            )
        self.compliance = np.linalg.inv(padded)
        """(N, n, n) H⁻¹."""
        self.lag: Array = np.max(1 / np.abs(poles), axis=1, keepdims=True)
        """(N, 1) the slowest time constant, in seconds."""

        waits = (self.lag, system.delay, np.array(UPDATES * problem.sample_time))
        slowest = max(float(wait.max()) for wait in waits) * float(problem.periods.max())
        self.spectrum = Spectrum(problem.sample_time, slowest)
        responses = np.split(self.spectrum.of(system), [n, n + m], axis=2)
        self.gradient_response, self.use_response, self.constraint_response = responses

    def elasticity(self, slope: Array) -> Array:
        """Return slopeᵀ H⁻¹ slope, (N, k, k): how far a unit price lowers what it is put on."""
        return np.asarray(slope.mT @ self.compliance @ slope)


class Design:
    """One controller's `gains`, by name. A tuning rule adds those that it `lacks`.

    Args:
        units: linearised, with the (N, n, n) `hessian` and the (N, n, m) `slope` of the uses.
        problem: the bounds and the resources.
        given: the gains that are to stay.
        separation: how many times slower than the units a coordinator is to be.

    Example:
        >>> def rule(design):  # tunes kp, ki and kaw by SIMC
        ...     return TimeScales.of(design.gradient_loops(), np.nan)
    """

    def __init__(
        self, units: LinearUnits, problem: Problem, given: Mapping[str, Array], separation: float
    ) -> None:
        self.units, self.problem, self.separation = units, problem, separation
        self.gains = dict(given)
        self.named = set(given)
        """The gains that the scenario has, even if they are to be derived afresh."""
        self.period: Array = problem.periods[:, None].astype(float) * problem.sample_time
        """(N, 1) seconds between a unit's updates."""
        self.coordinator_period = problem.coordinator_period * problem.sample_time

    def lacks(self, gain: str) -> bool:
        return gain not in self.gains

    def pi(self, prefix: str, period: Array | float) -> Response:
        """Return the (F, B, k) response of the PI controllers whose gains' names start so."""
        kp, ki = self.gains.get(f"{prefix}kp", 0.0), self.gains[f"{prefix}ki"]
        return self.units.spectrum.pi(kp, ki, period)

    def smooth_simc(self, system: Linear) -> tuple[Array, Array]:
        """Return the SIMC gains of loops on gradients, which are noisy and only roughly known."""
        fastest = np.maximum(UPDATES * self.period, DELAYS * system.delay)
        return simc(half_rule(system, self.period, fastest), fastest, DELAYS)

    def settle_pi(
        self, prefix: str, rule: tuple[Array, Array], plant: Response, period: Array | float
    ) -> None:
        """Adopt a rule's (kp, ki), scaled down until they are robust on the unreduced plant."""
        spectrum, (kp, ki) = self.units.spectrum, rule
        given, fixed = self.gains.get(f"{prefix}kp"), None
        if given is not None:  # keep the rule's integral time, unless that asks for more
            ki = ki * np.where((given > 0) & (given < kp), given * reciprocal(kp), 1.0)
            kp, fixed = 0 * kp, spectrum.pi(given, 0 * ki, period)[..., None] * plant
        loop = spectrum.pi(kp, ki, period)[..., None] * plant
        factor = slowdown(loop, f"{prefix}ki", fixed).reshape(-1, *[1] * (ki.ndim - 1))
        self.gains.setdefault(f"{prefix}kp", kp * factor)
        self.gains[f"{prefix}ki"] = ki * factor

    def gradient_loops(self, selected: Mask | bool = False, priced: bool = False) -> Array:
        """Tune `kp`, `ki` and `kaw`, and return the (N,) time constants.

        `selected` marks the inputs where what a selector holds back must move a price. `priced`
        says that the loops answer a price which integrates an excess.
        """
        units = self.units
        if self.lacks("ki"):
            rule = self.smooth_simc(units.gradient)
            self.settle_pi("", rule, units.gradient_response, self.period)
            if priced and units.stand_in.any():
                self._damp_linear_costs()
            # Tracking at ki·H leaves the demand where the unit would be without the selector.
            matched = np.where(selected, self.gains["ki"] * diagonal(units.hessian), np.inf)
            tracking = np.minimum(self._default_tracking(1.0), matched)
            self.gains.setdefault("kaw", tracking * units.movable)
        return self._local_times()

    def _local_times(self) -> Array:
        units, ki = self.units, self.gains["ki"]
        kp = self.gains.get("kp", 0.0) * (units.stand_in == 0)
        loop = units.spectrum.pi(kp, ki, self.period)[..., None] * units.gradient_response
        return units.spectrum.time_constants(loop, np.sum(units.movable & (ki > 0), axis=1))

    def _damp_linear_costs(self) -> None:
        """Such an input and its price are two integrators in a loop, which only `kp` can damp."""
        units, gains = self.units, self.gains
        linear, compliance = units.stand_in > 0, reciprocal(units.stand_in)
        lag = units.lag[linear.any(axis=1)].max() * (self.problem.input_use is None)
        gains["ki"] = np.where(
            linear, compliance / (longest(self._local_times()) + lag), gains["ki"]
        )
        gains["kp"] = np.where(linear & (gains["kp"] == 0), _DAMPING * compliance, gains["kp"])

    @property
    def selector_tracking(self) -> Array:
        """(N, n) per second, the `kaw` that acts on a selector."""
        if self.lacks("kaw"):
            return self._default_tracking(PURE_INTEGRAL_TRACKING)
        return np.minimum(self.gains["kaw"], 1 / self.period)

    def _default_tracking(self, pure_integral: float) -> Array:
        kp, ki = self.gains.get("kp", 0 * self.gains["ki"]), self.gains["ki"]
        ratio = np.minimum(ki * reciprocal(kp), 1 / self.period)
        return np.where(kp > 0, ratio, pure_integral / self.period)

    @cached_property
    def retreat(self) -> Response:
        """(F, N, n, n): how far the gradient loops take the inputs back, per rise of gradient."""
        control = self.pi("", self.period)
        stand_in = self.units.stand_in[..., None] * np.eye(control.shape[-1])
        stand_in = stand_in * self.units.spectrum.previous[..., None]
        stand_in = stand_in * self.units.spectrum.delay(self.units.gradient.delay)[:, :, None]
        closed = sensitivity(control[..., None] * (self.units.gradient_response - stand_in))
        return closed * control[:, :, None]

    def constraint_gains(self, time: float) -> Array:
        """Return the (N, p) gains at which the multipliers settle in `time` seconds."""
        return reciprocal(diagonal(self.units.elasticity(self.units.constraint_slope)) * time)

    def use_loops(self) -> Array:
        """Tune `use_ki`, and return the (N,) time constants; NaN if the inputs set the use."""
        if self.problem.input_use is not None:
            return np.full(self.problem.units, np.nan)
        units = self.units
        plant = units.use_response @ pseudo_inverse(units.slope)
        if self.lacks("use_ki"):
            delay = units.use.delay.max(axis=1, keepdims=True)
            ki = 1 / (np.maximum(UPDATES * self.period, DELAYS * delay) + delay)
            self.settle_integral("use_ki", ki, plant)
        loop = self.pi("use_", self.period)[..., None] * plant
        return units.spectrum.time_constants(loop, np.linalg.matrix_rank(units.slope))

    def settle_integral(self, gain: str, ki: Array, plant: Response) -> None:
        """Adopt (N, k) integral gains, scaled down until each unit's loops are robust."""
        loop = self.units.spectrum.pi(0.0, ki, self.period)[..., None] * plant
        self.gains[gain] = ki * slowdown(loop, gain)[:, None]
