"""Share exchange, with one unit in this process and the others behind a broker.

The sum of the commands keeps the limit because of the order within a sample. A share that came in
is on the disk before it is used. A share that goes out is freed on the rig, then put on the disk,
and only then told. After any start, nothing is used until every neighbour has stated its totals.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from controllers.architectures.exchange import Exchange
from controllers.blocks import per_row
from controllers.elements.architecture import UNBOUNDED
from controllers.elements.network import Network, Post
from controllers.interface import Array, Mask, Observation, State
from cosim.rig.distributed.ledger import Ledger
from cosim.rig.distributed.node import Node
from cosim.rig.distributed.plan import Plan

_TOTALS = ("given", "taken")


class _Pigeonholes(Post):
    """Holds the newest need and price from each neighbour, and those for it."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        links, rows = ledger.state["taken"].shape
        self.incoming, self.outgoing = np.full((2, links, 2 * rows), np.nan)

    def start(self, state: State, runs: int, size: int) -> None:
        """What is under way outlives a restart of the law."""

    def receive(self, state: State) -> tuple[Array, Mask]:
        arrived = np.isfinite(self.incoming).all(axis=-1, keepdims=True)
        news, self.incoming = np.where(arrived, self.incoming, 0.0), np.nan * self.incoming
        return np.concatenate([news, self._ledger.state["taken"]], axis=-1)[None], arrived[None]

    def send(self, state: State, packets: Array) -> None:
        self.outgoing = packets[0, :, : self.outgoing.shape[-1]]


class _OwnExchange(Exchange):
    """The law for one unit, whose shares are in its node's ledger."""

    def __init__(self, node: "ExchangeNode", plan: Plan, whole: Exchange, network: Network) -> None:
        assert plan.own
        super().__init__(plan.own.problem, **plan.keywords(plan.own))
        self._node, self._post, self._network = node, node.post, network.seen_from(plan.place)
        self._weight = whole._weight[network.owner == plan.place]
        self.own_base, self._base = self._base[0, 0], whole._base
        self.base = self._base[0, 0]
        """(m,) the use at the lower bounds of all units, as `own_base` is that of this one."""

    def use_above_base(self, inputs: Array) -> Array:
        return np.asarray(per_row(self._slope, inputs - self._bounds[0])[0, 0])

    def _start(self, state: State, observation: Observation, inputs: Array, price: Array) -> None:
        # A price far from the neighbours' would move shares, and so inputs, at a stroke.
        if self.state:
            prices = np.concatenate([self.state["price"][0], self._node.prices])
            price = np.nanmean(prices, axis=0)[None, None]
        super()._start(state, observation, inputs, price)

    def _step(self, state: State, observation: Observation) -> tuple[Array, Array]:
        node = self._node
        node.left = observation.limit[0]
        state |= node.ledger.account
        decision = super()._step(state, replace(observation, limit=node.limit[None]))
        node.ledger.account = {key: state[key] for key in node.ledger.account}
        return decision

    def _wanted(self, above_lower: Array) -> Array:
        return super()._wanted(above_lower) * self._node.free + self._node.load


class ExchangeNode(Node):
    """A unit under share exchange, whose ledger is the file `path`."""

    law: _OwnExchange

    def __init__(self, plan: Plan, path: Path | None) -> None:
        problem, keywords = plan.whole.problem, plan.keywords(plan.whole)
        network, whole = keywords["network"], Exchange(problem, **keywords)
        whole.start(plan.blank(plan.fixed_limits), plan.starts)
        shares, neighbours = whole.state["share"][0], network.seen_from(plan.place).neighbour
        terms = np.r_[plan.place, neighbours, shares.ravel(), problem.lower.ravel()]
        self.ledger = Ledger(shares[plan.place], len(neighbours), terms, path)
        self.post = _Pigeonholes(self.ledger)
        self.law, self.first_price = _OwnExchange(self, plan, whole, network), plan.first_price
        peers = [problem.unit_name(unit) for unit in neighbours]
        self.mailbox = plan.mailbox(peers, ("need", "price", *_TOTALS), _TOTALS)
        self._limits = plan.limits()
        self.prices = np.full((len(peers), problem.resources), np.nan)
        """(L, m) those of the neighbours that answer."""
        self._pool = self.limit = self.left = self.allowance = np.zeros(problem.resources)
        """(m,) the whole limit, what the supervisor leaves of the `allowance`, and that."""
        self._commanded: Array | None = None
        self._standing = np.full(problem.resources, UNBOUNDED)  # until a write is confirmed

    @property
    def ready(self) -> bool:
        return all(map(self.mailbox.has_met, self.mailbox.peers))

    @property
    def load(self) -> Array:
        """(m,) the use that the law cannot lower: a held unit's, or what a meter shows on top."""
        taken = self.allowance - self.left - (0.0 if self.free else self.law.own_base)
        return np.asarray(np.fmax(taken, 0.0) + self.ledger.debt * self._pool)

    def listen(self, delivered: Iterable[tuple[str, bytes]]) -> None:
        self._commanded = None
        for peer, values in self.mailbox.sort(delivered).items():
            link = self.mailbox.peers.index(peer)
            self.ledger.note(link, values["given"], values["taken"])
            self.post.incoming[link] = np.r_[values["need"], values["price"]]
            self.prices[link] = values["price"]
        self.prices[list(map(self.mailbox.is_silent, self.mailbox.peers))] = np.nan
        if not self.ready:
            self.post.incoming[...] = np.nan
        self.ledger.keep()

    def localise(self, observation: Observation) -> Observation:
        self.limit = self._limits.step(observation.limit[0])
        self._pool = np.maximum(self.limit - self.law.base, 0.0)
        self.allowance = self.law.own_base + self.ledger.cover * self._pool
        return replace(observation, limit=self.allowance[None])

    def decided(self, commands: Array) -> None:
        commanded = self.law.use_above_base(commands)
        # A meter's surplus has no part in this: the law has already made room for it.
        self._commanded = commanded if self.free else np.maximum(commanded, self.load)

    def speak(self, written: bool) -> bytes:
        if (commanded := self._commanded) is not None:
            self._standing = commanded if written else np.maximum(self._standing, commanded)
            self.ledger.let_go(self._standing, self._pool)
            self.ledger.keep()
        need, price = np.split(self.post.outgoing, 2, axis=-1)
        if commanded is None or not self.ready:  # an old need would drain the neighbours
            need = np.nan * need
        rows = {"need": need, "price": price} | {key: self.ledger.state[key] for key in _TOTALS}
        return self.mailbox.write(
            {
                peer: {key: values[link] for key, values in rows.items()}
                for link, peer in enumerate(self.mailbox.peers)
            }
        )

    def trouble(self) -> str:
        owes = "it owes more than it has: two neighbours have both lost their ledgers"
        found = (
            self.mailbox.silence(),
            self._limits.trouble(),
            owes * bool(self.ledger.debt.any()),
        )
        return "; ".join(filter(None, found))
