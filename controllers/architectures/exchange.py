"""Share exchange: neighbours pass round a conserved entitlement, so the limit always holds."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, gain, per_input, per_row
from controllers.elements.architecture import Architecture, exact_use, refuse_local_constraints
from controllers.elements.loops import GradientLoop
from controllers.elements.network import Network, Post
from controllers.interface import Array, Observation, Problem, State


class Exchange(Architecture):
    """Each unit answers a price of its own, and uses no more than its share of each resource.

    A share is a fraction of what is left of the limit when all inputs are at their lower bounds.

    Args:
        network: who talks to whom, and how reliably.
        ki, kp, kaw: (R, N, n) gains of the gradient controllers, as in `Dual`.
        price_ki: (R, m) per second, from a unit's unmet demand to its price.
        kappa: (R, m) how much unmet demand one unit of price counts for when shares move.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        network: Network,
        ki: ArrayLike,
        kp: ArrayLike = 0,
        kaw: ArrayLike | None = None,
        price_ki: ArrayLike,
        kappa: ArrayLike = 1,
    ) -> None:
        super().__init__(problem)
        self._slope = _checked_use(problem)
        self._uses = self._slope > 0
        self._base = per_row(self._slope, self._bounds[0]).sum(axis=1, keepdims=True)
        self._loop = GradientLoop(self._bounds, self._clock, ki=ki, kp=kp, kaw=kaw)
        rows = (problem.resources,)
        self._price_ki = gain("price_ki", price_ki, rows)[:, None] * self._clock.seconds
        self._kappa = gain("kappa", kappa, rows)[:, None]
        self._network = network
        self._post = Post(network, problem)
        degree = np.maximum(network.degree[network.owner], network.degree[network.neighbour])
        self._weight = 1 / (2 * degree[:, None])

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        refuse_local_constraints(observation, "share exchange")
        self._start_limit(state, observation, inputs)
        runs, units, rows = observation.use.shape
        in_use = per_row(self._slope, inputs - self._bounds[0])
        spare = state["limit"] - self._base - in_use.sum(axis=1, keepdims=True)
        claim = in_use + np.maximum(spare / units, TINY)
        state["share"] = claim / claim.sum(axis=1, keepdims=True)
        state["price"] = np.repeat(price, units, axis=1)
        state["sent"] = state["received"] = np.zeros((runs, len(self._weight), rows))
        self._post.start(state, runs, 3 * rows)
        self._loop.start(state, observation.gradients.cost + per_input(self._slope, price), inputs)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        pool = np.maximum(self._limit(state, observation) - self._base, 0.0)
        exchanging = self._coordinator_due(state)
        if exchanging:
            their_need, weight = self._receive(state)

        gradient = observation.gradients.cost + per_input(self._slope, state["price"])
        live = self._loop.live(state, gradient)
        demand = self._loop.demand(state, gradient, live)
        above_lower = demand - self._bounds[0]
        wanted = per_row(self._slope, above_lower)
        if exchanging:
            need = wanted - state["share"] * pool + self._kappa * state["price"]
            self._give(state, weight * np.maximum(their_need - self._on_links(need), 0.0), pool)

        budget = state["share"] * pool
        inputs = np.minimum(demand, self._bounds[0] + self._afford(budget, wanted) * above_lower)
        self._loop.track(state, inputs, live)
        unmet = wanted - budget
        rise = self._price_ki * unmet * np.logical_or.reduce(live, axis=-1, keepdims=True)
        state["price"] = np.maximum(state["price"] + rise, 0.0)
        if exchanging:
            news = np.concatenate([unmet + self._kappa * state["price"], state["price"]], axis=-1)
            self._post.send(state, np.concatenate([self._on_links(news), state["sent"]], axis=-1))
        return inputs, state["price"]

    def _receive(self, state: State) -> tuple[Array, Array]:
        """Credit shares and average prices. Return the neighbours' needs, and weights for them."""
        packets, arrived = self._post.receive(state)
        rows = self.problem.resources
        need, price, total = packets[..., :rows], packets[..., rows:-rows], packets[..., -rows:]
        # Running totals make up for a lost packet, and a late or repeated one adds nothing.
        received = np.maximum(state["received"], total * arrived)
        state["share"] = state["share"] + self._network.total(received - state["received"])
        state["received"] = received
        weight = self._weight * arrived
        pull = weight * (price - self._on_links(state["price"]))
        state["price"] = state["price"] + self._network.total(pull)
        return need, weight

    def _give(self, state: State, offers: Array, pool: Array) -> None:
        """Deduct (R, L, m) amounts of resource from the shares, scaled down to what is there."""
        share, offered = state["share"], self._network.total(offers)
        per_amount = share / np.maximum(np.maximum(offered, share * pool), TINY)
        state["share"] = np.maximum(share - per_amount * offered, 0.0)
        state["sent"] = state["sent"] + self._on_links(per_amount) * offers

    def _afford(self, budget: Array, wanted: Array) -> Array:
        """Return the part of each input's demand that the scarcest resource it uses covers."""
        covered = budget / np.maximum(wanted, TINY)
        return np.asarray(np.minimum.reduce(np.where(self._uses, covered[:, :, None], 1.0), -1))

    def _on_links(self, values: Array) -> Array:
        return values.take(self._network.owner, axis=1)


def _checked_use(problem: Problem) -> Array:
    slope = exact_use(problem, "share exchange")
    for row in np.flatnonzero(problem.equalities):
        raise ValueError(
            f"share exchange cannot hold resource {row} as an equality, since a unit may leave "
            "its share unused; dual and primal can"
        )
    for unit, index, row in np.argwhere(slope < 0):
        raise ValueError(
            f"share exchange needs inputs that only consume, but input {index} of unit {unit} "
            f"supplies resource {row}; dual and override allow that"
        )
    for unit, index in np.argwhere(np.isinf(problem.lower) & slope.any(axis=-1)):
        raise ValueError(
            f"share exchange counts shares from the lower bounds; give input {index} of "
            f"unit {unit} a finite one"
        )
    return slope
