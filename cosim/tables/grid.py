"""A file's rows of text, kept in little more memory than the file takes."""

import bisect
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cosim.tables.sheet import MAX_CELLS, MAX_ROWS, TEXT, Contents, Indices, check_size

_BATCH = 5000  # rows


class Stretch(NamedTuple):
    """Some successive rows of a file."""

    lines: Sequence[int]
    widths: Sequence[int]
    """The number of cells on each row."""
    columns: Iterable[Sequence[str]]
    """With empty cells where a row is too short."""


def stretches(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Stretch]:
    """Gather rows, each with its line."""
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, _BATCH)):
        lines, cells = zip(*batch, strict=True)
        yield Stretch(lines, list(map(len, cells)), itertools.zip_longest(*cells, fillvalue=""))


class Grid:
    """Rows of text, which may differ in length.

    `delimiter` is what separated the cells, or None if they were never joined, and so cannot have
    shifted.
    """

    def __init__(self, source: str, parts: Iterable[Stretch], delimiter: str | None = None) -> None:
        self.source, self.delimiter = source, delimiter
        # A string for each cell would take ten times the room of one for each stretch and column.
        self._joined: list[list[str]] = []
        self._starts = [0]
        self._open: tuple[int, list[list[str]]] = -1, []
        lines, widths, cells = [np.empty(0, np.intp)], [np.empty(0, np.int32)], 0
        for part in parts:
            self._starts.append(self._starts[-1] + len(part.lines))
            cells += len(part.lines) * (max(part.widths) - 1)
            check_size(source, self._starts[-1] - 1, MAX_ROWS, "rows")
            check_size(source, cells, MAX_CELLS, "cells")
            self._joined.append(["\0".join(column) for column in part.columns])
            lines.append(np.array(part.lines, np.intp))
            widths.append(np.array(part.widths, np.int32))
        self.lines, self.widths = np.concatenate(lines), np.concatenate(widths)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        part = bisect.bisect_right(self._starts, row) - 1
        if self._open[0] != part:
            self._open = part, [column.split("\0") for column in self._joined[part]]
        return [cells[row - self._starts[part]] for cells in self._open[1][: self.widths[row]]]

    def column(self, column: int, rows: Indices) -> Contents:
        """Return the cells of a column on some ascending rows, with no space around them."""
        found = np.zeros(len(rows), TEXT)
        bounds = itertools.pairwise(np.searchsorted(rows, self._starts).tolist())
        for joined, start, (first, last) in zip(self._joined, self._starts, bounds, strict=False):
            if column < len(joined) and first < last:
                cells = joined[column].split("\0")
                if last - first < len(cells):
                    cells = [cells[row] for row in (rows[first:last] - start).tolist()]
                found[first:last] = list(map(str.strip, cells))
        return found
