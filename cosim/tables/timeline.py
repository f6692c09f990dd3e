"""A table's time column, as seconds that never run backwards."""

import re
from dataclasses import replace

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.tables import headings, timestamps
from cosim.tables.format import TableFormat
from cosim.tables.grid import Cells
from cosim.tables.layout import TableLayout
from cosim.tables.numbers import is_number, read_numbers
from cosim.units import seconds, seconds_per

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+)")


def read_time(layout: TableLayout, format: TableFormat) -> tuple[Array, set[int]]:
    """Return the time of each row in seconds, and the columns that it was read from."""
    cells, columns = _time_cells(layout, format.time_column)
    used = columns + _copies(layout, columns[0])
    # Headings such as "Date (DD/MM/YYYY)" and "Time (UTC)" are as good as an option.
    hint = " ".join([cells.heading, *(layout.units[column] or "" for column in columns)]).lower()
    if timestamps.is_timestamp(cells.texts[0]):
        stated: dict[str, object] = {}
        if format.day_first is None and (order := re.search(r"(dd.mm|mm.dd).yy", hint)):
            stated["day_first"] = order[1].startswith("dd")
        if format.time_zone is None and re.search(r"(?<![a-z])(utc|gmt)(?! ?[-+a-z])", hint):
            stated["time_zone"] = "UTC"
        time = timestamps.read_timestamps(cells, format.model_copy(update=stated))
    elif timestamps.is_clock(cells.texts[0]):
        unit = format.time_unit or ("h" if "h:mm" in hint else "min" if "mm:ss" in hint else None)
        time = timestamps.read_clock(cells, seconds_per(unit) if unit else None, format.start)
    else:
        time = _numeric_time(cells, layout, layout.units[columns[0]], format)
    check_order(cells, time)
    return time, set(used)


def check_order(cells: Cells, time: Array) -> None:
    """Refuse a time that runs backwards, or that stands still more than steps explain."""
    steps = np.diff(time)
    if (steps < 0).any():
        row = int((steps < 0).argmax()) + 1
        raise cells.error(
            row,
            f"comes after '{cells.texts[row - 1]:.60}', so time runs backwards; sort the rows or "
            "split the file there, or set time_column if this is not the time",
        )
    if 2 * (np.count_nonzero(steps) + 1) < len(time):
        raise cells.error(
            int((steps == 0).argmax()) + 1,
            "repeats, as most times here do; export the times with more digits and one row for "
            "each, or set time_column if this is not the time",
        )


def _time_cells(layout: TableLayout, wanted: str | None) -> tuple[Cells, list[int]]:
    """Return the time as one column of text, joining a date and its time of day."""
    names, body = layout.headings, layout.body
    named = headings.time_columns(names, None)
    folded = [headings.fold(name) for name in names]
    if wanted is None and not named and set(_CALENDAR[:3]) <= set(folded):
        return _calendar_cells(layout, folded)
    first = [cell.strip() for cell in body.rows[0]] + [""] * len(names)
    column = layout.time_column
    if wanted is None and not named:  # a column called "hours" is a better guess than the first
        spelt_out = (i for i, name in enumerate(folded) if name.removesuffix("s") in _CALENDAR[2:])
        column = next(spelt_out, column)
    near = [column, *named, column + 1]
    dates = [index for index in near if timestamps.is_date(first[index])]
    clocks = [index for index in near if index < len(names) and timestamps.is_clock(first[index])]
    if dates and clocks and column in (dates[0], clocks[0]):
        date, clock = (body.cells(index, names[index]) for index in (dates[0], clocks[0]))
        texts = [f"{day} {time or '?'}" for day, time in zip(date.texts, clock.texts, strict=True)]
        joined = replace(date, heading=f"{date.heading} {clock.heading}", texts=texts)
        return joined, [dates[0], clocks[0]]
    if wanted is None and column in dates:  # beside a finer time, the date is only a label
        column = next((index for index in named if index not in dates), column)
    return body.cells(column, names[column]), [column]


def _calendar_cells(layout: TableLayout, folded: list[str]) -> tuple[Cells, list[int]]:
    """Join columns for the year, month, day and so on into timestamps."""
    columns = {part: folded.index(part) for part in _CALENDAR if part in folded}
    parts = {part: layout.body.cells(column, part) for part, column in columns.items()}
    zeros = ["0"] * len(layout.body.rows)
    fields = zip(
        *(parts[part].texts if part in parts else zeros for part in _CALENDAR), strict=True
    )
    texts = ["{}-{}-{} {:0>2}:{:0>2}:{:0>2}".format(*(f or "?" for f in row)) for row in fields]
    return replace(parts["year"], heading=", ".join(parts), texts=texts), list(columns.values())


