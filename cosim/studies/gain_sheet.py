"""A scenario's gains one by one, with their units, as a rig's controller takes them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from cosim.master.assembly.assembly import Assembly
from cosim.scenario import Scenario
from cosim.scenario.control_checks import split_critical
from cosim.scenario.gains import PER_UNIT, TUNED, channels, gain_array
from cosim.scenario.schema import control, entry_of


@dataclass(frozen=True)
class Gain:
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


def list_gains(assembly: Assembly, name: str) -> Iterator[Gain]:
    """Yield the gains of one controller, but for those that are zero."""
    scenario = assembly.scenario
    spec = scenario.controllers[name]
    for gain in TUNED:
        if getattr(spec, gain, None) is None:
            continue
        loops = _of_units if gain in PER_UNIT else _of_resources
        for loop, unit, value, period in loops(assembly, spec, gain):
            factor = period if gain.endswith(("ki", "kaw")) else 1.0
            if value:
                yield Gain(name, gain, loop, unit, value, value * factor, period)


_Loop = tuple[str, str, float, float]


def _of_units(assembly: Assembly, spec: control.ControllerSpec, gain: str) -> Iterator[_Loop]:
    scenario = assembly.scenario
    cost, values = scenario.cost_unit or "cost", iter(gain_array(scenario, spec, gain).tolist())
    if isinstance(spec, control.PeerSpec):
        unit = _ratio([_resource_unit(scenario, next(iter(scenario.resources)))] * 2, [cost])
        periods = {_period(scenario, spec, owner) for owner in scenario.subsystems}
        yield from (("edges", unit, spec.ki or 0.0, period) for period in sorted(periods))
        return
    for owner in scenario.subsystems:
        names, period = channels(scenario, spec, gain, owner), _period(scenario, spec, owner)
        if gain in ("kaw", "use_ki"):
            units = ["1"] * len(names)
        elif gain == "constraint_ki":
            units = [_ratio([cost], [name] * 2) for name in names]
        elif isinstance(spec, control.PrimalSpec) and gain != "reduced_ki":
            units = [_ratio([_resource_unit(scenario, name)] * 2, [cost]) for name in names]
        else:
            units = [_ratio([_input_unit(assembly, owner, name)] * 2, [cost]) for name in names]
        for member in scenario.members(owner):
            for name, unit, value in zip(names, units, next(values), strict=False):
                yield f"{member}.{name}", unit, value, period


def _of_resources(assembly: Assembly, spec: control.ControllerSpec, gain: str) -> Iterator[_Loop]:
    scenario = assembly.scenario
    cost, values = scenario.cost_unit or "cost", gain_array(scenario, spec, gain).tolist()
    for resource, value in zip(scenario.resources, values, strict=True):
        amount = excess = _resource_unit(scenario, resource)
        owners = list(scenario.subsystems) if isinstance(spec, control.ExchangeSpec) else []
        for guard in (getattr(spec, "critical", None) or {}).get(resource, []):
            member, port = split_critical(scenario, guard)
            owner = entry_of(member)
            excess = _input_unit(assembly, owner, str(port))  # what the override holds back
            owners += [owner] * gain.startswith("override")
        if gain.startswith("override"):
            unit = "1" if gain.endswith("kaw") else _ratio([excess], [amount])
        elif gain == "kappa":
            unit, owners = _ratio([amount] * 2, [cost]), []
        else:
            unit = _ratio([cost], [amount, excess])
        periods = {_period(scenario, spec, owner) for owner in owners}
        for period in sorted(periods or {spec.coordinator_sample_time or scenario.sample_time}):
            yield resource, unit, value, period


def _period(scenario: Scenario, spec: control.ControllerSpec, owner: str) -> float:
    """Return the seconds between the updates of a unit's loops."""
    own = scenario.samples_in(scenario.subsystems[owner].sample_time)
    centre = scenario.samples_in(spec.coordinator_sample_time)
    if isinstance(spec, control.ProjectedSpec):
        own = math.ceil(own / centre) * centre
    elif isinstance(spec, control.PeerSpec):
        own = math.lcm(own, centre)
    return own * scenario.sample_time


def _resource_unit(scenario: Scenario, name: str) -> str:
    return scenario.resources[name].unit or name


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
