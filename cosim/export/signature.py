"""What an exported controller takes and gives: names, units, gains, and their layout in C."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.description import Gain
from controllers.interface import Array
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import price_unit
from cosim.master.assembly.readings import needed_readings
from cosim.rig.take_over import first_inputs
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.schema import entry_of
from cosim.scenario.tuning_hash import tuning_hash


@dataclass(frozen=True)
class GainBlock:
    """One gain's values, with a label for each, and what they run over in words."""

    gain: Gain
    values: Array
    labels: list[str]
    axes: str


class Signature:
    """`readings`, `inputs`, `resources` and `estimates` give each one's unit by its name."""

    def __init__(self, assembly: Assembly, controller: str) -> None:
        scenario, layout = assembly.scenario, assembly.layout
        settings = ControllerSettings(scenario, controller)
        self.title = f"{scenario.title or 'Controller'}: {controller}, {settings.description.title}"
        self.hash = tuning_hash(scenario, controller)
        self.sample_time = scenario.sample_time
        units = {name: column.unit for name, column in layout.shared.items()}
        for group, columns in zip(assembly.groups, layout.per_unit, strict=True):
            units |= {f"{x}.{name}": c.unit for x in group.members for name, c in columns.items()}
        self.start = first_inputs(assembly, {})
        self.units = list(scenario.unit_names)
        self.readings = {name: units[name] for name in needed_readings(assembly)}
        self.inputs = {name: units[name] for name in self.start}
        self.resources = {name: price_unit(scenario, name) for name in scenario.resources}
        self.estimates = {
            f"{member}.{name}": group.filter.fmu.variables[name].unit or ""
            for group in assembly.groups
            if group.filter
            for member in group.members
            for name in group.filter.estimates
        }
        ports = [
            x for unit in self.units for x in scenario.subsystems[entry_of(unit)].inputs.values()
        ]
        self.lower, self.upper = [port.min for port in ports], [port.max for port in ports]
        self.gains = {
            key: self._block(settings, key)
            for key in settings.description.gains
            if key in settings.values
        }

    def _block(self, settings: ControllerSettings, key: str) -> GainBlock:
        gain, values = settings.description.gains[key], settings.array(key)
        if gain.over in ("all", "resource", "pair"):
            rows = itertools.product(self.resources, repeat=values.ndim)
            labels = [".".join(row) for row in rows]
            return GainBlock(gain, values, labels, " and ".join(["resource"] * values.ndim))
        labels = []
        for unit in self.units:
            names = settings.channels(key, entry_of(unit))
            names += [f"unused{k}" for k in range(len(names), values.shape[1])]
            labels += [f"{unit}.{name}" for name in names]
        inner = {"unit": "", "allocation": " and resource"}.get(gain.over, f" and {gain.over}")
        return GainBlock(gain, values, labels, f"unit{inner}")

    @property
    def sample(self) -> np.dtype[Any]:
        """The header's structure of that name."""
        readings, inputs = len(self.readings), len(self.inputs)
        return _structure(
            readings=("f8", readings),
            applied=("f8", inputs),
            valid=("u1", readings),
            applied_valid=("u1", inputs),
            manual=("u1", len(self.units)),
        )

    @property
    def result(self) -> np.dtype[Any]:
        """The header's structure of that name."""
        return _structure(
            inputs=("f8", len(self.inputs)),
            prices=("f8", len(self.resources)),
            estimates=("f8", len(self.estimates)),
            modes=("i8", len(self.units)),
            reasons=("i8", len(self.units)),
        )


def _structure(**members: tuple[str, int]) -> np.dtype[Any]:
    """An array in C has one element at least."""
    return np.dtype([(name, kind, (max(n, 1),)) for name, (kind, n) in members.items()], align=True)
