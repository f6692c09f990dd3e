"""From what a wall clock showed to instants, across time zones and daylight saving."""

import datetime
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.tables.format import zone_named
from cosim.tables.sheet import Cells

Micros: TypeAlias = NDArray[np.int64]
"""Whole microseconds, since a float of seconds would blur a fast log's spacing."""
SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
# In place of an offset from UTC: the row names no zone, or one that may be several.
NO_ZONE, _UNCLEAR = DAY, 2 * DAY
ZONE = r"Z|UTC|GMT|(?:UTC|GMT)? ?[-+][01]?\d(?::?[0-5]\d)?|(?-i:[A-Z]{2,4}T|MES?Z|MSK)"
ZONE_REMEDY = 'set time_zone, such as "Europe/Oslo", or "UTC" for a clock that never changes'

# Hours from UTC. CST, CDT, IST, BST, AST and others stand for several zones each.
_ABBREVIATIONS = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "MDT",
        -5: "EST",
        -4: "EDT",
        -3: "BRT",
        0: "WET",
        1: "CET MEZ WEST WAT",
        2: "CEST MESZ EET SAST CAT",
        3: "EEST MSK EAT",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_MICROSECOND = datetime.timedelta(microseconds=1)
_FIRST_DAY = datetime.datetime(1, 1, 1)  # a Monday
_QUARTER = HOUR // 4  # clocks change on a quarter of an hour


def stated_offset(cells: Cells, row: int, zone: str) -> int:
    """Return the offset from UTC that the end of a timestamp states."""
    if not zone:
        return NO_ZONE
    if zone in _ABBREVIATIONS:
        return round(_ABBREVIATIONS[zone] * HOUR)
    if zone.isalpha() and zone.upper() not in ("Z", "UTC", "GMT"):
        return _UNCLEAR
    try:
        return _utc_offset(zone_named(zone.upper().strip()), _FIRST_DAY)
    except ValueError:
        raise cells.error(row, "has no such offset from UTC; correct it") from None


def utc_offsets(cells: Cells, wall: Micros, stated: Micros, name: str | None) -> Micros:
    """Return each row's offset from UTC: its own, or else the named zone's."""
    bare = stated >= NO_ZONE
    if name is None:
        if (unclear := stated == _UNCLEAR).any():
            raise cells.error(
                int(unclear.argmax()),
                "ends in an abbreviation that does not tell one zone; set time_zone, such as "
                '"America/Chicago"',
            )
        if not bare.any():
            return stated
        if not bare.all():
            raise cells.error(int(bare.argmax()), f"names no zone, unlike others; {ZONE_REMEDY}")
        _refuse_clock_change(cells, wall)
        return np.broadcast_to(np.int64(0), stated.shape)
    zone = zone_named(name)
    quarters = np.unique(wall // _QUARTER)
    index = np.searchsorted(quarters, wall // _QUARTER)
    moments = [_moment(quarter * _QUARTER) for quarter in quarters.tolist()]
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
    for row in twice[stated[twice] == _UNCLEAR].tolist():  # unless the abbreviation does
        if cells.text(row).endswith(zone.tzname(moments[index[row]].replace(fold=1)) or "?"):
            before[row] = after[row]
    twice = twice[stated[twice] == NO_ZONE]
    for rows in np.split(twice, np.flatnonzero(np.diff(wall[twice]) > DAY) + 1):
        steps = np.diff(wall[rows])
        if steps.size and (steps.min() < 0 or not steps.any()):
            rows = rows[steps.argmin() + 1 :]
        elif not rows.size or rows[0] > 0 or rows[-1] == len(wall) - 1:
            continue  # one pass only: the first, unless the file begins in it and runs on
        before[rows] = after[rows]
    return np.where(bare, before, stated)


def _utc_offset(zone: datetime.tzinfo, moment: datetime.datetime) -> int:
    return (zone.utcoffset(moment) or datetime.timedelta()) // _MICROSECOND


def _moment(wall: int) -> datetime.datetime:
    return _FIRST_DAY + min(wall * _MICROSECOND, datetime.datetime.max - _FIRST_DAY)


def _refuse_clock_change(cells: Cells, wall: Micros) -> None:
    """Refuse an hour lost or gained early on a Sunday in spring or autumn."""
    steps = np.diff(wall)
    usual = int(np.median(steps[:: len(steps) // 10_000 + 1])) if steps.size else 0
    if not 0 < usual <= HOUR:
        return
    odd = np.flatnonzero(steps != usual)
    shifted = np.abs(np.abs(steps[odd] - usual) - HOUR) <= min(usual, 60 * SECOND)
    for row in (odd[shifted] + 1).tolist():
        moment = _moment(int(wall[row]))
        if moment.weekday() == 6 and moment.hour <= 4 and moment.month in (3, 4, 9, 10, 11):
            raise cells.error(
                row,
                f"follows '{cells.text(row - 1)}', like a change of daylight saving time; "
                + ZONE_REMEDY,
            )
