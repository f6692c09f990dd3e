"""Keeping some of a scenario's controllers, such that its validation tables still hold."""

from collections.abc import Sequence
from typing import Any

from cosim.scenario import Scenario, with_settings
from cosim.scenario.loading import as_document
from cosim.scenario.problems import refuse
from cosim.scenario.validation_checks import baseline_of, requirements_of
from cosim.studies.preparation import with_controllers
from cosim.studies.validation.quantities import reach, uncertainty_problems


def with_baselines(scenario: Scenario, judged: Sequence[str]) -> list[str]:
    """Return these controllers, and those that their requirements compare them with."""
    specs = [spec for name in judged for spec in requirements_of(scenario, name).values()]
    return list(dict.fromkeys([*judged, *filter(None, map(baseline_of, specs))]))


def narrowed(scenario: Scenario, only: Sequence[str] | None) -> Scenario:
    """Return a scenario with only these controllers, whose draws are what they were."""
    refuse(scenario.origin, uncertainty_problems(scenario))
    kept = with_controllers(scenario, only)
    if kept.controllers.keys() == scenario.controllers.keys():
        return kept
    tables = {"uncertainty": _uncertainty(scenario, kept), "requirements": _requirements(kept)}
    return with_settings(kept, tables)


def _uncertainty(scenario: Scenario, kept: Scenario) -> dict[str, Any]:
    def remains(key: str) -> bool:
        return any(p[0] != "controllers" or p[1] in kept.controllers for p in reach(scenario, key))

    entries = {}
    for label, entry in as_document(scenario).get("uncertainty", {}).items():
        columns = [index for index, key in enumerate(entry.get("keys", [label])) if remains(key)]
        if columns and "keys" in entry:
            entry["keys"] = [entry["keys"][index] for index in columns]
            if "choice" in entry:
                entry["choice"] = [[row[index] for index in columns] for row in entry["choice"]]
        if columns:
            entries[label] = entry
    return entries


def _requirements(kept: Scenario) -> dict[str, Any]:
    entries = {}
    for name, entry in as_document(kept).get("requirements", {}).items():
        if "controllers" in entry:
            entry["controllers"] = [c for c in entry["controllers"] if c in kept.controllers]
        if entry.get("controllers") != [] and entry.get("against") in (None, *kept.controllers):
            entries[name] = entry
    return entries
