"""The centralised benchmark: steady-state real-time optimisation on the estimators' models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controllers.gradients import stack_gradients
from controllers.interface import Array, Controller, Decision, Observation, Problem
from controllers.linalg import Mask, choose, finite
from controllers.sqp import Sample, Solution, Sqp, cold_start
from controllers.steady import Steady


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
    problem: Problem, steady: Callable[[Array], Steady], limit: Array, guess: Array
) -> Optimum:
    """Minimise the steady-state cost for (R, m) limits, from a (R, N, n) guess of the inputs."""

    def evaluate(inputs: Array) -> Sample:
        return _sample(inputs, steady(inputs))

    first = evaluate(_within_bounds(problem, guess))
    limit = np.full((len(guess), problem.resources), limit, dtype=float)
    constraints = first.objective.shape[-1] - 1 - problem.resources
    sqp = Sqp(problem, constraints)
    start = cold_start(first.inputs, np.zeros_like(limit), constraints)
    found = sqp.search(evaluate, first, limit, start)
    duals = choose(found.converged, found.duals, 0.0)
    hessian = sqp.hessian(sqp.curvature(evaluate, found.inputs), duals)
    return Optimum(found.inputs, *sqp.split(duals), hessian, found.converged)


class Rto(Controller):
    """Solves the whole steady-state problem in each coordinator period, and applies the result.

    If the problem is infeasible, it applies the inputs that violate least and holds the price.
    A unit whose model fails holds its inputs, and the others share what its measured use leaves.
    """

    def __init__(self, problem: Problem, *, steady: Callable[[Array], Steady]) -> None:
        self.problem, self._steady = problem, steady
        self._sqp: Sqp | None = None
        self.state = {}

    def start(self, observation: Observation, inputs: Array, price: Array | None = None) -> None:
        """Take over from `inputs`. The price is only a first guess, so it defaults to 0."""
        limit = np.array(observation.limit, dtype=float)
        price = np.full(limit.shape, 0.0 if price is None else np.nan_to_num(price), dtype=float)
        inputs = _within_bounds(self.problem, inputs)
        start = cold_start(inputs, price, observation.constraint.shape[-1])
        self.state = start._asdict() | {"price": price, "limit": limit, "sample": np.array(0)}

    def step(self, observation: Observation) -> Decision:
        """Decide the inputs for one sample."""
        if not self.state:
            raise ValueError("call start() before step()")
        state = dict(self.state)
        state["limit"] = np.where(np.isnan(observation.limit), state["limit"], observation.limit)
        if state["sample"] % self.problem.coordinator_period == 0:
            if self._sqp is None:
                self._sqp = Sqp(self.problem, observation.constraint.shape[-1])
            start = Solution(*(state[name] for name in Solution._fields))
            evaluate, first = self._models(start.inputs, observation)
            found = self._sqp.search(evaluate, first, state["limit"], start)
            state |= found._asdict()
            price = found.duals[:, : self.problem.resources]
            state["price"] = choose(found.converged, price, state["price"])
        state["sample"] = np.array(state["sample"] + 1)
        self.state = state
        return Decision(state["inputs"].copy(), state["price"][:, None].copy())

    def _models(
        self, inputs: Array, observation: Observation
    ) -> tuple[Callable[[Array], Sample], Sample]:
        """Return this period's model and its value now. A failed unit becomes a constant load."""
        first = _sample(inputs, self._steady(inputs))
        sound = finite(first.objective, first.slopes)
        load = np.full_like(first.objective, -1.0)  # its cost is any constant, and its h is slack
        load[..., 1 : 1 + self.problem.resources] = observation.use

        def patch(sample: Sample) -> Sample:
            objective = choose(sound, sample.objective, load)
            return Sample(sample.inputs, objective, choose(sound, sample.slopes, 0.0))

        return lambda trial: patch(_sample(trial, self._steady(trial))), patch(first)


def _sample(inputs: Array, steady: Steady) -> Sample:
    return Sample(inputs, steady.objective.copy(), stack_gradients(steady.gradients))


def _within_bounds(problem: Problem, inputs: Array) -> Array:
    if np.shape(inputs)[1:] != problem.lower.shape or not np.isfinite(inputs).all():
        units, n = problem.lower.shape
        raise ValueError(f"the starting inputs must be finite and of shape (runs, {units}, {n})")
    return np.clip(np.asarray(inputs, dtype=float), problem.lower, problem.upper)
