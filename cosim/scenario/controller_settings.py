"""A controller's table, read through the description of its architecture."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from controllers.architectures import ARCHITECTURES
from controllers.description import Description, own_description
from controllers.elements import network
from controllers.interface import Array, Controller, Problem
from controllers.streams import stream_key
from cosim.errors import InputError
from cosim.scenario.formulation import problem_of
from cosim.scenario.plugins import LOADED, find_class
from cosim.scenario.schema import Scenario, entry_of
from cosim.scenario.schema.control import (
    ControllerSpec,
    CustomControllerSpec,
    NetworkSpec,
    table_of,
)

_DIGITS = 4  # so that what is typed into a rig is what was simulated
_UNDESCRIBED = Description("a plug-in")


def description_of(spec: ControllerSpec) -> Description:
    """Return a description without running a plug-in's code, so only if that is loaded."""
    if not isinstance(spec, CustomControllerSpec):
        return ARCHITECTURES[spec.architecture].description
    law = LOADED.get(spec.plugin) if isinstance(spec.plugin, str) else spec.plugin
    return (law and own_description(law)) or _UNDESCRIBED


def variants_of(spec: ControllerSpec) -> list[str]:
    """Return the gains that make a controller a variant, such as a back-off."""

    def is_set(gain: object) -> bool:
        return any(map(is_set, gain.values())) if isinstance(gain, dict) else bool(gain)

    keys = dict(spec)
    keys |= keys.get("options", {})
    return [key for key in description_of(spec).variants if is_set(keys.get(key))]


def split_guard(scenario: Scenario, entry: str) -> tuple[str, str | None]:
    """Split "subsystem" or "subsystem.input"; the input may be left out if there is one."""
    unit, _, name = entry.partition(".")
    subsystem = scenario.subsystems.get(entry_of(unit))
    if not name and subsystem and len(subsystem.inputs) == 1:
        return unit, next(iter(subsystem.inputs))
    return unit, name or None


@functools.cache
def _options_table(description: Description) -> type[ControllerSpec]:
    return table_of("custom", description)


