"""Checks of `[logs]` and `[fit]` against the other tables.

Only `fit` and `replay` make them: a scenario that drops an inherited unit must still run.
"""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from cosim.scenario.problems import unknown
from cosim.scenario.schema import Scenario, entry_of
from cosim.scenario.schema.logs import LogMap

T = TypeVar("T")
EVERY = "*"


def log_problems(scenario: Scenario, place: str, logs: LogMap) -> Iterator[str]:
    """Yield the names in a map of `[logs]` that mean nothing, or nothing that a log can hold."""
    for name in logs.signals:
        if name not in scenario.signals:
            yield unknown(f"{place}.signals", "signal", name, scenario.signals)
    members = [*scenario.unit_names, *scenario.components]
    for owner, variables in logs.variables.items():
        if owner not in members:
            yield unknown(f"{place}.variables", "unit or component", owner, members)
            continue
        subsystem = scenario.subsystems.get(entry_of(owner))
        fed = subsystem.disturbances if subsystem else scenario.components[owner].inputs
        for name in sorted(variables.keys() & fed.keys()):
            yield (
                f"{place}.variables.{owner}.{name}: the scenario feeds this input with "
                f"'{fed[name]}'. Feed it with a signal, and map that under {place}.signals."
            )


def fit_problems(scenario: Scenario) -> Iterator[str]:
    """Yield the owners in `[fit]` that do not exist."""
    if not by_entry(scenario, scenario.fit.parameters):
        yield (
            "fit.parameters: names nothing to fit. Add a [fit.parameters] table with lines such "
            'as "*".NAME = { min = 0, max = 10 }.'
        )
    owners = [EVERY, *scenario.subsystems, *scenario.components]
    for key in ("parameters", "outputs"):
        for owner in getattr(scenario.fit, key):
            if owner not in owners:
                yield unknown(f"fit.{key}", "subsystem or component", owner, owners)


def by_entry(scenario: Scenario, table: Mapping[str, Mapping[str, T]]) -> dict[tuple[str, str], T]:
    """Return a table of `[fit]` by (entry, name). An entry's own line overrides that of `*`."""
    return {
        (entry, name): value
        for entry in (*scenario.subsystems, *scenario.components)
        for owner in ((EVERY, entry) if entry in scenario.subsystems else (entry,))
        for name, value in table.get(owner, {}).items()
    }
