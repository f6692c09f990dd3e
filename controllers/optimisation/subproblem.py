"""The quadratic approximation of the centralised problem around one point.

The objective of a unit has k = 1 + m + p entries: cost, uses and local constraints. The rows of
the problem are the m shared limits and then, for each unit, p constraints, n upper bounds and n
lower bounds. `duals`, (R, m + N (p + 2n)), holds their multipliers.

Each input is scaled by its span, and each function by how much it changes over that span, so that
no tolerance depends on a unit of measure.
"""

from typing import NamedTuple

import numpy as np

from controllers.blocks import clip
from controllers.interface import Array, Mask, Problem
from controllers.linalg import apply, choose, finite
from controllers.optimisation.qp import SeparableQp, stack_rows

TOLERANCE = 1e-6
"""The scaled distance from the optimum at which a search ends."""
_ROW_TOLERANCE = 1e-10
_LEAST_CURVATURE = 1e-7
_VIOLATION_PRICE = 1e5
_BOUND_PRICE = 1e9
_FAR = 1e6  # a row with more slack than this, such as an infinite limit, might as well have this


class Evaluation(NamedTuple):
    """The steady state at some inputs."""

    inputs: Array
    """(R, N, n)."""
    objective: Array
    """(R, N, k)."""
    slopes: Array
    """(R, N, k, n)."""


class Rows:
    """What stays the same from one point to the next: the bounds and the order of the rows."""

    def __init__(self, problem: Problem, constraints: int) -> None:
        self.lower, self.upper, self.resources = problem.lower, problem.upper, problem.resources
        self.constraints = constraints
        units, n = problem.lower.shape
        self.bound_rows = np.concatenate((np.eye(n), -np.eye(n)))
        own = np.tile(np.repeat([_VIOLATION_PRICE, _BOUND_PRICE], [constraints, 2 * n]), units)
        self.ceiling = np.concatenate((np.full(self.resources, _VIOLATION_PRICE), own))
        self.floor = np.zeros_like(self.ceiling)
        self.floor[: self.resources][problem.equalities] = -_VIOLATION_PRICE

    def clip(self, inputs: Array) -> Array:
        """Return the nearest inputs within the bounds."""
        return clip(inputs, self.lower, self.upper)

    def span(self, inputs: Array) -> Array:
        """Return each input's range, or a multiple of its size where the bounds are far off."""
        return np.asarray(np.minimum(self.upper - self.lower, 30 * np.maximum(np.abs(inputs), 1)))

    def weights(self, duals: Array) -> Array:
        """Return the (R, N, k) weights of the objective in the Lagrangian: 1, λ and μ."""
        runs, units, m = len(duals), len(self.lower), self.resources
        weights = np.ones((runs, units, 1 + m + self.constraints))
        weights[..., 1 : 1 + m] = duals[:, None, :m]
        weights[..., 1 + m :] = duals[:, m:].reshape(runs, units, -1)[..., : self.constraints]
        return weights

    def hessian(self, curvature: Array, duals: Array) -> Array:
        """Return the (R, N, n, n) Hessian of the Lagrangian."""
        return np.asarray((self.weights(duals)[..., None, None] * curvature).sum(axis=2))

    def violation(self, sample: Evaluation, limit: Array) -> Array:
        """Return by how much each row is violated."""
        m, objective = self.resources, sample.objective
        own = np.zeros((*objective.shape[:2], self.constraints + len(self.bound_rows)))
        own[..., : self.constraints] = objective[..., 1 + m :]
        rows = stack_rows(objective[..., 1 : 1 + m].sum(axis=1) - limit, own)
        return np.where(self.floor < 0, np.abs(rows), np.maximum(rows, 0.0))


