"""Where a batch of differential equations comes to rest, by pseudo-transient continuation.

Each step is linearly implicit Euler: (σI − A) Δx = f. With σ = 0 that is Newton's step. Where it
goes astray σ grows, so that the states follow their own dynamics to the rest that they would reach.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from controllers.interface import Array, Mask
from controllers.linalg import apply, choose, inverse

Linearise = Callable[[Array], tuple[Array, Array]]
"""From (B, nx) states to their rates and the outputs, and the Jacobian by states and inputs."""

_TOLERANCE = 1e-10  # on Newton's step, relative to each state's size
_NOISE = 1e-6  # a step this short that brings no progress has met the model's own noise
_NEGLIGIBLE = 1e-7  # the relative effect of a state that counts as none
_STEPS = 100


class Rest(NamedTuple):
    """The steady state of each instance; NaN where none was found."""

    outputs: Array
    """(B, ny)."""
    gain: Array
    """(B, ny, inputs)."""
    restless: Array
    """(B,) the index of the state that kept moving; NaN at rest, or if the model itself failed."""


class _Point(NamedTuple):
    states: Array
    values: Array
    jacobian: Array
    idle: Mask


class Equilibrium:
    """Follows the steady states of B instances as their inputs change.

    A state is idle if it needs longer than `horizon` seconds to settle and no output depends on
    it, like a meter's reading. It stays where it is.
    """

    def __init__(self, states: Array, nominal: Array, horizon: float) -> None:
        self._initial, self._states = states, states
        self._nominal, self._horizon, self._nx = nominal, horizon, states.shape[-1]
        self._last: tuple[Array, Rest] | None = None

    @np.errstate(all="ignore")
    def find(self, linearise: Linearise, conditions: Array) -> Rest:
        """Return the rest under (B, any) `conditions`, which are all that `linearise` depends on.

        An instance whose conditions have not changed keeps its answer, whatever the others do.
        """
        new = np.ones(len(conditions), dtype=bool)
        if self._last:
            new = (conditions != self._last[0]).any(axis=-1)
            if not new.any():
                return self._last[1]
        rest, states = self._solve(linearise, self._states, new)
        again = new & ~_finite(rest.outputs) & (self._states != self._initial).any(axis=-1)
        if again.any():
            other, from_initial = self._solve(linearise, self._initial, again)
            rest = Rest._make(_either(again, other, rest))
            states = choose(again, from_initial, states)
        self._states = choose(new & _finite(rest.outputs), states, self._states)
        if self._last:
            rest = Rest._make(_either(new, rest, self._last[1]))
        self._last = conditions.copy(), rest
        return rest

    def _solve(self, linearise: Linearise, states: Array, moving: Mask) -> tuple[Rest, Array]:
        nx, here = self._nx, self._visit(linearise, states)
        shift, least = np.zeros(len(states)), 1e-3 / self._horizon
        moving = moving & _finite(here.values, here.jacobian)
        sound, found = moving, np.zeros_like(moving)
        for _ in range(_STEPS):
            size, resolvent = self._size(here.states), self._resolvent(here, shift)
            rates = np.where(here.idle, 0.0, here.values[:, :nx])
            step = apply(resolvent, rates)
            length = _longest(step / size)
            found = found | (moving & (shift == 0) & (length <= _TOLERANCE))
            if not (moving := moving & ~found).any():
                break
            trial = choose(moving & np.isfinite(length), here.states + step, here.states)
            there = self._visit(linearise, trial)
            surprise = np.where(here.idle, 0.0, there.values[:, :nx] - shift[:, None] * step)
            error = _longest(apply(resolvent, surprise) / size)
            good = (
                moving & _finite(there.values, there.jacobian) & (error <= length / 2 + _TOLERANCE)
            )
            found = found | (moving & ~good & (shift == 0) & (length <= _NOISE))
            moving = moving & ~found
            here = _Point._make(_either(good, there, here))
            raised = np.fmax(np.maximum(8 * shift, least), _longest(rates / size) / length)
            lowered = np.where(shift < 4 * least, 0.0, shift / 4)
            shift = np.where(moving, np.where(good, lowered, raised), shift)
        else:
            resolvent = self._resolvent(here, shift)

        outputs, gain = _at_rest(here, here.values, resolvent)
        haste = np.abs(here.values[:, :nx]) / self._nominal
        blamed = ~here.idle
        if (found[:, None] & here.idle).any():
            # An idle state may come to matter further on, as a battery's charge does when full.
            later = here.states + self._horizon * np.where(here.idle, here.values[:, :nx], 0.0)
            after = _at_rest(here, linearise(choose(found, later, here.states))[0], resolvent)[0]
            matters = (np.abs(after - outputs) > _NOISE * np.abs(outputs)).any(axis=-1)
            blamed = blamed ^ (found & matters)[:, None]
            found = found & ~matters
        restless = np.where(blamed, haste, -1.0).argmax(axis=-1) if nx else np.nan
        rest = Rest(
            choose(found, outputs, np.nan),
            choose(found, gain, np.nan),
            np.where(sound & ~found, restless, np.nan),
        )
        return rest, here.states

    def _size(self, states: Array) -> Array:
        return np.maximum(np.abs(states), self._nominal)

    def _visit(self, linearise: Linearise, states: Array) -> _Point:
        values, jacobian = linearise(states)
        nx = self._nx
        idle = -jacobian[:, :nx, :nx].diagonal(axis1=1, axis2=2) * self._horizon < 1
        if idle.any():
            reach = np.maximum(self._size(states), np.abs(values[:, :nx]) * self._horizon)
            effect = np.abs(jacobian[..., :nx]) * reach[:, None]
            level = np.maximum(effect.max(axis=-1), np.abs(values))
            acts = effect > _NEGLIGIBLE * level[..., None]
            seen = acts[:, nx:].any(axis=1)
            while (more := ~seen & (acts[:, :nx] & seen[..., None]).any(axis=1)).any():
                seen |= more
            idle &= ~seen
        return _Point(states, values, jacobian, idle)

    def _resolvent(self, point: _Point, shift: Array) -> Array:
        """Return (σI − A)⁻¹ for the states that move; NaN if it would lead to a saddle."""
        unity = np.eye(self._nx)
        matrix = shift[:, None, None] * unity - point.jacobian[:, : self._nx, : self._nx]
        matrix = np.where(point.idle[:, None] | point.idle[..., None], unity, matrix)
        return choose(np.linalg.slogdet(matrix).sign > 0, inverse(matrix), np.nan)


def _at_rest(point: _Point, values: Array, resolvent: Array) -> tuple[Array, Array]:
    """Return the outputs after a last Newton step from `values`, and their gain."""
    nx, jacobian = point.states.shape[-1], point.jacobian
    through = np.where(point.idle[:, None], 0.0, jacobian[:, nx:, :nx]) @ resolvent
    outputs = values[:, nx:] + apply(through, values[:, :nx])
    return outputs, jacobian[:, nx:, nx:] + through @ np.ascontiguousarray(jacobian[:, :nx, nx:])


def _either(mask: Mask, chosen: Sequence[Any], otherwise: Sequence[Any]) -> list[Any]:
    return [choose(mask, *pair) for pair in zip(chosen, otherwise, strict=True)]


def _longest(steps: Array) -> Array:
    return np.asarray(np.abs(steps).max(axis=-1, initial=0.0))


def _finite(*arrays: Array) -> Mask:
    checks = [np.isfinite(array).reshape(len(array), -1).all(axis=-1) for array in arrays]
    return np.asarray(np.all(checks, axis=0))
