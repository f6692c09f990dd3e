"""Columns that already are arrays: a DataFrame, a dictionary, and what binary files hold."""

from collections.abc import Iterable, Mapping
from functools import partial
from types import NoneType
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.tables.headings import tidy
from cosim.tables.sheet import (
    MAX_CELLS,
    MAX_ROWS,
    TEXT,
    Cells,
    Contents,
    RawColumn,
    Sheet,
    check_size,
    sampled,
)


def is_frame(data: object) -> bool:
    """Return whether `data` is a mapping of columns or a DataFrame, without importing pandas."""
    return isinstance(data, Mapping) or (hasattr(data, "columns") and hasattr(data, "items"))


def frame_sheet(source: str, frame: Any) -> Sheet:
    return array_sheet(source, [array_column(source, *pair) for pair in frame_pairs(frame)])


def frame_pairs(frame: Any) -> list[tuple[str, Any]]:
    """Return the named columns of a mapping, or of a DataFrame, whose index may be the time."""
    pairs = list(frame.items())
    indexes = []
    if (index := getattr(frame, "index", None)) is not None:
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            if name is not None or values.dtype.kind in "Mm":
                indexes.append((name or "time", values))
            elif values.dtype.kind == "f":  # unlike whole numbers, these count no rows
                indexes.append(("index", values))
    taken = {name for name, _ in pairs}
    pairs = [pair for pair in indexes if pair[0] not in taken] + pairs
    return [(_name(key), data) for key, data in pairs]


def _name(key: object) -> str:
    return ".".join(filter(None, map(str, key))) if isinstance(key, tuple) else str(key)


def array_column(
    source: str, name: str, data: Any, unit: str | None = None, utc: bool = False
) -> tuple[int, RawColumn]:
    """Return an array's length, and the array as a column. `utc` is about its timestamps."""
    zoned = getattr(getattr(data, "dtype", None), "tz", None) is not None
    try:
        values = np.asarray(data.to_numpy("datetime64[us]") if zoned else data)
    except ValueError:
        values = np.empty((0, 0))
    if values.ndim != 1 or values.dtype.kind in "cV":
        raise InputError(f"{source}: column '{name}' is no flat array of real values; make it one")
    read = partial(_contents, utc=utc or zoned)
    sample = Cells(source, name, read(values[sampled(len(values))]), None).as_text().tolist()
    unit = "s" if _are_durations(values) else unit
    return len(values), RawColumn(tidy(name), partial(read, values), sample, unit)


def array_sheet(
    source: str, columns: Iterable[tuple[int, RawColumn]], numbered: bool = True
) -> Sheet:
    """Return columns, each given with its length, as a sheet."""
    sized = list(columns)
    if not sized or not (rows := sized[0][0]):
        raise InputError(f"{source} is empty; give it a time and at least one more column")
    for length, column in sized:
        if length != rows:
            raise InputError(
                f"{source}: column '{column.heading}' has {length} values, but "
                f"'{sized[0][1].heading}' has {rows}; give all columns one length"
            )
    check_size(source, rows, MAX_ROWS, "rows")
    check_size(source, rows * (len(sized) - 1), MAX_CELLS, "cells")
    raw = [column for _, column in sized]
    return Sheet(source, raw, np.arange(1, rows + 1), "row", numbered=numbered)


def _text(item: object) -> str:
    return (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip()


def _are_durations(values: Contents) -> bool:
    return values.dtype.kind == "m" or any(hasattr(item, "total_seconds") for item in values[:1])


def _contents(values: Contents, utc: bool) -> Contents:
    """Return numbers as floats, durations as seconds, and anything else as a text file has it."""
    if values.dtype.kind in "fiub":
        return values.astype(float)
    if _are_durations(values):
        return np.asarray(values.astype("timedelta64[ns]") / np.timedelta64(1, "s"))
    if values.dtype.kind == "O" and all(type(item) in (int, float, NoneType) for item in values):
        return values.astype(float)
    if values.dtype.kind == "M":
        stamps = np.strings.add(values.astype("datetime64[us]").astype("S26"), b"Z" * utc)
        return np.where(np.isnat(values), b"", stamps)
    texts = np.array(["" if item is None else _text(item) for item in values], TEXT)
    return np.where((texts == "nan") | (texts == "<NA>"), "", texts).astype(TEXT)
