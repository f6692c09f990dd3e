"""Result tables as CSV files."""

import csv
import itertools
from pathlib import Path

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError

Samples = dict[str, Array]
"""Columns of equal length by name, `time` first. `pandas.DataFrame(table)` takes one as it is."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 1024


def inert(text: str) -> str:
    """Return text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def write_table(path: Path, table: Samples) -> None:
    """Write twelve significant digits, which is beyond the accuracy of any solver here."""
    row_format = ",".join(["%.12g"] * len(table)) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(inert, table))
        for first in range(0, len(table["time"]), _ROWS_AT_ONCE):
            rows = np.column_stack([c[first : first + _ROWS_AT_ONCE] for c in table.values()])
            file.write((row_format * len(rows)) % tuple(rows.ravel().tolist()))


def damaged(path: Path) -> InputError:
    return InputError(f"{path}: has other columns or rows than dfoc wrote. Run it again.")


def read_records(path: Path) -> list[dict[str, str]]:
    """Read back a table of text and numbers, with each cell as it was before `inert`."""

    def live(text: str) -> str:
        return text[1:] if text == inert(text[1:]) else text

    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = ([*map(live, row)] for row in csv.reader(file) if row)
        return [dict(zip(header, row, strict=True)) for row in rows]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: is not as dfoc wrote it ({error}). Run it again.") from None


def is_written_table(path: Path) -> bool:
    """Return whether a file is empty, or starts just as `write_table` would have started it."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = list(itertools.islice(file, _ROWS_AT_ONCE)) or ["time"]
        again = [",".join(f"{float(cell):.12g}" for cell in row.split(",")) + "\n" for row in rows]
    except (OSError, ValueError):
        return False
    return header.partition(",")[0].rstrip("\n") == "time" and again == rows


def read_table(path: Path) -> Samples:
    """Read back what `write_table` wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = filter(None, csv.reader(file))
        values = np.array(rows, dtype=float).reshape(len(rows), len(header))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: is not as dfoc wrote it ({error}). Run it again.") from None
    return dict(zip(header, values.T, strict=True))
