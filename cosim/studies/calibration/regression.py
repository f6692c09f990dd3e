"""Bounded least squares that says what the data determine, and how well. It knows no FMU."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.interface import Array, Mask
from cosim.studies.calibration.residuals import Z, evened, gradient_covariance

Residuals = Callable[[Array, bool], list[Array]]
"""Takes (sets, parameters) and returns each log's weighted (sets, rows, outputs) residuals, with
NaN where the log has no value. A set that cannot be simulated gives infinite residuals, or raises
if the second argument says that every set is needed."""

MOST_EVALUATIONS = 100
_STEP = 1e-3  # of a parameter's size; far above what a solver's tolerance does to the outputs
_LEAST_ERROR = 1e-6  # of a difference quotient, relative
_BLIND = 10.0  # sizes; stands for the infinite standard error of a direction without effect
_AT_BOUND = 1e-3  # sizes


@dataclass(frozen=True)
class Unknowns:
    """The starting value and the bounds of each parameter."""

    start: Array
    lower: Array
    upper: Array

    def size(self, magnitude: Array) -> Array:
        """Return what counts as a large change: a parameter's magnitude, or what bounds allow."""
        width = self.upper - self.lower
        # The magnitude of something that may be zero, such as an offset, says nothing.
        around_zero = np.isfinite(width) & ((self.lower < 0) & (self.upper > 0) | (self.start == 0))
        return np.where(around_zero, width / 2, np.minimum(np.abs(magnitude), width))


@dataclass(frozen=True)
class LeastSquares:
    """Each array is over the parameters."""

    values: Array
    covariance: Array
    identifiable: Mask
    held: Mask
    """Those unidentifiable ones that were kept out of the fit, so that the rest has one answer."""
    at_bound: Mask
    converged: bool
    jacobian: Array
    """(residuals, parameters), with the residuals of each log in turn, row by row."""


def solve(
    model: Residuals,
    unknowns: Unknowns,
    measured: Sequence[Array] = (),
    *,
    second_try: bool = False,
) -> LeastSquares:
    """Fit all parameters, then hold those that the data leave open, and fit the rest again.

    `measured` is what `model` has subtracted from each log's weighted predictions. With it, the
    covariance allows for noise that depends on the reading.
    """
    start, lower, upper = unknowns.start, unknowns.lower, unknowns.upper
    free = np.ones(len(start), dtype=bool)
    values, converged = _minimise(model, unknowns, start, free)
    size = unknowns.size(np.maximum(np.abs(start), np.abs(values)))
    local = _Linearisation(model, unknowns, values, size, measured)

    def errors() -> Array:
        return np.asarray(np.sqrt(np.diag(local.covariance(free))))

    identifiable = 2 * Z * errors() <= size
    spread = np.zeros(len(start))
    while (vague := 2 * Z * (error := errors()) > size).any():
        # By the starting value, since the fit may have wandered far along a direction of no effect.
        worst = int(np.argmax(np.where(vague, error / unknowns.size(start), 0)))
        best, reach = values[worst], Z * error[worst]
        kept = values[worst] = np.clip(start[worst], best - reach, best + reach)
        by_bounds = np.hypot((upper - lower)[worst] / np.sqrt(12), _middle(unknowns, worst) - kept)
        spread[worst] = min(np.hypot(error[worst], best - kept), by_bounds, size[worst])
        free[worst] = False
    if not free.all():
        values[free] = np.where(identifiable, values, start)[free]
        values, converged = _minimise(model, unknowns, values, free)
        size = unknowns.size(np.maximum(np.abs(start), np.abs(values)))
        local = _Linearisation(model, unknowns, values, size, measured)
        # From a poor start the first fit may stray to where a parameter has no effect any more.
        all_free = np.sqrt(np.diag(local.covariance(np.ones_like(free))))
        if not second_try and ((2 * Z * all_free <= unknowns.size(values)) & ~identifiable).any():
            return solve(model, replace(unknowns, start=values), measured, second_try=True)
        spread = np.minimum(spread, size)

    # Were a held parameter otherwise, the free ones would have made up for it.
    carried = local.compensation(free) * spread
    covariance = local.covariance(free) + carried @ carried.T
    identifiable &= 4 * Z * np.linalg.norm(carried, axis=1) <= size
    margin = np.minimum(values - lower, upper - values)
    near = np.minimum(_AT_BOUND * size, np.sqrt(np.diag(covariance)) + _AT_BOUND**2 * size)
    covariance = (covariance + covariance.T) / 2
    return LeastSquares(
        values,
        covariance,
        identifiable & free,
        ~free,
        free & (margin <= near),
        converged,
        local.jacobian,
    )


def _middle(unknowns: Unknowns, index: int) -> float:
    low, high = float(unknowns.lower[index]), float(unknowns.upper[index])
    return (low + high) / 2 if np.isfinite(high - low) else 0.0


def _flat(residuals: list[Array]) -> Array:
    """Return (sets, residuals), with 0 for what is missing."""
    joined = np.concatenate([log.reshape(len(log), -1) for log in residuals], axis=1)
    return np.where(np.isnan(joined), 0.0, joined)


