"""Weather years: EPW and TMY3 files through pvlib, and the .mos tables of Modelica's libraries."""

import contextlib
import datetime
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.tables.binary import library
from cosim.tables.format import TableFormat
from cosim.tables.headings import split_heading
from cosim.tables.numeric_time import numeric_seconds
from cosim.tables.sheet import TEXT, Cells, Indices
from cosim.tables.table import TableColumn
from cosim.tables.text import check_cells, lines_of
from cosim.tables.timeline import Timeline, check_order


class _Field(NamedTuple):
    unit: str
    tmy3: str | None
    """Its heading in a TMY3 file."""
    epw: str
    """pvlib's name for it in an EPW file."""
    epw_missing: float
    """An EPW file marks a missing value with this number, or a larger one."""
    mos: int
    """Its column in a .mos file, from 1."""


# All formats give radiation as W.h/m2 over an hour, which is the mean in W/m2.
_FIELDS = {
    "temp_air": _Field("degC", "Dry-bulb (C)", "temp_air", 99.9, 2),
    "temp_dew": _Field("degC", "Dew-point (C)", "temp_dew", 99.9, 3),
    "relative_humidity": _Field("%", "RHum (%)", "relative_humidity", 999, 4),
    "pressure": _Field("Pa", "Pressure (mbar)", "atmospheric_pressure", 999999, 5),
    "ghi": _Field("W/m2", "GHI (W/m^2)", "ghi", 9999, 9),
    "dni": _Field("W/m2", "DNI (W/m^2)", "dni", 9999, 10),
    "dhi": _Field("W/m2", "DHI (W/m^2)", "dhi", 9999, 11),
    "ghi_extra": _Field("W/m2", "ETR (W/m^2)", "etr", 9999, 6),
    "dni_extra": _Field("W/m2", "ETRN (W/m^2)", "etrn", 9999, 7),
    "ghi_infrared": _Field("W/m2", None, "ghi_infrared", 9999, 8),
    "wind_direction": _Field("deg", "Wdir (degrees)", "wind_direction", 999, 16),
    "wind_speed": _Field("m/s", "Wspd (m/s)", "wind_speed", 999, 17),
    "albedo": _Field("1", "Alb (unitless)", "albedo", 999, 28),
    "precipitation": _Field("mm", "Lprecip depth (mm)", "liquid_precipitation_depth", 999, 29),
}
_TMY3_MISSING = -9900
_TMY3_DATE, _TMY3_TIME = "Date (MM/DD/YYYY)", "Time (HH:MM)"
_START = re.compile(r"(?:\d{4}-)?(\d\d)-(\d\d)(?:[T ]([01]?\d|2[0-4]):([0-5]\d)(?::00)?)?")


def is_weather(lines: list[str]) -> bool:
    return _is_epw(lines) or "".join(lines[1:2]).startswith(f"{_TMY3_DATE},{_TMY3_TIME},")


def _is_epw(lines: list[str]) -> bool:
    return lines[0].startswith("LOCATION,") and "".join(lines[1:2]).startswith("DESIGN COND")


def read_weather(path: str, pieces: list[str], format: TableFormat) -> list[TableColumn]:
    """Read a weather year, whose months may come from different years, as one."""
    iotools = library(path, "pvlib", "weather", "EPW and TMY3 files").iotools
    check_cells(path, pieces, ",")
    lines = list(lines_of(pieces))
    epw = _is_epw(lines)
    top = 8 if epw else 2
    numbers = [number for number, line in enumerate(lines, 1) if number > top and line.strip(", ")]
    rows = [lines[number - 1] for number in numbers]
    stamps = [",".join(row.split(",")[: 5 if epw else 2]) for row in rows]
    cells = Cells(path, "time", np.array(stamps, TEXT), np.array(numbers))
    for index, row in enumerate(rows):
        if row.count(",") != rows[0].count(","):
            raise cells.error(index, "starts a row with too few or too many cells; correct it")
    # pvlib gets a buffer, since it would download a path that starts with "http".
    text = io.StringIO("\n".join(lines[:top] + rows))
    try:
        if epw:
            dates, clock, columns = _epw_parts(iotools.read_epw(text)[0])
        else:
            dates, clock, columns = _tmy3_parts(iotools.read_tmy3(text, map_variables=False)[0])
        year = 2000 if (2, 29) in dates else 2001  # any leap year, or any other
        days = np.array([_day_of_year(year, month, day) for month, day in dates])
        days[1:] += (_day_of_year(year, 12, 31) + 1) * np.cumsum(np.diff(days) <= -364)
        time = days * 86400.0 + clock
        origin = time[0]
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path} is not a valid {'EPW' if epw else 'TMY3'} file "
            f"({str(error).splitlines()[0]:.120}); use the file as it was published"
        ) from None
    check_order(cells, time)
    if format.start is not None:
        origin = _start(path, format.start, year)
        if origin < time[0] - 86400:  # after New Year, in a file that runs across it
            origin += (_day_of_year(year, 12, 31) + 1) * 86400
    timeline = Timeline(time - origin, np.array(numbers), "line", "date and hour", "timestamps")
    return [_column(name, values, timeline) for name, values in columns.items()]


