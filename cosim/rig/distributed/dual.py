"""Dual control, with the price in a coordinator's process and each unit in its own."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from controllers.architectures.dual import Dual
from controllers.blocks import hold, marginal_costs
from controllers.elements.schedule import SCHEDULE_GAINS
from controllers.interface import Array, Mask, Observation, State
from cosim.rig.distributed.mailbox import Values
from cosim.rig.distributed.node import Node
from cosim.rig.distributed.plan import COORDINATOR, Plan

_TO_UNITS = ("price", "room", "known")
"""`room` is the limit less the last known uses, and `known` is 1 where none of those is missing."""
_TO_COORDINATOR = ("use", "price", "can_fall", "can_rise", "active", "elasticity", "tuned")
"""A unit that is not active gives its marginal cost as its `price`. `elasticity` is how much its
use answers a price, and `tuned` how much it did for the gains; both are 0 if those are fixed."""
_URGENT = 0.01  # of a limit: a larger excess is priced even while a use is unknown


class _OwnDual(Dual):
    """The law for one unit, which is told its price."""

    told: Array | None = None

    def _coordinator_due(self, state: State) -> bool:
        return False

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        if self.told is not None:
            state["price"] = self.told[None, None]
        return super()._step(state, observation)

    def answers(self, observation: Observation, sign: float) -> Array:
        """Return (m,), 1 where this unit is worth a price that moves with an excess of `sign`."""
        excess = np.full((1, 1, self.problem.resources), sign)
        return np.asarray(np.abs(self._answerable(self.state, observation, excess))[0, 0])

    def elasticities(self, observation: Observation) -> tuple[Array, Array]:
        flatter = self._schedule.of_inputs(observation, self.state["price"])
        return self._schedule.answers(flatter, observation.gradients.use)


class DualNode(Node):
    """A unit under dual control. Without a price it waits where it is, and does not rise."""

    law: _OwnDual

    def __init__(self, plan: Plan) -> None:
        assert plan.own
        self.law = _OwnDual(plan.own.problem, **plan.keywords(plan.own))
        self.mailbox, self.first_price = plan.mailbox([COORDINATOR], _TO_UNITS), plan.first_price
        self._uses = plan.whole.problem.members[plan.place]
        self._unknown = self.allowance = np.full(plan.own.problem.resources, np.nan)
        self._told: Values = dict.fromkeys(_TO_UNITS, self._unknown)
        self._report: Values = dict.fromkeys(_TO_COORDINATOR, self._unknown)

    def listen(self, delivered: Iterable[tuple[str, bytes]]) -> None:
        self._told = self.mailbox.sort(delivered).get(COORDINATOR, self._told)
        if self.mailbox.is_silent(COORDINATOR) or np.isnan(self._told["price"]).any():
            self._told, self.law.told = dict.fromkeys(_TO_UNITS, self._unknown), None
        else:
            self.law.told = self._told["price"]
        self._report = dict.fromkeys(_TO_COORDINATOR, self._unknown)

    def localise(self, observation: Observation) -> Observation:
        # The supervisor's own guard against an unknown use then serves for the others' uses too.
        self._seen, use = observation, observation.use
        left = hold(use[0] + self._told["room"], np.finfo(float).max ** 0.5)
        return replace(observation, use=np.where(self._blind, np.nan, use), limit=left)

    def decided(self, commands: Array) -> None:
        seen, active = self._seen, float(self.free)
        with np.errstate(all="ignore"):
            price = self.law.state["price"] if self.free else marginal_costs(seen.gradients)
            now, tuned = self.law.elasticities(seen)
            self._report = {
                "elasticity": active * now[0, 0],
                "tuned": active * tuned[0, 0],
                "use": seen.use[0, 0].copy(),
                "price": price[0, 0],
                "can_fall": active * self.law.answers(seen, 1.0),
                "can_rise": active * self.law.answers(seen, -1.0),
                "active": np.full_like(self._unknown, active),
            }

    def speak(self, written: bool) -> bytes:
        return self.mailbox.write({COORDINATOR: self._report})

    def trouble(self) -> str:
        if self.law.told is None:
            return f"it has no price: {self.mailbox.silence() or 'the coordinator is starting'}"
        return "it may not rise while a unit's use is unknown" * bool(self._blind.any())

    @property
    def _blind(self) -> Mask:
        return np.asarray((self._told["known"] != 1) & self._uses)


class _Prices(Dual):
    """The law for the coordinator, which is told whether and how much the units answer a price."""

    can_fall: Mask
    can_rise: Mask
    now: Array
    tuned: Array

    def _answerable(self, state: State, observation: Observation, excess: Array) -> Array:
        answers = np.where(excess > 0, self.can_fall, self.can_rise | ~self.problem.equalities)
        return self._scheduled(state, np.where(answers, excess, 0.0), self.now, self.tuned)


class Coordinator:
    """Prices the units' uses. It needs no file, since it starts from the prices that they hold."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._problem = plan, plan.whole.problem
        gains = {k: x for k, x in plan.keywords(plan.whole).items() if k not in SCHEDULE_GAINS}
        self._law = _Prices(self._problem, **gains)
        self.mailbox = plan.mailbox(self._problem.unit_names, _TO_COORDINATOR)
        self._limits, shape = plan.limits(), self._problem.members.shape
        self._reports = {name: np.full(shape, np.nan) for name in _TO_COORDINATOR}
        self._places = {name: place for place, name in enumerate(self.mailbox.peers)}
        self._uses, self._was_active = np.zeros(shape), False
        self.price, self.use, self.limit = np.full((3, shape[1]), np.nan)
        """(m,) as of the last step. `use` is the sum of the last that were known."""

    def step(self, delivered: Iterable[tuple[str, bytes]], limit: Array) -> bytes:
        """Take in the units' messages and the (m,) limits as read, and return the message."""
        reports, members = self._reports, self._problem.members
        for unit, values in self.mailbox.sort(delivered).items():
            for name, table in reports.items():
                table[self._places[unit]] = values[name]
        for table in reports.values():
            table[list(map(self.mailbox.is_silent, self.mailbox.peers))] = np.nan
        self._uses = np.where(members, hold(reports["use"], self._uses), 0.0)
        self.use, self.limit = self._uses.sum(axis=0), self._limits.step(limit)
        known = np.asarray((np.isfinite(reports["use"]) | ~members).all(axis=0))
        if self._law.state or known.all() or self.mailbox.tick > 2 * self.mailbox.patience:
            self._price(known)
        letter = {"price": self.price, "room": self.limit - self.use, "known": known}
        return self.mailbox.write(dict.fromkeys(self.mailbox.peers, letter))

    def trouble(self) -> str:
        return "; ".join(filter(None, (self.mailbox.silence(), self._limits.trouble())))

    def _price(self, known: Mask) -> None:
        law, reports, members = self._law, self._reports, self._problem.members
        priced = known | (self.use - self.limit > _URGENT * np.abs(self.limit))
        seen = replace(self._plan.blank(self.limit), use=np.where(priced, self._uses, np.nan)[None])
        active = (reports["active"] == 1) & members
        # Nothing answers a price while no unit is active, so it follows their marginal costs.
        if not self._was_active:
            counted = np.isfinite(reports["price"]) & np.where(active.any(axis=0), active, members)
            if not counted.any():
                return
            total = np.where(counted, reports["price"], 0.0).sum(axis=0)
            law.start(seen, self._plan.starts, total / np.maximum(counted.sum(axis=0), 1))
        self._was_active = bool(active.any())
        law.can_fall, law.can_rise = (
            np.asarray(((reports[name] == 1) & members).any(axis=0))
            for name in ("can_fall", "can_rise")
        )
        law.now, law.tuned = (hold(reports[x], 0.0).sum(axis=0) for x in ("elasticity", "tuned"))
        self.price = law.step(seen).price[0, 0]
