"""Share exchange: neighbours pass round a conserved entitlement, so the limit always holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, clip, gain, per_input, per_row, shed
from controllers.description import Choice, Description, Gain
from controllers.elements.architecture import Architecture
from controllers.elements.loops import (
    GRADIENT_GAINS,
    PRICE_KI,
    PRICE_START,
    GradientLoop,
)
from controllers.elements.network import Network, Post
from controllers.elements.schedule import SCHEDULE_GAINS, Schedule
from controllers.interface import Array, Observation, Problem, State
from controllers.tuning.design import Design, TimeScales, diagonal, reciprocal
from controllers.tuning.prices import (
    price_time,
    price_times,
    settle_price,
    total_elasticity,
)


def _rule(design: Design, **_: object) -> TimeScales:
    """Each unit's price integrates its own excess, so the mean price sees S/N."""
    units, spectrum = design.units, design.units.spectrum
    local = design.gradient_loops(selected=True, priced=True)
    elasticity = total_elasticity(design) / design.problem.units
    if design.lacks("price_ki"):
        # A unit that hears from nobody must be stable too, with share to spare and without.
        held = design.pi("", design.period) * spectrum.untracked(design.selector_tracking)
        answers = design.retreat @ units.slope, held[..., None] * units.slope
        plants = [spectrum.previous[..., None] * (units.slope.mT @ answer) for answer in answers]
        time = price_time(design, local, float(design.period.max()))
        settle_price(design, elasticity, time, plants, design.period)
        design.gains.setdefault("uptake", np.ones(design.problem.resources))
    if design.lacks("kappa"):
        # Weigh a price by the demand that it displaces: in the end, or half of it at once.
        at_once = np.sum(np.asarray(design.gains.get("kp", 0.0))[..., None] * units.slope**2, 1)
        displaced = np.maximum(diagonal(units.elasticity(units.slope)), at_once / 2)
        members = design.problem.members.sum(axis=0)
        design.gains["kappa"] = displaced.sum(axis=0) * reciprocal(members)
    return TimeScales.of(local, price_times(design, elasticity))


def _refusals(problem: Problem) -> Iterator[str]:
    slope = np.asarray(problem.input_use)
    for row in np.flatnonzero(problem.equalities):
        yield (
            f"share exchange cannot hold {problem.resource_name(row)} as an equality, since a unit "
            "may leave its share unused; dual and primal can"
        )
    for unit, index, row in np.argwhere(slope < 0)[:1]:
        yield (
            f"share exchange needs inputs that only consume, but {problem.input_name(unit, index)} "
            f"supplies {problem.resource_name(row)}; dual and override allow that"
        )
    for unit, index in np.argwhere(np.isinf(problem.lower) & slope.any(axis=-1))[:1]:
        yield (
            "share exchange counts shares from the lower bounds; "
            f"give {problem.input_name(unit, index)} a finite one"
        )


