"""The optimum of the steady-state problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllers.estimators.steady_state import Steady
from controllers.gradients import stack_gradients
from controllers.interface import Array, Mask, Problem
from controllers.linalg import choose
from controllers.optimisation.sqp import Search, cold_start
from controllers.optimisation.subproblem import Evaluation, Rows


@dataclass(frozen=True, slots=True)
class Optimum:
    """A local optimum of the steady-state problem, which is the global one if that is convex.

    Args:
        inputs: (R, N, n), finite and within the bounds even where the search failed.
        price: (R, m) multipliers of the shared constraints; 0 where not converged.
        multipliers: (R, N, p) of the local constraints; 0 where not converged.
        hessian: (R, N, n, n) of the Lagrangian; 0 for an input whose bounds coincide.
        converged: (R,) false if the problem is infeasible, a model failed or the search did.

    Example:
        >>> solve_optimum(problem, steady, 6.0, np.ones((1, 2, 1))).converged
        array([ True])
    """

    inputs: Array
    price: Array
    multipliers: Array
    hessian: Array
    converged: Mask


def solve_optimum(
    problem: Problem, steady: Callable[[Array], Steady], limit: ArrayLike, guess: Array
) -> Optimum:
    """Minimise the steady-state cost.

    Args:
        problem: the bounds and the resources.
        steady: gives the steady state at (R, N, n) inputs, as `SteadyState.evaluate` does.
        limit: (R, m).
        guess: (R, N, n) inputs to search from.

    Example:
        >>> best = solve_optimum(problem, steady, limit=6.0, guess=np.ones((1, 2, 1)))
    """
    if np.shape(guess)[1:] != problem.lower.shape or not np.isfinite(guess).all():
        units, n = problem.lower.shape
        raise ValueError(f"guess must be finite and of shape (runs, {units}, {n})")

    def evaluate(inputs: Array) -> Evaluation:
        return evaluation_of(inputs, steady(inputs))

    m = problem.resources
    limit = np.full((len(guess), m), limit, dtype=float)
    if np.isnan(limit).any():
        raise ValueError("limit must not be NaN")
    first = evaluate(np.clip(guess, problem.lower, problem.upper))
    layout = Rows(problem, constraints=first.objective.shape[-1] - 1 - m)
    start = cold_start(first.inputs, np.zeros_like(limit), layout.constraints)
    found = Search(layout, evaluate, first).run(limit, start)

    # The search may have ended on second derivatives from some way off.
    last = evaluate(found.inputs)
    curvature = Search(layout, evaluate, last).curvature(last, np.ones(len(guess), dtype=bool))
    duals = choose(found.converged, found.duals, 0.0)
    return Optimum(
        inputs=found.inputs,
        price=duals[:, :m],
        multipliers=layout.weights(duals)[..., 1 + m :],
        hessian=layout.hessian(curvature, duals),
        converged=found.converged,
    )


def evaluation_of(inputs: Array, steady: Steady) -> Evaluation:
    return Evaluation(inputs, steady.objective.copy(), stack_gradients(steady.gradients))
