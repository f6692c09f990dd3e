"""Tells a grid's header, units and data from the titles, comments and footers around them."""

import itertools
import re
import warnings
from collections import Counter
from functools import partial

import numpy as np

from cosim.errors import DfocWarning, InputError
from cosim.tables.grid import Grid
from cosim.tables.headings import (
    columns_named,
    hints_at_time,
    is_time_unit,
    stated_unit,
    tidy,
    time_columns,
)
from cosim.tables.numbers import is_missing, is_number
from cosim.tables.sheet import Indices, RawColumn, Sheet, sampled
from cosim.tables.timestamps import is_clock, is_moment, is_timestamp

_PREAMBLE = 1000  # rows searched for the header
_BELOW_HEADER = 5  # rows of units and descriptions
_COMMENT = re.compile(r"\s*(?:#+|//|%|```)\s*")
_DIGIT_FIRST = re.compile(r"\s*[-+−]?[.,]?\d")


def is_value(text: str) -> bool:
    """Return whether a cell holds a number or a time, and so is no name or remark."""
    text = text.strip()
    return is_number(text.removesuffix("%").rstrip()) or is_moment(text)


def count_values(row: list[str]) -> int:
    return sum(map(is_value, row))


def find_sheet(grid: Grid, time_column: str | int | None) -> Sheet:
    """Find the table in `grid`. No row that holds data is dropped without a word."""
    rows = ((index, grid.row(index)) for index in range(min(len(grid), _PREAMBLE)))
    top = {index: row for index, row in rows if _filled(row)}
    if not top:
        raise InputError(f"{grid.source} is empty; export it again")
    named = _named_header(top, time_column if isinstance(time_column, str) else None)
    header, clock = named or _unnamed_header(grid, top)
    if not named and _is_first_data(top, header, clock):
        headings, first = [""] * int(grid.widths[header : header + 20].max()), header
    else:
        headings, first = _headings(top[header]), header + 1
    notes: list[list[str]] = []
    while first < len(grid) and not _is_data(row := grid.row(first), clock):
        if _filled(row) and len(notes) < _BELOW_HEADER:
            notes.append(_headings(row))
        first += 1
    kept = _data_rows(grid, first, clock, [headings, *notes])
    if not len(kept):
        raise InputError(f"{grid.place(header)}: no data follow the header; export the file again")
    times = [
        column
        for column, cell in enumerate(grid.row(kept[0]))
        if is_moment(cell.strip()) or hints_at_time(_cell(headings, column))
    ]
    kept = _check_widths(grid, _without_footer(grid, kept, clock, times), headings, times)
    above = next((_headings(row) for index, row in reversed(top.items()) if index < header), [])
    sample = [grid.row(index) for index in kept[sampled(len(kept))].tolist()]
    columns = [
        RawColumn(
            heading, partial(grid.column, index, kept), [_cell(r, index) for r in sample], unit
        )
        for index, (heading, unit) in enumerate(
            zip(_told_apart(headings, above), _units_row(notes, clock, len(headings)), strict=True)
        )
    ]
    return Sheet(grid.source, columns, grid.lines[kept], delimiter=grid.delimiter)