def differences(unknowns: Unknowns, values: Array) -> Array:
    """Return differences that lead away from the nearer bound."""
    step = _STEP * unknowns.size(np.maximum(np.abs(values), 0.1 * np.abs(unknowns.start)))
    return np.where(unknowns.upper - values >= values - unknowns.lower, step, -step)


def _minimise(model: Residuals, unknowns: Unknowns, first: Array, free: Mask) -> tuple[Array, bool]:
    from scipy.optimize import least_squares

    if not free.any():
        return first, True
    scale = unknowns.size(unknowns.start)[free]

    # SciPy's first step is as long as x, so x starts at 1, whatever the parameter's value.
    def full(x: Array) -> Array:
        values = first.copy()
        values[free] += scale * (x - 1)
        return np.asarray(np.clip(values, unknowns.lower, unknowns.upper))

    def residuals(x: Array) -> Array:
        return _flat(model(full(x)[None], False)).ravel()

    def jacobian(x: Array) -> Array:
        values = full(x)
        steps = differences(unknowns, values)
        rows = _flat(model(np.vstack([values, values + np.diag(steps)[free]]), True))
        return np.asarray((rows[1:] - rows[0]).T * scale / steps[free])

    lower, upper = (1 + (bound - first)[free] / scale for bound in (unknowns.lower, unknowns.upper))
    found = least_squares(
        residuals,
        np.ones(len(scale)),
        jacobian,
        bounds=(lower, upper),
        ftol=1e-7,
        xtol=1e-7,
        gtol=1e-12,
        max_nfev=MOST_EVALUATIONS,
    )
    return full(found.x), found.status > 0


class _Linearisation:
    """The fit near one point. Inside, each parameter is counted in its size."""

    def __init__(
        self,
        model: Residuals,
        unknowns: Unknowns,
        values: Array,
        size: Array,
        measured: Sequence[Array],
    ) -> None:
        near = differences(unknowns, values)
        room = np.minimum(values - unknowns.lower, unknowns.upper - values) > np.abs(near)
        far = np.where(room, -near, 2 * near)
        logs = model(np.vstack([values, values + np.diag(near), values + np.diag(far)]), True)
        self._size = size
        self._jacobians, squared = [], np.zeros(len(values))
        for log in logs:
            changes = np.nan_to_num(np.moveaxis(log[1:] - log[0], 0, -1))
            one, other = np.split(changes * np.concatenate([size / near, size / far]), 2, axis=-1)
            self._jacobians.append((one * far - other * near) / (far - near))
            squared += ((one - other) ** 2).sum(axis=(0, 1))
        self._evened = [(log[0], j) for log, j in zip(logs, self._jacobians, strict=True)]
        for index, readings in enumerate(measured):
            residuals, jacobian = self._evened[index]
            self._evened[index] = evened(residuals, jacobian, readings + residuals)
        whole = np.vstack([jacobian.reshape(-1, len(values)) for jacobian in self._jacobians])
        self.jacobian = whole / size
        padded = np.vstack([whole, np.zeros((len(values),) * 2)])  # so that R is square
        self._triangle: Array = np.asarray(np.linalg.qr(padded, mode="r"))
        # Where two difference quotients disagree, the solver's own error may be all that they see.
        self._error = np.sqrt(squared) + _LEAST_ERROR * np.linalg.norm(whole, axis=0)

    def _inverse(self, free: Mask) -> tuple[Array, Array]:
        """Return a root of the free ones' (JᵀJ)⁺, and the directions in which J is nil."""
        # Scaled so that each column is equally wrong; a singular value below 1 is then just error.
        error = np.where(self._error > 0, self._error, 1.0)[free]
        _, singular, directions = np.linalg.svd(self._triangle[:, free] / error)
        moves, seen = np.zeros((len(free), len(singular))), singular > 1
        moves[free] = directions.T / error[:, None]
        return moves[:, seen] / singular[seen], np.linalg.qr(moves[:, ~seen])[0]

    def covariance(self, free: Mask) -> Array:
        """Return the sandwich covariance with the others held, whose rows are 0."""
        root, blind = self._inverse(free)
        middle = np.zeros((root.shape[1],) * 2)
        for (residuals, scaled), jacobian in zip(self._evened, self._jacobians, strict=True):
            fitted = ((jacobian @ root) ** 2).sum(axis=(0, 2))
            middle += gradient_covariance(residuals, scaled @ root, fitted)
        covariance = root @ middle @ root.T + _BLIND**2 * blind @ blind.T
        np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))
        return np.asarray(covariance * np.outer(self._size, self._size))

    def compensation(self, free: Mask) -> Array:
        """Return how each parameter (row) moves with a held one (column), at the best fit."""
        root, _ = self._inverse(free)
        moves = np.eye(len(free)) - root @ (self._triangle @ root).T @ self._triangle
        return np.asarray(moves * np.outer(self._size, 1 / self._size) * ~free)
