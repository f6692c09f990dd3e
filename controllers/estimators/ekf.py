"""The extended Kalman filter, and steady-state gradients from its linearisation."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, hold
from controllers.discretise import exponential_euler
from controllers.gradients import split_gradients
from controllers.interface import Array, Estimator, Gradients, Model, Readings, State
from controllers.linalg import all_finite, apply, choose, finite, inverse, solve

# A smaller relative change of a Jacobian entry is taken for finite-difference noise.
_JACOBIAN_NOISE = 1e-6
# Of the innovations' variances, so that two exact sensors on one state do not make them singular.
_REGULARISING = 1e-14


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
        self._shifts = np.multiply.outer([1 / sample_time, 0], np.eye(states))[:, None, None]
        self._process_variance = sample_time * drift**2
        self._noise_variance = _deviation("noise", noise) ** 2
        self.state = {
            "mean": np.log(start, out=start.copy(), where=self._logarithmic),
            "covariance": start_std[..., None] ** 2 * np.eye(size),
            "model_inputs": np.empty((*start.shape[:2], 0)),  # its width comes with the readings
            # The last linearisation of f, and what follows from it. NaN until there is one.
            "dynamics": np.full((*start.shape[:2], states, size + inputs), np.nan),
            "integral": np.full((*start.shape[:2], states, states), np.nan),
            "sensitivity": np.full((*start.shape[:2], states, inputs), np.nan),
        }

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
        last = self.state
        if last["model_inputs"].size:
            model_inputs = hold(readings.model_inputs, last["model_inputs"])
            mean, covariance = self._predict(model_inputs[..., : self.inputs])
        else:
            model_inputs = hold(readings.model_inputs, np.nan)
            mean, covariance = last["mean"], last["covariance"]
        mean, covariance = self._correct(mean, covariance, model_inputs, readings.measurements)

        nx, size = self.states, mean.shape[-1]
        values, jacobian = self._linearise(mean, model_inputs)
        state = self._discretise(jacobian[..., :nx, :].copy())
        state["mean"], state["covariance"] = mean, covariance
        # The outputs' steady-state gain, D − C A⁻¹ B.
        gain = jacobian[..., nx:, size:] + jacobian[..., nx:, :nx] @ state["sensitivity"]
        self.outputs = values[..., nx:].copy()
        objective, by_outputs = self.model.objective(self.outputs)
        self.objective, slopes = objective.copy(), by_outputs @ gain

        if not all_finite(values, jacobian, covariance):
            valid = finite(values, jacobian, covariance)
            state = {name: choose(valid, array, last[name]) for name, array in state.items()}
            slopes = choose(valid, slopes, np.nan)
        self.state = state | {"model_inputs": model_inputs}
        return split_gradients(slopes, self.resources)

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
        self._fitted = True

    def _predict(self, inputs: Array) -> tuple[Array, Array]:
        last, nx = self.state, self.states
        mean, transition = last["mean"].copy(), self._identity.copy()
        disturbances = last["model_inputs"][..., self.inputs :]
        rates = self.model.evaluate(self._point(mean, inputs, disturbances))[..., :nx]
        mean[..., :nx] += apply(last["integral"], rates)
        transition[..., :nx, :] += last["integral"] @ last["dynamics"][..., : mean.shape[-1]]
        covariance = _congruence(transition, last["covariance"]) + self._process_covariance
        if all_finite(mean):
            return mean, covariance
        valid = finite(mean)
        return choose(valid, mean, last["mean"]), choose(valid, covariance, last["covariance"])

    def _correct(
        self, mean: Array, covariance: Array, model_inputs: Array, measurements: Array
    ) -> tuple[Array, Array]:
        nx, size, count = self.states, mean.shape[-1], measurements.shape[-1]
        if count == 0:
            self.predicted = measurements.copy()
            return mean, covariance
        values, jacobian = self._linearise(mean, model_inputs)
        self.predicted = values[..., nx : nx + count].copy()
        errors, rows = measurements - self.predicted, jacobian[..., nx : nx + count, :size]
        if not all_finite(errors):  # a missing measurement becomes one that says nothing
            rows, errors = choose(np.isfinite(errors), rows, 0.0), hold(errors, 0.0)
        cross = rows @ covariance
        variance = (cross @ rows.mT + self._noise_covariance) * self._regularising
        gain = solve(variance, cross).mT.copy()
        # Joseph's form, which keeps the covariance positive in spite of rounding.
        kept = _congruence(self._identity - gain @ rows, covariance)
        return mean + apply(gain, errors), kept + _congruence(gain, self._noise_covariance)

    def _discretise(self, dynamics: Array) -> State:
        """Return ∂f/∂(x, θ, u) with its Γ for the next prediction, and dx/du at steady state."""
        nx, size = self.states, len(self.scale)
        if not self._exact:
            # Γ = (I/T − A)⁻¹, the linearly implicit Euler step, and −A⁻¹, in one call.
            integral, settled = inverse(self._shifts - dynamics[..., :nx])
            sensitivity = settled @ dynamics[..., size:]
            return {"dynamics": dynamics, "integral": integral, "sensitivity": sensitivity}

        result = {name: self.state[name] for name in ("dynamics", "integral", "sensitivity")}
        same = np.abs(dynamics - result["dynamics"]) <= _JACOBIAN_NOISE * np.abs(dynamics)
        if not same.all():
            changed = ~same.all(axis=(-2, -1))
            dynamics = dynamics[changed]
            a, b = dynamics[..., :nx], dynamics[..., size:]
            scaling = self.scale[:nx] / self.scale[:nx, None]
            result = {name: array.copy() for name, array in result.items()}
            result["dynamics"][changed] = dynamics
            result["integral"][changed] = (
                exponential_euler(a * scaling, self._sample_time) / scaling
            )
            result["sensitivity"][changed] = -(inverse(a) @ b)
        return result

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
