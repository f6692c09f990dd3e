"""Choosing the samples at which to solve for the optimum: few, and enough to interpolate."""

from collections.abc import Generator
from itertools import pairwise

import numpy as np

from controllers.interface import Array
from cosim.master.metrics.optimal_path import Moment

Solved = dict[int, Moment]
Asking = Generator[list[int], list[Moment], tuple[Solved, Array, float]]

_COST_TOLERANCE = 3e-5  # of the cost's size, for a straight line; the parabola does far better
_INPUT_TOLERANCE = 1e-3  # of an input's range
_LEAST_PIECES = 8  # of a run whose signals move throughout


def corners(signals: Array) -> list[int]:
    """Return the samples between which all (samples, signals) run straight."""
    bend = np.abs(np.diff(signals, 2, axis=0)) > 1e-10 * np.abs(signals).max(axis=0)
    return [0, *(np.flatnonzero(bend.any(axis=-1)) + 1).tolist(), len(signals) - 1]


def quiet_from(signals: Array) -> int:
    """Return the sample from which all signals stay as they are."""
    return int(np.flatnonzero(np.diff(signals, axis=0).any(axis=-1)).max(initial=-1) + 1)


def follow(signals: Array, knots: list[int], ranges: Array, budget: int) -> Asking:
    """Yield samples to be solved, halving each piece until a straight line fits its middle.

    Returns the solved samples, the cost at every sample, and the likely error of its sum.
    Pieces that fit worst come first, should the `budget` of solved samples run out.
    """
    solved: Solved = {}
    known: dict[bytes, Moment] = {}

    def solve(ticks: list[int]) -> Generator[list[int], list[Moment], None]:
        keys = {tick: signals[tick].tobytes() for tick in ticks}
        if new := {key: tick for tick, key in keys.items() if key not in known}:
            known.update(zip(new, (yield list(new.values())), strict=True))
        solved.update({tick: known[key] for tick, key in keys.items()})

    if len(knots) > budget // 2 and len(np.unique(signals, axis=0)) > budget:
        knots = [knots[i] for i in np.linspace(0, len(knots) - 1, budget // 2).astype(int)]
    yield from solve(knots[:1])  # alone, since it shows most reasons why there is no optimum
    yield from solve(knots)
    size = max(abs(float(moment.cost)) for moment in solved.values())
    tolerance = max(_COST_TOLERANCE * size, 1e-9 * float(solved[0].leverage[:, 0].sum()))

    cost = np.full(len(signals), np.nan)
    doubts = dict.fromkeys(pairwise(knots), np.inf)  # the likely error of each piece's sum
    error = 0.0
    while doubts:
        for a, b in doubts:
            if np.isinf(doubts[a, b]):
                cost[a : b + 1] = np.linspace(solved[a].cost, solved[b].cost, b - a + 1)
        pieces = [(a, b) for a, b in doubts if b - a > 1 and np.ptp(signals[a : b + 1], 0).any()]
        pieces.sort(key=lambda piece: -doubts[piece])
        room = max(budget - len(known), sum(np.isinf(doubts[piece]) for piece in pieces))
        error += sum(doubts[piece] for piece in pieces[room:])
        yield from solve([(a + b) // 2 for a, b in pieces[:room]])
        doubts = {}
        for a, b in pieces[:room]:
            middle = (a + b) // 2
            start, centre, end, share = solved[a], solved[middle], solved[b], (middle - a) / (b - a)
            bulge = centre.cost - start.cost - share * (end.cost - start.cost)
            stray = centre.inputs - start.inputs - share * (end.inputs - start.inputs)
            along = np.linspace(0, 1, b - a + 1)
            arch = along * (1 - along) / (share * (1 - share))
            cost[a : b + 1] = start.cost + along * (end.cost - start.cost) + bulge * arch
            doubt = abs(float(bulge)) * (b - a) / 12  # a kink, which a parabola fits worst
            if (
                abs(bulge) > tolerance
                or (np.abs(stray) > _INPUT_TOLERANCE * ranges).any()
                or not start.feasible == centre.feasible == end.feasible
                or (b - a) * _LEAST_PIECES > len(signals)
            ):
                doubts |= {(a, middle): doubt / 2, (middle, b): doubt / 2}
            else:
                error += doubt
    return solved, cost, error
