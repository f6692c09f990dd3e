"""Checks that a controller's table speaks of units, inputs and resources that exist."""

from collections.abc import Iterable, Iterator
from typing import Any

from cosim.scenario.controller_settings import ControllerSettings, split_guard
from cosim.scenario.problems import unknown
from cosim.scenario.schema import Scenario, entry_of
from cosim.scenario.schema.control import NetworkSpec


def controller_problems(settings: ControllerSettings) -> Iterator[str]:
    """Yield the mistakes in a controller's table."""
    scenario = settings.scenario
    for key, value in settings.values.items():
        place, gain = f"{settings.place}.{key}", settings.description.gains.get(key)
        if gain and isinstance(value, dict):
            if gain.over == "resource":
                yield from _covers(place, "resource", value, scenario.resources)
            elif gain.over == "pair":
                named = {*value, *(name for row in value.values() for name in row)}
                for stray in sorted(named - scenario.resources.keys()):
                    yield unknown(place, "resource", stray, scenario.resources)
            else:
                yield from _per_unit(settings, key, place, value)
        elif key in settings.choices_of("unit") and value not in scenario.unit_names:
            yield unknown(place, "unit", value, scenario.unit_names)
        elif key in settings.choices_of("guards"):
            yield from _critical(scenario, place, value)
        elif key in settings.choices_of("network", "graph"):
            yield from _network(scenario, place, value)


def _covers(place: str, what: str, table: dict[str, Any], valid: Iterable[str]) -> Iterator[str]:
    expected = list(valid)
    strays = [key for key in table if key not in expected]
    yield from (unknown(place, what, key, expected) for key in strays)
    if not strays and (missing := [key for key in expected if key not in table]):
        yield f"{place}: has no value for {', '.join(missing)}. Add one, or give a single number."


def _per_unit(
    settings: ControllerSettings, gain: str, place: str, table: dict[str, Any]
) -> Iterator[str]:
    scenario = settings.scenario
    yield from _covers(place, "subsystem", table, scenario.subsystems)
    for name in table.keys() & scenario.subsystems.keys():
        entry, count = table[name], scenario.subsystems[name].count or 1
        if isinstance(entry, dict):
            valid = settings.channels(gain, name)
            yield from _covers(f"{place}.{name}", "name", entry, valid)
        for value in entry.values() if isinstance(entry, dict) else [entry]:
            if isinstance(value, list) and len(value) != count:
                yield f"{place}.{name}: has {len(value)} values for {count} unit(s). Give one each."


def _critical(scenario: Scenario, place: str, critical: dict[str, list[str]]) -> Iterator[str]:
    units = [*scenario.subsystems, *scenario.unit_names]
    for resource, entries in critical.items():
        if resource not in scenario.resources:
            yield unknown(place, "resource", resource, scenario.resources)
        for entry in entries:
            unit, name = split_guard(scenario, entry)
            if unit not in units:
                yield unknown(f"{place}.{resource}", "unit", unit, units)
                continue
            subsystem = scenario.subsystems[entry_of(unit)]
            if name not in subsystem.inputs:
                valid = [f"{unit}.{key}" for key in subsystem.inputs]
                yield unknown(f"{place}.{resource}", "input", entry, valid)
            elif resource in scenario.resources and resource not in subsystem.uses:
                yield f"{place}.{resource}: {unit} does not use it. Choose a unit that does."


def _network(scenario: Scenario, place: str, network: NetworkSpec) -> Iterator[str]:
    units = scenario.unit_names
    for outage in network.outages:
        for unit in set(outage.units).difference(units, scenario.subsystems):
            yield unknown(f"{place}.outages", "unit", unit, units)
        if outage.end < outage.start:
            yield f"{place}.outages: one ends before it starts. Swap the times."
    if isinstance(network.graph, str) or not units:
        return
    if strays := {unit for edge in network.graph for unit in edge}.difference(units):
        yield from (unknown(f"{place}.graph", "unit", unit, units) for unit in sorted(strays))
        return
    neighbours: dict[str, list[str]] = {unit: [] for unit in units}
    for first, second in network.graph:
        neighbours[first].append(second)
        neighbours[second].append(first)
    frontier = [units[0]]
    while frontier:
        frontier += neighbours.pop(frontier.pop(), [])
    if neighbours:
        apart = ", ".join(list(neighbours)[:5])
        yield f"{place}.graph: is disconnected: no path from {units[0]} to {apart}. Add an edge."
