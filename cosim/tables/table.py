"""Named columns over time, each turned into numbers only when it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError, suggest
from cosim.tables.format import TableFormat
from cosim.tables.headings import fold
from cosim.tables.series import bridged, centred, extended, usual_spacing
from cosim.tables.timeline import Timeline
from cosim.units import is_same, seconds


@dataclass(frozen=True)
class TableColumn:
    name: str
    aliases: tuple[str, ...]
    units: tuple[str, ...]
    """Every unit that the file states for it."""
    read: Callable[[], Array]
    timeline: Timeline | InputError
    """The times of its values, or why it has none."""
    number: int | None = None
    """Its place in the file, from 1, if that is a way to name it."""
    listed: bool = True
    fractions: bool = False
    """Whether its cells are written like 50%, and read as 0.5."""
    averaged: bool = False
    """Whether each value is the mean since the row before."""


class Table:
    """What `read_table` found in a file.

    A column goes by its name or its number. A name that matches no column exactly may differ in
    case, spaces and underscores. An unknown or ambiguous name raises InputError.
    """

    source: str
    """The file, as messages name it."""
    kind: str
    """What kind of file it is, in words."""
    names: tuple[str, ...]
    """The data columns, without the time."""

    def __init__(
        self, source: str, kind: str, columns: list[TableColumn], format: TableFormat
    ) -> None:
        self.source, self.kind = source, kind
        self.names = tuple(column.name for column in columns if column.listed)
        self._max_gap = None if format.max_gap is None else seconds(format.max_gap)
        # Timestamps count from one origin, whichever column they are in.
        own = dict.fromkeys(c.timeline for c in columns if isinstance(c.timeline, Timeline))
        origins = {line.unit: line.origin for line in reversed(own)}
        shifted = {line: line.counted_from(origins[line.unit]) for line in own}
        self._timelines = list(shifted.values())
        self._exact: dict[str | int, list[TableColumn]] = {}
        self._folded: dict[str, list[TableColumn]] = {}
        for column in columns:
            if isinstance(column.timeline, Timeline):
                column = replace(column, timeline=shifted[column.timeline])
            keys: list[str | int | None] = [column.name, *column.aliases, column.number]
            for key in set(filter(None, keys)):
                self._exact.setdefault(key, []).append(column)
            for name in set(map(fold, (column.name, *column.aliases))):
                self._folded.setdefault(name, []).append(column)
        self._listed = [column for column in columns if column.listed]
        for name, column in [(n, self._find(key)) for n, key in (format.columns or {}).items()]:
            self._exact[name] = self._folded[fold(name)] = [replace(column, name=name)]
            self.names = tuple(name if old == column.name else old for old in self.names)

    @property
    def time(self) -> Array:
        """Every time in the file, in seconds. Where its columns share their rows, one for each."""
        if len(self._timelines) == 1:
            return self._timelines[0].time
        return np.unique(np.concatenate([[], *(line.time for line in self._timelines)]))

    @property
    def catalogue(self) -> list[tuple[str | int, str, int | None]]:
        """For each of `names`: what picks it alone, the name, and its number if it has one."""
        return [
            (column.number or name if len(self._matches(name)) > 1 else name, name, column.number)
            for name, column in zip(self.names, self._listed, strict=True)
        ]

    def has(self, name: str | int) -> bool:
        """Return whether any column goes by `name`."""
        return bool(self._matches(name))

    def column_name(self, name: str | int) -> str:
        """Return the one of `names` that `name` stands for."""
        column = self._find(name)
        return next((n for n in self.names if column in self._matches(n)), column.name)

    def unit(self, name: str | int, declared: str | None = None) -> str | None:
        """Return a column's unit: `declared`, which the user gives, or else the file's if any."""
        column = self._find(name)
        if column.fractions and (declared is None or is_same(declared, "%")):
            return "1"
        if declared:
            return declared
        for other in column.units[1:]:
            if not is_same(column.units[0], other):
                raise InputError(
                    f"{self.source}, column '{name}': the unit is '{column.units[0]}' in the "
                    f"header but '{other}' in the units row; correct or remove the wrong one"
                )
        return column.units[0] if column.units else None

    def stated_units(self, name: str | int) -> tuple[str, ...]:
        """Return whatever the file gives as a column's unit."""
        return self._find(name).units

    def timeline(self, name: str | int) -> Timeline:
        """Return the times of a column's rows."""
        if isinstance(timeline := self._find(name).timeline, InputError):
            raise timeline
        return timeline

    def column(self, name: str | int) -> Array:
        """Return a column's value at each of its times, unconverted; NaN where it is missing."""
        self.timeline(name)
        return self._find(name).read()

    def series(
        self, name: str | int, *, start: float, stop: float, hold: bool = False
    ) -> tuple[Array, Array]:
        """Return finite times and values that cover `start` to `stop`, in seconds.

        Missing values are left out, so that interpolation bridges them, and one DfocWarning counts
        the gaps. A gap beyond `max_gap`, or a file that does not cover the span, is an InputError.
        `hold` says that each value will be held until the next, and not interpolated.
        """
        timeline, values = self.timeline(name), self.column(name)
        usual = usual_spacing(timeline.time)
        if self._find(name).averaged:
            timeline, values = centred(timeline, values, hold)
        elif len(self._timelines) > 1:
            first = min(line.time[0] for line in self._timelines)
            last = max(line.time[-1] for line in self._timelines)
            timeline, values = extended(timeline, values, max(first, start), min(last, stop))
        where = f"{self.source}, column '{name}'"
        return bridged(where, timeline, values, (start, stop), self._max_gap, usual)

    def _matches(self, name: str | int) -> list[TableColumn]:
        matches = self._exact.get(name, [])
        if isinstance(name, str):
            number = int(name) if name.isdecimal() and len(name) < 10 else 0
            matches = matches or self._folded.get(fold(name)) or self._exact.get(number, [])
        return [column for column in matches if column.name == name] or matches

    def _find(self, name: str | int) -> TableColumn:
        if not (matches := self._matches(name)):
            hint = suggest(str(name), self.names)
            raise InputError(f"{self.source} has no column '{name}'; {hint}")
        if len(matches) > 1:
            names = " and ".join(f"'{column.name}'" for column in matches[:5])
            raise InputError(
                f"{self.source}: '{name}' could mean the columns {names}; spell it as the file "
                "does, or give the column's number"
            )
        return matches[0]
