"""Dates and times of day, as seconds from a start."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.tables.sheet import TEXT, Cells, Indices, characters, distinct
from cosim.tables.zones import DAY, NO_ZONE, SECOND, ZONE, Micros, stated_offset

_Characters = NDArray[np.uint8]
"""Some rows of one length, with a column for each character."""
_CHUNK = 50_000  # rows
_LONGEST = 64  # characters

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T:]| \d\d?:)"
    rf"|\d\d?\.?[-/ ]?{_MONTH}[-/ ]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_STAMP = re.compile(
    rf"({_DATE})(?:(?:[T_:]|,? +)(\d\d?)[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?"
    rf" ?([AP]M)? ?({ZONE})?)?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?([AP]M)?", re.IGNORECASE)


def is_timestamp(text: str) -> bool:
    return _STAMP.fullmatch(text.replace("\u202f", " ").replace("\xa0", " ")) is not None


def is_date(text: str) -> bool:
    """Return whether `text` is a date with no time of day."""
    return (match := _STAMP.fullmatch(text)) is not None and match[2] is None


def is_clock(text: str) -> bool:
    """Return whether `text` is a time such as 14:30:05, with no date."""
    return _CLOCK.fullmatch(text) is not None


def is_moment(text: str) -> bool:
    return is_timestamp(text) or is_clock(text)


def read_timestamps(cells: Cells, day_first: bool | None) -> tuple[Micros, Micros]:
    """Return what the clock showed on each row, and the offset from UTC that the row states."""
    wall, stated = np.empty((2, len(cells.contents)), np.int64)
    problem = "is not a timestamp; write it like 2025-03-30 14:30 or 2025-03-30T14:30+02:00"
    for rows, (date, hours, minutes, seconds, half, zone) in _fields(cells, _STAMP, problem):
        minute, second = _number(minutes), _number(seconds)
        clock = (_hour(_number(hours), half) * 60 + minute) * 60 + second
        if (wrong := (minute > 59) | (second >= 60) | (clock > 86400)).any():
            raise cells.error(rows[wrong.argmax()], "has no such time of day; correct it")
        firsts, names, codes = _distinct(date)
        days = [_day(cells, rows[i], n, day_first) for i, n in zip(firsts, names, strict=True)]
        wall[rows] = np.array(days)[codes] * DAY + np.rint(clock * SECOND).astype(np.int64)
        firsts, names, codes = _distinct(zone)
        offsets = (stated_offset(cells, rows[i], n) for i, n in zip(firsts, names, strict=True))
        stated[rows] = np.array(list(offsets))[codes] if zone.size else NO_ZONE
    return wall, stated


def read_clock(cells: Cells, leading: float | None) -> Array:
    """Return the seconds of each time of day or stopwatch time.

    `leading` is the seconds in the first of two fields, which tells hh:mm from mm:ss.
    """
    time = np.empty(len(cells.contents))
    problem = "is not a time like the first row's; write it like 14:30:05"
    for rows, (first, second, third, fraction, half) in _fields(cells, _CLOCK, problem):
        if (wrong := np.maximum(_number(second), _number(third)) > 59).any():
            raise cells.error(rows[wrong.argmax()], problem)
        if third.size or half.size or (leading == 3600 and not fraction.size):
            whole = _hour(_number(first), half) * 3600 + _number(second) * 60 + _number(third)
        elif fraction.size or leading == 60:
            whole = _number(first) * 60 + _number(second)
        else:
            raise cells.error(
                rows[0],
                'may be hh:mm or mm:ss; set time_unit = "h" or time_unit = "min" to say which',
            )
        time[rows] = whole + _number(fraction)
    return time


def option_cell(cells: Cells, name: str, value: float | str) -> Cells:
    """Return an option's value, to be read like one of `cells`."""
    contents = np.array([str(value).strip()], TEXT)
    return replace(cells, heading=name, contents=contents, lines=None)


def proven_order(cells: Cells) -> bool | None:
    """Return whether the day comes first, if some date such as 25/03/2025 proves it."""
    if not re.match(r"\d\d?[-/]\d", cells.text(0)):
        return None
    for row in _distinct(characters(cells.contents, 10))[0]:
        match = re.match(r"(\d\d?)[-/](\d\d?)[-/]\d{4}", cells.text(row))
        if match and max(int(match[1]), int(match[2])) > 12:
            return int(match[1]) > 12
    return None


def _fields(
    cells: Cells, pattern: re.Pattern[str], problem: str
) -> Iterator[tuple[Indices, list[_Characters]]]:
    """Yield rows that differ only in their digits, and their part for each group of `pattern`.

    A file has few such shapes, so the pattern is matched a few times and not once for each row.
    """
    for start in range(0, len(cells.contents), _CHUNK):
        letters = characters(cells.contents[start : start + _CHUNK], _LONGEST)
        shapes = np.where(letters - ord("0") < 10, np.uint8(ord("0")), letters)
        firsts, _, codes = _distinct(shapes)
        for code, first in enumerate(firsts):
            match = pattern.fullmatch(shapes[first].tobytes().rstrip(b"\0").decode("latin-1"))
            if not match:
                raise cells.error(start + first, problem)
            rows = np.flatnonzero(codes == code)
            alike = letters[rows]
            yield start + rows, [alike[:, slice(*span)] for span in match.regs[1:]]


def _distinct(field: _Characters) -> tuple[list[int], list[str], Indices]:
    """As `distinct`, with the different texts in the middle."""
    if not field.size:
        return [0], [""], np.zeros(len(field), np.intp)
    texts = np.ascontiguousarray(field).view(f"S{field.shape[1]}")[:, 0]
    firsts, codes = distinct(texts)
    return firsts, [text.decode("latin-1") for text in texts[firsts].tolist()], codes


def _number(field: _Characters) -> Array:
    """Return the value of digits that have any decimal mark in the same place; 0 for none."""
    digits = field[0] >= ord("0")
    whole = len(digits) if digits.all() else digits.argmin()
    powers = 10.0 ** np.arange(digits.sum())[::-1]
    return np.asarray((field[:, digits] - ord("0")) @ powers / 10.0 ** (digits.sum() - whole))


def _hour(hour: Array, half: _Characters) -> Array:
    if not half.size:
        return hour
    return np.where(hour <= 12, hour % 12 + 12 * (chr(half[0, 0]) in "Pp"), hour)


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
