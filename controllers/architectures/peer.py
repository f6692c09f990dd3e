"""Primal decomposition on a graph: allocation flows to the neighbour that values it more."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from controllers.blocks import TINY, clip, gain, hold, pseudo_inverse
from controllers.description import Choice, Description, Gain
from controllers.elements.allocation import Remainder, unit_index
from controllers.elements.architecture import (
    Architecture,
    Clock,
)
from controllers.elements.local_layer import DirectUnits
from controllers.elements.network import Network
from controllers.elements.schedule import SCHEDULE_GAINS, Schedule
from controllers.interface import Array, Observation, Problem, State
from controllers.tuning.allocations import direct_rule
from controllers.tuning.design import Design, TimeScales


def _rule(design: Design, network: Network, **_: object) -> TimeScales:
    """No mode of a graph moves a unit more than twice its edges would."""
    periods = np.unique(np.r_[design.problem.periods, design.problem.coordinator_period])
    design.period = np.full_like(design.period, np.lcm.reduce(periods) * design.problem.sample_time)
    edges = np.maximum(2 * network.degree, 1)[:, None]
    inverse = pseudo_inverse(design.units.slope)
    plant = edges[..., None] * (inverse.mT @ design.units.gradient_response @ inverse)
    if design.lacks("ki"):
        design.settle_integral("ki", direct_rule(design)[1] / edges, plant)
        each = design.gains["ki"]
        design.gains["ki"] = np.array(each.min(where=each > 0, initial=each.max()))
    loop = design.pi("", design.period)[..., None] * plant
    count = np.count_nonzero(design.units.slope[:, :1, 0] * design.gains["ki"], axis=1).clip(max=1)
    return TimeScales.of(np.nan, design.units.spectrum.time_constants(loop, count))


def _refusals(problem: Problem) -> Iterator[str]:
    if (problem.lower.shape[1], problem.resources) != (1, 1) or not problem.members.all():
        yield (
            "peer-to-peer primal needs one resource, which every unit uses through its only "
            "input; share exchange allows more"
        )


class PeerPrimal(Architecture):
    """Moves w (λ_j − λ_i) over each edge, booked at both ends at once.

    It stays feasible, but a unit at a bound blocks the path through it. `Exchange` has no such
    fault.

    Args:
        problem: the bounds and the resources.
        network: its topology. It may have outages, but no loss, delay or duplication.
        ki: (R,) w, per second.
        slack: index of the unit that keeps whatever the others leave.
        curvature, curvature_min: as in `Dual`.

    Example:
        >>> controller = PeerPrimal(problem, network=Network(line(2), 2), ki=0.1)
    """

    description = Description(
        "peer-to-peer primal",
        {
            "ki": Gain(
                "The transfer along an edge per difference in marginal cost.",
                "all",
                "resource*resource/cost",
                "coordinator",
                per_second=True,
                needed=True,
            ),
            **SCHEDULE_GAINS,
        },
        choices={
            "slack": Choice("The unit that holds the slack. Default: the last.", "unit"),
            "network": Choice("The graph and its outages.", "graph"),
        },
        rule=_rule,
        refusals=_refusals,
        exact_use=True,
        local_constraints=False,
        periods=lambda problem: np.lcm(problem.periods, problem.coordinator_period),
        feasible=True,
        colour="#8c564b",
    )

    def __init__(
        self,
        problem: Problem,
        *,
        network: Network,
        ki: ArrayLike,
        slack: int = -1,
        curvature: ArrayLike | None = None,
        curvature_min: ArrayLike | None = None,
    ) -> None:
        super().__init__(problem)
        if network.loss.any() or network.max_delay or network.duplication.any():
            raise ValueError(
                "peer-to-peer primal books each transfer at both ends at once, so packet loss, "
                "delay or duplication would create or destroy resource; use share exchange"
            )
        network.check_fits(problem)
        self._network = network
        self._schedule = Schedule(problem, curvature, curvature_min)
        self._units = DirectUnits(self._exact_use[None, :, 0], self._bounds)
        self._remainder = Remainder(problem, unit_index("slack", slack, problem.units))
        self._reported_floor = np.where(self._remainder.is_last, self._price_floor, -np.inf)
        ends = np.lcm(problem.periods[network.owner], problem.periods[network.neighbour])
        self._links = Clock(np.lcm(ends, problem.coordinator_period), problem.sample_time)
        weight = gain("ki", ki, ())[:, None, None]
        self._link_weight = weight * self._links.seconds
        self._slack_weight = weight * self._clock.seconds * self._remainder.is_last

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        self._start_limit(state, observation, inputs)
        state["allocation"] = self._use(observation, inputs)
        state["price"] = np.repeat(price, self.problem.units, axis=1)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        network, is_slack = self._network, self._remainder.is_last
        limit, allocation = self._limit(state, observation), state["allocation"]
        price = self._units.price(observation.gradients.cost)
        state["price"] = hold(price, state["price"])

        reported = np.maximum(hold(price, np.nan), self._reported_floor)
        difference = reported.take(network.neighbour, axis=1) - reported.take(network.owner, axis=1)
        talking = self._links.due(state)
        talking = talking & network.working(int(state["tick"]) * self.problem.sample_time)
        outflow = np.fmax(self._link_weight * difference, 0.0) * talking
        flatter = self._schedule.of_inputs(observation, state["price"])
        if self._schedule.is_on:  # the steeper end of an edge sets its pace
            ends = (flatter.take(end, axis=1) for end in (network.owner, network.neighbour))
            outflow *= np.minimum(*ends)

        # Transfers are cut to what both ends can bear. Clipping the results would create resource.
        lower, upper = self._units.reach
        unused = np.maximum(limit - allocation.sum(axis=1, keepdims=True), 0.0)
        can_give = self._bearable(allocation - lower + is_slack * unused, outflow)
        can_take = self._bearable(
            np.where(is_slack, np.inf, upper - allocation), outflow.take(network.reverse, axis=1)
        )
        outflow *= np.minimum(
            can_give.take(network.owner, axis=1), can_take.take(network.neighbour, axis=1)
        )
        inflow = network.total(outflow.take(network.reverse, axis=1) - outflow)

        own_step = self._slack_weight * flatter * hold(price, 0.0) * self._clock.due(state)
        wanted = clip(allocation + np.where(is_slack, own_step, inflow), lower, upper)
        state["allocation"] = self._remainder.settle(wanted, self._units.reach, limit)
        return self._units.inputs(state["allocation"]), state["price"]

    def _bearable(self, room: Array, flows: Array) -> Array:
        """Return the part of each unit's flows that fits in its room."""
        total = np.maximum(self._network.total(flows), TINY)
        return np.minimum(room, total) / total
