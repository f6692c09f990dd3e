"""Tells a file's kind from its content, and assembles the table."""

import itertools
import os
from pathlib import Path
from typing import Any, TypeAlias

from cosim.errors import InputError, suggest
from cosim.tables.format import TableFormat
from cosim.tables.frames import frame_sheet, is_frame
from cosim.tables.sheet import MAX_BYTES, check_size
from cosim.tables.table import Table, TableColumn

TableSource: TypeAlias = str | os.PathLike[str] | Any
"""The path of a file, a pandas DataFrame, or a dictionary of arrays by name."""

_NO_OPTIONS = TableFormat()


def read_table(data: TableSource, format: TableFormat = _NO_OPTIONS, name: str = "table") -> Table:
    """Read a file of any kind in docs/tables.md, a DataFrame or a dictionary of arrays.

    Messages call the last two `name`. Raises InputError, with the line and the remedy, for whatever
    could be misread.
    """
    if isinstance(data, str | os.PathLike):
        return Table(str(data), *_read_file(Path(data), format), format)
    if not is_frame(data):
        raise InputError(
            f"{name} is a {type(data).__name__}; give a path, a DataFrame or a dictionary of arrays"
        )
    from cosim.tables.columns import sheet_columns

    return Table(name, "arrays", sheet_columns(frame_sheet(name, data), format), format)


def _read_file(path: Path, format: TableFormat) -> tuple[str, list[TableColumn]]:
    # Imported here, since a run that reads no table should not wait for them.
    from cosim.tables import binary, labview, modelica, text, weather, workbook
    from cosim.tables.columns import sheet_columns
    from cosim.tables.layout import find_sheet

    source, data = str(path), _read_bytes(path)
    kind = binary.binary_kind(source, data)
    if kind == binary.MATLAB:
        from cosim.tables.matlab import read_matlab

        return read_matlab(source, data, format)
    if kind == binary.TDMS:
        from cosim.tables.tdms import read_tdms

        return kind, read_tdms(source, data, format)
    if kind == binary.PARQUET:
        from cosim.tables.parquet import read_parquet

        return kind, sheet_columns(read_parquet(source, data), format)
    if kind == binary.WORKBOOK:
        grid = workbook.read_workbook(source, data, format)
    else:
        pieces = text.decode(source, data, format.encoding)
        del data  # as large as the text
        top = [*itertools.islice(text.lines_of(pieces), 2), ""]
        if weather.is_weather(top):
            return "weather year", weather.read_weather(source, pieces, format)
        if modelica.is_text_table(pieces):
            return modelica.read_text_table(source, pieces, format)
        if labview.is_labview(top):
            kind, (grid, format) = "LabVIEW file", labview.read_labview(source, pieces, format)
        else:
            kind, grid = "delimited text", text.split_cells(source, pieces)
    return kind, sheet_columns(find_sheet(grid, format.time_column), format)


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
