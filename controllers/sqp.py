"""Sequential quadratic programming for the centralised steady-state problem.

The objective of a unit has k = 1 + m + p entries: cost, uses and local constraints. Its rows in
the quadratic programme are its p constraints, its n upper bounds and its n lower bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controllers.interface import Array, Problem
from controllers.linalg import Mask, apply, choose, finite
from controllers.qp import SeparableQp, stack_rows

# Steps are relative to each input's span, and everything else to its change over that span.
_TOLERANCE = 1e-6
_NEAR = 1e-4  # below this step the merit function sees mostly noise
_DIFFERENCE = 1e-4
_CONTRACTION = 0.02  # old second derivatives are kept while the steps shrink this fast
_LEAST_CURVATURE = 1e-7
_VIOLATION_PRICE = 1e5
_BOUND_PRICE = 1e9
_FAR = 1e6  # a row with more slack than this, such as an infinite limit, might as well have this
_ITERATIONS = 60
_HALVINGS = 20


class Sample(NamedTuple):
    """The steady state at some inputs."""

    inputs: Array
    """(R, N, n)."""
    objective: Array
    """(R, N, k)."""
    slopes: Array
    """(R, N, k, n)."""


class Solution(NamedTuple):
    """Where a search ended. It can serve as the start of the next."""

    inputs: Array
    """(R, N, n)."""
    duals: Array
    """(R, m + N (p + 2n)) the multiplier of each row."""
    curvature: Array
    """(R, N, k, n, n) second derivatives of the objective near the inputs, or NaN."""
    converged: Mask
    """(R,) true at a feasible optimum."""


def cold_start(inputs: Array, price: Array, constraints: int) -> Solution:
    """Return a start from which nothing is known but a guess of the inputs and prices."""
    runs, units, n = inputs.shape
    duals = stack_rows(price, np.zeros((runs, units, constraints + 2 * n)))
    curvature = np.full((runs, units, 1 + price.shape[-1] + constraints, n, n), np.nan)
    return Solution(inputs, duals, curvature, np.zeros(runs, dtype=bool))


@dataclass(frozen=True, slots=True)
class _Proposal:
    """The solution of one quadratic programme, in the problem's own units."""

    step: Array
    duals: Array
    size: Array
    """(R,) the scaled distance from a stationary point."""
    feasible: Mask
    row_size: Array
    """(R, rows) how much each row changes over the inputs' span."""
    penalty: Array
    """(R, rows) the merit function's weight on each violation."""


