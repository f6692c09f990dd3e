"""The names, kinds and units of everything that a sample holds."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from cosim.master.assembly.groups import Group
from cosim.master.assembly.wiring import feeds
from cosim.scenario import Scenario

Kind = Literal[
    "time",
    "signal",
    "cost",
    "use",
    "limit",
    "price",
    "input",
    "applied",
    "disturbance",
    "output",
    "unit_cost",
    "unit_use",
    "constraint",
    "marginal",
    "noisy",
    "innovation",
    "estimate",
    "std",
]
NOISY = ".noisy"
"""Ends the name of a measured variable with its sensor's noise, which is recorded on request."""


@dataclass(frozen=True, slots=True)
class Column:
    """What a column holds."""

    kind: Kind
    unit: str = ""
    owner: str = ""
    """The unit, fleet or component that it belongs to, if any."""
    variable: str = ""
    """The name of its signal, resource, variable or constraint."""
    statistic: str = ""
    """For a fleet's band: min, p10, p50, p90 or max."""
    description: str = field(default="", compare=False)
    """What the model says of its variable."""

    @property
    def ending(self) -> str:
        """What a pattern must end in to match it, if it is only there on request."""
        return f".{self.kind}" if self.kind in ("noisy", "innovation", "estimate", "std") else ""


def matches(pattern: str, name: str) -> bool:
    """Match a column's name against a pattern in which only `*` is special."""
    first, *rest = pattern.split("*")
    if not rest or not name.startswith(first):
        return pattern == name
    position = len(first)
    for part in rest[:-1]:
        position = name.find(part, position)
        if position < 0:
            return False
        position += len(part)
    return name[position:].endswith(rest[-1])


def price_unit(scenario: Scenario, resource: str) -> str:
    """Return the unit of a resource's price."""
    unit = scenario.resources[resource].unit
    per = f"({unit})" if re.search(r"[/.* ]", unit) else unit
    return f"{scenario.cost_unit or 'cost'}/{per}" if unit else scenario.cost_unit


def unit_columns(scenario: Scenario, group: Group) -> dict[str, Column]:
    """Return the columns of each unit in a group, in order, by their names after the unit's."""
    entry, units = group.entry(scenario), group.plant.units

    def variables(kind: Kind, names: Sequence[str], suffix: str = "") -> dict[str, Column]:
        return {
            name + suffix: Column(
                kind, units.get(name, ""), variable=name, description=group.plant.description(name)
            )
            for name in names
        }

    controlled = list(entry.inputs) if group.controlled else []
    columns = (
        variables("input", controlled)
        | variables("applied", controlled, ".applied")
        | variables("disturbance", list(feeds(entry)))
        | variables("output", list(group.plant.outputs))
    )
    if group.controlled:
        columns["cost.rate"] = Column("unit_cost", scenario.cost_unit)
        for name, resource in scenario.resources.items():
            columns[f"use.{name}"] = Column("unit_use", resource.unit, variable=name)
        for name in entry.constraints:
            columns[f"constraint.{name}"] = Column("constraint", variable=name)
        for name in scenario.resources:
            columns[f"marginal.{name}"] = Column("marginal", price_unit(scenario, name), "", name)
    if model := group.filter:
        columns |= {
            f"{name}.innovation": Column("innovation", "", "", name) for name in model.sensors
        }
        named = [
            *scenario.record.signals,
            *(dict(x).get("signal", "") for x in scenario.requirements.values()),
        ]
        kinds: tuple[Kind, ...] = ("estimate", "std")
        for kind in kinds if any(name.endswith((".estimate", ".std")) for name in named) else ():
            for name in model.estimates:
                unit = model.fmu.variables[name].unit or ""
                is_spread = kind == "std" and unit == "degC"
                columns[f"{name}.{kind}"] = Column(kind, "K" if is_spread else unit, "", name)
    return columns


class _Positions(Mapping[str, int]):
    """Works positions out when asked, since a large fleet has millions of names."""

    def __init__(
        self, shared: Iterable[str], groups: Sequence[Group], per_unit: Sequence[Iterable[str]]
    ) -> None:
        def numbered(names: Iterable[str]) -> dict[str, int]:
            return {name: position for position, name in enumerate(names)}

        self._shared = numbered(shared)
        self._units: dict[str, tuple[int, dict[str, int]]] = {}
        self._size = len(self._shared)
        self.starts: list[int] = []
        for group, own in zip(groups, map(numbered, per_unit), strict=True):
            self.starts.append(self._size)
            for member in group.members:
                self._units[member] = self._size, own
                self._size += len(own)

    def __getitem__(self, name: str) -> int:
        unit, _, variable = name.partition(".")
        start, own = self._units.get(unit, (0, {}))
        return start + own[variable] if variable in own else self._shared[name]

    def __iter__(self) -> Iterator[str]:
        yield from self._shared
        for unit, (_, own) in self._units.items():
            yield from (f"{unit}.{variable}" for variable in own)

    def __len__(self) -> int:
        return self._size


class ColumnIndex:
    """Where each value stands in a sample: the shared ones, then each group's, unit by unit."""

    def __init__(self, scenario: Scenario, groups: Sequence[Group]) -> None:
        resources = scenario.resources
        self.shared = {"time": Column("time", "s"), "cost": Column("cost", scenario.cost_unit)}
        for kind in ("use", "limit", "price"):
            for name, resource in resources.items():
                unit = price_unit(scenario, name) if kind == "price" else resource.unit
                self.shared[f"{name}.{kind}"] = Column(kind, unit, variable=name)
        for name, signal in scenario.signals.items():
            self.shared[name] = Column("signal", signal.unit or "", variable=name)
        self.per_unit = [unit_columns(scenario, group) for group in groups]
        self.index = _Positions(self.shared, groups, self.per_unit)
        """The position of every column, by name."""
        self.starts = self.index.starts
        """The position of each group's first column."""

    def span(self, *kinds: Kind, group: int | None = None) -> slice:
        """Return where these adjacent kinds stand among the shared columns, or a unit's."""
        columns = self.shared if group is None else self.per_unit[group]
        found = [index for index, column in enumerate(columns.values()) if column.kind in kinds]
        return slice(found[0], found[-1] + 1) if found else slice(0, 0)
