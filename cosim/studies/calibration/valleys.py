"""Draws that follow the logs, for parameters whose normal distribution would not.

Where the logs fix only R·C, the good fits lie along a hyperbola, and a covariance describes its
tangent. So normal draws are simulated, to see whether they predict what the tangent says. If not,
each draw is moved until it does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array, Mask
from cosim.studies.calibration.regression import LeastSquares, Residuals, Unknowns, differences

Indices = NDArray[np.intp]

SAMPLES = 300
"""How many draws are tried."""

_PROBES = 60
_NARROW = 0.02  # of a parameter's size; over a standard error this small, a model is linear
_STRAY = 3.0  # times as far from the fit's predictions as noise puts a typical draw
_CLOSE = 0.3  # likewise, and near enough to stop
_RESOLUTION = 1e-4  # of the parameters' whole effect; stands for the noise of exact logs
_MOST_STEPS = 12
_TRIES = 200  # for a draw within the bounds
_MOST_VALUES = 10**7  # residuals held at once


@dataclass(frozen=True)
class Valley:
    """Parameters that act on the same outputs, and are not jointly normal."""

    members: Mask
    samples: Array
    """(draws, members). Draws for which no values within the bounds fit the logs are left out."""


def valleys(model: Residuals, unknowns: Unknowns, fit: LeastSquares) -> list[Valley]:
    """Return each group of parameters whose normal draws would contradict the logs."""
    errors = np.sqrt(np.diag(fit.covariance))
    wide = errors > _NARROW * unknowns.size(np.maximum(np.abs(unknowns.start), np.abs(fit.values)))
    if not wide.any():
        return []
    search, generator = _Search(model, unknowns, fit), np.random.default_rng(0)
    groups = [group for group in search.groups() if wide[group.members].any()]
    probes = search.draws(groups, _PROBES, generator, all_within=True)
    misses = search.misses(groups, probes, probes)
    strays = np.isfinite(misses) & (misses > _STRAY)
    groups = [g for g, stray in zip(groups, strays.T, strict=True) if stray.any()]
    tangent = search.draws(groups, SAMPLES, generator, all_within=False)
    moved, misses = search.follow(groups, tangent)
    return [
        Valley(group.members, moved[miss <= _STRAY][:, group.members])
        for group, miss in zip(groups, misses.T, strict=True)
    ]


@dataclass(frozen=True)
class _Group:
    members: Mask
    residuals: Mask
    """Those that its members act on."""
    noise: float
    """By how much a typical draw changes those residuals, as a norm."""


class _Search:
    """Groups share no output, so one simulation tries a draw of each."""

    def __init__(self, model: Residuals, unknowns: Unknowns, fit: LeastSquares) -> None:
        self._model, self._unknowns, self._fit = model, unknowns, fit
        self._errors = np.sqrt(np.diag(fit.covariance))
        logs = model(fit.values[None], True)
        self._known = ~np.isnan(np.concatenate([log.ravel() for log in logs]))
        self._base = np.concatenate([log.ravel() for log in logs])[self._known]
        first = np.cumsum([0, *(log.shape[2] for log in logs)])
        outputs = [np.indices(log.shape)[2].ravel() + first[i] for i, log in enumerate(logs)]
        self._outputs = np.concatenate(outputs)[self._known]
        self._jacobian = fit.jacobian[self._known]

    def _changes(self, sets: Array) -> Array:
        """Return (sets, residuals) less the fit's own; infinite for a set that fails."""
        joined = np.hstack([log.reshape(len(sets), -1) for log in self._model(sets, False)])
        return np.asarray(joined[:, self._known] - self._base)

    def _chunks(self, count: int, sets_each: int = 1) -> list[Indices]:
        parts = -(-count * sets_each * len(self._base) // _MOST_VALUES)
        return np.array_split(np.arange(count), min(parts, count)) if count else []

    def _inside(self, sets: Array, origin: Array) -> Array:
        """Stop a move from `origin` short of a bound, on which a model is often singular."""
        low, high = self._unknowns.lower, self._unknowns.upper
        return np.asarray(
            np.clip(sets, origin + 0.9 * (low - origin), origin + 0.9 * (high - origin))
        )

    def groups(self) -> Iterator[_Group]:
        """Yield the sets of parameters that are linked by the outputs that they act on."""
        from scipy.sparse.csgraph import connected_components

        values, acts = self._fit.values, self._jacobian.T != 0
        for sign in (-2, 2):  # one with no effect here, such as a limit, may have one further off
            far = self._changes(self._inside(values + sign * np.diag(self._errors), values))
            acts |= np.isfinite(far) & (far != 0)
        on = np.array([np.bincount(self._outputs, row) > 0 for row in acts])
        count, labels = connected_components(on @ on.T)
        size = self._unknowns.size(np.maximum(np.abs(self._unknowns.start), np.abs(values)))
        for members in labels == np.arange(count)[:, None]:
            residuals = on[members].any(axis=0)[self._outputs]
            jacobian = self._jacobian[np.ix_(residuals, members)]
            variance = np.sum(
                jacobian.T @ jacobian * self._fit.covariance[np.ix_(members, members)]
            )
            noise = max(
                np.sqrt(max(variance, 0.0)),
                np.sqrt(np.mean(self._base[residuals] ** 2)) if residuals.any() else 0.0,
                _RESOLUTION * np.linalg.norm(jacobian * size[members]),
            )
            if noise > 0:
                yield _Group(members, residuals, float(noise))

    def draws(
        self, groups: list[_Group], count: int, generator: np.random.Generator, *, all_within: bool
    ) -> Array:
        """Return normal draws within the bounds.

        Unless `all_within`, one that makes up for a held parameter may be outside, since it is
        yet to be moved.
        """
        fit, drawn = self._fit, np.tile(self._fit.values, (count, 1))
        for group in groups:
            own, errors = group.members, np.maximum(self._errors[group.members], 1e-300)
            correlation = fit.covariance[np.ix_(own, own)] / errors / errors[:, None]
            sizes, axes = np.linalg.eigh(correlation)
            root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T * errors
            tried = fit.values[own] + generator.normal(size=(_TRIES * count, own.sum())) @ root
            within = (self._unknowns.lower[own] <= tried) & (tried <= self._unknowns.upper[own])
            if not all_within and fit.held[own].any():
                within |= ~(fit.held | fit.identifiable)[own]
            kept = tried[within.all(axis=1)]
            drawn[:, own] = np.resize(kept, (count, own.sum())) if len(kept) else np.nan
        return np.where(np.isnan(drawn), fit.values, drawn)

    def _errors_from(self, tangent: Array, sets: Array) -> Array:
        return np.asarray(self._changes(sets) - (tangent - self._fit.values) @ self._jacobian.T)

    def misses(self, groups: list[_Group], tangent: Array, sets: Array) -> Array:
        """Return (sets, groups): how far each predicts from its `tangent` draw, over the noise."""
        misses = np.zeros((len(sets), len(groups)))
        for rows in self._chunks(len(sets)) if groups else ():
            errors = self._errors_from(tangent[rows], sets[rows])
            for column, group in enumerate(groups):
                misses[rows, column] = np.linalg.norm(errors[:, group.residuals], axis=1)
        return np.asarray(misses / [group.noise for group in groups])

    def follow(self, groups: list[_Group], tangent: Array) -> tuple[Array, Array]:
        """Move the free parameters of each draw until it predicts what the tangent does there."""
        values, held = self._fit.values, self._fit.held
        best, misses = tangent.copy(), np.full((len(tangent), len(groups)), np.inf)

        def offer(rows: Indices, sets: Array) -> None:
            found = self.misses(groups, tangent[rows], sets)
            for column, group in enumerate(groups):
                better = found[:, column] < misses[rows, column]
                best[np.ix_(rows[better], group.members)] = sets[np.ix_(better, group.members)]
                misses[rows[better], column] = found[better, column]

        def unfinished() -> Indices:
            return np.flatnonzero((np.isfinite(misses) & (misses > _CLOSE)).any(axis=1))

        for guess in (tangent, self._as_powers(tangent)):
            offer(np.arange(len(guess)), np.where(held, tangent, self._inside(guess, values)))
        movable = [np.flatnonzero(group.members & ~held) for group in groups]
        rows, stuck = unfinished(), np.zeros(len(tangent), dtype=bool)
        for _ in range(_MOST_STEPS if any(map(len, movable)) else 0):
            before, origin = misses[rows], best[rows]
            steps = np.zeros_like(origin)
            for part in self._chunks(len(rows), 1 + max(map(len, movable))):
                steps[part] = self._steps(groups, movable, tangent[rows[part]], origin[part])
            slow = np.ones(len(rows), dtype=bool)
            for share in (1, 1 / 4, 1 / 16):
                offer(rows[slow], self._inside(origin + share * steps, origin)[slow])
                slow &= ((misses[rows] > 0.95 * before) & (before > _CLOSE)).any(axis=1)
            stuck[rows] = ((misses[rows] > 0.95 * before) | (before <= _CLOSE)).all(axis=1)
            rows = np.setdiff1d(unfinished(), np.flatnonzero(stuck))
        return best, misses

    def _as_powers(self, tangent: Array) -> Array:
        """Return the draws bent as if the logs fixed products of powers, as they often do."""
        values, held = self._fit.values, self._fit.held
        covariance = self._fit.covariance[:, held] / self._errors[held] ** 2
        with np.errstate(all="ignore"):
            moves = tangent[:, held] - values[held]
            ratios = np.nan_to_num(values[held] * np.log(tangent[:, held] / values[held]))
            bent = values * np.exp((tangent - values + (ratios - moves) @ covariance.T) / values)
        return np.where(np.isfinite(bent), bent, tangent)

    def _steps(
        self, groups: list[_Group], movable: list[Indices], tangent: Array, sets: Array
    ) -> Array:
        """Return a Gauss-Newton step for each set, damped towards the fit's standard errors."""
        width, small = max(map(len, movable)), differences(self._unknowns, sets)
        tried = np.tile(sets, (1 + width, 1, 1))
        for free in movable:
            tried[1 + np.arange(len(free)), :, free] += small[:, free].T
        errors = self._errors_from(np.tile(tangent, (1 + width, 1)), np.concatenate(tried))
        errors = errors.reshape(1 + width, len(sets), -1)
        errors[:, ~np.isfinite(errors).all(axis=(0, 2))] = 0
        steps = np.zeros_like(sets)
        for group, free in zip(groups, movable, strict=True):
            own = errors[: 1 + len(free), :, group.residuals] / group.noise
            slopes = (own[1:] - own[0]).swapaxes(0, 1) * (self._errors / small)[:, free, None]
            normal = slopes @ slopes.mT + 0.01 * _CLOSE**2 * np.eye(len(free))
            step = np.linalg.solve(normal, -slopes @ own[0][..., None])[..., 0]
            steps[:, free] = step * self._errors[free]
        return steps
