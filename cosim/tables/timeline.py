"""A table's time column, as seconds that never run backwards."""

import re
from dataclasses import dataclass, replace

import numpy as np

from controllers.interface import Array
from cosim.tables import timestamps, zones
from cosim.tables.format import TableFormat
from cosim.tables.numeric_time import read_numeric_time
from cosim.tables.sheet import Cells, Indices, Sheet
from cosim.units import seconds_per

TIMESTAMPS, TIME_OF_DAY = "timestamps", "time of day"
_ZONE_IN_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt)( ?[-+][01]?\d(?::?[0-5]\d)?)?(?! ?[-+a-z])")


@dataclass(frozen=True)
class TimeReading:
    """Which column of a table was taken for the time, and what follows from that."""

    column: str
    unit: str
    """A unit of time, "timestamps" or "time of day"."""
    unit_assumed: bool
    """Whether the unit is seconds only because nothing states one."""
    rows: int
    span: float
    """Seconds from the first row to the last."""
    step: float
    """The median seconds between rows."""

    def __str__(self) -> str:
        unit = self.unit if self.unit in (TIMESTAMPS, TIME_OF_DAY) else f"in {self.unit}"
        unit = "taken to be in s" if self.unit_assumed else unit
        return (
            f"column '{self.column}', {unit}: {self.rows:,} rows over {duration(self.span)}, "
            f"in steps of {duration(self.step)}"
        )


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of some rows of a file, and how they were read."""

    time: Array
    """In seconds. It never decreases, and a repeated time is a step."""
    lines: Indices
    noun: str
    """What `lines` count."""
    column: str
    unit: str
    """A unit of time, or else TIMESTAMPS or TIME_OF_DAY."""
    assumed: bool = False
    """Whether the unit is seconds only because nothing states one."""
    origin: int | None = None
    """The microsecond that is t = 0, where that is the first row for want of `start`."""
    nameable: bool = False
    """Whether `column` would do as the `time_column` option."""

    @property
    def reading(self) -> TimeReading:
        steps = np.diff(np.unique(self.time))
        span, step = np.ptp(self.time), np.median(steps) if steps.size else 0.0
        about = self.column, self.unit, self.assumed, len(self.time)
        return TimeReading(*about, round(float(span), 9), round(float(step), 9))

    def counted_from(self, origin: int | None) -> "Timeline":
        """Return the times from another origin, so that they compare with another timeline's."""
        if self.origin is None or origin is None or origin == self.origin:
            return self
        shift = microseconds_between(origin, self.origin, self.unit) / zones.SECOND
        return replace(self, time=(self.time + shift).round(6), origin=origin)


def microseconds_between(first: int, second: int, unit: str) -> int:
    """Times of day are taken to lie less than half a day apart, if need be across midnight."""
    half = zones.DAY // 2
    return (second - first + half) % zones.DAY - half if unit == TIME_OF_DAY else second - first


