"""Which units a controller may drive, what is written for each, and what became of that."""

import math
from collections.abc import Mapping

from controllers.supervision.modes import RECOVERY
from cosim.rig.links.interface import TagInfo, Value
from cosim.rig.tags import TagMap, owner_of, tolerance
from cosim.scenario.formulation import problem_of
from cosim.scenario.schema import entry_of

_SINGLE = 2**-23  # the rounding of a single-precision tag


class SetPoints:
    """Call `read`, `to_write` and `written` in turn. Values are by input, in the scenario's units.

    Attributes:
        read_backs: As last read; NaN where there is none to trust.
        obstacles: Why each unit that is not to be driven is not.
    """

    def __init__(self, tags: TagMap, infos: Mapping[str, TagInfo]) -> None:
        self._tags, self.infos = tags, infos
        self.read_backs = dict.fromkeys(tags.ports, math.nan)
        self.obstacles: dict[str, str] = {}
        self._inputs: dict[str, list[str]] = {unit: [] for unit in tags.units}
        for name in tags.ports:
            self._inputs[owner_of(name)].append(name)
        self._manual: set[str] = set()
        self._refusals: dict[str, tuple[str, int]] = {}  # why, and the good writes still to go
        self._driven: dict[str, float] = {}  # the commands that the rig last took
        self._astray: set[str] = set()  # the inputs whose read-backs are not those
        self._rising, self._unsure = _rising(tags), False

    def read(self, values: Mapping[str, Value]) -> None:
        """Take a sample's read-backs and modes."""
        for name, channel in self._tags.read_backs.items():
            port, raw = self._tags.ports[name], values[channel.tag].number
            value, reach = channel.to_scenario(raw), port.max - port.min
            written = (
                self._as_written(name, self._driven[name]) if name in self._driven else math.nan
            )
            if math.isclose(raw, written, rel_tol=_SINGLE):
                value = self._driven[name]  # the tag's rounding is no move of the input
            # An operator may go past a bound, but a fault code lies further off than the range.
            believable = port.min - reach <= value <= port.max + reach
            self.read_backs[name] = value if believable else math.nan
        self._astray = {
            name
            for name, command in self._driven.items()
            if abs(self.read_backs[name] - command) > tolerance(self._tags.ports[name])
        }
        if self._unsure:
            self._driven, self._unsure = {}, False
        self.obstacles = {unit: why for unit, (why, _) in self._refusals.items()}
        for name, value in self.read_backs.items():
            if math.isnan(value) and name not in self._driven:
                self.obstacles[owner_of(name)] = f"{name} has no good read-back to start from"
        self._manual = set()
        for unit, (channel, automatic) in self._tags.automatic.items():
            if (mode := values[channel.tag]).number != automatic:
                self._manual.add(unit)
                unknown = math.isnan(mode.number)
                self.obstacles[unit] = f"its mode is unknown ({mode.status})" if unknown else ""

    def to_write(self, commands: Mapping[str, float]) -> dict[str, float]:
        """Return what to write, with those that free a resource first.

        The tag of a unit that is not driven follows its read-back. Otherwise an old command would
        take effect when the operator lets go.
        """
        wanted = {}
        for name, channel in self._tags.commands.items():
            unit, port = owner_of(name), self._tags.ports[name]
            operators_own = unit in self._manual and channel.tag == self._tags.read_backs[name].tag
            if unit not in self.obstacles:
                wanted[name] = commands[name]
            elif not (operators_own or math.isnan(self.read_backs[name])):
                wanted[name] = min(max(self.read_backs[name], port.min), port.max)

        def takes_more(name: str) -> bool:
            return self._rising[name] * (wanted[name] - self._standing(name)) > 0

        return {name: wanted[name] for name in sorted(wanted, key=takes_more)}

    def by_tag(self, wanted: Mapping[str, float]) -> dict[str, float]:
        return {self._tags.commands[x].tag: self._as_written(x, wanted[x]) for x in wanted}

    def written(self, wanted: Mapping[str, float], refused: Mapping[str, str]) -> dict[str, float]:
        """Take the server's answer, by tag. Return what to write to take the sample's moves back.

        A server applies the others when it refuses one, and a rise without its fall breaks a limit.
        """
        tags = {name: self._tags.commands[name].tag for name in wanted}
        failed = {name: refused[tag] for name, tag in tags.items() if tag in refused}
        for unit in {owner_of(name) for name in wanted} & self._refusals.keys():
            why, wait = self._refusals.pop(unit)
            self._refusals |= {unit: (why, wait - 1)} if wait > 1 else {}
        for name, status in failed.items():
            if owner_of(name) not in self._manual:  # a rig may well refuse in manual
                why = f"the write of {name} was refused ({status})"
                self._refusals[owner_of(name)] = why, RECOVERY
        driven = {name: x for name, x in wanted.items() if owner_of(name) not in self.obstacles}
        if not driven.keys() & failed.keys():
            self._driven = driven
            return {}
        before = {name: self._standing(name) for name in reversed(driven)}
        self._driven = {}
        return before

    def lost(self) -> None:
        """Start from the next read-backs, as it is not known whether the rig has the commands."""
        self._unsure = True

    @property
    def all_refused(self) -> bool:
        return len(self._refusals) == len(self._inputs)

    def in_force(self) -> dict[str, float]:
        """Return the set-points that hold from this sample on. A write may succeed to no effect."""
        return self.read_backs | {n: x for n, x in self._driven.items() if n not in self._astray}

    def _standing(self, name: str) -> float:
        return self._driven.get(name, self.read_backs[name])

    def _as_written(self, name: str, value: float) -> float:
        return self._tags.as_written(name, value, self.infos[self._tags.commands[name].tag].type)


def _rising(tags: TagMap) -> dict[str, float]:
    """Return -1 for an input that is known to supply a resource, and 1 for any other."""
    problem = problem_of(tags.scenario)
    if problem.input_use is None:
        return dict.fromkeys(tags.ports, 1.0)
    return {
        f"{unit}.{name}": -1.0 if slopes.sum() < 0 else 1.0
        for unit, rows in zip(tags.scenario.unit_names, problem.input_use, strict=True)
        for name, slopes in zip(tags.scenario.subsystems[entry_of(unit)].inputs, rows, strict=False)
    }
