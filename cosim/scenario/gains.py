"""A controller's gains: which it lacks, and their values as arrays over units or resources."""

from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.scenario.schema import Scenario
from cosim.scenario.schema.control import ControllerSpec, PeerSpec, PrimalSpec
from cosim.scenario.uses import input_use

PER_RESOURCE = (
    *("price_ki", "price_kp", "price_start", "backoff", "kappa"),
    *("override_kp", "override_ki", "override_kaw"),
)
PER_UNIT = ("kp", "ki", "kaw", "reduced_ki", "use_ki", "constraint_ki")
TUNED = (
    *PER_UNIT,
    *("price_kp", "price_ki", "kappa", "override_kp", "override_ki", "override_kaw"),
)
"""What a tuning decides. A back-off and a starting price stay the user's choice."""

_DIGITS = 4  # so that what is typed into a rig is what was simulated


def channels(scenario: Scenario, spec: ControllerSpec, gain: str, subsystem: str) -> list[str]:
    """Return what a per-unit gain runs over within one subsystem."""
    if gain == "use_ki":
        return ["use"]
    if gain == "constraint_ki":
        return list(scenario.subsystems[subsystem].constraints)
    if isinstance(spec, PrimalSpec) and gain != "reduced_ki":
        return list(scenario.resources)
    return list(scenario.subsystems[subsystem].inputs)


def gain_array(scenario: Scenario, spec: ControllerSpec, gain: str) -> Array:
    """Return a gain as (resources,) or (units, channels), padded with zeros."""
    given = getattr(spec, gain)

    def part(table: object, key: str) -> object:
        return table[key] if isinstance(table, dict) else table

    if gain in PER_RESOURCE:
        return np.array([part(given, name) for name in scenario.resources], dtype=float)
    names = {name: channels(scenario, spec, gain, name) for name in scenario.subsystems}
    blocks = []
    for name, subsystem in scenario.subsystems.items():
        block = np.zeros((subsystem.count or 1, max(map(len, names.values()))))
        for index, channel in enumerate(names[name]):
            block[:, index] = np.asarray(part(part(given, name), channel))
        blocks.append(block)
    return np.concatenate(blocks)


def gain_table(scenario: Scenario, spec: ControllerSpec, gain: str, values: Array) -> Any:
    """Undo `gain_array`: return rounded values in the shortest form that a scenario takes."""

    def rounded(numbers: Array) -> Any:
        members = [float(f"{number:.{_DIGITS}g}") for number in np.ravel(numbers)]
        return members[0] if len(set(members)) == 1 else members

    def by_name(table: dict[str, Any]) -> Any:
        return next(iter(table.values()), 0.0) if len(table) <= 1 else table

    if isinstance(spec, PeerSpec):
        return rounded(values)
    if gain in PER_RESOURCE:
        return by_name(dict(zip(scenario.resources, map(rounded, values), strict=True)))
    ends = np.cumsum([unit.count or 1 for unit in scenario.subsystems.values()])
    return {
        name: by_name(
            {
                key: rounded(block[:, i])
                for i, key in enumerate(channels(scenario, spec, gain, name))
            }
        )
        for name, block in zip(scenario.subsystems, np.split(values, ends[:-1]), strict=True)
    }


def missing_gains(scenario: Scenario, spec: ControllerSpec) -> list[str]:
    """Return the keys that a controller needs for this scenario and has not been given."""
    units = scenario.subsystems.values()
    local = ["constraint_ki"] * any(unit.constraints for unit in units)
    steered = ["use_ki"] * (input_use(scenario) is None)
    spare = ["reduced_ki"] * any(len(unit.inputs) > len(unit.uses) for unit in units)
    needed = {
        "naive": ["ki"] * bool(spec.model_fields_set & {"kp", "kaw"}) + steered,
        "dual": ["ki", "price_ki", *local],
        "override": ["ki", "price_ki", "critical", "override_ki", *local],
        "primal": ["ki", *spare, *steered, *local],
        "projected": ["ki"],
        "peer": ["ki"],
        "exchange": ["ki", "price_ki", "kappa"],
    }
    return [key for key in needed.get(spec.architecture, []) if getattr(spec, key) is None]
