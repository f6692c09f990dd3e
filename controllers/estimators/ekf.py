"""The extended Kalman filter, and steady-state gradients from its linearisation."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, clip, hold
from controllers.discretise import exponential_euler
from controllers.estimators.drifting import settling_inverse, through
from controllers.estimators.gate import gate_state, outliers
from controllers.estimators.restart import restart, restart_state
from controllers.gradients import split_gradients
from controllers.interface import Array, Estimator, Gradients, Mask, Model, Readings, State
from controllers.linalg import (
    all_finite,
    apply,
    choose,
    finite,
    inverse,
    solve_definite,
    where_needed,
)

# A smaller relative change of a Jacobian entry is taken for finite-difference noise.
_JACOBIAN_NOISE = 1e-6
# Of the innovations' variances, so that two exact sensors on one state do not make them singular.
_REGULARISING = 1e-14
_ABSURD = 1000.0  # standard deviations: until `guard` is called, only this is an outlier


class Ekf(Estimator):
    """One filter for each of (R, N) instances, over the states x and the estimated inputs θ.

    Each θ is a random walk. An instance whose model fails keeps its last good estimate and gives
    NaN gradients.

    Args:
        model: with nx `states`, n `inputs` and m `resources`.
        sample_time: in seconds.
        start, start_std: (R, N, nx + nθ) the first estimate and its standard deviation.
        drift: (R, N, nx + nθ) standard deviation of the process noise per √second.
        noise: (R, N, ny) standard deviation of the measurements.
        logarithmic: (nθ,) true to carry ln θ, which keeps θ positive. `start` is still in θ's own
            unit, while `start_std` and `drift` are relative.
        scale: (nx + nθ,) nominal sizes.
        discretisation: of the prediction; "exact" for a linear model, or cheaper.

    Example:
        >>> ekf = Ekf(model, sample_time=2.0, states=1, inputs=1, resources=1,
        ...           start=[1.0], start_std=0.1, drift=0.01, noise=0.05)
        >>> gradients = ekf.step(readings)
    """

    outputs: Array
    """(R, N, nout) at the estimate, after a step."""
    predicted: Array
    """(R, N, ny) the measurements as the last step predicted them, before it corrected."""
    objective: Array
    """(R, N, 1 + m + p) cost, uses and local constraints at the estimate, after a step."""
    innovations: Array
    """(R, N, ny) measured − predicted, in standard deviations of that error; NaN if missing."""
    skipped: Mask | None = None
    """(R, N, ny) true for the outliers that the last step left out; None if there were none."""
    restarted: Mask | None = None
    """(R, N) true where the last step restarted a filter that was lost; None if nowhere."""

    newer_state = ("linearised", "doubted", "opening", "lost", "anchor", "misfits")

    def __init__(
        self,
        model: Model,
        *,
        sample_time: float,
        states: int,
        inputs: int,
        resources: int,
        start: ArrayLike,
        start_std: ArrayLike,
        drift: ArrayLike,
        noise: ArrayLike,
        logarithmic: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        discretisation: Literal["exact", "implicit_euler"] = "exact",
    ) -> None:
        if discretisation not in ("exact", "implicit_euler"):
            raise ValueError(
                f"discretisation must be 'exact' or 'implicit_euler', not {discretisation!r}"
            )
        if not sample_time > 0:
            raise ValueError(f"sample_time must be positive, not {sample_time}")
        start, start_std, drift = np.broadcast_arrays(
            np.array(start, dtype=float, ndmin=3),
            _deviation("start_std", start_std),
            _deviation("drift", drift),
        )
        size = start.shape[-1]
        if start.ndim != 3 or size < states or not np.isfinite(start).all():
            raise ValueError(
                f"start must be finite and (runs, units, at least {states}); it is {start.shape}"
            )
        self.model, self.states, self.inputs, self.resources = model, states, inputs, resources
        self.scale: Array = np.ones(size) if scale is None else np.full(size, scale, dtype=float)
        if not (np.isfinite(self.scale) & (self.scale > 0)).all():
            raise ValueError("scale must be positive and finite")
        self._logarithmic = np.zeros(size, dtype=bool)
        self._logarithmic[states:] = False if logarithmic is None else logarithmic
        self._any_logarithmic = bool(self._logarithmic.any())
        self._chained = np.pad(self._logarithmic, (0, inputs))  # over the Jacobian's columns
        if (start[..., self._logarithmic] <= 0).any():
            raise ValueError("start must be positive for an input that is estimated as a logarithm")
        self._sample_time = sample_time
        self._exact = discretisation == "exact"
        self._fitted = False
        self._far: Mask | None = None  # (R, N) where a reading is beyond the gate
        self._rate = np.eye(states) / sample_time
        self._process_variance = sample_time * drift**2
        self._noise_variance = _deviation("noise", noise) ** 2
        self._start = np.log(start, out=start.copy(), where=self._logarithmic)
        self._start_covariance = start_std[..., None] ** 2 * np.eye(size)
        self.innovations = np.full((*start.shape[:2], 1), np.nan)
        self.guard()
        self.state = {
            "mean": self._start.copy(),
            "covariance": self._start_covariance.copy(),
            "model_inputs": np.empty((*start.shape[:2], 0)),  # its width comes with the readings
            # Slopes of f, for the prediction and at the estimate, each with what follows.
            "dynamics": np.full((*start.shape[:2], states, size + inputs), np.nan),
            "integral": np.full((*start.shape[:2], states, states), np.nan),
            "linearised": np.full((*start.shape[:2], states, size + inputs), np.nan),
            "sensitivity": np.full((*start.shape[:2], states, inputs), np.nan),
        }
        self.state |= gate_state((*start.shape[:2], 0)) | restart_state(self._start)

    def guard(
        self,
        *,
        gate: float = _ABSURD,
        tolerance: ArrayLike = 0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Say what is implausible.

        Args:
            gate: the innovation, in standard deviations, beyond which a reading is doubted.
            tolerance: (R, N, ny) adds to that deviation, for a sensor whose noise is not known.
            lower, upper: (R, N, nx + nθ) bounds on the estimate, in natural units.
        """
        self._gate, self._tolerance = gate, np.square(tolerance, dtype=float)
        bounds = np.array(np.broadcast_arrays(lower, upper, self._start)[:2], dtype=float)
        with np.errstate(divide="ignore"):
            np.log(np.maximum(bounds, 0.0), out=bounds, where=self._logarithmic)
        self._bounds = (bounds[0], bounds[1]) if np.isfinite(bounds).any() else None

    @property
    def std(self) -> Array:
        """(R, N, nx + nθ) standard deviations of the estimate, in natural units."""
        std = np.sqrt(np.abs(np.diagonal(self.state["covariance"], axis1=-2, axis2=-1)))
        return np.asarray(np.where(self._logarithmic, std * self.estimate, std))

    @property
    def estimate(self) -> Array:
        """(R, N, nx + nθ) in natural units."""
        return self._natural(self.state["mean"])

    @property
    def point(self) -> Array:
        """The model's point: the estimate, then the latest inputs and disturbances."""
        return self._point(self.state["mean"], self.state["model_inputs"])

    @np.errstate(all="ignore")
    def step(self, readings: Readings) -> Gradients:
        """Predict over the past sample, correct, and linearise at the new estimate."""
        if not self._fitted:
            self._fit_to(readings)
        last, self.state = self.state, dict(self.state)
        if last["model_inputs"].size:
            model_inputs = hold(readings.model_inputs, last["model_inputs"])
            mean, covariance = self._predict(model_inputs[..., : self.inputs])
        else:
            model_inputs = hold(readings.model_inputs, np.nan)
            mean, covariance = last["mean"], last["covariance"]
        self.skipped = self.restarted = self._far = None
        mean, covariance = self._correct(mean, covariance, model_inputs, readings.measurements)

        nx, size, state = self.states, mean.shape[-1], self.state
        values, jacobian = self._linearise(mean, model_inputs)
        sensitivity = self._sensitivity(jacobian[..., :nx, :].copy())
        self.outputs = values[..., nx:].copy()
        objective, by_outputs = self.model.objective(self.outputs)
        self.objective = objective.copy()
        # The outputs' steady-state gain, D − C A⁻¹ B.
        gain = jacobian[..., nx:, size:] + through(jacobian[..., nx:, :nx], sensitivity)
        slopes = through(by_outputs, gain)

        astray = self._far
        if not all_finite(values, jacobian, covariance):
            valid = finite(values, jacobian, covariance)
            mean = choose(valid, mean, last["mean"])
            covariance = choose(valid, covariance, last["covariance"])
            slopes = choose(valid, slopes, np.nan)
            astray = ~valid if astray is None else astray | ~valid
        state["mean"], state["covariance"], state["model_inputs"] = mean, covariance, model_inputs
        if astray is not None or np.count_nonzero(state["lost"]):
            self._recover(
                state["lost"] < 0 if astray is None else astray, last["mean"], readings.measurements
            )
        return split_gradients(slopes, self.resources)

    def _recover(self, astray: Mask, before: Array, measurements: Array) -> None:
        state = self.state

        def misfit(mean: Array) -> Array:
            values = self.model.evaluate(self._point(mean, state["model_inputs"]))
            errors = values[..., self.states :][..., : measurements.shape[-1]] - measurements
            variance = self._noise_variance + self._tolerance + TINY
            total = (hold(errors, 0.0) ** 2 / variance).sum(axis=-1)
            return np.where(finite(values), total, np.inf)

        start = np.broadcast_to(self._start, before.shape)
        if (restarted := restart(state, astray, before, start, misfit)).any():
            fresh = restarted[..., None, None]
            state["covariance"] = np.where(fresh, self._start_covariance, state["covariance"])
            self.restarted = restarted

    def _fit_to(self, readings: Readings) -> None:
        """Check the first readings, and spread the state and the constants over their batch.

        On small arrays, NumPy is three times as quick when it need not broadcast.
        """
        batch, count = readings.model_inputs.shape[:2], readings.measurements.shape[-1]

        def spread(array: Array) -> Array:
            return np.broadcast_to(array, batch + array.shape[2:]).copy()

        try:
            variance = np.broadcast_to(self._noise_variance, (*batch, count))
            self.state = {name: spread(array) for name, array in self.state.items()}
        except ValueError:
            raise ValueError(
                f"measurements of shape {(*batch, count)} do not fit the filter's start, "
                f"{self.estimate.shape}, and noise, {self._noise_variance.shape}"
            ) from None
        self._identity = spread(np.eye(len(self.scale))[None, None])
        self._process_covariance = self._process_variance[..., None] * self._identity
        self._noise_covariance = (variance[..., None] + TINY) * np.eye(count)
        self._regularising = spread(1 + _REGULARISING * np.eye(count)[None, None])
        if self.state["opening"].shape[-1] != count:
            self.state |= gate_state((*batch, count))
        self._fitted = True

    def _predict(self, inputs: Array) -> tuple[Array, Array]:
        """Take f and its slopes at one point. Slopes from the previous inputs can diverge."""
        last, nx = self.state, self.states
        mean, transition = last["mean"].copy(), self._identity.copy()
        acted = np.concatenate((inputs, last["model_inputs"][..., self.inputs :]), axis=-1)
        values, jacobian = self._linearise(mean, acted)
        last |= self._discretise(jacobian[..., :nx, :].copy())
        mean[..., :nx] += apply(last["integral"], values[..., :nx])
        transition[..., :nx, :] += last["integral"] @ last["dynamics"][..., : mean.shape[-1]]
        covariance = _congruence(transition, last["covariance"]) + self._process_covariance
        if not all_finite(mean):
            valid = finite(mean)
            mean = choose(valid, mean, last["mean"])
            covariance = choose(valid, covariance, last["covariance"])
        return self._confined(mean), covariance

    def _correct(
        self, mean: Array, covariance: Array, model_inputs: Array, measurements: Array
    ) -> tuple[Array, Array]:
        nx, size, count = self.states, mean.shape[-1], measurements.shape[-1]
        if count == 0:
            self.predicted = self.innovations = measurements.copy()
            return mean, covariance
        values, jacobian = self._linearise(mean, model_inputs)
        self.predicted = values[..., nx : nx + count].copy()
        errors, rows = measurements - self.predicted, jacobian[..., nx : nx + count, :size]
        cross = rows @ covariance
        variance = cross @ rows.mT + self._noise_covariance
        self.innovations = errors / np.sqrt(variance.diagonal(0, -2, -1) + self._tolerance)
        if (used := self._screen()) is not None:  # the others become readings that say nothing
            rows, errors = choose(used, rows, 0.0), np.where(used, errors, 0.0)
            cross = rows @ covariance
            variance = cross @ rows.mT + self._noise_covariance
        gain = solve_definite(variance * self._regularising, cross).mT.copy()
        # Joseph's form, which keeps the covariance positive in spite of rounding.
        kept = _congruence(self._identity - gain @ rows, covariance)
        mean = self._confined(mean + apply(gain, errors))
        return mean, kept + _congruence(gain, self._noise_covariance)

    def _screen(self) -> Mask | None:
        """Return (R, N, ny), false for missing readings and outliers; None if there are none."""
        state, sizes = self.state, np.abs(self.innovations)
        calm = not (np.count_nonzero(state["doubted"]) or np.count_nonzero(state["opening"]))
        if calm and np.count_nonzero(sizes <= self._gate) == sizes.size:
            return None
        self.innovations, sizes = hold(self.innovations, np.nan), hold(sizes, np.nan)
        skipped = outliers(state, sizes, self._gate)
        self._far = np.asarray((sizes > self._gate).any(axis=-1))
        self.skipped = skipped if skipped.any() else None
        return np.asarray(~(skipped | np.isnan(sizes)))

    def _confined(self, mean: Array) -> Array:
        return mean if self._bounds is None else clip(mean, *self._bounds)

    def _discretise(self, dynamics: Array) -> State:
        """Return ∂f/∂(x, θ, u) with its Γ, for a prediction."""
        nx = self.states
        if not self._exact:  # Γ = (I/T − A)⁻¹, the linearly implicit Euler step
            return {"dynamics": dynamics, "integral": inverse(self._rate - dynamics[..., :nx])}

        def integral(changed: Array) -> Array:
            scaling = self.scale[:nx] / self.scale[:nx, None]
            return exponential_euler(changed[..., :nx] * scaling, self._sample_time) / scaling

        return self._renewed("dynamics", dynamics, "integral", integral)

    def _sensitivity(self, dynamics: Array) -> Array:
        """Return dx/du at steady state, −A⁻¹ B."""

        def settled(at: Array) -> Array:
            return -(settling_inverse(at[..., : self.states]) @ at[..., len(self.scale) :])

        if not self._exact:
            return settled(dynamics)
        self.state |= self._renewed("linearised", dynamics, "sensitivity", settled)
        return self.state["sensitivity"]

    def _renewed(
        self, source: str, dynamics: Array, result: str, derive: Callable[[Array], Array]
    ) -> State:
        """Derive a result again only where the slopes have changed; a linear model's never do."""
        kept = {name: self.state[name] for name in (source, result)}
        same = np.abs(dynamics - kept[source]) <= _JACOBIAN_NOISE * np.abs(dynamics)
        if np.count_nonzero(same) < same.size:
            changed = np.asarray(~same.all(axis=(-2, -1)))
            kept[result] = where_needed(changed, derive, [dynamics], kept[result])
            kept[source] = choose(changed, dynamics, kept[source])
        return kept

    def _linearise(self, mean: Array, model_inputs: Array) -> tuple[Array, Array]:
        """Linearise the model by the filter's own variables, so by ln θ where it carries that."""
        point = self._point(mean, model_inputs)
        values, jacobian = self.model.linearise(point)
        # A contiguous array sends every batch size down the same path in matmul.
        if not self._any_logarithmic:
            return values, np.ascontiguousarray(jacobian)
        chain = np.where(self._chained, point[..., None, : len(self._chained)], 1.0)
        return values, np.multiply(jacobian, chain, order="C")

    def _natural(self, mean: Array) -> Array:
        if not self._any_logarithmic:
            return mean
        natural: Array = np.exp(mean, out=mean.copy(), where=self._logarithmic)
        return natural

    def _point(self, mean: Array, *model_inputs: Array) -> Array:
        return np.concatenate((self._natural(mean), *model_inputs), axis=-1)


def _congruence(factor: Array, covariance: Array) -> Array:
    """Return F P Fᵀ. For small matrices, copying Fᵀ is faster than multiplying by a view."""
    return factor @ covariance @ factor.mT.copy()


def _deviation(name: str, value: ArrayLike) -> Array:
    array = np.array(value, dtype=float, ndmin=3)
    if not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} is a standard deviation, so it must be finite and not negative")
    return array
