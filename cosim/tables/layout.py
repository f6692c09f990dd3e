"""Tells a grid's header, units and data from the titles, comments and footers around them."""

import itertools
import re
import warnings
from collections import Counter
from functools import partial

import numpy as np

from cosim.errors import DfocWarning, InputError
from cosim.tables.grid import Grid
from cosim.tables.header import (
    cell_at,
    count_filled,
    count_values,
    is_comment,
    is_data,
    is_first_data,
    is_value,
    named_header,
    tidy_row,
    unnamed_header,
)
from cosim.tables.headings import (
    hints_at_time,
    is_time_unit,
    stated_unit,
)
from cosim.tables.sheet import Indices, RawColumn, Sheet, sampled
from cosim.tables.timestamps import is_moment

_PREAMBLE = 1000  # rows searched for the header
_BELOW_HEADER = 5  # rows of units and descriptions


def find_sheet(grid: Grid, time_column: str | int | None) -> Sheet:
    """Find the table in `grid`. No row that holds data is dropped without a word."""
    rows = ((index, grid.row(index)) for index in range(min(len(grid), _PREAMBLE)))
    top = {index: row for index, row in rows if count_filled(row)}
    if not top:
        raise InputError(f"{grid.source} is empty; export it again")
    named = named_header(top, time_column if isinstance(time_column, str) else None)
    header, clock = named or unnamed_header(grid, top)
    if not named and is_first_data(top, header, clock):
        headings, first = [""] * int(grid.widths[header : header + 20].max()), header
    else:
        headings, first = tidy_row(top[header]), header + 1
    notes: list[list[str]] = []
    while first < len(grid) and not is_data(row := grid.row(first), clock):
        if count_filled(row) and len(notes) < _BELOW_HEADER:
            notes.append(tidy_row(row))
        first += 1
    kept = _data_rows(grid, first, clock, [headings, *notes])
    if not len(kept):
        raise InputError(f"{grid.place(header)}: no data follow the header; export the file again")
    times = [
        column
        for column, cell in enumerate(grid.row(kept[0]))
        if is_moment(cell.strip()) or hints_at_time(cell_at(headings, column))
    ]
    kept = _check_widths(grid, _without_footer(grid, kept, clock, times), headings, times)
    above = next((tidy_row(row) for index, row in reversed(top.items()) if index < header), [])
    sample = [grid.row(index) for index in kept[sampled(len(kept))].tolist()]
    columns = [
        RawColumn(
            heading, partial(grid.column, index, kept), [cell_at(r, index) for r in sample], unit
        )
        for index, (heading, unit) in enumerate(
            zip(_told_apart(headings, above), _units_row(notes, clock, len(headings)), strict=True)
        )
    ]
    return Sheet(grid.source, columns, grid.lines[kept], delimiter=grid.delimiter)


def _told_apart(headings: list[str], above: list[str]) -> list[str]:
    """Put the tags of the row above before headings such as Time, Value, Time, Value."""
    uses = Counter(filter(None, headings))
    if set(uses.values()) != {count_filled(above)} or len(uses) < 2 or count_filled(above) < 2:
        return headings
    tags = [tag for tag in above if tag for _ in uses]
    return [f"{tags.pop(0)} {heading}" if heading else "" for heading in headings]


def _units_row(notes: list[list[str]], clock: int, width: int) -> list[str | None]:
    """Pick the units from the rows between the header and the data."""
    rows = [[stated_unit(cell_at(row, column)) for column in range(width)] for row in notes]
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
        if (filled := count_filled(row)) and not is_comment(row) and tidy_row(row) not in header:
            kept[index] = filled > 1 or count_values(row) > 0
    return rows[kept]


def _without_footer(grid: Grid, kept: Indices, clock: int, times: list[int]) -> Indices:
    """Drop the last rows that have no time. Where each tag has its own, any of them counts."""
    while len(kept) > 1:
        row = grid.row(kept[-1])
        time = cell_at(row, clock) or "".join(cell_at(row, column) for column in times)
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
        if len(row) < needed or count_filled(row[named:]):
            remedy = "give each row one cell for each name, empty if need be"
            if grid.delimiter == "," and len(row) > needed:
                remedy = "if numbers hold commas, separate the columns with semicolons"
            raise InputError(
                f"{grid.place(index)}: {grid.delimiter.join(row)[:60]!r} has {len(row)} cells, "
                f"but {'the header has' if any(headings) else 'others have'} {named}; {remedy}"
            )
    return kept
