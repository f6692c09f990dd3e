"""A scenario's `[rig]`, checked against its other tables: which tag holds what, in which unit."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from controllers.supervision.actuators import READ_BACK
from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.readings import needed_readings
from cosim.rig.links import tag_identity
from cosim.rig.links.interface import TagInfo, as_held, span
from cosim.scenario import Scenario
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.rig import HeartbeatTags, Rig, Tag, VariableTag
from cosim.scenario.schema.system import Input
from cosim.units import conversion, is_known, is_same

Role = Literal["reading", "command", "read-back", "automatic", "heartbeat", "echo"]
WRITTEN: tuple[Role, ...] = ("command", "heartbeat")

_TIMEOUT = 10  # samples


@dataclass(frozen=True)
class Channel:
    """A tag, of which the scenario sees scale × value + offset."""

    name: str
    """As in the results; for a mode or a unit's own heartbeat, the unit's."""
    role: Role
    tag: str
    place: str
    """Its key in the scenario."""
    unit: str = ""
    """The scenario's."""
    scale: float = 1.0
    offset: float = 0.0
    tag_unit: str | None = None
    """What the scenario takes the tag's unit to be; None if it gives a scale instead."""

    def to_scenario(self, value: float) -> float:
        return self.scale * value + self.offset

    def to_tag(self, value: float) -> float:
        return (value - self.offset) / self.scale


def rig_of(scenario: Scenario) -> Rig:
    if scenario.rig is None:
        raise InputError(
            f"{scenario.origin}: has no [rig] table to say where the rig is and which tag holds "
            "what. `dfoc init gas-lift` gives one to copy."
        )
    return scenario.rig


