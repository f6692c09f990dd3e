"""Excel workbooks (.xlsx), through openpyxl."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from cosim.errors import InputError, suggest
from cosim.tables.binary import WORKBOOK, library, reading
from cosim.tables.format import TableFormat
from cosim.tables.grid import Grid, stretches
from cosim.tables.header import count_values
from cosim.tables.headings import fold
from cosim.tables.sheet import MAX_BYTES, MAX_CELLS, check_size


def read_workbook(source: str, data: bytes, format: TableFormat) -> Grid:
    """Return the chosen sheet, or the only one with a table. Formulas give their saved values."""
    openpyxl = library(source, "openpyxl", "excel", "a workbook")
    with reading(source, WORKBOOK):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(source, unpacked, MAX_BYTES, "bytes once unpacked")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose_sheet(source, book.worksheets, format.sheet)
        source = f"{source}, sheet '{sheet.title}'"
        return Grid(source, stretches(_rows(source, sheet, format.decimal or ".")))


def _choose_sheet(source: str, sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the data
    if name is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(name):
                return sheet
        hint = suggest(name, (sheet.title for sheet in sheets))
        raise InputError(f"{source} has no sheet '{name}'; {hint}")
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_table(sheet)]
    if len(tables) > 1:
        titles = ", ".join(f"'{sheet.title}'" for sheet in tables)
        raise InputError(f"{source} has tables on several sheets; set sheet to one of {titles}")
    return (tables or sheets)[0]


def _has_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=1000, max_col=50, values_only=True)
    return any(count_values([_text(value, ".") for value in row]) > 1 for row in rows)


def _rows(source: str, sheet: Any, mark: str) -> Iterator[tuple[int, list[str]]]:
    cells = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        check_size(source, cells, MAX_CELLS, "cells")
        yield line, [_shown(cell, mark) for cell in row] or [""]


def _shown(cell: Any, mark: str) -> str:
    """A sheet holds 0.5 where it shows 50%, unless the sign is only quoted in its format."""
    number = type(cell.value) in (int, float)
    if number and "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", cell.number_format or ""):
        return f"{100 * cell.value:.15g}%".replace(".", mark)
    return _text(cell.value, mark)


def _text(value: object, mark: str) -> str:
    """Write a cell as a text file would hold it, with the decimal mark of the sheet's own text."""
    match value:
        case None:
            return ""
        case float():
            return repr(value).replace(".", mark)
        case datetime.datetime() if value.time() == datetime.time():
            return value.date().isoformat()  # it may have a time of day in the next column
        case datetime.timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        case _:
            return str(value)
