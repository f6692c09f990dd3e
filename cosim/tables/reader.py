"""Tells a file's kind from its content, and assembles the table."""

from collections import Counter
from functools import partial
from pathlib import Path

from controllers.interface import Array
from cosim.errors import InputError, suggest
from cosim.tables import labview, text, weather, workbook
from cosim.tables.format import TableFormat
from cosim.tables.grid import MAX_BYTES, Grid, check_size
from cosim.tables.headings import split_heading, stated_unit
from cosim.tables.layout import TableLayout, find_layout
from cosim.tables.numbers import read_numbers
from cosim.tables.table import Table, TableColumn
from cosim.tables.timeline import read_time

_NO_OPTIONS = TableFormat()


def read_table(path: Path, format: TableFormat = _NO_OPTIONS) -> Table:
    """Read delimited text, a LabVIEW file, a workbook, or EPW or TMY3 weather.

    Raises InputError, with the line and the remedy, for whatever could be misread.
    """
    source, data = str(path), _read_bytes(path)
    if workbook.is_workbook(data):
        grid = workbook.read_workbook(source, data, format)
    else:
        lines = text.decode(source, data, format.encoding)
        if weather.is_weather(lines):
            return weather.read_weather(path, lines, format)
        if labview.is_labview(lines):
            grid, format = labview.read_labview(source, lines, format)
        else:
            grid = text.split_cells(source, lines)
    layout = find_layout(grid, format.time_column)
    time, time_columns = read_time(layout, format)
    columns = _columns(layout, time_columns, format.decimal)
    return Table(path, time, layout.body.lines, columns, format.max_gap)


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():  # a pipe or a device has no size to check, and may never end
            problem = "is not a file" if path.exists() else "does not exist"
            beside = [entry.name for entry in path.parent.glob("*") if entry.is_file()]
            hint = suggest(path.name, sorted(beside)) if beside else "check the path"
            raise InputError(f"{path} {problem}; {hint}")
        check_size(str(path), path.stat().st_size, MAX_BYTES, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}); check that you may read it and that no "
            "other program has it locked"
        ) from None


def _columns(layout: TableLayout, time_columns: set[int], decimal: str | None) -> list[TableColumn]:
    """Describe the named data columns, each without its unit if that leaves the name unique."""
    parts = {
        index: split_heading(heading)
        for index, heading in enumerate(layout.headings)
        if heading and index not in time_columns
    }
    uses = Counter(stem for stem, _ in parts.values())
    columns = []
    for index, (stem, bracket) in parts.items():
        heading, below = layout.headings[index], layout.units[index]
        # Above a units row, round brackets more often hold a remark.
        beside = None if below and bracket.startswith("(") else stated_unit(bracket)
        units = tuple(unit for unit in (beside, below) if unit)
        read = partial(_read_column, layout.body, index, heading, decimal)
        columns.append(
            TableColumn(stem if uses[stem] == 1 else heading, (heading, stem), units, read)
        )
    return columns


def _read_column(body: Grid, index: int, heading: str, decimal: str | None) -> Array:
    return read_numbers(body.cells(index, heading), body, decimal)
