"""A time that is written as numbers, and its unit."""

import re
from dataclasses import replace

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.tables import headings
from cosim.tables.format import TableFormat
from cosim.tables.numbers import is_number, read_numbers
from cosim.tables.sheet import TEXT, Cells, Sheet
from cosim.units import seconds, seconds_per

_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+)")


def read_numeric_time(
    sheet: Sheet, cells: Cells, below: str | None, format: TableFormat, own: bool
) -> tuple[Array, str | None]:
    """Return the seconds from `start`, and the unit of the cells if anything states it."""
    beside = None
    if (match := _WITH_UNIT.fullmatch(cells.text(0)[:60])) and headings.is_time_unit(match[2]):
        beside = match[2]
        bare = [text.removesuffix(beside).strip() for text in cells.as_text()]
        cells = replace(cells, contents=np.array(bare, TEXT))
    if not is_number(cells.text(0)):
        raise cells.error(
            0,
            "is not a time; write a number or a timestamp like 2025-03-30 14:30, or set "
            "time_column if this is not the time",
        )
    values = read_numbers(cells, sheet, TableFormat(decimal=format.decimal))
    if np.isnan(values).any():
        raise cells.error(
            int(np.isnan(values).argmax()), "is not a time; fill it in or drop the row"
        )
    unit = _stated_unit(cells, {"the units row": below, "the cells": beside}, format, own)
    if unit is None and values[0] > 1e11:
        raise cells.error(0, 'is too large to be seconds; set time_unit, such as "ms"')
    if unit is None and 2e4 < values[0] < 7e4 and _like_days(values, cells.heading):
        raise cells.error(0, 'may be a spreadsheet\'s day number; set time_unit to "d" or "s"')
    if unit is None and 7.2e5 < values[0] < 7.5e5 and 0 < np.ptp(values) < 0.05 * len(values):
        raise cells.error(0, 'may be MATLAB\'s day number; set time_unit to "d" or "s"')
    if np.abs(values).max() > 1e100:
        raise cells.error(int(np.abs(values).argmax()), "is too large for a time; correct it")
    return numeric_seconds(cells, values, seconds_per(unit or "s"), format.start), unit


def _like_days(values: Array, heading: str) -> bool:
    """Tell fractions of a day from the seconds since midnight, which come in round steps."""
    step = np.ptp(values) / max(len(values) - 1, 1)
    uneven = np.abs(values - values.round(6)).max() > 1e-9
    return "stamp" in heading.lower() or bool(0 < step < (0.05 if uneven else 0.0009))


def numeric_seconds(cells: Cells, values: Array, size: float, start: float | str | None) -> Array:
    """Return the seconds from `start` to times that count `size` seconds each."""
    try:
        origin = seconds(start or 0.0) * (size if is_number(str(start).strip()) else 1)
    except ValueError:
        raise InputError(
            f"{cells.source}: start = {start!r} does not suit a time that counts from "
            f"{cells.text(0)}; give a value of '{cells.heading}' or a duration such as \"2 h\""
        ) from None
    if size == 1 and origin == 0:
        return values
    time = values * size - origin
    # Without rounding, a step at 1.1 h would come just after the sample at 3960 s.
    return np.where(np.abs(time) < 1e6, time.round(9), time.round(5))


def _stated_unit(
    cells: Cells, elsewhere: dict[str, str | None], format: TableFormat, own: bool
) -> str | None:
    """Return the time's unit, on which all that state one must agree."""
    heading = re.sub(r"^\S*[\w)}]\.(?=[^\W\d])", "", cells.heading)  # what holds it says nothing
    heading = re.sub(r".*\((:,\d+|\d+,:)\)$", "", heading)  # nor does the name of a matrix
    words = headings.words(re.sub(r"(?i)[ _]of[ _].*", "", heading))  # hour_of_year
    tag = headings.owner(heading) if own else []
    in_name = [word for word in words if headings.is_time_unit(word) and word not in tag]
    stated = {
        "the name": in_name[0] if len(in_name) == 1 else None,
        "the header": headings.stated_unit(headings.split_heading(heading)[1]),
        **elsewhere,
        "time_unit": format.time_unit,
    }
    where = f"{cells.source}, column '{cells.heading}'"
    units = {place: unit for place, unit in stated.items() if unit}
    known = {seconds_per(unit): unit for unit in units.values() if headings.is_time_unit(unit)}
    if len(known) > 1:
        claims = " but ".join(f"'{unit}' in {place}" for place, unit in units.items())
        raise InputError(f"{where}: the unit of time is {claims}; correct or remove the wrong one")
    unknown = [unit for unit in units.values() if not headings.is_time_unit(unit)]
    if known and (format.time_unit or not unknown):
        return known.popitem()[1]
    # Seconds are a safe guess for "time", but not for "time_yr", "T [K]" or a "date" of 45000.
    qualified = len(words) > 1 and headings.other_words(heading) and not own
    if units or in_name or qualified or headings.DATE_WORDS.intersection(words):
        problem = f"'{unknown[0]}' is not a unit of time" if unknown else "its unit is not clear"
        raise InputError(
            f"{where}: {problem}; set time_unit to ms, s, min, h or d (d for a spreadsheet's day "
            "numbers), or set time_column if this is not the time"
        )
    return None
