"""The last unit's selector and the guard that keep primal allocations within the limits."""

import numpy as np

from controllers.blocks import clip, shed
from controllers.interface import Array, Problem


def unit_index(name: str, index: int, units: int) -> int:
    """Check the index of a unit, and count a negative one from the end."""
    if not -units <= index < units:
        raise ValueError(f"{name} is {index}, but the units are numbered 0 to {units - 1}")
    return index % units


def last_units(problem: Problem, last: int) -> list[int]:
    """Return each row's last unit: `last` where it takes part, otherwise the last one that does."""
    last, members = unit_index("last", last, problem.units), problem.members
    for row in np.flatnonzero(~members.any(axis=0)):
        raise ValueError(f"no unit uses {problem.resource_name(row)}, so none can be given it")
    return [last if row[last] else int(np.flatnonzero(row)[-1]) for row in members.T]


class Remainder:
    """Gives each row's last unit what the others leave, and shrinks them if that is too little."""

    def __init__(self, problem: Problem, last: int) -> None:
        self._units, self._rows = np.array([last_units(problem, last), range(problem.resources)])
        self.is_last = np.arange(problem.units)[:, None] == self._units
        """(N, m)."""
        self._others = (problem.members & ~self.is_last).astype(float)
        self._must_take = np.where(problem.equalities, np.inf, 0.0)
        self._least_excess = -self._must_take

    def of_last(self, values: Array) -> Array:
        """Pick the last units' entries, (R, 1, m), out of (R, N, m)."""
        return values[:, None, self._units, self._rows]

    def settle(self, wanted: Array, bounds: tuple[Array, Array], limit: Array) -> Array:
        """Return (R, N, m) allocations that fit the limit, if any within the bounds do.

        All but the last units' wishes must already be within the bounds.
        """
        remainder = limit - np.add.reduce(wanted * self._others, axis=1, keepdims=True)
        selected = np.minimum(wanted + self._must_take, remainder)
        allocation = clip(np.where(self.is_last, selected, wanted), *bounds)
        excess = np.maximum(self.of_last(allocation) - remainder, self._least_excess)
        if np.count_nonzero(excess):
            return shed(allocation, self._others, excess, bounds, axis=1)
        return allocation
