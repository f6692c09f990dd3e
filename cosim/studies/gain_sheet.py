"""A scenario's gains one by one, with their units, as a rig's controller takes them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from cosim.master.assembly.assembly import Assembly
from cosim.scenario.controller_settings import (
    ControllerSettings,
    split_guard,
)
from cosim.scenario.schema import entry_of


@dataclass(frozen=True)
class LoopGain:
    """One gain of one loop."""

    controller: str
    gain: str
    """Its key in the scenario."""
    loop: str
    """A resource, or a unit with its input, resource or constraint, as in `pump[7].u`."""
    unit: str
    """Of `per_sample`. An integral or tracking gain's `per_second` has this unit over s."""
    per_second: float
    """The scenario's value."""
    per_sample: float
    """For one update of the loop. A proportional gain has no time in it, and is the same."""
    sample_time: float
    """Seconds between the loop's updates."""


def list_gains(assembly: Assembly, name: str) -> Iterator[LoopGain]:
    """Yield the gains of one controller, but for those that are zero."""
    settings = ControllerSettings(assembly.scenario, name)
    for key, gain in settings.description.gains.items():
        if gain.tuned and key in settings.values:
            for loop, value, symbols, periods in _loops(assembly, settings, key):
                symbols |= {"cost": assembly.scenario.cost_unit or "cost", "1": "1"}
                above, *below = gain.unit.split("/")
                unit = _ratio([symbols[x] for x in above.split("*")], [symbols[x] for x in below])
                for period in sorted(set(periods)) if value else ():
                    each = value * (period if gain.per_second else 1.0)
                    yield LoopGain(name, key, loop, unit, value, each, period)


def _loops(
    assembly: Assembly, settings: ControllerSettings, key: str
) -> Iterator[tuple[str, float, dict[str, str], list[float]]]:
    """Yield each loop's name, its gain, the units of its symbols and its sample times."""
    scenario, problem, description = assembly.scenario, settings.problem, settings.description
    gain, values = description.gains[key], settings.array(key).tolist()
    samples = description.periods(problem) if description.periods else problem.periods
    period = dict(zip(scenario.unit_names, (samples * scenario.sample_time).tolist(), strict=True))
    amounts = {name: resource.unit or name for name, resource in scenario.resources.items()}
    first = next(iter(amounts.values()))
    central = [settings.spec.coordinator_sample_time or scenario.sample_time]
    everywhere = list(period.values()) if gain.runs_in == "units" else central
    if gain.over == "all":
        yield (
            "edges" if settings.choices_of("graph") else "all",
            values,
            {"resource": first},
            everywhere,
        )
    elif gain.over == "pair":
        for (resource, amount), row in zip(amounts.items(), values, strict=True):
            for (other, its), value in zip(amounts.items(), row, strict=True):
                yield f"{resource}.{other}", value, {"resource": amount, "other": its}, central
    elif gain.over == "resource":
        for (resource, amount), value in zip(amounts.items(), values, strict=True):
            tables = [settings.values[choice] for choice in settings.choices_of("guards")]
            guards = [split_guard(scenario, x) for table in tables for x in table.get(resource, [])]
            symbols, own = {"resource": amount, "guard": amount}, []
            for unit, port in guards:
                symbols["guard"] = _input_unit(assembly, entry_of(unit), str(port))
                own += [period[scenario.members(unit)[0]]] * (gain.runs_in == "guards")
            yield resource, value, symbols, own or everywhere
    else:
        for member, row in zip(scenario.unit_names, values, strict=True):
            for name, value in zip(settings.channels(key, entry_of(member)), row, strict=False):
                own_input = _input_unit(assembly, entry_of(member), name)
                symbols = {
                    "input": own_input,
                    "resource": amounts.get(name, first),
                    "constraint": name,
                }
                yield f"{member}.{name}", value, symbols, [period[member]]


def _input_unit(assembly: Assembly, owner: str, name: str) -> str:
    group = next(group for group in assembly.groups if owner in group.entries)
    return group.plant.units.get(name) or name


def _ratio(above: list[str], below: list[str]) -> str:
    """Write a quotient of one or two units by one or two, as in (kg/s)^2/cost."""

    def product(factors: list[str]) -> str:
        plain = [x if re.fullmatch(r"\w+", x) else f"({x})" for x in factors if x != "1"]
        if len(plain) == 2:
            return f"{plain[0]}^2" if plain[0] == plain[1] else f"({'.'.join(plain)})"
        return plain[0] if plain else "1"

    top, bottom = product(above), product(below)
    return "1" if top == bottom else top if bottom == "1" else f"{top}/{bottom}"