def _told_apart(headings: list[str], above: list[str]) -> list[str]:
    """Put the tags of the row above before headings such as Time, Value, Time, Value."""
    uses = Counter(filter(None, headings))
    if set(uses.values()) != {_filled(above)} or len(uses) < 2 or _filled(above) < 2:
        return headings
    tags = [tag for tag in above if tag for _ in uses]
    return [f"{tags.pop(0)} {heading}" if heading else "" for heading in headings]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _cell(row: list[str], column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _is_comment(row: list[str]) -> bool:
    first = _cell(row, 0)
    overflow = len(first) > 2 and not first.strip("#") and count_values(row)  # Excel's ####
    return bool(_COMMENT.match(first)) and not is_missing(first) and not overflow


def _headings(row: list[str]) -> list[str]:
    """Tidy a row of names or units, which NumPy and gnuplot users write as a comment."""
    cells = [tidy(cell) for cell in row]
    if cells and (mark := _COMMENT.match(cells[0])) and mark.end() < len(cells[0]):
        cells[0] = cells[0][mark.end() :]
    return cells


def _is_data(row: list[str], clock: int) -> bool:
    """Return whether a row holds values. A 1 may be a unit, except as the time."""
    return not _is_comment(row) and (
        is_value(_cell(row, clock)) or any(is_value(cell) and cell.strip() != "1" for cell in row)
    )


def _named_header(top: dict[int, list[str]], time_column: str | None) -> tuple[int, int] | None:
    """Return the first row that names a time and has times below, and that time's column."""
    found = None
    for index, row in top.items():
        if found and not _is_comment(row):
            time = _cell(row, found[1])
            if is_value(time) or (_DIGIT_FIRST.match(time) and _is_data(row, found[1])):
                return found
            if count_values(row) and len(row) < len(top[found[0]]):
                found = None  # that was one line of a list of settings
        if _is_comment(row) and found and not _is_comment(top[found[0]]):
            continue
        headings = _headings(row)
        dated = any(is_timestamp(cell) or is_clock(cell) for cell in headings)
        by_name = time_column and not time_column.isdigit()
        columns = columns_named(headings, str(time_column)) if by_name else time_columns(headings)
        if _filled(row) > 1 and not dated and columns:
            found = index, columns[0]
        elif found and _is_comment(top[found[0]]) and _is_names(row) and not _is_units(row):
            found = None  # that was a comment after all
    return None


def _unnamed_header(grid: Grid, top: dict[int, list[str]]) -> tuple[int, int]:
    """Return the row of names above the first row of data, or with none that row itself.

    With it comes a column that has a value on every row of data.
    """
    names: list[int] = []
    for index, row in top.items():
        start = _starts_data(top, index, [top[name] for name in names[-2:]])
        if start is None:
            if _filled(row) > 1:
                names.append(index)
        elif len(row) > 1 and names and not _are_remarks([top[name] for name in names], row):
            names = [i for i in names if _is_names(top[i])] or names
            has_units = len(names) > 1 and _is_units(top[names[-1]])
            header = names[-2 if has_units else -1]
            first_named = next(column for column, cell in enumerate(top[header]) if cell)
            labelled = _filled(row[:start])  # as by a tag
            return header, start if labelled else min(start, first_named)
        elif _is_first_data(top, index, start):
            return index, start
    raise InputError(
        f"{grid.place(min(top))}: no rows of data follow a header; export a time column and at "
        "least one more, separated by commas, semicolons or tabs"
    )


def _is_first_data(top: dict[int, list[str]], index: int, start: int) -> bool:
    """Return whether a row with no header above is data, like the row below it."""
    row = top[index]
    below = next((later for at, later in top.items() if at > index), row)
    if len(row) < 2 or _is_comment(row) or not is_value(_cell(row, start)):
        return False
    if count_values(row) > 1:
        return index != min(top) or not _is_names(below)  # the first may describe a station
    return len(row) == len(below) and is_value(_cell(below, start))


def _starts_data(top: dict[int, list[str]], index: int, above: list[list[str]]) -> int | None:
    """Return the column of a row's first value, if the row is data and no title or setting."""
    row = top[index]
    start = next((column for column, cell in enumerate(row) if is_value(cell)), None)
    if start is None or _is_comment(row):
        return None
    if not _filled(row[:start]):
        return start
    # After a tag, only a time that the next rows have too tells data from a setting.
    below = [top.get(index + step, []) for step in (0, 1, 2)]
    if any(len(other) != len(row) for other in [*below, *above[-1:]]) or len(row) < 3:
        return None
    for column in range(start, len(row)):
        hinted = any(hints_at_time(_cell(names, column)) for names in above)
        if all((is_value if hinted else is_moment)(_cell(other, column)) for other in below):
            return column
    return None


def _are_remarks(above: list[list[str]], row: list[str]) -> bool:
    """Return whether the lines above the data are comments that cannot be its header."""
    return all(map(_is_comment, above)) and _filled(above[-1]) != len(row) != len(above[-1])


def _is_names(row: list[str]) -> bool:
    return _filled(row) > 1 and not _is_comment(row) and not _is_data(row, 0)


def _is_units(row: list[str]) -> bool:
    """Return whether a row whose time column is first, or unknown, reads as units."""
    first = stated_unit(row[0])
    if first is None or row[0].lstrip().startswith(("[", "(")):
        return True
    symbol = is_time_unit(first) and len(first) <= 3 and first.casefold() != "day"
    return symbol or bool(re.search(r"yy|hh:|:ss", first, re.IGNORECASE))


def _units_row(notes: list[list[str]], clock: int, width: int) -> list[str | None]:
    """Pick the units from the rows between the header and the data."""
    rows = [[stated_unit(_cell(row, column)) for column in range(width)] for row in notes]
    timed = [row for row in rows if is_time_unit(row[clock] or "")]
    terse = [
        row
        for row, note in zip(rows, notes, strict=True)
        if len(note) > 1 and any(row[1:]) and all(len(unit or "") <= 24 for unit in row)
    ]
    return next(iter(timed + terse), [None] * width)


def _data_rows(grid: Grid, first: int, clock: int, header: list[list[str]]) -> Indices:
    """Return the rows from `first` on that are not empty, remarks or the header over again."""
    rows = np.arange(first, len(grid))
    kept = grid.initials(clock)[first:] - ord("0") < 10
    if clock:
        kept &= grid.initials(0)[first:] != ord("#")
    for index in np.flatnonzero(~kept).tolist():
        row = grid.row(first + index)
        if (filled := _filled(row)) and not _is_comment(row) and _headings(row) not in header:
            kept[index] = filled > 1 or count_values(row) > 0
    return rows[kept]


def _without_footer(grid: Grid, kept: Indices, clock: int, times: list[int]) -> Indices:
    """Drop the last rows that have no time. Where each tag has its own, any of them counts."""
    while len(kept) > 1:
        row = grid.row(kept[-1])
        time = _cell(row, clock) or "".join(_cell(row, column) for column in times)
        if re.search(r"\d", time):
            break
        if count_values(row):
            message = f"{grid.place(kept[-1])} has no time, and is left out as a footer"
            warnings.warn(message, DfocWarning, stacklevel=2)
        kept = kept[:-1]
    return kept


def _check_widths(grid: Grid, kept: Indices, headings: list[str], times: list[int]) -> Indices:
    """Refuse rows whose cells may be under the wrong heading, and drop a last row cut short."""
    if grid.delimiter is None:
        return kept
    named = max((n for n, heading in enumerate(headings, 1) if heading), default=len(headings))
    # A last column of remarks is often left off, but where spaces separate, nothing may be.
    needed = named
    if grid.delimiter != " ":
        cells = (pair for row in kept[:20] for pair in enumerate(grid.row(row)[:named], 1))
        needed = max((n for n, cell in cells if is_value(cell)), default=0)
    widths = grid.widths[kept]
    # Where each tag has its own time, the last ones may end before the others.
    whole = np.isin(widths, [b for a, b in itertools.pairwise(times) if b > a + 1])
    for index in kept[((widths < needed) & ~whole) | (widths > len(headings))].tolist():
        row = grid.row(index)
        if len(row) < needed and kept[0] < index == kept[-1]:
            message = f"{grid.place(index)} is cut short, and is left out"
            warnings.warn(message, DfocWarning, stacklevel=2)
            return kept[:-1]
        if len(row) < needed or _filled(row[named:]):
            remedy = "give each row one cell for each name, empty if need be"
            if grid.delimiter == "," and len(row) > needed:
                remedy = "if numbers hold commas, separate the columns with semicolons"
            raise InputError(
                f"{grid.place(index)}: {grid.delimiter.join(row)[:60]!r} has {len(row)} cells, "
                f"but {'the header has' if any(headings) else 'others have'} {named}; {remedy}"
            )
    return kept
