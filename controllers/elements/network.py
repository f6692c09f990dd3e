"""Communication graphs, and what an unreliable network does to the packets sent over them."""

import copy
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.blocks import gain
from controllers.interface import Array, Mask, Problem, State
from controllers.streams import stream_key, substream, uniform

Indices: TypeAlias = NDArray[np.int64]


def line(units: int) -> Indices:
    """Return the (E, 2) edges that join each of `units` to the next.

    Example:
        >>> line(3).tolist()
        [[0, 1], [1, 2]]
    """
    return _path(np.arange(units))


def ring(units: int) -> Indices:
    """Return the edges of a line of `units` whose ends are joined.

    Example:
        >>> len(ring(4))
        4
    """
    return _distinct(_path(np.r_[:units, 0]))


def mesh(units: int, seed: int = 0) -> Indices:
    """Return a ring of `units`, and a second in an order drawn from `seed`.

    Example:
        >>> network = Network(mesh(50), 50)  # four neighbours at most
    """
    order = np.argsort(substream(stream_key("mesh", seed), np.arange(units)))
    return _distinct(np.concatenate([ring(units), order[ring(units)]]))


class Network:
    """A connected graph of units. Each edge is a pair of links, one held by each end.

    Args:
        edges: (E, 2) unit indices.
        units: N.
        loss: (R,) probability that a packet is lost.
        max_delay: each packet is late by a number of samples that is uniform on 0..max_delay.
        duplication: (R,) probability that a packet arrives again, one exchange later.
        outages: (unit indices, start, end), in seconds from the controller's start. Those units
            neither send nor receive while start ≤ time < end.
        keys: (R,) keys of the runs' random streams.

    Example:
        >>> network = Network(ring(4), 4, loss=0.1, max_delay=2)
    """

    def __init__(
        self,
        edges: ArrayLike,
        units: int,
        *,
        loss: ArrayLike = 0,
        max_delay: int = 0,
        duplication: ArrayLike = 0,
        outages: Sequence[tuple[ArrayLike, float, float]] = (),
        keys: ArrayLike = 0,
    ) -> None:
        pairs = _indices("edges", edges, units)
        if pairs.size and pairs.shape[1:] != (2,):
            raise ValueError(f"edges must have shape (edges, 2), not {pairs.shape}")
        pairs = pairs.reshape(-1, 2)
        for unit in pairs[pairs[:, 0] == pairs[:, 1], 0]:
            raise ValueError(f"an edge joins unit {unit} to itself; remove it")
        links = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
        self.units = units
        self.owner: Indices = links[:, 0].copy()
        """(L,) the unit that holds each link, in rising order."""
        self.neighbour: Indices = links[:, 1].copy()
        """(L,) the unit at its other end."""
        self.reverse = np.lexsort((self.owner, self.neighbour))
        """(L,) the link that the neighbour holds."""
        self.degree = np.bincount(self.owner, minlength=units)
        self._first_link = np.cumsum(self.degree) - self.degree
        self._check_connected()

        if not (max_delay >= 0 and float(max_delay).is_integer()):
            raise ValueError(f"max_delay must be a whole number of samples, not {max_delay}")
        self.max_delay = int(max_delay)
        self.loss = _probability("loss", loss)
        self.duplication = _probability("duplication", duplication)
        self.keys = np.asarray(keys, np.uint64).reshape(-1, 1)
        self._outages, self._silences = [], outages
        for silent, start, end in outages:
            if not start <= end:
                raise ValueError(f"an outage ends at {end} s, before it starts at {start} s")
            cut = np.isin(links, _indices("outages", silent, units))
            self._outages.append((~(cut[:, :1] | cut[:, 1:]), start, end))
        self._all_working = np.ones((len(links), 1), bool)

    def among(self, units: Indices) -> "Network":
        """Return the network of these units alone. The others pass their packets on."""
        place = np.full(self.units, -1)
        place[units] = np.arange(len(units))
        pairs = np.stack([place[self.owner], place[self.neighbour]], axis=1)
        edges = [pairs[(pairs >= 0).all(axis=1)]]
        neighbours, left = (
            np.split(self.neighbour, self._first_link[1:]),
            set(np.flatnonzero(place < 0).tolist()),
        )
        while left:
            reached, frontier = set[int](), [left.pop()]
            while frontier:
                around = set(neighbours[frontier.pop()].tolist())
                reached, frontier, left = (
                    reached | around,
                    [*frontier, *around & left],
                    left - around,
                )
            ends = place[sorted(reached)]
            edges.append(_path(ends[ends >= 0]))
        silent = [(place[np.asarray(who, int)], start, end) for who, start, end in self._silences]
        return Network(
            np.concatenate(edges),
            len(units),
            loss=self.loss.ravel(),
            max_delay=self.max_delay,
            duplication=self.duplication.ravel(),
            outages=[(who[who >= 0], start, end) for who, start, end in silent],
            keys=self.keys,
        )

    def seen_from(self, unit: int) -> "Network":
        """Return one unit's own links, as a network of that unit alone. No `Post` can serve it."""
        own, links = copy.copy(self), self.owner == unit
        own.units, own.degree, own._first_link = 1, self.degree[[unit]], np.zeros(1, np.int64)
        own.owner, own.neighbour = 0 * self.owner[links], self.neighbour[links]
        return own

    def check_fits(self, problem: Problem) -> None:
        """Refuse a problem with another number of units."""
        if problem.units != self.units:
            raise ValueError(f"the network has {self.units} units but the problem {problem.units}")

    def working(self, time: float) -> Mask:
        """Return (L, 1), false for the links that an outage cuts at `time` seconds."""
        working = self._all_working
        for spared, start, end in self._outages:
            if start <= time < end:
                working = working & spared
        return working

    def total(self, values: Array) -> Array:
        """Sum (R, L, k) values over each unit's links, giving (R, N, k)."""
        if not len(self.owner):
            return np.zeros((len(values), 1, values.shape[-1]))
        return np.add.reduceat(values, self._first_link, axis=1)

    def _check_connected(self) -> None:
        neighbours = np.split(self.neighbour, self._first_link[1:])
        reached, frontier = {0}, [0]
        while frontier:
            new = set(neighbours[frontier.pop()].tolist()) - reached
            reached |= new
            frontier += new
        if len(reached) < self.units:
            stranded = min(set(range(self.units)) - reached)
            raise ValueError(f"unit {stranded} cannot be reached from unit 0; add an edge to it")


