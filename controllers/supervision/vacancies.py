"""Handing over without changing the size of any array, as code with no heap must.

`Handover` builds a smaller controller when a unit is held. Here the unit keeps its place and is
padded out instead: its bounds are 0, it takes no part, and its neighbours are linked past it. The
same architectures then decide the same, for one run.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from controllers.description import Description
from controllers.elements.architecture import Architecture
from controllers.elements.network import Indices, Network
from controllers.interface import Array, Controller, Gradients, Mask, Observation, Problem
from controllers.supervision.handover import Builder, Crew, Handover
from controllers.supervision.reduction import Reduction


@dataclass(frozen=True, kw_only=True)
class _VacatedProblem(Problem):
    whole: Problem
    free: Mask

    def __post_init__(self) -> None:
        """The whole problem has been checked."""

    @property
    def present(self) -> Mask:
        return self.free

    @property
    def shared_by_all(self) -> bool:
        return self.whole.shared_by_all


class Vacancies(Reduction):
    """All units and resources, of which only the `free` units and the `used` resources count."""

    def __init__(self, whole: Problem, free: Mask) -> None:
        super().__init__(whole, np.ones(whole.units, bool))
        self.is_whole, self.free = False, free
        members = whole.members & free[:, None]
        self.used = members.any(axis=0) | free.all()
        changes: dict[str, Any] = {
            "lower": np.where(free[:, None], whole.lower, 0.0),
            "upper": np.where(free[:, None], whole.upper, 0.0),
            # An architecture may refuse a resource with no users, so that one keeps its own.
            "takes_part": np.where(self.used, members, whole.members),
        }
        same = {field.name: getattr(whole, field.name) for field in fields(Problem)}
        self.problem = _VacatedProblem(**same | changes, whole=whole, free=free)
        self._members = members.astype(float)
        self._users = np.maximum(self._members.sum(axis=0), 1)

    def gradients(self, whole: Gradients) -> Gradients:
        parts = {field.name: getattr(whole, field.name) for field in fields(whole)}
        parts["use"] = np.where(self.used, whole.use, 0.0)
        return replace(
            whole, **{k: self._padded(x, 0.0) for k, x in parts.items() if x is not None}
        )

    def observation(self, whole: Observation) -> Observation:
        return Observation(
            self.gradients(whole.gradients),
            self._padded(np.where(self.used, whole.use, 0.0), 0.0),
            np.where(self.used, whole.limit, np.nan),
            self._padded(whole.constraint, -1.0),
        )

    def _padded(self, values: Array, padding: float) -> Array:
        return np.where(self.free.reshape(-1, *[1] * (values.ndim - 2)), values, padding)

    def keywords(
        self, description: Description, whole: dict[str, Any], slopes: Array
    ) -> dict[str, Any]:
        networks = {key: x for key, x in whole.items() if isinstance(x, Network)}
        others = {key: x for key, x in whole.items() if key not in networks}
        bridged = {key: BridgedNetwork(network, self.free) for key, network in networks.items()}
        return super().keywords(description, others, slopes) | bridged


class BridgedNetwork(Network):
    """What `Network.among` gives for a network without faults, padded with links that are cut."""

    def __init__(self, whole: Network, free: Mask) -> None:
        self.units, self.max_delay, self.keys = whole.units, 0, whole.keys
        self.loss = self.duplication = np.zeros(1)
        size, count = whole.units, len(whole.owner)
        none = size * size  # a pair of units is coded as one number, which is less than this

        # Held units that are linked form a gap, which goes by the lowest number in it.
        inside = ~free[whole.owner] & ~free[whole.neighbour]
        gap, spreading = np.arange(size), inside.any()
        while spreading:
            before, gap = gap, gap.copy()
            np.minimum.at(gap, whole.owner, np.where(inside, before[whole.neighbour], size))
            spreading = (gap != before).any()
        # The free units round a gap are joined in a line.
        leaving = ~free[whole.owner] & free[whole.neighbour]
        ends = np.sort(np.where(leaving, gap[whole.owner] * size + whole.neighbour, none))
        left, right = ends[:-1], ends[1:]
        joined = (left // size == right // size) & (left != right)
        left, right = left % size, right % size
        kept = free[whole.owner] & free[whole.neighbour]
        links = np.sort(
            np.concatenate(
                [
                    np.where(kept, whole.owner * size + whole.neighbour, none),
                    np.where(joined, left * size + right, none),
                    np.where(joined, right * size + left, none),
                ]
            )
        )
        repeated = links == np.concatenate([np.array([-1]), links])[:-1]
        links = np.sort(np.where(repeated, none, links))[:count]

        self._real = links < none
        self.owner: Indices = links // size % size
        self.neighbour: Indices = links % size
        backwards = np.where(self._real, self.neighbour * size + self.owner, none)
        self.reverse = np.sort(backwards * count + np.arange(count)) % max(count, 1)
        degree = np.zeros(size, np.int64)
        np.add.at(degree, self.owner, self._real)
        self.degree = np.maximum(degree, 1)

    def working(self, time: float) -> Mask:
        return self._real[:, None]

    def total(self, values: Array) -> Array:
        totals = np.zeros((1, self.units, values.shape[-1]))
        np.add.at(totals[0], self.owner, np.where(self._real[:, None], values[0], 0.0))
        return totals


class VacatingHandover(Handover):
    """A `Handover` of one run, whose only controller has `Vacancies`."""

    def __init__(
        self,
        problem: Problem,
        whole: Controller,
        build: Builder | None,
        runs: int,
        attend: Callable[[Mask | None], None] = lambda runs: None,
    ) -> None:
        super().__init__(problem, whole, build, runs, attend)
        self.assign(np.ones((1, problem.units), bool))
        if controller := self.crews[0].controller:
            controller.state = whole.state

    def assign(self, free: Mask) -> None:
        if self._build:
            part = Vacancies(self._problem, free[0])
            self.crews = [Crew(part, self._build(part), np.ones(1, bool))]

    def restart(
        self,
        runs: Mask,
        free: Mask,
        observation: Observation,
        inputs: Array,
        price: Array,
        tick: int,
    ) -> None:
        super().restart(np.ones(1, bool), free, observation, inputs, price, tick)
        controller = self.crews[0].controller
        if (
            self._build
            and isinstance(controller, Architecture)
            and "multiplier" in controller.state
        ):
            controller.state["multiplier"] = controller.state["multiplier"] * free[..., None]

    def step(self, observation: Observation, inputs: Array, price: Array) -> tuple[Array, Array]:
        part, controller = self.crews[0].reduction, self.crews[0].controller
        if not isinstance(part, Vacancies):
            return super().step(observation, inputs, price)
        assert controller
        decision = controller.step(part.observation(observation))
        deciding = part.free[:, None] & part.used.any()
        return (
            np.where(deciding, decision.inputs, inputs),
            np.where(part.used, part.mean_price(decision.price), price),
        )
