"""What every built-in architecture does alike: keeping time, state and bounds."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from controllers.blocks import clip, gain, hold, marginal_costs, per_row, without_rounding
from controllers.description import Description, own_description
from controllers.interface import Array, Controller, Decision, Mask, Observation, Problem, State

UNBOUNDED = 1e15
"""Stands in for an infinite bound, so that the distance to it is a number."""


class Clock:
    """Says which loops update at a tick. All of them do at tick 0."""

    def __init__(self, periods: NDArray[np.int64], sample_time: float) -> None:
        self._periods = periods[:, None]
        self._always = np.ones_like(self._periods, bool) if (periods == 1).all() else None
        self.seconds: Array = self._periods.astype(float) * sample_time
        """(loops, 1) time between updates."""

    def due(self, state: State) -> Mask:
        """Return (loops, 1), true for the loops that update now."""
        if self._always is not None:
            return self._always
        return np.asarray(state["tick"] % self._periods == 0)


class Architecture(Controller):
    """A controller that replaces its state at each step, so a kept `state` is a snapshot."""

    description: ClassVar[Description]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._refuse(constrained=False)
        self.state = {}
        self._bounds = (
            np.maximum(problem.lower, -UNBOUNDED)[None],
            np.minimum(problem.upper, UNBOUNDED)[None],
        )
        self._ranges = (problem.upper - problem.lower)[..., None]
        self._members = problem.members
        self._price_floor = np.where(problem.equalities, -np.inf, 0.0)
        self._clock = Clock(problem.periods, problem.sample_time)

    def start(self, observation: Observation, inputs: Array, price: Array | None = None) -> None:
        """Take over from `inputs`, (R, N, n), at `price`, (R, m), or the mean marginal cost."""
        self._check_shapes(observation)
        self._refuse(constrained=observation.constraint.size > 0)
        runs, rows = observation.limit.shape
        inputs = gain("inputs", inputs, self.problem.lower.shape, signed=True)
        inputs = clip(np.broadcast_to(inputs, (runs, *inputs.shape[1:])), *self._bounds)
        with np.errstate(invalid="ignore"):
            if price is None:
                costs = marginal_costs(observation.gradients)
                counted = np.isfinite(costs) & self._members
                price = np.where(counted, costs, 0.0).sum(1) / np.maximum(counted.sum(1), 1)
            price = np.broadcast_to(gain("price", price, (rows,), signed=True), (runs, rows))
            state: State = {"tick": np.array(0)}
            self._start(state, observation, inputs, np.maximum(price, self._price_floor)[:, None])
        self.state = state

    def step(self, observation: Observation) -> Decision:
        """Decide the inputs for one sample."""
        if not self.state:
            raise ValueError("the controller has no state: call start, or assign a saved state")
        state = dict(self.state)
        with np.errstate(invalid="ignore"):  # an infinite reading is a missing one
            inputs, price = self._step(state, observation)
        state["tick"] = np.array(int(state["tick"]) + 1)
        self.state = state
        return Decision(inputs.copy(), price.copy())

    def follow(self, shortfall: Array) -> None:
        """Shift the loops by how far the (R, N, n) commands fell from the last decision.

        That keeps them from winding up behind a rate limit.
        """
        state = self.state = dict(self.state)
        for key in state.keys() & {"integral", "override_integral", "override"}:
            state[key] = state[key] + (shortfall if key == "integral" else shortfall[..., None])
        for key in state.keys() & {"demand", "inputs"}:
            state[key] = clip(state[key] + shortfall, *self._bounds)
        if "allocation" in state and self.problem.input_use is not None:
            state["allocation"] = state["allocation"] + per_row(self.problem.input_use, shortfall)

    @abstractmethod
    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        """Fill `state`, given (R, N, n) inputs within their bounds and an (R, 1, m) price."""

    @abstractmethod
    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        """Replace the entries of `state` that change, and return the inputs and the price."""

    def _refuse(self, constrained: bool) -> None:
        described = next(filter(None, map(own_description, type(self).__mro__)))
        for reason in described.why_not(self.problem, constrained):
            raise ValueError(reason)

    @property
    def _exact_use(self) -> Array:
        """`problem.input_use`, for an architecture whose description demands it."""
        assert self.problem.input_use is not None
        return self.problem.input_use

    def _coordinator_due(self, state: State) -> bool:
        return int(state["tick"]) % self.problem.coordinator_period == 0

    def _use(self, observation: Observation, inputs: Array) -> Array:
        """Return the (R, N, m) use: exact where it follows from the inputs, otherwise measured."""
        if self.problem.input_use is None:
            return np.where(self._members, observation.use, 0.0)
        return per_row(self.problem.input_use, inputs)

    def _use_slope(self, observation: Observation) -> Array:
        """Return the estimated G, (R, N, n, m), with zeros where an input has no effect."""
        slope = without_rounding(observation.gradients.use, self._ranges)
        return np.where(self._members[:, None], slope, 0.0)

    def _start_limit(self, state: State, observation: Observation, inputs: Array) -> None:
        """Remember the limit. Until one is read, what is in use now is taken to be all there is."""
        in_use = hold(self._use(observation, inputs), 0.0).sum(axis=1, keepdims=True)
        state["limit"] = hold(observation.limit[:, None], in_use)

    def _limit(self, state: State, observation: Observation) -> Array:
        """Return the last known limit, (R, 1, m)."""
        state["limit"] = hold(observation.limit[:, None], state["limit"])
        return state["limit"]

    def _check_shapes(self, observation: Observation) -> None:
        runs, (units, inputs) = len(observation.limit), self.problem.lower.shape
        rows, local = self.problem.resources, observation.constraint.shape[-1]
        gradients = observation.gradients
        for name, value, shape in (
            ("limit", observation.limit, (runs, rows)),
            ("use", observation.use, (runs, units, rows)),
            ("constraint", observation.constraint, (runs, units, local)),
            ("gradients.cost", gradients.cost, (runs, units, inputs)),
            ("gradients.use", gradients.use, (runs, units, inputs, rows)),
            ("gradients.constraint", gradients.constraint, (runs, units, inputs, local)),
        ):
            if value.shape != shape:
                raise ValueError(f"observation.{name} must have shape {shape}, not {value.shape}")