class Exchange(Architecture):
    """Each unit answers a price of its own, and uses no more than its share of each resource.

    A share is a fraction of what is left of the limit when all inputs are at their lower bounds.

    Args:
        problem: the bounds and the resources.
        network: its topology, loss and delay.
        ki, kp, kaw: (R, N, n) gains of the gradient controllers, as in `Dual`.
        price_ki: (R, m) per second, from a unit's unmet demand to its price.
        kappa: (R, m) how much unmet demand one unit of price counts for when shares move.
        uptake: (R, m) the part of its spare share that a unit takes up in each update.
        curvature, curvature_min: as in `Dual`.

    Example:
        >>> controller = Exchange(problem, network=Network(line(2), 2), ki=0.1, price_ki=0.1)
    """

    description = Description(
        "share exchange",
        GRADIENT_GAINS
        | SCHEDULE_GAINS
        | {
            "price_ki": replace(PRICE_KI, runs_in="units"),
            "price_start": PRICE_START,
            "kappa": Gain(
                "The weight of the price in a unit's need, in resource units per price unit.",
                "resource",
                "resource*resource/cost",
                runs_in="coordinator",
                needed=True,
            ),
            "uptake": Gain(
                "The part of its spare share that a unit takes up at once, while it pays a price.",
                "resource",
                default=0.0,
                searched=False,
            ),
        },
        choices={"network": Choice("The graph and its faults.", "network")},
        rule=_rule,
        refusals=_refusals,
        exact_use=True,
        local_constraints=False,
        feasible=True,
        colour="#1a9850",
    )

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
        uptake: ArrayLike = 0,
        curvature: ArrayLike | None = None,
        curvature_min: ArrayLike | None = None,
    ) -> None:
        super().__init__(problem)
        self._slope = self._exact_use
        self._uses = self._slope > 0
        self._base = per_row(self._slope, self._bounds[0]).sum(axis=1, keepdims=True)
        self._loop = GradientLoop(self._bounds, self._clock, ki=ki, kp=kp, kaw=kaw)
        rows = (problem.resources,)
        self._price_ki = gain("price_ki", price_ki, rows)[:, None] * self._clock.seconds
        self._kappa = gain("kappa", kappa, rows)[:, None]
        self._uptake = np.minimum(gain("uptake", uptake, rows), 1.0)[:, None]
        self._takes_up = bool(self._uptake.any())
        self._schedule = Schedule(problem, curvature, curvature_min)
        self._network = network
        self._post = Post(network, problem)
        degree = np.maximum(network.degree[network.owner], network.degree[network.neighbour])
        self._weight = 1 / (2 * degree[:, None])

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        self._start_limit(state, observation, inputs)
        runs, units, rows = observation.use.shape
        in_use = per_row(self._slope, inputs - self._bounds[0])
        spare = state["limit"] - self._base - in_use.sum(axis=1, keepdims=True)
        present = self.problem.present[:, None]
        claim = in_use + np.maximum(spare / present.sum(), TINY) * present
        state["share"] = claim / claim.sum(axis=1, keepdims=True)
        state["price"] = np.repeat(price, units, axis=1)
        state["sent"] = state["received"] = np.zeros((runs, len(self._weight), rows))
        self._post.start(state, runs, 3 * rows)
        gradient = observation.gradients.cost + per_input(self._slope, price)
        self._loop.start(state, gradient * self._schedule.of_inputs(observation, price), inputs)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        before = np.maximum(state["limit"] - self._base, 0.0)
        pool = np.maximum(self._limit(state, observation) - self._base, 0.0)
        flatter = self._schedule.of_inputs(observation, state["price"])
        yielding = self._schedule.of_units(flatter, self._slope)
        exchanging = self._coordinator_due(state)
        if exchanging:
            their_need, dearer, weight = self._receive(state)

        gradient = (observation.gradients.cost + per_input(self._slope, state["price"])) * flatter
        live = self._loop.live(state, gradient)
        demand = self._loop.demand(state, gradient, live)
        if self._takes_up:
            spare = state["share"] * pool - per_row(self._slope, demand - self._bounds[0])
            spare = np.maximum(spare, state["share"] * np.minimum(pool - before, 0.0))
            spare = spare * np.logical_or.reduce(live, axis=-1, keepdims=True)
            demand = self._take_up(state, spare, flatter, self._kappa * yielding)
        above_lower = demand - self._bounds[0]
        wanted = self._wanted(above_lower)
        if exchanging:
            need = wanted - state["share"] * pool + self._kappa * state["price"]
            needier = their_need - self._on_links(need)
            if self._schedule.is_on:  # the giver weighs the prices by its own curvature
                needier = needier + self._on_links(self._kappa * (yielding - 1)) * dearer
            self._give(state, weight * np.maximum(needier, 0.0), pool)

        budget = state["share"] * pool
        inputs = np.minimum(demand, self._bounds[0] + self._afford(budget, wanted) * above_lower)
        self._loop.track(state, inputs, live)
        unmet = wanted - budget
        rise = self._price_ki * unmet * np.logical_or.reduce(live, axis=-1, keepdims=True)
        state["price"] = np.maximum(state["price"] + rise / yielding, 0.0)
        if exchanging:
            news = np.concatenate([unmet + self._kappa * state["price"], state["price"]], axis=-1)
            self._post.send(state, np.concatenate([self._on_links(news), state["sent"]], axis=-1))
        return inputs, state["price"]

    def _take_up(self, state: State, spare: Array, flatter: Array, kappa: Array) -> Array:
        """Move each demand by its `spare` share, and its price to go with that.

        A price is slow, so without this a unit would leave its share of a gust unused. What a fall
        of the limit takes away counts as negative, or the prices would only ever be driven down.
        """
        demand = before = state["demand"]
        wish = np.minimum(self._uptake * spare, kappa * state["price"]) * (kappa > 0)
        for row in range(self.problem.resources):
            left = wish - per_row(self._slope, demand - before)
            left = clip(left, np.minimum(wish, 0.0), np.maximum(wish, 0.0))[..., row, None]
            demand = shed(demand, self._slope[..., row], -left, self._bounds, axis=-1)
        moved = clip(
            per_row(self._slope, demand - before), np.minimum(wish, 0), np.maximum(wish, 0)
        )
        fall = moved / np.maximum(kappa, TINY)
        kick = self._loop.kp * flatter * per_input(self._slope, fall)
        state["integral"] = state["integral"] + (demand - before) - kick
        state["demand"], state["price"] = demand, np.maximum(state["price"] - fall, 0.0)
        return demand

    def _wanted(self, above_lower: Array) -> Array:
        """Return the (R, N, m) use that the shares are to cover."""
        return per_row(self._slope, above_lower)

    def _receive(self, state: State) -> tuple[Array, Array, Array]:
        """Credit shares and average prices. Return neighbours' needs, dearness and weights."""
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
        return need, price - self._on_links(state["price"]), weight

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
