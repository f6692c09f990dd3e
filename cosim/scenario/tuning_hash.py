"""A short name for a tuning, by which a validation, a rig and an export are seen to agree."""

import json
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from cosim.compilers.cache import digest
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.file_paths import change_paths
from cosim.scenario.plugins import plugin_name
from cosim.scenario.schema import Scenario
from cosim.scenario.schema.control import CustomControllerSpec, NetworkSpec
from cosim.scenario.schema.system import Subsystem

_DIGITS = 12


def tuning_hash(scenario: Scenario, controller: str) -> str:
    """Return 12 hexadecimal digits that stand for `tuning_of` the controller."""
    parts = tuning_of(scenario, controller)
    return digest([json.dumps(parts, sort_keys=True, default=repr)])[:_DIGITS]


def tuning_of(scenario: Scenario, controller: str) -> dict[str, Any]:
    """Return, by dotted key, every setting that decides what a controller does with its readings.

    The plants, the signals' values, the faults, a network's losses and the controller's own name
    are not among them. Models and plug-ins go by name, so their code is not either. Give an
    assembly's scenario: it has the parameters that the estimators take from their plants.
    """
    table = {
        "sample_time": scenario.sample_time,
        "order": [*scenario.subsystems, *scenario.resources],  # primal's last unit, for one
        "signals": {
            name: signal.model_dump(include={"min", "max"}, exclude_none=True)
            for name, signal in scenario.signals.items()
        },
        "resources": {
            n: x.model_dump(exclude_defaults=True) for n, x in scenario.resources.items()
        },
        "subsystems": {name: _unit(unit) for name, unit in scenario.subsystems.items()},
        "max_rate": _rates(scenario),
        "controller": _controller(ControllerSettings(scenario, controller)),
    }
    # A project may move, so a file goes by its name alone.
    return _flat(change_paths(table, lambda path: PureWindowsPath(path).name))


def _rates(scenario: Scenario) -> dict[str, float]:
    """An input's rate may be given in its own table or in that of its tag."""
    return {
        f"{unit}.{name}": rate
        for entry, subsystem in scenario.subsystems.items()
        for unit in scenario.members(entry)
        for name in subsystem.inputs
        if np.isfinite(rate := scenario.max_rate(unit, name))
    }


def _unit(unit: Subsystem) -> dict[str, Any]:
    # Defaults are left out, so that a key which a later dfoc adds changes no hash.
    elsewhere: Any = {
        "plant": True,
        "estimator": {"from_plant"},
        "inputs": {"__all__": {"max_rate"}},
    }
    table = unit.model_dump(exclude=elsewhere, exclude_defaults=True)
    if plugin := table.get("estimator", {}).get("plugin"):
        table["estimator"]["plugin"] = plugin_name(plugin)
    return table | {"order": list(unit.inputs)}


def _controller(settings: ControllerSettings) -> dict[str, Any]:
    spec, gains = settings.spec, settings.description.gains
    table: dict[str, Any] = {"architecture": spec.architecture, "options": settings.options}
    if isinstance(spec, CustomControllerSpec):
        table["plugin"] = plugin_name(spec.plugin)
    if settings.scenario.samples_in(spec.coordinator_sample_time) != 1:
        table["coordinator_sample_time"] = spec.coordinator_sample_time
    for key, value in settings.values.items():
        if key not in gains:
            table[key] = {"graph": value.graph} if isinstance(value, NetworkSpec) else value
        elif np.any((array := settings.array(key)) != gains[key].default):
            table[key] = array.ravel().tolist()  # one number, or a table that repeats it
    return table


def _flat(node: Any, key: str = "") -> dict[str, Any]:
    if not isinstance(node, dict):
        return {key: float(node) + 0.0 if type(node) in (int, float) else node}
    prefix = f"{key}." if key else ""
    return {k: x for name, item in node.items() for k, x in _flat(item, f"{prefix}{name}").items()}