class Sqp:
    """A search for the optimum of R runs, which ends for each run by itself.

    `evaluate` is always asked for all runs. One that has nothing to ask repeats its last inputs.
    """

    def __init__(self, problem: Problem, constraints: int) -> None:
        self._lower, self._upper, self._m = problem.lower, problem.upper, problem.resources
        units, n = problem.lower.shape
        self._p = constraints
        self._bound_rows = np.concatenate((np.eye(n), -np.eye(n)))
        own = np.repeat([_VIOLATION_PRICE, _BOUND_PRICE], [constraints, 2 * n])
        self._ceiling = np.concatenate((np.full(self._m, _VIOLATION_PRICE), np.tile(own, units)))
        self._floor = np.zeros_like(self._ceiling)
        if problem.equality is not None:
            self._floor[: self._m][problem.equality] = -_VIOLATION_PRICE

    @np.errstate(all="ignore")
    def search(
        self, evaluate: Callable[[Array], Sample], first: Sample, limit: Array, start: Solution
    ) -> Solution:
        """Search from `first`, the latest evaluation, which is at `start.inputs`.

        An infeasible run ends where it violates least. A run that does not get to an end keeps
        its progress only if that violates no more than the start did.
        """
        ask = _Asker(evaluate, first.inputs)
        here, (inputs, duals, curvature, _) = first, start
        working = finite(here.objective, here.slopes).all(axis=1) & ~np.isnan(limit).any(axis=1)
        ended, converged = np.zeros_like(working), np.zeros_like(working)
        refresh = working & np.isnan(curvature[:, 0, 0, 0, 0])
        previous = np.full(len(working), np.inf)
        for _ in range(_ITERATIONS):
            if refresh.any():
                curvature = choose(refresh, self._differentiate(ask, here, refresh), curvature)
            proposal = self._propose(here, limit, duals, curvature, working)
            size = proposal.size
            working = working & np.isfinite(size)
            duals = choose(working, proposal.duals, duals)
            # Short steps that stop shrinking have reached the noise in the model's gradients.
            ending = working & (
                (size <= _TOLERANCE) | (refresh & (previous <= size) & (size <= _NEAR))
            )
            if ending.any():
                inputs = choose(ending, self._clip(here.inputs + proposal.step), inputs)
                ended, converged = ended | ending, converged | (ending & proposal.feasible)
                working = working & ~ending
            if not working.any():
                break
            here, fraction = self._line_search(ask, here, limit, proposal, working)
            working = working & ((fraction > 0) | ~refresh)
            refresh = working & ((fraction < 1) | (size > _CONTRACTION * previous))
            previous = size

        if not ended.all():
            before, after = (
                (self._violation(sample, limit) / proposal.row_size).sum(axis=-1)
                for sample in (first, here)
            )
            inputs = choose(~ended & (after <= before), here.inputs, inputs)
        return Solution(inputs, duals, curvature, converged)

    def split(self, duals: Array) -> tuple[Array, Array]:
        """Return the (R, m) prices and the (R, N, p) multipliers of the local constraints."""
        own = duals[:, self._m :].reshape(len(duals), len(self._lower), -1)
        return duals[:, : self._m], own[..., : self._p]

    def hessian(self, curvature: Array, duals: Array) -> Array:
        """Return the (R, N, n, n) Hessian of the Lagrangian."""
        weights = np.ones(curvature.shape[:3])
        price, weights[..., 1 + self._m :] = self.split(duals)
        weights[..., 1 : 1 + self._m] = price[:, None]
        return np.asarray((weights[..., None, None] * curvature).sum(axis=2))

    def curvature(self, evaluate: Callable[[Array], Sample], inputs: Array) -> Array:
        """Return the objective's second derivatives at `inputs`."""
        everyone = np.ones(len(inputs), dtype=bool)
        return self._differentiate(_Asker(evaluate, inputs), evaluate(inputs), everyone)

    def _differentiate(self, ask: "_Asker", here: Sample, wanted: Mask) -> Array:
        """Difference the slopes. Units are independent, so all of them move at once."""
        step = _DIFFERENCE * self._span(here.inputs)
        step = np.where(here.inputs + step > self._upper, -step, step)
        columns = [
            ask(here.inputs + step * direction, wanted).slopes - here.slopes
            for direction in np.eye(step.shape[-1])
        ]
        with np.errstate(all="ignore"):
            second = np.stack(columns, axis=-1) / step[:, :, None, None]
            second = (second + second.mT) / 2
        # A fixed input has no curvature that matters, and one next to a failure has none we know.
        return np.where(np.isfinite(second), second, 0.0)

    def _propose(
        self, here: Sample, limit: Array, duals: Array, curvature: Array, wanted: Mask
    ) -> _Proposal:
        """Scale and solve the quadratic programme."""
        m, p = self._m, self._p
        runs, units, n = here.inputs.shape
        span = self._span(here.inputs)
        area = span[..., None] * span[..., None, :]
        slopes = here.slopes * span[..., None, :]
        bend = np.abs(curvature * area[:, :, None]).max(axis=-1)
        sizes = np.maximum(np.abs(slopes), bend).max(axis=-1)
        sizes[..., : 1 + m] = sizes[..., : 1 + m].max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1.0
        slopes /= sizes[..., None]
        cost_size = sizes[:, 0, :1]

        # No step is longer than the span. A fixed input, whose span is 0, then has a box of ±1.
        room = np.concatenate((self._upper - here.inputs, here.inputs - self._lower), axis=-1)
        spans = np.concatenate((span, span), axis=-1)
        box = np.fmin(room / spans, 1.0)
        row_size = stack_rows(
            sizes[:, 0, 1 : 1 + m], np.concatenate((sizes[..., 1 + m :], spans + (spans == 0)), -1)
        )
        offset = stack_rows(
            (here.objective[..., 1 : 1 + m].sum(axis=1) - limit) / sizes[:, 0, 1 : 1 + m],
            np.concatenate((here.objective[..., 1 + m :] / sizes[..., 1 + m :], -box), axis=-1),
        )
        local = np.empty((runs, units, p + 2 * n, n))
        local[..., :p, :], local[..., p:, :] = slopes[..., 1 + m :, :], self._bound_rows
        hessian = _convex(self.hessian(curvature, duals) * area / cost_size[..., None, None])
        dual_size = cost_size / row_size

        step, scaled = SeparableQp(
            hessian=hessian,
            gradient=slopes[..., 0, :],
            shared=slopes[..., 1 : 1 + m, :],
            local=local,
            offset=np.maximum(offset, -_FAR),
            floor=self._floor,
            ceiling=self._ceiling,
        ).solve(duals / dual_size, wanted)

        strength = np.abs(scaled)
        strongest = strength.max(axis=-1)
        # H d is the Lagrangian's gradient. It exposes a step that is short only as H is too large.
        imbalance = np.abs(apply(hessian, step)) / (1 + strongest[:, None, None])
        return _Proposal(
            step=step * span,
            duals=scaled * dual_size,
            size=np.maximum(np.abs(step), imbalance).max(axis=(1, 2)),
            feasible=(strength < self._ceiling).all(axis=-1),
            row_size=row_size,
            penalty=np.minimum(2 * strength, self._ceiling) * dual_size,
        )

    def _line_search(
        self, ask: "_Asker", here: Sample, limit: Array, proposal: _Proposal, searching: Mask
    ) -> tuple[Sample, Array]:
        """Halve the step until cost plus penalties falls. Return the fraction taken, or 0."""

        def merit(sample: Sample) -> Array:
            penalties = proposal.penalty * self._violation(sample, limit)
            return np.asarray(sample.objective[..., 0].sum(axis=1) + penalties.sum(axis=-1))

        best, before = here, merit(here)
        taken = np.zeros(len(searching))
        for halvings in range(_HALVINGS):
            fraction = 0.5**halvings
            trial = ask(self._clip(here.inputs + fraction * proposal.step), searching)
            accepted = searching & finite(trial.objective, trial.slopes).all(axis=1)
            accepted &= (merit(trial) < before) | (proposal.size <= _NEAR)
            best = Sample(
                *(choose(accepted, new, old) for new, old in zip(trial, best, strict=True))
            )
            taken[accepted] = fraction
            searching = searching & ~accepted
            if not searching.any():
                break
        return best, taken

    def _violation(self, sample: Sample, limit: Array) -> Array:
        m, objective = self._m, sample.objective
        own = np.zeros((*objective.shape[:2], self._p + len(self._bound_rows)))
        own[..., : self._p] = objective[..., 1 + m :]
        rows = stack_rows(objective[..., 1 : 1 + m].sum(axis=1) - limit, own)
        return np.where(self._floor < 0, np.abs(rows), np.maximum(rows, 0.0))

    def _span(self, inputs: Array) -> Array:
        """Return each input's range, or a multiple of its size where the bounds are far off."""
        return np.asarray(np.minimum(self._upper - self._lower, 30 * np.maximum(np.abs(inputs), 1)))

    def _clip(self, inputs: Array) -> Array:
        return np.minimum(np.maximum(inputs, self._lower), self._upper)


class _Asker:
    """Evaluates for some runs and repeats the last question of the others.

    A repeat leaves their warm starts alone, so a run does not notice what else is in its batch.
    """

    def __init__(self, evaluate: Callable[[Array], Sample], asked: Array) -> None:
        self._evaluate, self._asked = evaluate, asked

    def __call__(self, inputs: Array, wanted: Mask) -> Sample:
        self._asked = choose(wanted, inputs, self._asked)
        return self._evaluate(self._asked)


def _convex(hessian: Array) -> Array:
    """Mirror negative eigenvalues, and lift those near 0."""
    if hessian.shape[-1] == 1:
        return np.fmax(np.abs(hessian), _LEAST_CURVATURE)
    values, vectors = np.linalg.eigh(choose(finite(hessian), hessian, 0.0))
    return np.asarray(
        (vectors * np.maximum(np.abs(values), _LEAST_CURVATURE)[..., None, :]) @ vectors.mT
    )