def _copies(layout: TableLayout, column: int) -> list[int]:
    """Return the other columns with the time's heading, as when each channel has its own."""
    heading = layout.headings[column]
    copies = [
        i for i, name in enumerate(layout.headings) if name and name == heading and i != column
    ]
    for copy in copies:
        cells = layout.body.cells(copy, heading)
        for row, time in enumerate(layout.body.cells(column, heading).texts):
            if cells.texts[row] not in ("", time):
                raise cells.error(
                    row,
                    f"differs from '{time}' in the first column of that name; save channels that "
                    "have their own times as separate files",
                )
    return copies


def _numeric_time(
    cells: Cells, layout: TableLayout, below: str | None, format: TableFormat
) -> Array:
    beside = None
    if (match := _WITH_UNIT.fullmatch(cells.texts[0][:60])) and headings.is_time_unit(match[2]):
        beside = match[2]
        cells = replace(cells, texts=[text.removesuffix(beside).strip() for text in cells.texts])
    if not is_number(cells.texts[0]):
        raise cells.error(
            0,
            "is not a time; write a number or a timestamp like 2025-03-30 14:30, or set "
            "time_column if this is not the time",
        )
    values = read_numbers(cells, layout.body, format.decimal)
    if np.isnan(values).any():
        raise cells.error(
            int(np.isnan(values).argmax()), "is not a time; fill it in or drop the row"
        )
    size = _seconds_per_count(cells, {"the units row": below, "the cells": beside}, format)
    if size is None and values[0] > 1e11:
        raise cells.error(0, 'is too large to be seconds; set time_unit, such as "ms"')
    if size is None and 2e4 < values[0] < 7e4 and "stamp" in cells.heading.lower():
        raise cells.error(0, 'may be a spreadsheet\'s day number; set time_unit to "d" or "s"')
    size = size or 1.0
    start = format.start or 0.0
    try:
        origin = seconds(start) * (size if is_number(str(start).strip()) else 1)
    except ValueError:
        raise InputError(
            f"{cells.source}: start = {start!r} does not suit a time that counts from "
            f"{cells.texts[0]}; give a value of '{cells.heading}' or a duration such as \"2 h\""
        ) from None
    if np.abs(values).max() > 1e100:
        raise cells.error(int(np.abs(values).argmax()), "is too large for a time; correct it")
    time = values * size - origin
    if size == 1 and origin == 0:
        return time
    # Without rounding, a step at 1.1 h would come just after the sample at 3960 s.
    return np.where(np.abs(time) < 1e6, time.round(9), time.round(5))


def _seconds_per_count(
    cells: Cells, elsewhere: dict[str, str | None], format: TableFormat
) -> float | None:
    """Return the size of the time's unit, on which all that state one must agree."""
    words = headings.words(re.sub(r"(?i)[ _]of[ _].*", "", cells.heading))  # hour_of_year
    in_name = [word for word in words if headings.is_time_unit(word)]
    stated = {
        "the name": in_name[0] if len(in_name) == 1 else None,
        "the header": headings.stated_unit(headings.split_heading(cells.heading)[1]),
        **elsewhere,
        "time_unit": format.time_unit,
    }
    where = f"{cells.source}, column '{cells.heading}'"
    units = {place: unit for place, unit in stated.items() if unit}
    sizes = {seconds_per(unit) for unit in units.values() if headings.is_time_unit(unit)}
    if len(sizes) > 1:
        claims = " but ".join(f"'{unit}' in {place}" for place, unit in units.items())
        raise InputError(f"{where}: the unit of time is {claims}; correct or remove the wrong one")
    unknown = [unit for unit in units.values() if not headings.is_time_unit(unit)]
    if sizes and (format.time_unit or not unknown):
        return sizes.pop()
    # Seconds are a safe guess for "time", but not for "time_yr", "T [K]" or a "date" of 45000.
    qualified = len(words) > 1 and headings.other_words(cells.heading)
    if units or in_name or qualified or headings.DATE_WORDS.intersection(words):
        problem = f"'{unknown[0]}' is not a unit of time" if unknown else "its unit is not clear"
        raise InputError(
            f"{where}: {problem}; set time_unit to ms, s, min, h or d (d for a spreadsheet's day "
            "numbers), or set time_column if this is not the time"
        )
    return None