class Post:
    """Carries one packet over each link at every update of the coordinator.

    The state has a slot for each exchange to come. Of two packets that land in one slot, the
    newer is kept.
    """

    def __init__(self, network: Network, problem: Problem) -> None:
        network.check_fits(problem)
        self._network = network
        self._problem = problem
        self._loses, self._repeats = bool(network.loss.any()), bool(network.duplication.any())
        slots = network.max_delay // problem.coordinator_period + 1 + self._repeats
        self._slots = np.arange(slots)[:, None, None]
        self._draws = 3 * np.arange(len(network.owner))

    def start(self, state: State, runs: int, size: int) -> None:
        """Begin with nothing under way. A packet holds `size` numbers."""
        shape = (runs, len(self._slots), len(self._draws))
        state["packets"] = np.zeros((*shape, size))
        state["arrives"] = np.zeros((*shape, 1), bool)

    def receive(self, state: State) -> tuple[Array, Mask]:
        """Return the (R, L, size) packet from each link's neighbour, and whether there is one."""
        return state["packets"][:, 0], state["arrives"][:, 0] & self._working(state)

    def send(self, state: State, packets: Array) -> None:
        """Send (R, L, size) packets, each from its link's owner, and move on to the next slot."""
        network = self._network
        lands = self._working(state)
        if self._loses:
            lands = lands & (self._draw(state, 0) >= network.loss)
        packets = packets.take(network.reverse, axis=1)[:, None]
        if len(self._slots) == 1:
            state["packets"], state["arrives"] = packets, lands | np.zeros_like(state["arrives"])
            return
        delay = np.floor(self._draw(state, 1) * (network.max_delay + 1))
        slot = delay // self._problem.coordinator_period
        chosen = self._slots == slot
        if self._repeats:
            again = self._draw(state, 2) < network.duplication
            chosen = chosen | (again & (self._slots == slot + 1))
        lands = lands & chosen
        # The slot that was just read becomes the last one.
        under_way = np.roll(state["arrives"], -1, axis=1)
        under_way[:, -1] = False
        state["arrives"] = under_way | lands
        state["packets"] = np.where(lands, packets, np.roll(state["packets"], -1, axis=1))

    def _working(self, state: State) -> Mask:
        return self._network.working(int(state["tick"]) * self._problem.sample_time)

    def _draw(self, state: State, purpose: int) -> Array:
        """Return (R, 1, L, 1) uniform numbers that belong to this tick and purpose alone."""
        first = 3 * len(self._draws) * int(state["tick"]) + purpose
        return uniform(self._network.keys, first + self._draws)[:, None, :, None]


def _path(order: Indices) -> Indices:
    return np.stack([order[:-1], order[1:]], axis=1)


def _distinct(edges: Indices) -> Indices:
    return np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1), axis=0)


def _indices(name: str, values: ArrayLike, units: int) -> Indices:
    array = np.atleast_1d(values)
    for index in array[~np.isin(array, np.arange(units))]:
        raise ValueError(f"{name} name unit {index}, but the units are numbered 0 to {units - 1}")
    return array.astype(np.int64)


def _probability(name: str, value: ArrayLike) -> Array:
    probability = gain(name, value, ())
    if (probability > 1).any():
        raise ValueError(f"{name} is a probability, so it must not exceed 1")
    return probability[:, None, None, None]
