"""Parquet files, through PyArrow."""

import io

from cosim.tables.binary import PARQUET, library, reading
from cosim.tables.frames import array_column, array_sheet
from cosim.tables.sheet import MAX_CELLS, MAX_ROWS, Sheet, check_size


def read_parquet(source: str, data: bytes) -> Sheet:
    """Return the columns that are not nested. A column's metadata may give its `unit`."""
    parquet = library(source, "pyarrow.parquet", "parquet", "a Parquet file")
    columns = []
    with reading(source, PARQUET):
        file = parquet.ParquetFile(io.BytesIO(data))
        rows = file.metadata.num_rows
        check_size(source, rows, MAX_ROWS, "rows")
        check_size(source, rows * (file.metadata.num_columns - 1), MAX_CELLS, "cells")
        table = file.read()
        for field, column in zip(table.schema, table.columns, strict=True):
            if field.type.num_fields:
                continue
            if hasattr(field.type, "value_type"):  # as a category, a missing value would be lost
                column = column.cast(field.type.value_type)
            values, notes = column.to_numpy(), field.metadata or {}
            unit = notes.get(b"unit", notes.get(b"units", b"")).decode() or None
            # pandas saves an index that has no name under one of its own.
            name = "" if field.name.startswith("__index_level_") else field.name
            zoned = getattr(field.type, "tz", None) is not None
            columns.append(array_column(source, name, values, unit, utc=zoned))
    return array_sheet(source, columns)