class Subproblem:
    """The quadratic programme at `here`, solved for the `wanted` runs."""

    step: Array
    """(R, N, n) the change of the inputs that it proposes."""
    duals: Array
    distance: Array
    """(R,) how far `here` is from a stationary point, scaled."""
    feasible: Mask
    """(R,) whether the step meets every linearised row."""

    def __init__(
        self,
        layout: Rows,
        here: Evaluation,
        limit: Array,
        curvature: Array,
        duals: Array,
        wanted: Mask,
    ) -> None:
        self._layout, self._here, self._limit = layout, here, limit
        m, p = layout.resources, layout.constraints
        runs, units, n = here.inputs.shape
        span = layout.span(here.inputs)
        area = span[..., None] * span[..., None, :]
        slopes = here.slopes * span[..., None, :]
        bend = np.abs(curvature * area[:, :, None]).max(axis=-1)
        sizes = np.maximum(np.abs(slopes), bend).max(axis=-1)
        sizes[..., : 1 + m] = sizes[..., : 1 + m].max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1.0
        slopes /= sizes[..., None]
        cost_size, use_size, own_size = sizes[:, 0, :1], sizes[:, 0, 1 : 1 + m], sizes[..., 1 + m :]

        # No step is longer than the span. A fixed input, whose span is 0, gets a box of ±1.
        room = np.concatenate((layout.upper - here.inputs, here.inputs - layout.lower), axis=-1)
        spans = np.concatenate((span, span), axis=-1)
        box = np.fmin(room / spans, 1.0)
        offset = stack_rows(
            (here.objective[..., 1 : 1 + m].sum(axis=1) - limit) / use_size,
            np.concatenate((here.objective[..., 1 + m :] / own_size, -box), axis=-1),
        )
        local = np.empty((runs, units, p + 2 * n, n))
        local[..., :p, :], local[..., p:, :] = slopes[..., 1 + m :, :], layout.bound_rows
        binding = local * (duals[:, m:].reshape(runs, units, -1, 1) > 0)
        hessian = _convex(
            layout.hessian(curvature, duals) * area / cost_size[..., None, None], binding
        )
        row_size = stack_rows(use_size, np.concatenate((own_size, spans + (spans == 0)), axis=-1))
        dual_size = cost_size / row_size

        step, multipliers = SeparableQp(
            hessian=hessian,
            gradient=slopes[..., 0, :],
            shared=slopes[..., 1 : 1 + m, :],
            local=local,
            offset=np.maximum(offset, -_FAR),
            floor=layout.floor,
            ceiling=layout.ceiling,
        ).solve(duals / dual_size, wanted)

        strength = np.abs(multipliers)
        # H d is minus the Lagrangian's gradient. It exposes a step cut short by too large an H.
        self._pull = apply(hessian, step)
        imbalance = np.abs(self._pull) / (1 + strength.max(axis=-1)[:, None, None])
        self.step, self.duals = step * span, multipliers * dual_size
        self.distance = np.maximum(np.abs(step), imbalance).max(axis=(1, 2))
        self.feasible = np.asarray((strength < layout.ceiling).all(axis=-1))
        self._span, self._sizes, self._hessian = span, sizes, hessian
        self._strength, self._row_size, self._dual_size = strength, row_size, dual_size

    def foresaw(self, there: Evaluation) -> Mask:
        """Return (R,), true if the full step to `there` went as predicted, which makes it optimal.

        With quadratic costs and linear constraints, this saves solving a second programme.
        """
        here, sizes = self._here, self._sizes
        change = apply((there.slopes - here.slopes).mT, self._layout.weights(self.duals))
        residual = change * self._span / sizes[..., :1] - self._pull
        stiffness = np.minimum(self._hessian.diagonal(axis1=-2, axis2=-1), 1.0)
        surprise = (there.objective - here.objective - apply(here.slopes, self.step)) / sizes
        return np.asarray(
            (self.distance < 0.5)  # well within the box that limits the step
            & (np.abs(residual) <= TOLERANCE * stiffness).all(axis=(1, 2))
            & (np.abs(surprise[..., 1:]) <= _ROW_TOLERANCE).all(axis=(1, 2))
            & np.isfinite(surprise[..., 0]).all(axis=1)
        )

    def merit(self, sample: Evaluation) -> Array:
        """Return the (R,) cost plus a penalty on each violation that outweighs its multiplier."""
        weight = np.minimum(2 * self._strength, self._layout.ceiling) * self._dual_size
        penalties = weight * self._layout.violation(sample, self._limit)
        return np.asarray(sample.objective[..., 0].sum(axis=1) + penalties.sum(axis=-1))

    def infeasibility(self, sample: Evaluation) -> Array:
        """Return the (R,) sum of the scaled violations."""
        violation = self._layout.violation(sample, self._limit)
        return np.asarray((violation / self._row_size).sum(axis=-1))


def _convex(hessian: Array, binding: Array) -> Array:
    """Mirror negative eigenvalues, and lift those near 0.

    The directions along a unit's `binding` rows are first parted from those across them. Otherwise
    the mirror would distort the curvature along the rows, and the search would crawl.
    """
    if hessian.shape[-1] == 1:
        return np.fmax(np.abs(hessian), _LEAST_CURVATURE)
    hessian = choose(finite(hessian, binding), hessian, 0.0)
    values, vectors = np.linalg.eigh(hessian)
    if (bent := values[..., 0] < -_LEAST_CURVATURE).any():
        rows = choose(bent, binding, 0.0)
        across = np.linalg.pinv(rows) @ rows
        along = np.eye(hessian.shape[-1]) - across
        apart = along @ hessian @ along + across @ hessian @ across
        values, vectors = np.linalg.eigh(choose(bent, apart, hessian))
    lifted = np.maximum(np.abs(values), _LEAST_CURVATURE)
    return np.asarray((vectors * lifted[..., None, :]) @ vectors.mT)
