"""Finds a table's header below its titles, settings and comments."""

import re

from cosim.errors import InputError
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
from cosim.tables.timestamps import is_clock, is_moment, is_timestamp

_COMMENT = re.compile(r"\s*(?:#+|//|%|```)\s*")
_DIGIT_FIRST = re.compile(r"\s*[-+−]?[.,]?\d")


def is_value(text: str) -> bool:
    """Return whether a cell holds a number or a time, and so is no name or remark."""
    text = text.strip()
    return is_number(text.removesuffix("%").rstrip()) or is_moment(text)


def count_values(row: list[str]) -> int:
    return sum(map(is_value, row))


def count_filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def cell_at(row: list[str], column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def is_comment(row: list[str]) -> bool:
    first = cell_at(row, 0)
    overflow = len(first) > 2 and not first.strip("#") and count_values(row)  # Excel's ####
    return bool(_COMMENT.match(first)) and not is_missing(first) and not overflow


def tidy_row(row: list[str]) -> list[str]:
    """Tidy a row of names or units, which NumPy and gnuplot users write as a comment."""
    cells = [tidy(cell) for cell in row]
    if cells and (mark := _COMMENT.match(cells[0])) and mark.end() < len(cells[0]):
        cells[0] = cells[0][mark.end() :]
    return cells


def is_data(row: list[str], clock: int) -> bool:
    """Return whether a row holds values. A 1 may be a unit, except as the time."""
    return not is_comment(row) and (
        is_value(cell_at(row, clock)) or any(is_value(cell) and cell.strip() != "1" for cell in row)
    )


def named_header(top: dict[int, list[str]], time_column: str | None) -> tuple[int, int] | None:
    """Return the first row that names a time and has times below, and that time's column."""
    found = None
    for index, row in top.items():
        if found and not is_comment(row):
            time = cell_at(row, found[1])
            if is_value(time) or (_DIGIT_FIRST.match(time) and is_data(row, found[1])):
                return found
            if count_values(row) and len(row) < len(top[found[0]]):
                found = None  # that was one line of a list of settings
        if is_comment(row) and found and not is_comment(top[found[0]]):
            continue
        headings = tidy_row(row)
        dated = any(is_timestamp(cell) or is_clock(cell) for cell in headings)
        by_name = time_column and not time_column.isdigit()
        columns = columns_named(headings, str(time_column)) if by_name else time_columns(headings)
        if count_filled(row) > 1 and not dated and columns:
            found = index, columns[0]
        elif found and is_comment(top[found[0]]) and _is_names(row) and not _is_units(row):
            found = None  # that was a comment after all
    return None


def unnamed_header(grid: Grid, top: dict[int, list[str]]) -> tuple[int, int]:
    """Return the row of names above the first row of data, or with none that row itself.

    With it comes a column that has a value on every row of data.
    """
    names: list[int] = []
    for index, row in top.items():
        start = _starts_data(top, index, [top[name] for name in names[-2:]])
        if start is None:
            if count_filled(row) > 1:
                names.append(index)
        elif len(row) > 1 and names and not _are_remarks([top[name] for name in names], row):
            names = [i for i in names if _is_names(top[i])] or names
            has_units = len(names) > 1 and _is_units(top[names[-1]])
            header = names[-2 if has_units else -1]
            first_named = next(column for column, cell in enumerate(top[header]) if cell)
            labelled = count_filled(row[:start])  # as by a tag
            return header, start if labelled else min(start, first_named)
        elif is_first_data(top, index, start):
            return index, start
    raise InputError(
        f"{grid.place(min(top))}: no rows of data follow a header; export a time column and at "
        "least one more, separated by commas, semicolons or tabs"
    )


def is_first_data(top: dict[int, list[str]], index: int, start: int) -> bool:
    """Return whether a row with no header above is data, like the row below it."""
    row = top[index]
    below = next((later for at, later in top.items() if at > index), row)
    if len(row) < 2 or is_comment(row) or not is_value(cell_at(row, start)):
        return False
    if count_values(row) > 1:
        return index != min(top) or not _is_names(below)  # the first may describe a station
    return len(row) == len(below) and is_value(cell_at(below, start))


def _starts_data(top: dict[int, list[str]], index: int, above: list[list[str]]) -> int | None:
    """Return the column of a row's first value, if the row is data and no title or setting."""
    row = top[index]
    start = next((column for column, cell in enumerate(row) if is_value(cell)), None)
    if start is None or is_comment(row):
        return None
    if not count_filled(row[:start]):
        return start
    # After a tag, only a time that the next rows have too tells data from a setting.
    below = [top.get(index + step, []) for step in (0, 1, 2)]
    if any(len(other) != len(row) for other in [*below, *above[-1:]]) or len(row) < 3:
        return None
    for column in range(start, len(row)):
        hinted = any(hints_at_time(cell_at(names, column)) for names in above)
        if all((is_value if hinted else is_moment)(cell_at(other, column)) for other in below):
            return column
    return None


def _are_remarks(above: list[list[str]], row: list[str]) -> bool:
    """Return whether the lines above the data are comments that cannot be its header."""
    return all(map(is_comment, above)) and count_filled(above[-1]) != len(row) != len(above[-1])


def _is_names(row: list[str]) -> bool:
    return count_filled(row) > 1 and not is_comment(row) and not is_data(row, 0)


def _is_units(row: list[str]) -> bool:
    """Return whether a row whose time column is first, or unknown, reads as units."""
    first = stated_unit(row[0])
    if first is None or row[0].lstrip().startswith(("[", "(")):
        return True
    symbol = is_time_unit(first) and len(first) <= 3 and first.casefold() != "day"
    return symbol or bool(re.search(r"yy|hh:|:ss", first, re.IGNORECASE))