class TagMap:
    """The channels of an assembly. Making it refuses every mistake that needs no server to find.

    Args:
        units: For a process that runs only some units: those. What `[rig]` says of others is then
            left alone, and a single unit's heartbeat is its own in `rig.heartbeats`.

    Attributes:
        readings: By name, what the controller reads, and the signals that are only logged.
        constants: The signals that it reads and that have no tag, since they never change.
        commands, read_backs, ports: By input.
        automatic: By unit, its mode's channel and the value that means automatic.
        heartbeats: By unit, or "" for all, each that is in use.
        problems, malformed: Unless it is `strict`, the mistakes, and the tags that mean nothing.
    """

    def __init__(
        self, assembly: Assembly, units: Collection[str] | None = None, *, strict: bool = True
    ) -> None:
        self.scenario = scenario = assembly.scenario
        self.rig, self._assembly = rig_of(scenario), assembly
        self.units = [unit for unit in scenario.unit_names if units is None or unit in units]
        self.problems: list[str] = []
        self.malformed: set[str] = set()
        self.ports: dict[str, Input] = {
            f"{unit}.{name}": port
            for unit in self.units
            for name, port in scenario.subsystems[entry_of(unit)].inputs.items()
        }
        others = set(scenario.unit_names) - set(self.units)
        self.valid = {
            name: valid
            for name, valid in needed_readings(assembly).items()
            if owner_of(name) not in others
        }
        self.readings: dict[str, Channel] = {}
        self.constants: dict[str, float] = {}
        self.commands: dict[str, Channel] = {}
        self.read_backs: dict[str, Channel] = {}
        self.automatic: dict[str, tuple[Channel, int]] = {}
        self.heartbeats = {"": self.rig.heartbeat} if self.rig.heartbeat else {}
        self._map_readings(whole=units is None)
        self._map_inputs()
        self._map_modes()
        if units is None:
            self.heartbeats |= self.rig.heartbeats
            self.problems += self._strays()
        elif len(self.units) == 1:
            self.heartbeats = {u: x for u, x in self.rig.heartbeats.items() if u in self.units}
        self.problems += self._clashes()
        if strict:
            refuse(scenario.origin, self.problems)

    @property
    def heartbeat(self) -> HeartbeatTags | None:
        """The one that this process writes."""
        return self.heartbeats.get("") or (
            self.heartbeats.get(self.units[0]) if len(self.units) == 1 else None
        )

    def patience(self, heartbeat: HeartbeatTags | None) -> int:
        """Return the samples of silence after which one side gives the other up."""
        timeout = heartbeat and heartbeat.timeout
        return math.ceil(timeout / self.scenario.sample_time - 1e-9) if timeout else _TIMEOUT

    @property
    def channels(self) -> list[Channel]:
        beats = []
        for unit, spec in self.heartbeats.items():
            place = f"rig.heartbeats.{unit}" if unit else "rig.heartbeat"
            beats.append(Channel(unit, "heartbeat", spec.write, f"{place}.write"))
            beats += [Channel(unit, "echo", spec.echo, f"{place}.echo")] if spec.echo else []
        modes = dict.fromkeys(channel for channel, _ in self.automatic.values())
        apart = [x for name, x in self.read_backs.items() if x.tag != self.commands[name].tag]
        return [*self.readings.values(), *self.commands.values(), *apart, *modes, *beats]

    @property
    def tags(self) -> list[str]:
        return list(dict.fromkeys(channel.tag for channel in self.channels))

    def as_written(self, name: str, value: float, kind: str) -> float:
        """Return an input as its tag is to hold it: within its bounds, even after rounding."""
        channel, port = self.commands[name], self.ports[name]
        low, high = sorted(map(channel.to_tag, (port.min, port.max)))
        return as_held(channel.to_tag(value), kind, low, high)

    def _map_readings(self, *, whole: bool) -> None:
        for name in dict.fromkeys([*self.valid, *(self.scenario.signals if whole else ())]):
            owner, _, variable = name.partition(".")
            signal = self.scenario.signals.get(name)
            place = f"rig.signals.{name}" if signal else f"rig.variables.{name}"
            spec = self.rig.signals.get(name) if signal else self._variable(owner, variable)
            if spec and spec.tag:
                self.readings[name] = self._channel(name, "reading", spec.tag, place, spec)
            elif name in self.ports:  # another unit's cost may name it
                continue
            elif spec:
                self.problems.append(f"{place}: is measured, so give it `tag` and not `write`.")
            elif signal and signal.value is not None and name in self.valid:
                self.constants[name] = signal.value * signal.scale + signal.offset
            elif name in self.valid:
                self.problems.append(f"{place}: is missing. The controller reads it, so add a tag.")

    def _map_inputs(self) -> None:
        for name in self.ports:
            owner, _, variable = name.partition(".")
            spec, place = self._variable(owner, variable), f"rig.variables.{name}"
            if not (spec and spec.write):
                self.problems.append(f'{place}: is an input, so give it {{ write = "TAG" }}.')
                continue
            self.commands[name] = self.read_backs[name] = self._channel(
                name, "command", spec.write, place, spec
            )
            if spec.read_back:
                self.read_backs[name] = self._channel(
                    name, "read-back", spec.read_back, place, spec
                )
            if name in self.valid:
                self.readings[name] = self.read_backs[name]

    def _map_modes(self) -> None:
        for unit in self.units:
            key = unit if unit in self.rig.automatic else entry_of(unit)
            if spec := self.rig.automatic.get(key):
                channel = Channel(key, "automatic", spec.tag, f"rig.automatic.{key}")
                self.automatic[unit] = channel, spec.equals

    def _variable(self, owner: str, name: str) -> VariableTag | None:
        return self.rig.variables.get(owner, {}).get(name)

    def _channel(self, name: str, role: Role, tag: str, place: str, spec: Tag) -> Channel:
        unit = unit_of(self._assembly, name)
        if spec.scale is not None or spec.offset is not None:
            return Channel(name, role, tag, place, unit, spec.scale or 1.0, spec.offset or 0.0)
        factors = 1.0, 0.0
        if spec.unit and not unit and spec.unit != "1":
            self.problems.append(
                f"{place}.unit: the scenario has no unit to convert {spec.unit} to. Give {name} "
                "one, or give the tag a `scale`."
            )
        elif spec.unit and unit:
            try:
                factors = conversion(spec.unit, unit)
            except InputError as error:
                self.problems.append(f"{place}.unit: {error}.")
        return Channel(name, role, tag, place, unit, *factors, spec.unit or unit)

    def _strays(self) -> Iterator[str]:
        scenario, rig = self.scenario, self.rig
        for name in rig.signals.keys() - scenario.signals.keys():
            yield unknown("rig.signals", "signal", name, scenario.signals)
        for name in rig.automatic.keys() - {*self.units, *scenario.subsystems}:
            yield unknown("rig.automatic", "unit", name, self.units)
        for name in rig.heartbeats.keys() - set(self.units):
            yield unknown("rig.heartbeats", "unit", name, self.units)
        owners, known = [*self.units, *scenario.components], {*self.valid, *self.ports}
        for owner, variables in rig.variables.items():
            if owner not in owners:
                yield unknown("rig.variables", "unit or component", owner, owners)
                continue
            for name in (x for x in variables if f"{owner}.{x}" not in known):
                own = sorted(x.partition(".")[2] for x in known if owner_of(x) == owner)
                yield unknown(f"rig.variables.{owner}", "measurement or input", name, own)
        for unit, spec in self.heartbeats.items():
            if self.patience(spec) < 3:
                place = f"rig.heartbeats.{unit}" if unit else "rig.heartbeat"
                yield f"{place}.timeout: one late sample would trip it. Give three or more."

    def _clashes(self) -> Iterator[str]:
        """Two names may read one tag, but none may share one that is written, or half of one."""
        taken: dict[object, tuple[Channel, list[object]]] = {}
        for channel in dict.fromkeys(self.channels):
            try:
                places = tag_identity(self.rig, channel.tag)
            except ValueError as error:
                self.malformed.add(channel.tag)
                yield f"{channel.place}: '{channel.tag}': {error}."
                continue
            for place in places:
                other, theirs = taken.setdefault(place, (channel, places))
                written = channel.role in WRITTEN or other.role in WRITTEN
                same_name = channel.name == other.name and channel.role == "command"
                if other is not channel and (theirs != places or (written and not same_name)):
                    yield (
                        f"{channel.place}: '{channel.tag}' overlaps '{other.tag}' of "
                        f"{other.place}. Give each a tag of its own."
                    )

    def omissions(self) -> Iterator[str]:
        """Yield what the map may leave out, but a rig is the less safe without."""
        if not (self.heartbeats.keys() >= set(self.units) or "" in self.heartbeats):
            whole = self.units == self.scenario.unit_names
            place = "rig.heartbeat" if whole else f"rig.heartbeats.{self.units[0]}"
            yield f"{place}: is not given, so the rig cannot tell if the controller stops."

    def mismatches(self, infos: Mapping[str, TagInfo], *, writing: bool) -> Iterator[str]:
        """Yield the mistakes that show once the server has described the tags."""
        for channel in dict.fromkeys(self.channels):
            if (info := infos.get(channel.tag)) is None:
                continue
            found = [info.problem] if info.problem else [_unit_mismatch(channel, info.unit)]
            if writing and channel.role in WRITTEN and not info.problem:
                found.append("" if info.writable else "it cannot be written. Check its access")
                found.append(self._too_small(channel, info.type))
            yield from (f"{channel.place}: '{channel.tag}': {why}." for why in found if why)

    def _too_small(self, channel: Channel, kind: str) -> str:
        if (port := self.ports.get(channel.name)) is None:
            return ""
        low, high = sorted(map(channel.to_tag, (port.min, port.max)))
        if low < span(kind)[0] or high > span(kind)[1]:
            return f"{kind} cannot hold the input's bounds, {low:g} and {high:g}. Check `scale`"
        if not kind.startswith("float") and abs(channel.scale) > tolerance(port) > 0:
            return (
                f"{kind} moves in steps of {abs(channel.scale):g}, more than the input's tolerance "
                f"of {tolerance(port):g}. Use a finer `scale`, or a floating-point tag"
            )
        return ""


def tolerance(port: Input) -> float:
    """Return how far the supervisor lets a read-back be from its command."""
    return port.tolerance or READ_BACK * (port.max - port.min)


def owner_of(name: str) -> str:
    return name.partition(".")[0]


def unit_of(assembly: Assembly, name: str) -> str:
    """Return the scenario's unit for a signal, or for a variable of a unit or a component."""
    owner, _, variable = name.partition(".")
    if not variable:
        return assembly.scenario.signals[name].unit or ""
    group = next(group for group in assembly.groups if entry_of(owner) in group.entries)
    return group.plant.units.get(variable, "")


def _unit_mismatch(channel: Channel, stated: str) -> str:
    """A server seldom marks a pressure as gauge or a flow as standard, so those are let pass."""
    ours = channel.tag_unit
    if not (ours and stated and is_known(stated)) or is_same(stated, ours):
        return ""
    plain = ours.partition("@")[0].strip()
    for spelling in (plain, plain.removesuffix("g"), plain.lstrip("sSN")):
        try:
            if spelling and conversion(stated, spelling) == (1, 0):
                return ""
        except InputError:
            continue
    return (
        f"the server gives it in {stated}, and the scenario takes it for {ours}. "
        "Give the tag its `unit`, or a `scale`"
    )
