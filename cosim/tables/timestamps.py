"""Dates and times of day, as seconds from a start."""

import datetime
import re
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.tables.format import TableFormat, zone_named
from cosim.tables.grid import Cells

# Instants are whole microseconds, since a float of seconds would blur a fast log's spacing.
_Micros: TypeAlias = NDArray[np.int64]
_SECOND = 1_000_000
_HOUR = 3600 * _SECOND
_DAY = 24 * _HOUR
_MICROSECOND = datetime.timedelta(microseconds=1)
_FIRST_DAY = datetime.datetime(1, 1, 1)  # a Monday

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T:]| \d\d?:)"
    rf"|\d\d?\.?[-/ ]?{_MONTH}[-/ ]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_STAMP = re.compile(
    rf"({_DATE})(?:(?:[T_:]|,? +)(\d\d?)[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?"
    r" ?([AP]M)? ?(Z|UTC|GMT|(?:UTC|GMT)?[-+][01]?\d(?::?[0-5]\d)?)?)?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?([AP]M)?", re.IGNORECASE)
_ZONE_REMEDY = 'set time_zone, such as "Europe/Oslo", or "UTC" for a clock that never changes'


def is_timestamp(text: str) -> bool:
    return _STAMP.fullmatch(text) is not None


def is_date(text: str) -> bool:
    """Return whether `text` is a date with no time of day."""
    return (match := _STAMP.fullmatch(text)) is not None and match[2] is None


def is_clock(text: str) -> bool:
    """Return whether `text` is a time such as 14:30:05, with no date."""
    return _CLOCK.fullmatch(text) is not None


def read_timestamps(cells: Cells, format: TableFormat) -> Array:
    """Return the seconds from `format.start`, or the first row, to each timestamp."""
    day_first = _day_first(cells) if format.day_first is None else format.day_first
    wall, stated = _wall_clock(cells, day_first)
    offsets = _offsets(cells, wall, stated, format.time_zone)
    if format.time_zone is None and stated[0] is None:
        _refuse_clock_change(cells, wall)
    origin = wall[0] - offsets[0]
    if format.start is not None:
        start = _start_cell(cells, format.start)
        start_wall, start_stated = _wall_clock(start, day_first)
        if format.time_zone is None and start_stated[0] is None:  # on the file's own clock
            origin = start_wall[0] - offsets[np.abs(wall - start_wall[0]).argmin()]
        elif format.time_zone is None and stated[0] is None:
            raise start.error(0, f"names a zone, but the file does not; {_ZONE_REMEDY}")
        else:
            origin = start_wall[0] - _offsets(start, start_wall, start_stated, format.time_zone)[0]
    return np.asarray((wall - offsets - origin) / _SECOND, dtype=float)


def read_clock(cells: Cells, leading: float | None, start: float | str | None) -> Array:
    """Return the seconds from `start`, or the first row, to each time of day or stopwatch time.

    `leading` is the seconds in the first of two fields, which tells hh:mm from mm:ss.
    """
    time = np.array([_clock_seconds(cells, row, leading) for row in range(len(cells.texts))])
    origin = time[0] if start is None else _clock_seconds(_start_cell(cells, start), 0, leading)
    midnight = np.diff(time, prepend=time[0]) <= -23 * 3600
    return np.asarray(np.round(time + 86400 * np.cumsum(midnight) - origin, 6), dtype=float)


def _start_cell(cells: Cells, start: float | str) -> Cells:
    return replace(cells, heading="start", texts=[str(start).strip()], lines=())


def _clock_seconds(cells: Cells, row: int, leading: float | None) -> float:
    if not (match := _CLOCK.fullmatch(cells.texts[row])):
        raise cells.error(row, "is not a time like the first row's; write it like 14:30:05")
    first, second, third, fraction, half = match.groups("")
    part = float("0." + fraction[1:])
    if third or half or (leading == 3600 and not fraction):
        return _hour(int(first), half) * 3600 + int(second) * 60 + int(third or 0) + part
    if fraction or leading == 60:
        return int(first) * 60 + int(second) + part
    raise cells.error(
        row, 'may be hh:mm or mm:ss; set time_unit = "h" or time_unit = "min" to say which'
    )


def _hour(hour: int, half: str) -> int:
    return hour % 12 + 12 * (half.upper() == "PM") if half and hour <= 12 else hour


def _day_first(cells: Cells) -> bool | None:
    """Return the order that some date such as 25/03/2025 proves, if any does."""
    for date in dict.fromkeys(text[:10] for text in cells.texts):
        match = re.match(r"(\d\d?)[-/](\d\d?)[-/]\d{4}", date)
        if match and max(int(match[1]), int(match[2])) > 12:
            return int(match[1]) > 12
    return None