class ControllerSettings:
    """One controller of a scenario. Making this loads its plug-in, if it has one."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario, self.name, self.place = scenario, name, f"controllers.{name}"
        self.spec = table = spec = scenario.controllers[name]
        self.options: dict[str, Any] = {}
        """The keyword arguments of a plug-in that it does not describe."""
        if isinstance(spec, CustomControllerSpec):
            self.place += ".options"
            with contextlib.suppress(InputError):  # only a study that runs it needs it to load
                self.law()
            table = self._read_options(spec.options)
        keys = [*self.description.gains, *self.description.choices]
        self.values = {key: value for key in keys if (value := getattr(table, key)) is not None}
        """The gains and choices that have a value, if only by default."""
        self.given = [key for key in self.values if key in table.model_fields_set]

    def law(self) -> type[Controller]:
        """Return the architecture's class."""
        if isinstance(self.spec, CustomControllerSpec):
            place = f"{self.scenario.origin}: controllers.{self.name}"
            return find_class(place, self.spec.plugin, Controller)  # type: ignore[type-abstract]
        return ARCHITECTURES[self.spec.architecture]

    @functools.cached_property
    def description(self) -> Description:
        return description_of(self.spec)

    def _read_options(self, options: dict[str, Any]) -> ControllerSpec:
        table = _options_table(self.description)
        keys = table.model_fields.keys() - ControllerSpec.model_fields.keys()
        self.options = {key: value for key, value in options.items() if key not in keys}
        try:
            return table(architecture="custom", **{k: options[k] for k in options.keys() & keys})
        except ValidationError as error:
            first = error.errors()[0]
            reason = first["msg"].removeprefix("Value error, ")
            key = ".".join(map(str, first["loc"]))
            raise InputError(f"{self.scenario.origin}: {self.place}.{key}: {reason}") from None

    @functools.cached_property
    def problem(self) -> Problem:
        return problem_of(self.scenario, self.spec.coordinator_sample_time)

    def refusals(self) -> Iterator[str]:
        """Yield why the architecture cannot serve this scenario."""
        constrained = any(unit.constraints for unit in self.scenario.subsystems.values())
        return self.description.why_not(self.problem, constrained)

    def missing(self) -> list[str]:
        """Return the keys that the controller needs for this scenario and has not been given."""
        needed = [
            key
            for key, gain in self.description.gains.items()
            if (gain.needed(self.problem, self.given) if callable(gain.needed) else gain.needed)
            if any(self.channels(key, subsystem) for subsystem in self.scenario.subsystems)
        ]
        return [key for key in (*needed, *self.choices_of("guards")) if key not in self.values]

    def choices_of(self, *kinds: str) -> list[str]:
        return [key for key, choice in self.description.choices.items() if choice.kind in kinds]

    def channels(self, gain: str, subsystem: str) -> list[str]:
        """Return what a gain runs over within one subsystem."""
        unit, over = self.scenario.subsystems[subsystem], self.description.gains[gain].over
        names: dict[str, Iterable[str]]
        names = {"input": unit.inputs, "constraint": unit.constraints, "unit": ["use"]}
        return list(names.get(over, self.scenario.resources))

    def array(self, gain: str) -> Array:
        """Return a gain as a number, by resource or pair, or as (units, channels) padded with 0."""
        scenario, given = self.scenario, self.values[gain]

        def part(table: object, key: str) -> object:
            return table[key] if isinstance(table, dict) else table

        if (over := self.description.gains[gain].over) == "all":
            return np.array(given, dtype=float)
        if over == "resource":
            return np.array([part(given, name) for name in scenario.resources], dtype=float)
        if over == "pair":
            rows = [given.get(name, {}) for name in scenario.resources]
            return np.array([[row.get(name, 0.0) for name in scenario.resources] for row in rows])
        names = {name: self.channels(gain, name) for name in scenario.subsystems}
        blocks = []
        for name, subsystem in scenario.subsystems.items():
            block = np.zeros((subsystem.count or 1, max(map(len, names.values()))))
            for index, channel in enumerate(names[name]):
                block[:, index] = np.asarray(part(part(given, name), channel))
            blocks.append(block)
        return np.concatenate(blocks)

    def table(self, gain: str, values: Array) -> Any:
        """Undo `array`: return rounded values in the shortest form that a scenario takes."""
        scenario = self.scenario

        def rounded(numbers: Array) -> Any:
            members = [float(f"{number:.{_DIGITS}g}") for number in np.ravel(numbers)]
            return members[0] if len(set(members)) == 1 else members

        def by_name(names: Sequence[str], columns: Array) -> Any:
            table = dict(zip(names, map(rounded, columns), strict=False))
            return next(iter(table.values()), 0.0) if len(table) <= 1 else table

        if (over := self.description.gains[gain].over) == "all":
            return rounded(values)
        if over == "resource":
            return by_name(list(scenario.resources), values)
        if over == "pair":
            return {
                name: {
                    other: rounded(x) for other, x in zip(scenario.resources, row, strict=True) if x
                }
                for name, row in zip(scenario.resources, values, strict=True)
            }
        ends = np.cumsum([unit.count or 1 for unit in scenario.subsystems.values()])
        blocks = np.split(np.reshape(values, (ends[-1], -1)), ends[:-1])
        return {
            name: by_name(self.channels(gain, name), block.T)
            for name, block in zip(scenario.subsystems, blocks, strict=True)
        }

    def structure(self, runs: Sequence[tuple[int, "ControllerSettings"]] = ()) -> dict[str, Any]:
        """Return the choices as the class and its rule take them, for these numbered runs."""
        found = {key: self.values[key] for key in self.description.choices if key in self.values}
        for key in found.keys() & self.choices_of("unit"):
            found[key] = self.scenario.unit_names.index(found[key])
        for key in found.keys() & self.choices_of("guards"):
            found[key] = self._guards(found[key])
        for key in self.choices_of("network", "graph"):
            found[key] = self._network(key, runs or [(0, self)])
        return found

    def _indices(self, units: Sequence[str]) -> list[int]:
        """Return the positions of these units; a fleet's name stands for its members."""
        position = {name: index for index, name in enumerate(self.scenario.unit_names)}
        return [position[member] for unit in units for member in self.scenario.members(unit)]

    def _guards(self, entries: dict[str, list[str]]) -> Array:
        guards = np.zeros((*self.problem.lower.shape, self.problem.resources))
        for row, resource in enumerate(self.scenario.resources):
            for unit, name in (split_guard(self.scenario, x) for x in entries.get(resource, [])):
                inputs = list(self.scenario.subsystems[entry_of(unit)].inputs)
                guards[self._indices([unit]), inputs.index(str(name)), row] = 1
        return guards

    def _network(
        self, key: str, runs: Sequence[tuple[int, "ControllerSettings"]]
    ) -> network.Network:
        spec: NetworkSpec = self.values[key]
        if isinstance(spec.graph, str):
            edges = getattr(network, spec.graph)(self.problem.units)
        else:
            edges = np.reshape(self._indices([unit for x in spec.graph for unit in x]), (-1, 2))
        keys = [stream_key(run.scenario.seed, number, "network") for number, run in runs]
        return network.Network(
            edges,
            self.problem.units,
            loss=[run.values[key].loss for _, run in runs],
            duplication=[run.values[key].duplication for _, run in runs],
            max_delay=self.scenario.samples_in(spec.max_delay),
            outages=[(self._indices(cut.units), cut.start, cut.end) for cut in spec.outages],
            keys=np.array(keys, dtype=np.uint64),
        )


def all_settings(scenario: Scenario) -> list[ControllerSettings]:
    return [ControllerSettings(scenario, name) for name in scenario.controllers]
