"""Connections between FMUs: who reads whom, and in which order values are passed on."""

import graphlib
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cosim.master.assembly.wiring import Wiring, declared, feeds, is_shared, objective
from cosim.scenario import Scenario
from cosim.scenario.expressions import names, parse
from cosim.scenario.problems import unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.system import Component, Subsystem


class SharedName(NamedTuple):
    """The use of a shared name in the expression at `place`."""

    place: str
    name: str
    connects: bool
    """Whether it feeds a plant. Anything else is known to a controller, and so is restricted."""


def entries(scenario: Scenario) -> dict[str, tuple[str, Subsystem | Component]]:
    """Return the key and the table of each subsystem and component, by name."""
    return {
        name: (f"{section}.{name}", entry)
        for section in ("subsystems", "components")
        for name, entry in getattr(scenario, section).items()
    }


def split(name: str) -> tuple[str, str]:
    """Split `owner.variable` or `fleet[2].variable` into the entry's name and the variable."""
    owner, _, variable = name.partition(".")
    return entry_of(owner), variable


def references(scenario: Scenario) -> Iterator[SharedName]:
    """Yield every name that an expression takes from outside its own unit."""
    for name, resource in scenario.resources.items():
        for found in names(parse(resource.limit)):
            yield SharedName(f"resources.{name}.limit", found, False)
    for place, entry in entries(scenario).values():
        constants = entry.constants if isinstance(entry, Subsystem) else {}
        key = "disturbances" if isinstance(entry, Subsystem) else "inputs"
        for name, expression in feeds(entry).items():
            for found in set(names(parse(expression))).difference(constants):
                yield SharedName(f"{place}.{key}.{name}", found, True)
        if isinstance(entry, Subsystem):
            known = objective(scenario, entry)
            if isinstance(entry.estimator, EkfSpec):
                known |= {f"estimator.inputs.{k}": v for k, v in entry.estimator.inputs.items()}
            for key, expression in known.items():
                for found in set(names(parse(expression))).difference(constants, declared(entry)):
                    if is_shared(scenario, found):
                        yield SharedName(f"{place}.{key}", found, False)


def read_variables(scenario: Scenario, problems: list[str]) -> dict[str, dict[str, str]]:
    """Return, by entry, the variables that others read, each with the key of a reader."""
    read: dict[str, dict[str, str]] = {name: {} for name in entries(scenario)}
    totals = [f"{resource}.use" for resource in scenario.resources]
    for place, name, connects in references(scenario):
        owner, variable = split(name)
        if name == "time" or name in scenario.signals or (connects and name in totals):
            continue
        if not variable or owner not in read:
            valid = [*scenario.signals, *totals * connects, *(f"{key}.{variable}" for key in read)]
            problems.append(unknown(place, "name", name, valid))
        elif not connects and owner in scenario.subsystems:
            problems.append(
                f"{place}: '{name}' belongs to a unit, and a controller may know only its own "
                "unit, signals and components. Pass it in under `disturbances` or `measurements`."
            )
        elif not _is_member(scenario, name.partition(".")[0]):
            members = scenario.members(owner)
            problems.append(f"{place}: in '{name}', name one of {members[0]} to {members[-1]}.")
        else:
            read[owner][variable] = place
    return read


def _is_member(scenario: Scenario, unit: str) -> bool:
    owner = entry_of(unit)
    count = scenario.subsystems[owner].count if owner in scenario.subsystems else None
    index = re.fullmatch(r"\w+\[(\d+)\]", unit)
    return unit == owner if count is None else bool(index and 1 <= int(index[1]) <= count)


def exchange_rounds(
    scenario: Scenario, wiring: Mapping[str, Wiring], problems: list[str]
) -> dict[str, set[int]]:
    """Return, by entry, the rounds in which one of its inputs becomes known.

    Round 0 needs signals alone. An input that reads other FMUs is known one round after the last
    input that feeds through to what it reads.
    """
    needs: dict[str, list[str]] = {}
    connected: set[str] = set()

    def others(expression: float | str) -> list[str]:
        found = [name for name in names(parse(expression)) if is_shared(scenario, name)]
        return [".".join(split(name)) for name in found if "." in name]

    for owner, (_, entry) in entries(scenario).items():
        plant = wiring[owner]
        for name, expression in feeds(entry).items():
            needs[f"{owner}.{name}"] = others(expression)
            connected.update([f"{owner}.{name}"] if others(expression) else [])
        for name, port in plant.outputs.items():
            direct = plant.fmu.feedthrough.get(port.variable)
            if direct is None and port.variable in plant.fmu.states:
                direct = frozenset()
            needs[f"{owner}.{name}"] = [
                f"{owner}.{key}"
                for key, source in plant.inputs.items()
                if direct is None or source.variable in direct
            ]
        for resource, expression in entry.uses.items() if isinstance(entry, Subsystem) else ():
            own = [f"{owner}.{name}" for name in names(parse(expression))]
            needs.setdefault(f"{resource}.use", []).extend(own + others(expression))

    rounds: dict[str, int] = {}
    try:
        for node in graphlib.TopologicalSorter(needs).static_order():
            latest = max((rounds[source] for source in needs.get(node, ())), default=0)
            rounds[node] = latest + (node in connected)
    except graphlib.CycleError as error:
        problems.append(
            f"algebraic loop between FMUs: {' -> '.join(error.args[1])}. Each depends on the one "
            "before it at the same instant. Put a lag into one model, or join them in one."
        )
    return {
        owner: {0} | {rounds.get(f"{owner}.{name}", 0) for name in feeds(entry)}
        for owner, (_, entry) in entries(scenario).items()
    }
