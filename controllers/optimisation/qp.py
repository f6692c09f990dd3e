"""Convex quadratic programmes whose units are coupled by a few shared rows.

    minimise Σ (½ dᵢᵀ Hᵢ dᵢ + γᵢᵀ dᵢ) + Σ max(floor · r, ceiling · r),   r = offset + A d

Each row r is a constraint whose multiplier z is confined to [floor, ceiling]: a floor of 0 gives
r ≤ 0, and a floor of −ceiling gives r = 0. A row that cannot be met is violated at the price
`ceiling`, so there is always a solution. The data must be scaled to about 1.
"""

from dataclasses import dataclass

import numpy as np

from controllers.blocks import clip
from controllers.interface import Array, Mask
from controllers.linalg import apply, choose, inverse, solve

_TOLERANCE = 1e-10
_ACTIVE_SET_ITERATIONS = 8
_INTERIOR_ITERATIONS = 100
_INTERIOR_GAP = 1e-12
# How far a row yields to a change of its multiplier. An active one yields a little, since rows
# may depend on each other.
_ACTIVE, _INACTIVE = 1e-13, 1e40
_RIDGE = 1e-11  # the same for the shared rows, relative to what the units yield


@dataclass(frozen=True, slots=True, kw_only=True)
class SeparableQp:
    """R programmes. A vector over the rows holds the m shared ones, then q for each unit."""

    hessian: Array
    """(R, N, n, n), positive definite."""
    gradient: Array
    """(R, N, n)."""
    shared: Array
    """(R, N, m, n) each unit's part of the shared rows of A."""
    local: Array
    """(R, N, q, n) each unit's own rows of A."""
    offset: Array
    """(R, m + N q)."""
    floor: Array
    """(m + N q,)."""
    ceiling: Array
    """(m + N q,)."""

    def solve(self, multipliers: Array, wanted: Mask) -> tuple[Array, Array]:
        """Return d and z for the `wanted` runs, (R,), given a guess of z.

        From a good guess the active-set method needs a single linear solve, but it can cycle.
        The interior-point method, which is slow but sure, then finds it a better guess.
        """
        step, multipliers, unsolved = self._active_set(multipliers, wanted)
        if unsolved.any():
            rough_step, rough = self._interior_point(unsolved)
            exact_step, exact, failed = self._active_set(rough, unsolved)
            step = choose(unsolved, choose(failed, rough_step, exact_step), step)
            multipliers = choose(unsolved, choose(failed, rough, exact), multipliers)
        return step, multipliers

    def _active_set(self, multipliers: Array, unsolved: Mask) -> tuple[Array, Array, Mask]:
        """Newton's method on z = clip(z + r), the primal-dual active-set method."""
        multipliers = self._confine(multipliers)
        step = np.zeros_like(self.gradient)
        for _ in range(_ACTIVE_SET_ITERATIONS):
            active = (self.floor < multipliers) & (multipliers < self.ceiling)
            trial_step, change = self._newton(
                np.where(active, _ACTIVE, _INACTIVE), multipliers, self.offset
            )
            trial = multipliers + change * active
            rows = self._rows(trial_step)
            error = clip(rows, self.floor - trial, self.ceiling - trial)
            step = choose(unsolved, trial_step, step)
            multipliers = choose(unsolved, self._confine(trial + rows), multipliers)
            unsolved = unsolved & ~(np.abs(error).max(axis=-1) <= _TOLERANCE)
            if not unsolved.any():
                break
        return step, multipliers, unsolved

    def _interior_point(self, unsolved: Mask) -> tuple[Array, Array]:
        """With r = excess − slack, drive slack (z − floor) and excess (ceiling − z) to 0."""
        sides = np.array([1.0, -1.0])[:, None, None]
        step = np.zeros_like(self.gradient)
        multipliers = np.where(self.floor < 0, 0.0, 1 / np.maximum(-self.offset, 1.0))
        # These are variables of their own: as differences they would lose their digits.
        room = np.stack((multipliers - self.floor, self.ceiling - multipliers))
        parts = 1 / room  # slack and excess
        remaining = np.ones((len(step), 1))  # of the starting point's infeasibility
        length = np.zeros_like(remaining)
        for _ in range(_INTERIOR_ITERATIONS):
            gap = (room * parts).mean(axis=-1, keepdims=True).mean(axis=0)
            unsolved = unsolved & (np.maximum(gap, remaining)[:, 0] > _INTERIOR_GAP)
            if not unsolved.any():
                break
            target = gap * np.clip((1 - length) ** 2, 0.02, 0.5)
            centred = target / room
            trial_step, change = self._newton(
                (parts / room).sum(axis=0) + _ACTIVE,
                multipliers,
                self.offset + centred[0] - centred[1],
            )
            room_change = sides * change
            parts_change = centred - parts - parts * room_change / room
            shrinkage = np.maximum(-room_change / room, -parts_change / parts).max(axis=(0, 2))
            length = 1 / np.maximum(shrinkage[:, None] / 0.99, 1.0)
            unsolved = unsolved & np.isfinite(shrinkage)
            step = choose(unsolved, step + length[..., None] * (trial_step - step), step)
            multipliers = choose(unsolved, multipliers + length * change, multipliers)
            room, parts = room + length * room_change, parts + length * parts_change
            remaining = remaining * (1 - length)
        return step, self._confine(multipliers + self._rows(step))

    def _newton(self, yields: Array, multipliers: Array, offset: Array) -> tuple[Array, Array]:
        """Solve H d + γ + Aᵀ(z + Δz) = 0 and offset + A d = yields · Δz for d and Δz.

        Each unit solves its own equations, for no change of the prices and for a change of each.
        That leaves m equations for the prices, so the work is linear in N.
        """
        runs, units, m, n = self.shared.shape
        size = n + self.local.shape[-2]
        own = (runs, units, size - n)
        system = np.zeros((runs, units, size, size))
        system[..., :n, :n] = self.hessian
        system[..., n:, :n] = self.local
        system[..., :n, n:] = self.local.mT
        diagonal = system.reshape(runs, units, -1)[..., :: size + 1]
        diagonal[..., n:] = -yields[:, m:].reshape(own)

        right = np.zeros((runs, units, size, 1 + m))
        right[..., :n, 0] = (
            self.gradient
            + apply(self.shared.mT, multipliers[:, None, :m])
            + apply(self.local.mT, multipliers[:, m:].reshape(own))
        )
        right[..., n:, 0] = offset[:, m:].reshape(own)
        right[..., :n, 1:] = self.shared.mT
        response = solve(system, -right)

        total = (self.shared @ response[..., :n, :]).sum(axis=1)
        coupling = np.eye(m) * (yields[:, :m, None] - _RIDGE * total[..., 1:]) - total[..., 1:]
        price_change = apply(inverse(coupling), offset[:, :m] + total[..., 0])
        result = response[..., 0] + apply(response[..., 1:], price_change[:, None])
        return result[..., :n], stack_rows(price_change, result[..., n:])

    def _rows(self, step: Array) -> Array:
        shared, local = apply(self.shared, step).sum(axis=1), apply(self.local, step)
        return self.offset + stack_rows(shared, local)

    def _confine(self, multipliers: Array) -> Array:
        return clip(multipliers, self.floor, self.ceiling)


def stack_rows(shared: Array, local: Array) -> Array:
    """Join (R, m) and (R, N, q) into a vector over the rows."""
    return np.concatenate((shared, local.reshape(len(local), -1)), axis=-1)
