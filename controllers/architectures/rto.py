"""The centralised benchmark: steady-state real-time optimisation on the estimators' models."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from controllers.description import Description
from controllers.elements.architecture import Architecture
from controllers.estimators.steady_state import Steady
from controllers.interface import Array, Observation, Problem, State
from controllers.linalg import choose, finite
from controllers.optimisation.optimum import evaluation_of
from controllers.optimisation.sqp import Search, SearchEnd, cold_start
from controllers.optimisation.subproblem import Evaluation, Rows


class Rto(Architecture):
    """Solves the whole steady-state problem in each coordinator period, and applies the result.

    If the problem is infeasible, it applies the inputs that violate least and holds the price.
    A unit whose model fails holds its inputs, and the others share what its measured use leaves.
    `state["converged"]`, (R,), says whether the last search found a feasible optimum.

    Args:
        problem: the bounds and the resources.
        steady: gives the steady state at (R, N, n) inputs, as `SteadyState.evaluate` does.

    Example:
        >>> controller = Rto(problem, steady=steady)
    """

    description = Description(
        "centralised optimisation", role="optimiser", feasible=True, colour="#000000"
    )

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
        first = evaluation_of(inputs, self._steady(inputs))
        sound = finite(first.objective, first.slopes)
        sound = sound | ~sound.any(axis=1, keepdims=True)  # no model at all means no search
        load = np.full(first.objective.shape, -1.0)  # any cost will do, and its h is slack
        load[..., 1 : 1 + self.problem.resources] = self._use(observation, inputs)

        def patch(sample: Evaluation) -> Evaluation:
            objective = choose(sound, sample.objective, load)
            return Evaluation(sample.inputs, objective, choose(sound, sample.slopes, 0.0))

        def evaluate(trial: Array) -> Evaluation:
            return patch(evaluation_of(trial, self._steady(trial)))

        return Search(self._layout(observation.constraint.shape[-1]), evaluate, patch(first))
