"""Tells a grid's header, units and data from the titles, comments and footers around them."""

import re
import warnings
from dataclasses import dataclass, replace

from cosim.errors import DfocWarning, InputError, suggest
from cosim.tables.grid import Grid
from cosim.tables.headings import is_time_unit, stated_unit, tidy, time_columns
from cosim.tables.numbers import is_missing, is_number
from cosim.tables.timestamps import is_clock, is_timestamp

_PREAMBLE = 1000  # rows searched for the header
_BELOW_HEADER = 5  # rows of units and descriptions
_COMMENT = re.compile(r"\s*(?:#+|//|%|```)\s*")
_DIGIT_FIRST = re.compile(r"\s*[-+−]?[.,]?\d")


@dataclass(frozen=True)
class TableLayout:
    """A table's parts. `headings` and `units` have one entry for each column."""

    headings: list[str]
    units: list[str | None]
    time_column: int
    body: Grid


def is_value(text: str) -> bool:
    """Return whether a cell holds a number or a time, and so is no name or remark."""
    text = text.strip()
    return is_number(text) or is_timestamp(text) or is_clock(text)


def count_values(row: list[str]) -> int:
    return sum(map(is_value, row))


def find_layout(grid: Grid, time_column: str | None) -> TableLayout:
    """Find the table in `grid`. No row that holds data is dropped without a word."""
    top = [index for index, row in enumerate(grid.rows[:_PREAMBLE]) if _filled(row)]
    if not top:
        raise InputError(f"{grid.source} is empty; export it again")
    header, clock = _named_header(grid, top, time_column) or _unnamed_header(grid, top)
    headings = _headings(grid.rows[header])
    if time_column is not None and not time_columns(headings, time_column):
        raise InputError(
            f"{grid.place(header)}: time_column '{time_column}' is not in the header; "
            + suggest(time_column, filter(None, headings))
        )
    first = header + 1
    notes: list[list[str]] = []
    while first < len(grid.rows) and not _is_data(grid.rows[first], clock):
        if _filled(grid.rows[first]) and len(notes) < _BELOW_HEADER:
            notes.append(_headings(grid.rows[first]))
        first += 1
    units = _units_row(notes, clock, len(headings))
    kept = _data_rows(grid, first, clock, [headings, *notes])
    if not kept:
        raise InputError(f"{grid.place(header)}: no data follow the header; export the file again")
    body = replace(grid, rows=[grid.rows[i] for i in kept], lines=[grid.lines[i] for i in kept])
    return TableLayout(headings, units, clock, _check_widths(body, headings))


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


def _named_header(grid: Grid, top: list[int], time_column: str | None) -> tuple[int, int] | None:
    """Return the first row that names a time and has times below, and that time's column."""
    found = None
    for index in top:
        row = grid.rows[index]
        if found and not _is_comment(row):
            time = _cell(row, found[1])
            if is_value(time) or (_DIGIT_FIRST.match(time) and _is_data(row, found[1])):
                return found
            if count_values(row) and len(row) < len(grid.rows[found[0]]):
                found = None  # that was one line of a list of settings
        if _is_comment(row) and found and not _is_comment(grid.rows[found[0]]):
            continue
        headings = _headings(row)
        dated = any(is_timestamp(cell) or is_clock(cell) for cell in headings)
        if _filled(row) > 1 and not dated and (columns := time_columns(headings, time_column)):
            found = index, columns[0]
        elif found and _is_comment(grid.rows[found[0]]) and _is_names(row) and not _is_units(row):
            found = None  # that was a comment after all
    return None


def _unnamed_header(grid: Grid, top: list[int]) -> tuple[int, int]:
    """Return the row of names above the first row that starts with a value, and that column."""
    names: list[int] = []
    for index in top:
        row = grid.rows[index]
        start = next(column for column, cell in enumerate(row) if cell.strip())
        if _is_comment(row) or not is_value(row[start]):
            if _filled(row) > 1:
                names.append(index)
        elif len(row) > 1 and names:
            names = [i for i in names if _is_names(grid.rows[i])] or names
            has_units = len(names) > 1 and _is_units(grid.rows[names[-1]])
            header = names[-2 if has_units else -1]
            first_named = next(column for column, cell in enumerate(grid.rows[header]) if cell)
            return header, min(start, first_named)
        elif count_values(row) > 1 and index != top[0]:  # the first may describe a station
            raise InputError(
                f"{grid.place(index)}: the data start with no header; add a line above them "
                "that names the columns, such as time_s,flow"
            )
    raise InputError(
        f"{grid.place(top[0])}: no rows of data follow a header; export a time column and at "
        "least one more, separated by commas, semicolons or tabs"
    )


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


def _data_rows(grid: Grid, first: int, clock: int, header: list[list[str]]) -> list[int]:
    """Return the rows from `first` on that are not empty, remarks or the header over again."""
    kept = []
    for index in range(first, len(grid.rows)):
        row = grid.rows[index]
        if clock < len(row) and row[clock][:1].isdigit() and row[0][:1] != "#":
            kept.append(index)
        elif not (filled := _filled(row)) or _is_comment(row) or _headings(row) in header:
            continue
        elif filled > 1 or count_values(row):
            kept.append(index)
    while len(kept) > 1 and not re.search(r"\d", _cell(grid.rows[kept[-1]], clock)):
        footer = kept.pop()
        if count_values(grid.rows[footer]):
            message = f"{grid.place(footer)} has no time, and is left out as a footer"
            warnings.warn(message, DfocWarning, stacklevel=2)
    return kept


def _check_widths(body: Grid, headings: list[str]) -> Grid:
    """Refuse rows whose cells may be under the wrong heading, and drop a last row cut short."""
    if body.delimiter is None:
        return body
    named = max(column for column, heading in enumerate(headings, 1) if heading)
    # A last column of remarks is often left off, but where spaces separate, nothing may be.
    needed = named
    if body.delimiter != " ":
        needed = max(
            (
                n
                for row in body.rows[:20]
                for n, cell in enumerate(row[:named], 1)
                if is_value(cell)
            ),
            default=0,
        )
    for index, row in enumerate(body.rows):
        if len(row) < needed and 0 < index == len(body.rows) - 1:
            message = f"{body.place(index)} is cut short, and is left out"
            warnings.warn(message, DfocWarning, stacklevel=2)
            return replace(body, rows=body.rows[:-1], lines=body.lines[:-1])
        if len(row) < needed or (len(row) > len(headings) and _filled(row[named:])):
            remedy = "give each row one cell for each name, empty if need be"
            if body.delimiter == "," and len(row) > needed:
                remedy = "if numbers hold commas, separate the columns with semicolons"
            raise InputError(
                f"{body.place(index)}: {body.delimiter.join(row)[:60]!r} has {len(row)} cells, "
                f"but the header has {named}; {remedy}"
            )
    return body
