"""One controller for each set of free units, and bumpless changes from one to another."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks import clip, hold, marginal_costs, per_input
from controllers.elements.architecture import Architecture
from controllers.interface import Array, Controller, Mask, Observation, Problem
from controllers.linalg import choose
from controllers.supervision.reduction import Reduction

Builder = Callable[[Reduction], Controller]


@dataclass
class Crew:
    """A controller of some units. It steps every run, but decides only for its `runs`, (R,)."""

    reduction: Reduction
    controller: Controller | None
    runs: Mask


class Handover:
    """Steps each run with the controller of its free units.

    Without `build`, the whole problem's controller serves whoever is free. `attend` is told for
    which runs the next controller decides, and then None, so that models which they share can
    leave the other runs alone.
    """

    def __init__(
        self,
        problem: Problem,
        whole: Controller,
        build: Builder | None,
        runs: int,
        attend: Callable[[Mask | None], None] = lambda runs: None,
    ) -> None:
        self._problem, self._build, self._attend = problem, build, attend
        self.whole = Crew(
            Reduction(problem, np.ones(problem.units, bool)), whole, np.ones(runs, bool)
        )
        self.crews = [self.whole]

    @property
    def reduces(self) -> bool:
        return self._build is not None

    def assign(self, free: Mask) -> None:
        """Give each run to the controller of its (R, N) free units, which may not have started."""
        if self._build is None:
            return
        known = {crew.reduction.units.tobytes(): crew for crew in (self.whole, *self.crews)}
        self.crews, self.whole.runs = [], np.zeros(len(free), bool)
        for units in np.unique(free, axis=0):
            runs = (free == units).all(axis=1)
            if (crew := known.get(np.flatnonzero(units).tobytes())) is None:
                reduction = Reduction(self._problem, units)
                crew = Crew(reduction, self._build(reduction) if reduction.problem else None, runs)
            crew.runs = runs
            self.crews.append(crew)

    def restart(
        self,
        runs: Mask,
        free: Mask,
        observation: Observation,
        inputs: Array,
        price: Array,
        tick: int,
    ) -> None:
        """Let `runs` take over from `inputs`, at the mean marginal cost, or else at `price`."""
        multipliers = np.zeros_like(observation.constraint)  # a local constraint must not let go
        for crew in self.crews:
            if isinstance(crew.controller, Architecture) and "multiplier" in crew.controller.state:
                own = crew.controller.state["multiplier"]
                multipliers[np.ix_(crew.runs, crew.reduction.units)] = own[crew.runs]
        self.assign(free)

        gradients, problem = observation.gradients, self._problem
        if multipliers.size:
            gradients = replace(
                gradients, cost=gradients.cost + per_input(gradients.constraint, multipliers)
            )
        costs, inputs = marginal_costs(gradients), clip(inputs, problem.lower, problem.upper)
        # The marginal cost of a unit at its bounds is no price.
        inside = free & ((problem.lower < inputs) & (inputs < problem.upper)).any(axis=-1)
        counted = np.isfinite(costs) & problem.members & inside[..., None]
        price = hold(
            np.where(counted, costs, 0.0).sum(axis=1) / counted.sum(axis=1), hold(price, 0.0)
        )

        for crew in self.crews:
            if crew.controller is None or not (runs & crew.runs).any():
                continue
            controller, part = crew.controller, crew.reduction
            before = {key: np.copy(x) for key, x in getattr(controller, "state", {}).items()}
            seen = part.observation(replace(observation, gradients=gradients))
            controller.start(seen, inputs[:, part.units], price[:, part.rows])
            state = dict(getattr(controller, "state", {}))
            if isinstance(controller, Architecture):
                state["tick"] = np.array(tick)  # clocks and outages keep their time
                if "multiplier" in state:
                    state["multiplier"] = multipliers[:, part.units]
            for key in state.keys() & before.keys() if (crew.runs & ~runs).any() else ():
                if np.shape(state[key])[:1] == runs.shape:
                    state[key] = choose(runs, state[key], before[key])
            controller.state = state

    def step(self, observation: Observation, inputs: Array, price: Array) -> tuple[Array, Array]:
        """Return the inputs and the (R, m) prices, which stay as given where nobody decides."""
        if self.whole.runs.all():
            assert self.whole.controller
            decision = self.whole.controller.step(observation)
            return decision.inputs, self.whole.reduction.mean_price(decision.price)
        inputs, price = inputs.copy(), price.copy()
        for crew in self.crews:
            if crew.controller:
                part, runs = crew.reduction, crew.runs
                self._attend(runs)
                decision = crew.controller.step(part.observation(observation))
                inputs[np.ix_(runs, part.units)] = decision.inputs[runs]
                price[np.ix_(runs, part.rows)] = part.mean_price(decision.price)[runs]
        self._attend(None)
        return inputs, price

    def follow(self, shortfall: Array) -> None:
        """Tell the controllers how far the (R, N, n) commands fell from their decisions."""
        for crew in self.crews:
            if isinstance(crew.controller, Architecture):
                crew.controller.follow(shortfall[:, crew.reduction.units])