class Times:
    """A time column on all its rows, which may belong to several tags.

    `own` says that the heading's other words name the time's tag, and not some odd unit.
    """

    raw: Array
    """Seconds as the cells show them, in the file's order."""

    def __init__(
        self, sheet: Sheet, cells: Cells, below: str | None, format: TableFormat, own: bool = False
    ) -> None:
        self._cells, self._format, self.assumed = cells, format, False
        # Headings such as "Date (DD/MM/YYYY)" and "Time (UTC)" are as good as an option.
        hint = f"{cells.heading} {below or ''}".lower()
        if timestamps.is_timestamp(cells.text(0)):
            self.unit, self._day_first, self._zone = TIMESTAMPS, format.day_first, format.time_zone
            if self._day_first is None:
                order = re.search(r"(dd.mm|mm.dd).yy", hint)
                self._day_first = order[1][0] == "d" if order else timestamps.proven_order(cells)
            if self._zone is None and (zone := _ZONE_IN_HEADING.search(hint)):
                self._zone = (zone[1] or "UTC").strip()
            self._wall, self._stated = timestamps.read_timestamps(cells, self._day_first)
            self.raw = (self._wall - self._wall[0]) / zones.SECOND
        elif timestamps.is_clock(cells.text(0)):
            unit = format.time_unit or ("h" if "h:mm" in hint else "min" * ("mm:ss" in hint))
            self.unit, self._leading = TIME_OF_DAY, seconds_per(unit) if unit else None
            self.raw = timestamps.read_clock(cells, self._leading)
        else:
            self.raw, stated = read_numeric_time(sheet, cells, below, format, own)
            self.unit, self.assumed = stated or "s", stated is None

    def timeline(self, rows: Indices | slice, may_fall: bool) -> tuple[Timeline, Indices | slice]:
        """Return the timeline of some rows, and those rows with the oldest first."""
        if may_fall and self._falls(rows):
            rows = slice(None, None, -1) if isinstance(rows, slice) else rows[::-1]
        cells, time, origin = self._cells.take(rows), self.raw[rows], None
        if self.unit == TIMESTAMPS:
            time, origin = self._instants(cells, self._wall[rows], self._stated[rows])
        elif self.unit == TIME_OF_DAY:
            time, origin = self._times_of_day(cells, time)
        check_order(cells, time)
        assert cells.lines is not None
        about = cells.noun, cells.heading, self.unit, self.assumed, origin
        return Timeline(time, cells.lines, *about), rows

    def _falls(self, rows: Indices | slice) -> bool:
        steps = np.diff(self.raw[rows])
        if self.unit == TIME_OF_DAY:
            steps = np.where(np.abs(steps) >= 23 * 3600, -steps, steps)  # across midnight
        return bool((steps < 0).sum() > (steps > 0).sum())

    def _instants(
        self, cells: Cells, wall: zones.Micros, stated: zones.Micros
    ) -> tuple[Array, int | None]:
        offsets = zones.utc_offsets(cells, wall, stated, self._zone)
        if self._format.start is None:
            origin = int(wall[0] - offsets[0])
            return (wall - offsets - origin) / zones.SECOND, origin
        start = timestamps.option_cell(cells, "start", self._format.start)
        start_wall, start_stated = timestamps.read_timestamps(start, self._day_first)
        if self._zone is None and start_stated[0] == zones.NO_ZONE:  # on the file's own clock
            offset = offsets[np.abs(wall - start_wall[0]).argmin()]
        elif self._zone is None and stated[0] == zones.NO_ZONE:
            raise start.error(0, f"names a zone, but the file does not; {zones.ZONE_REMEDY}")
        else:
            offset = zones.utc_offsets(start, start_wall, start_stated, self._zone)[0]
        return (wall - offsets - (start_wall[0] - offset)) / zones.SECOND, None

    def _times_of_day(self, cells: Cells, time: Array) -> tuple[Array, int | None]:
        zero, origin = time[0], round(time[0] * zones.SECOND)
        if self._format.start is not None:
            start = timestamps.option_cell(cells, "start", self._format.start)
            zero, origin = timestamps.read_clock(start, self._leading)[0], None
        midnights = np.cumsum(np.diff(time, prepend=time[0]) <= -23 * 3600)
        return np.round(time + 86400 * midnights - zero, 6), origin


def check_order(cells: Cells, time: Array) -> None:
    """Refuse a time that runs backwards, or that stands still more than steps explain."""
    steps = np.diff(time)
    otherwise = "set time_column if this is not the time, or tag_column if rows have several tags"
    if (steps < 0).any():
        row = int((steps < 0).argmax()) + 1
        raise cells.error(
            row,
            f"comes after '{cells.text(row - 1):.60}', so time runs backwards; sort the rows or "
            f"split the file there, or {otherwise}",
        )
    if 2 * (np.count_nonzero(steps) + 1) < len(time):
        raise cells.error(
            int((steps == 0).argmax()) + 1,
            "repeats, as most times here do; export the times with more digits and one row for "
            f"each, or {otherwise}",
        )