def mos_columns(path: str, table: Array, lines: Indices, format: TableFormat) -> list[TableColumn]:
    """Name the columns of a weather table, whose time is in seconds from New Year."""
    cells = Cells(path, "1", table[:, 0], lines)
    check_order(cells, table[:, 0])
    if _START.fullmatch(str(format.start).strip()):
        year = 2000 if 365 * 86400 < table[-1, 0] <= 366 * 86400 else 2001
        time = table[:, 0] - _start(path, str(format.start), year)
    else:
        time = numeric_seconds(cells, table[:, 0], 1, format.start)
    timeline = Timeline(time, lines, "line", "1", "s")
    return [
        replace(_column(name, _known(table[:, field.mos - 1], field), timeline), number=field.mos)
        for name, field in _FIELDS.items()
        if field.mos <= table.shape[1]
    ]


def _column(name: str, values: Array, timeline: Timeline) -> TableColumn:
    field = _FIELDS[name]
    # Not TMY3's whole heading, whose unit may no longer be the column's.
    aliases = field.epw, split_heading(field.tmy3 or name)[0]
    averaged = field.unit == "W/m2"
    return TableColumn(name, aliases, (field.unit,), values.copy, timeline, averaged=averaged)


def _known(values: Array, field: _Field) -> Array:
    return np.where(values < field.epw_missing, values, np.nan)


_Parts = tuple[Sequence[tuple[int, int]], Array, dict[str, Array]]


def _epw_parts(data: Any) -> _Parts:
    """Return each row's (month, day) and seconds into that day, and the columns."""
    hour = data["hour"].to_numpy(float)  # hour 1 ends at 01:00, as in a TMY3 file
    several_an_hour = len(hour) > 1 and hour[0] == hour[1]
    minute = data["minute"].to_numpy(float) if several_an_hour else 60
    columns = {name: _known(data[f.epw].to_numpy(float), f) for name, f in _FIELDS.items()}
    dates = list(zip(data["month"], data["day"], strict=True))
    return dates, (hour - 1) * 3600 + minute * 60, columns


def _tmy3_parts(data: Any) -> _Parts:
    """Return each row's (month, day) and seconds into that day, and the columns."""
    columns = {}
    for name, field in _FIELDS.items():
        if field.tmy3 is not None and field.tmy3 in data:
            values = data[field.tmy3].to_numpy(float)
            scale = 100 if name == "pressure" else 1  # from mbar
            columns[name] = np.where(values > _TMY3_MISSING, values * scale, np.nan)
    dates = [(int(month), int(day)) for month, day, _ in data[_TMY3_DATE].str.split("/")]
    clock = [int(at[0]) * 3600.0 + int(at[1]) * 60 for at in data[_TMY3_TIME].str.split(":")]
    return dates, np.array(clock), columns


def _day_of_year(year: int, month: int, day: int) -> int:
    return (datetime.date(year, month, day) - datetime.date(year, 1, 1)).days


def _start(path: str, start: float | str, year: int) -> float:
    """Return the seconds from New Year to `start`, whose own year does not count."""
    if match := _START.fullmatch(str(start).strip()):
        month, day, hour, minute = map(int, match.groups("0"))
        with contextlib.suppress(ValueError):
            return _day_of_year(year, month, day) * 86400.0 + hour * 3600 + minute * 60
    raise InputError(
        f"{path}: start = {start!r} is not a day of this weather year; write month-day and "
        'optionally a local time, such as "12-11" or "12-11 06:00"'
    )