def _day(cells: Cells, row: int, date: str, day_first: bool | None) -> int:
    """Return the days from 1 January of the year 1 to `date`."""
    fields = re.findall(r"\d+", date)
    if name := re.search("[a-z]{3}", date.lower()):
        year, month, day = fields[1], str(_MONTHS.index(name[0]) + 1), fields[0]
    elif len(fields) == 1:
        year, month, day = date[:4], date[4:6], date[6:]
    elif len(fields[0]) == 4:
        year, month, day = fields
    else:
        day, month, year = fields
        # Nobody writes the month first with points, but 25/03/04 may even start with the year.
        if day_first is None and "." not in date and (int(day) != int(month) or len(year) == 2):
            raise cells.error(
                row,
                "does not show which part is the day; set day_first = true for day/month/year "
                "or day_first = false for month/day/year",
            )
        if day_first is False:
            day, month = month, day
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal() - 1
    except ValueError:
        raise cells.error(
            row, f"has no day {day} in month {month}; correct the date, or set day_first"
        ) from None


def _wall_clock(cells: Cells, day_first: bool | None) -> tuple[_Micros, list[int | None]]:
    """Return what the clock showed on each row, and the offset from UTC that the row states."""
    days: dict[str, int] = {}
    zones: dict[str, int | None] = {"": None}
    wall, stated = [], []
    for row, text in enumerate(cells.texts):
        if not (match := _STAMP.fullmatch(text)):
            raise cells.error(
                row, "is not a timestamp; write it like 2025-03-30 14:30 or 2025-03-30T14:30+02:00"
            )
        date, hours, minutes, seconds, half, zone = match.groups("")
        if date not in days:
            days[date] = _day(cells, row, date, day_first)
        if zone not in zones:
            zones[zone] = _utc_offset(zone_named(zone.upper()), _FIRST_DAY)
        minute, second = int(minutes or 0), float(seconds.replace(",", ".") or 0)
        clock = (_hour(int(hours or 0), half) * 60 + minute) * 60 + second
        if minute > 59 or second >= 60 or clock > 86400:
            raise cells.error(row, "has no such time of day; correct it")
        wall.append(days[date] * _DAY + round(clock * _SECOND))
        stated.append(zones[zone])
    return np.array(wall, dtype=np.int64), stated


def _utc_offset(zone: datetime.tzinfo, moment: datetime.datetime) -> int:
    return (zone.utcoffset(moment) or datetime.timedelta()) // _MICROSECOND


def _moment(wall: int) -> datetime.datetime:
    return _FIRST_DAY + min(wall * _MICROSECOND, datetime.datetime.max - _FIRST_DAY)


def _offsets(cells: Cells, wall: _Micros, stated: list[int | None], name: str | None) -> _Micros:
    """Return each row's offset from UTC: its own, or else the named zone's."""
    offsets = np.array([offset or 0 for offset in stated], dtype=np.int64)
    bare = np.array([offset is None for offset in stated])
    if name is None:
        if bare.any() and not bare.all():
            raise cells.error(int(bare.argmax()), f"names no zone, unlike others; {_ZONE_REMEDY}")
        return offsets
    zone = zone_named(name)
    minutes, index = np.unique(wall // (60 * _SECOND), return_inverse=True)
    moments = [_moment(minute * 60 * _SECOND) for minute in minutes.tolist()]
    before = np.array([_utc_offset(zone, moment) for moment in moments])[index]
    after = np.array([_utc_offset(zone, moment.replace(fold=1)) for moment in moments])[index]
    if (skipped := bare & (before < after)).any():
        raise cells.error(
            int(skipped.argmax()),
            f"does not exist in {name}, where the clocks went forward; if the logger ignores "
            'daylight saving, set time_zone to a fixed offset such as "+01:00"',
        )
    # In the hour that happens twice, the order of the rows tells where the second pass begins.
    twice = np.flatnonzero(bare & (before > after))
    for rows in np.split(twice, np.flatnonzero(np.diff(wall[twice]) > _DAY) + 1):
        steps = np.diff(wall[rows])
        if steps.size and (steps.min() < 0 or not steps.any()):
            rows = rows[steps.argmin() + 1 :]
        elif not rows.size or rows[0] > 0 or rows[-1] == len(wall) - 1:
            continue  # one pass only: the first, unless the file begins in it and runs on
        before[rows] = after[rows]
    return np.where(bare, before, offsets)


def _refuse_clock_change(cells: Cells, wall: _Micros) -> None:
    """Refuse an hour lost or gained early on a Sunday in spring or autumn."""
    steps = np.diff(wall)
    usual = np.median(steps) if steps.size else 0
    if not 0 < usual <= _HOUR:
        return
    shifted = np.abs(np.abs(steps - usual) - _HOUR) <= min(usual, 60 * _SECOND)
    for row in (np.flatnonzero(shifted) + 1).tolist():
        moment = _moment(int(wall[row]))
        if moment.weekday() == 6 and moment.hour <= 4 and moment.month in (3, 4, 9, 10, 11):
            raise cells.error(
                row,
                f"follows '{cells.texts[row - 1]}', like a change of daylight saving time; "
                + _ZONE_REMEDY,
            )
