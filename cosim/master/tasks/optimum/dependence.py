"""What the costs, uses, constraints and limits of a scenario depend on."""

from dataclasses import dataclass

from cosim.master.assembly.connections import entries, split
from cosim.master.assembly.wiring import declared, feeds, is_shared, objective, own_names
from cosim.scenario import Scenario
from cosim.scenario.expressions import names, parse
from cosim.scenario.schema.system import Subsystem


@dataclass(frozen=True)
class Dependence:
    """The part of a scenario that its optimum needs."""

    variables: dict[str, set[str]]
    """By subsystem or component. A component that nothing here reads is left out."""
    links: dict[str, set[str]]
    """By subsystem or component, the inputs that another FMU or a resource's use feeds."""
    signals: set[str]
    """With "time", if an expression names it."""
    coupled: bool
    """Whether one unit's inputs may act on another's objective, or on a limit."""


def dependence_of(scenario: Scenario) -> Dependence:
    """Trace the objectives and the limits back to their sources."""
    tables = {name: entry for name, (_, entry) in entries(scenario).items()}
    variables: dict[str, set[str]] = {}
    links: dict[str, set[str]] = {}
    signals: set[str] = set()
    coupled = False

    def trace(expression: float | str, hidden: set[str]) -> list[str]:
        """Note what an expression reads, and return the owners of that."""
        owners = []
        for name in set(names(parse(expression))) - hidden:
            if name == "time" or name in scenario.signals:
                signals.add(name)
            elif is_shared(scenario, name):
                owner, variable = split(name)
                owners.append(owner)
                if owner in tables:
                    include(owner).add(variable)
        return owners

    def include(owner: str) -> set[str]:
        nonlocal coupled
        if owner not in variables:
            entry, variables[owner], links[owner] = tables[owner], set(), set()
            is_unit = isinstance(entry, Subsystem)
            for name, expression in feeds(entry).items():
                if sources := trace(expression, set(getattr(entry, "constants", ()))):
                    links[owner].add(name)
                    coupled |= not (is_unit and scenario.components.keys() >= set(sources))
        return variables[owner]

    for owner, unit in scenario.subsystems.items():
        for expression in objective(scenario, unit).values():
            include(owner).update(own_names(scenario, unit, expression))
            trace(expression, declared(unit) | set(unit.constants))
    for resource in scenario.resources.values():
        trace(resource.limit, set())
    return Dependence(variables, links, signals, coupled)
