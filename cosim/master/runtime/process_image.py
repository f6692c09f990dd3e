"""The present sample of a batch of runs, and expressions bound to it."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.groups import Group, shape_of
from cosim.scenario import Scenario
from cosim.scenario.expressions import Tree, Value, bind, derivative, getter


@dataclass(frozen=True)
class Run:
    """One run of a batch."""

    number: int
    """With the seed, decides the run's noise and packet loss."""
    scenario: Scenario
    """The assembly's scenario, or one that differs from it only where `may_differ` allows."""


@dataclass(frozen=True)
class Formula:
    """An expression of every unit in a group, over (runs, units)."""

    tree: Tree
    lookup: Callable[[str], Value]

    def value(self) -> Value:
        return bind(self.tree, self.lookup)

    def slope(self, name: str) -> Value:
        return bind(derivative(self.tree, name), self.lookup)


class Assignments:
    """Keeps arrays equal to values: constants are written once, the others at each `refresh`."""

    def __init__(self, pairs: Sequence[tuple[Array, Value]]) -> None:
        for target, value in pairs:
            if not callable(value):
                target[...] = value
        self._changing = [(target, value) for target, value in pairs if callable(value)]

    @classmethod
    def along(cls, target: Array, formulas: Sequence[Formula]) -> "Assignments":
        """Assign one formula to each index of the last axis."""
        return cls([(target[..., index], item.value()) for index, item in enumerate(formulas)])

    def refresh(self) -> None:
        for target, value in self._changing:
            target[...] = value()


class ProcessImage:
    """One row of values for each run. Everything else reads and writes views of it."""

    def __init__(self, assembly: Assembly, runs: Sequence[Run]) -> None:
        self.assembly, self.layout, self.runs = assembly, assembly.layout, runs
        self.scenarios = [run.scenario for run in runs]
        self.values = np.zeros((len(runs), len(self.layout.index)))

    def block(self, group: int) -> Array:
        """Return a (runs, units, columns) view of one group."""
        units, width = len(self.assembly.groups[group].members), len(self.layout.per_unit[group])
        start = self.layout.starts[group]
        return self.values[:, start : start + units * width].reshape(-1, units, width)

    def shared(self, names: Sequence[str]) -> Value:
        """Return the columns of these names, (runs, names), as they are when asked."""
        index = self.layout.index
        # What an input does to others is what reaches the plant, after its dead time.
        columns = np.array([index.get(f"{name}.applied", index[name]) for name in names])
        strides = set(np.diff(columns).tolist()) or {0}
        if len(strides) > 1 or min(strides) < 0:
            return lambda: self.values[:, columns]
        view = self.values[:, columns[0] : columns[-1] + 1 : strides.pop() or 1]
        return lambda: view

    def formulas(
        self,
        group: Group,
        pick: Callable[[Any], Iterable[float | str]],
        own: Mapping[str, Array] | None = None,
    ) -> list[Formula]:
        """Bind the expressions that `pick` takes from each entry's table.

        `own` holds the (runs, units) arrays behind the unit's own names; feeds have none.
        """
        scenario = self.assembly.scenario
        texts = [
            [(index, text) for text in pick(group.entry(run, index))]
            for run in self.scenarios
            for index in range(len(group.entries))
        ]
        known = {  # the runs mostly have the same expressions
            (index, text): shape_of(
                scenario, group.entry(scenario, index), text, is_feed=own is None
            )
            for index, text in {pair for row in texts for pair in row}
        }
        shapes = [[known[pair] for pair in row] for row in texts]

        def lookup(fillings: Sequence[list[float | str]], name: str) -> Value:
            if own and name in own:
                return getter(own[name])
            if not name.startswith(("#", "$")):
                return group.varied(self.scenarios, name, lambda entry: entry.constants)
            filled = np.array([filling[int(name[1:])] for filling in fillings])
            filled = np.repeat(filled.reshape(len(self.runs), -1), group.counts, axis=1)
            return self.shared(filled[0].tolist()) if name.startswith("$") else filled

        return [
            Formula(alike[0][0], functools.partial(lookup, [filling for _, filling in alike]))
            for alike in zip(*shapes, strict=True)
        ]
