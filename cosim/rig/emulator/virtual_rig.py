"""The logic of a rig's PLC: tags, manual and automatic modes, and a watchdog."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cosim.rig.emulator.plants import Plants
from cosim.rig.heartbeat import RELEASED
from cosim.rig.logbook import Event
from cosim.rig.tags import TagMap, owner_of
from cosim.scenario.signals import TIME_DIGITS


@dataclass
class _Watchdog:
    """It starts with the first beat, so that a controller may take over at its first sample."""

    patience: int
    beat: float = RELEASED
    silence: int | None = None
    released: bool = False

    def feed(self, beat: float, toggles: bool) -> None:
        if beat != self.beat:
            self.beat, self.silence, self.released = beat, 0, beat == RELEASED and not toggles

    def tick(self) -> None:
        self.silence = None if self.silence is None else self.silence + 1

    @property
    def alive(self) -> bool:
        return self.silence is not None and self.silence <= self.patience and not self.released


class VirtualRig:
    """A unit takes commands while its switch is on and its controller has not been shed.

    A unit that does not keeps its set-point, which an operator may write to its read-back.

    Attributes:
        values: By tag, what a read gives. NaN is a failed sensor.
        writable: The tags that a client may write.
        toggling: The heartbeats that are Booleans, which its server knows.
    """

    def __init__(
        self, plants: Plants, tags: TagMap, *, lock_step: bool = False, manual: bool = False
    ) -> None:
        self.plants, self.tags, self._lock_step = plants, tags, lock_step
        self.on_event: Callable[[Event], None] = lambda event: None
        self.toggling: set[str] = set()
        self._commands = dict(plants.set_points)
        self._by_hand: dict[str, float] = {}
        self._switch = dict.fromkeys(tags.units, not manual)
        self._watchdogs = {key: _Watchdog(tags.patience(x)) for key, x in tags.heartbeats.items()}
        self._obstacles = dict.fromkeys(tags.units, "")
        self._beaten: set[str] = set()
        self._channels = tags.channels
        roles = ("command", "read-back", "automatic", "heartbeat")
        self.writable = {x.tag: x for x in self._channels if x.role in roles}
        self.values: dict[str, float] = {}
        self._publish()

    def write(self, values: Mapping[str, float]) -> list[str]:
        """Take a client's write, and return the tags whose values are refused."""
        refused = [
            tag for tag, x in values.items() if not (tag in self.writable and math.isfinite(x))
        ]
        for tag, raw in values.items():
            if tag in refused:
                continue
            channel = self.writable[tag]
            name, value = channel.name, channel.to_scenario(raw)
            if channel.role == "heartbeat":
                self._watchdogs[name].feed(raw, tag in self.toggling)
                self._beaten |= set() if self._watchdogs[name].released else {name}
            elif channel.role == "automatic":
                for unit, (own, automatic) in self.tags.automatic.items():
                    self._switch[unit] = raw == automatic if own.tag == tag else self._switch[unit]
            else:
                if channel.role == "command":
                    self._commands[name] = value
                if tag == self.tags.read_backs[name].tag and not self._switch[owner_of(name)]:
                    self._by_hand[name] = value
        everyone = "" in self._beaten or self._beaten >= set(self.tags.units)
        if self._lock_step and everyone:
            self.advance()
        else:
            self._publish()
        return refused

    def advance(self) -> None:
        """Go to the next sample."""
        self.plants.step(self._set_points())
        self._by_hand, self._beaten = {}, set()
        for watchdog in self._watchdogs.values():
            watchdog.tick()
        self._publish()

    def _set_points(self) -> dict[str, float]:
        found = dict(self.plants.set_points)
        for name, port in self.tags.ports.items():
            if (unit := owner_of(name)) in self.plants.operated:
                continue
            if self._obstacles[unit]:
                found[name] = self._by_hand.get(name, found[name])
            else:
                found[name] = min(max(self._commands[name], port.min), port.max)
        return found

    def _obstacle(self, unit: str) -> str:
        if unit in self.plants.operated or not self._switch[unit]:
            return "it is in manual"
        own = [x for key in ("", unit) if (x := self._watchdogs.get(key)) and x.silence is not None]
        if not own or any(watchdog.alive for watchdog in own):
            return ""
        released = any(watchdog.released for watchdog in own)
        return "its controller has handed back" if released else "the heartbeat has stopped"

    def _publish(self) -> None:
        tags = self.tags
        time = round(self.plants.tick * tags.scenario.sample_time, TIME_DIGITS)
        before = self._set_points()
        for unit in tags.units:
            if (why := self._obstacle(unit)) != self._obstacles[unit]:
                if why and unit not in self.plants.operated:  # it stays as last commanded
                    last = {name: x for name, x in before.items() if owner_of(name) == unit}
                    self._by_hand = last | self._by_hand
                self._obstacles[unit] = why
                self.on_event(Event(time, unit, "local" if why else "remote", why))
        set_points = self._set_points()
        for name, channel in tags.commands.items():
            if self._obstacles[owner_of(name)] and channel.tag == tags.read_backs[name].tag:
                self._commands[name] = set_points[name]
        for channel in self._channels:
            match channel.role:
                case "reading":
                    value = self.plants.value(channel.name)
                case "command":
                    value = self._commands[channel.name]
                case "read-back":
                    value = set_points[channel.name]
                case "automatic":
                    value = self._mode(channel.name)
                case "heartbeat" | "echo":
                    value = self._watchdogs[channel.name].beat
            self.values[channel.tag] = channel.to_tag(value)

    def _mode(self, key: str) -> float:
        """A fleet's one tag says automatic only while that is true of all its members."""
        units = [
            u for u in self.tags.scenario.members(key) if self.tags.automatic[u][0].name == key
        ]
        automatic = self.tags.rig.automatic[key].equals
        return float(not automatic) if any(self._obstacles[u] for u in units) else float(automatic)
