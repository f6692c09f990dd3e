"""The centralised benchmark: steady-state real-time optimisation on the estimators' models."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from controllers.elements.architecture import Architecture
from controllers.estimators.steady_state import Steady
from controllers.gradients import stack_gradients
from controllers.interface import Array, Mask, Observation, Problem, State
from controllers.linalg import choose, finite
from controllers.optimisation.sqp import Search, SearchEnd, cold_start
from controllers.optimisation.subproblem import Evaluation, Rows


@dataclass(frozen=True, slots=True)
class Optimum:
    """A local optimum of the steady-state problem, which is the global one if that is convex."""

    inputs: Array
    """(R, N, n), finite and within the bounds even where the search failed."""
    price: Array
    """(R, m) multipliers of the shared constraints; 0 where not converged."""
    multipliers: Array
    """(R, N, p) multipliers of the local constraints; 0 where not converged."""
    hessian: Array
    """(R, N, n, n) of the Lagrangian; 0 for an input whose bounds coincide."""
    converged: Mask
    """(R,) false if the problem is infeasible, a model failed or the search did."""


def solve_optimum(
    problem: Problem, steady: Callable[[Array], Steady], limit: ArrayLike, guess: Array
) -> Optimum:
    """Minimise the steady-state cost for (R, m) limits, from an (R, N, n) guess of the inputs."""
    if np.shape(guess)[1:] != problem.lower.shape or not np.isfinite(guess).all():
        units, n = problem.lower.shape
        raise ValueError(f"guess must be finite and of shape (runs, {units}, {n})")

    def evaluate(inputs: Array) -> Evaluation:
        return _sample(inputs, steady(inputs))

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


class Rto(Architecture):
    """Solves the whole steady-state problem in each coordinator period, and applies the result.

    If the problem is infeasible, it applies the inputs that violate least and holds the price.
    A unit whose model fails holds its inputs, and the others share what its measured use leaves.
    `state["converged"]`, (R,), says whether the last search found a feasible optimum.
    """

    def __init__(self, problem: Problem, *, steady: Callable[[Array], Steady]) -> None:
        super().__init__(problem)
        self._steady = steady
        self._layout = cache(partial(Rows, problem))  # it needs p, which observations tell

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        self._start_limit(state, observation, inputs)
        state |= cold_start(inputs, price[:, 0], observation.constraint.shape[-1])._asdict()
        state["price"] = price

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        limit = self._limit(state, observation)[:, 0]
        if self._coordinator_due(state):
            start = SearchEnd(*(state[name] for name in SearchEnd._fields))
            found = self._search(start.inputs, observation).run(limit, start)
            price = found.duals[:, None, : self.problem.resources]
            state |= found._asdict()
            state["price"] = choose(found.converged, price, state["price"])
        return state["inputs"], state["price"]

    def _search(self, inputs: Array, observation: Observation) -> Search:
        """Prepare a search from `inputs`. A unit whose model fails there is a constant load."""
        first = _sample(inputs, self._steady(inputs))
        sound = finite(first.objective, first.slopes)
        load = np.full(first.objective.shape, -1.0)  # any cost will do, and its h is slack
        load[..., 1 : 1 + self.problem.resources] = self._use(observation, inputs)

        def patch(sample: Evaluation) -> Evaluation:
            objective = choose(sound, sample.objective, load)
            return Evaluation(sample.inputs, objective, choose(sound, sample.slopes, 0.0))

        def evaluate(trial: Array) -> Evaluation:
            return patch(_sample(trial, self._steady(trial)))

        return Search(self._layout(observation.constraint.shape[-1]), evaluate, patch(first))


def _sample(inputs: Array, steady: Steady) -> Evaluation:
    return Evaluation(inputs, steady.objective.copy(), stack_gradients(steady.gradients))
