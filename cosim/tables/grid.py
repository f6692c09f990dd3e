"""A file's rows of text, kept in little more memory than the file takes."""

import bisect
import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.tables.sheet import MAX_CELLS, MAX_ROWS, TEXT, Contents, Indices, characters, check_size

SHORT = 40  # characters
_BATCH = 5000  # rows


class Stretch(NamedTuple):
    """Some successive rows of a file."""

    lines: Sequence[int] | Indices
    widths: Sequence[int] | Indices
    """The number of cells on each row."""
    columns: Iterable[Contents]
    """With empty cells where a row is too short."""


def stretches(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Stretch]:
    """Gather rows, each with its line."""
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, _BATCH)):
        lines, cells = zip(*batch, strict=True)
        columns = (np.array(texts, TEXT) for texts in itertools.zip_longest(*cells, fillvalue=""))
        yield Stretch(lines, list(map(len, cells)), columns)


def _compact(cells: Contents) -> Contents:
    """Return short ASCII texts as bytes of one width, which take least room and convert fastest."""
    width = int(np.strings.str_len(cells).max(initial=1))
    with contextlib.suppress(UnicodeError):
        return cells.astype(f"S{width}") if width <= SHORT else cells
    return cells


class Grid:
    """Rows of text, which may differ in length.

    `delimiter` is what separated the cells, or None if they were never joined, and so cannot have
    shifted.
    """

    def __init__(self, source: str, parts: Iterable[Stretch], delimiter: str | None = None) -> None:
        self.source, self.delimiter = source, delimiter
        self._parts: list[list[Contents]] = []
        self._starts = [0]
        self._open: tuple[int, list[list[str]]] = -1, []
        lines, widths, cells = [np.empty(0, np.intp)], [np.empty(0, np.int32)], 0
        for part in parts:
            self._starts.append(self._starts[-1] + len(part.lines))
            cells += len(part.lines) * (int(np.max(part.widths)) - 1)
            check_size(source, self._starts[-1] - 1, MAX_ROWS, "rows")
            check_size(source, cells, MAX_CELLS, "cells")
            self._parts.append(list(map(_compact, part.columns)))
            lines.append(np.asarray(part.lines, np.intp))
            widths.append(np.asarray(part.widths, np.int32))
        self.lines, self.widths = np.concatenate(lines), np.concatenate(widths)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        part = bisect.bisect_right(self._starts, row) - 1
        if self._open[0] != part:
            self._open = part, [cells.astype(TEXT).tolist() for cells in self._parts[part]]
        return [cells[row - self._starts[part]] for cells in self._open[1][: self.widths[row]]]

    def initials(self, column: int) -> NDArray[np.uint8]:
        """Return the first character of a column's cell on every row, and 0 where it has none."""
        found = np.zeros(len(self), np.uint8)
        for part, (first, last) in zip(self._parts, itertools.pairwise(self._starts), strict=True):
            if column < len(part):
                found[first:last] = characters(np.strings.lstrip(part[column]), 1)[:, 0]
        return found

    def column(self, column: int, rows: Indices) -> Contents:
        """Return the cells of a column on some ascending rows, with no space around them."""
        kinds = [part[column].dtype for part in self._parts if column < len(part)]
        short = kinds and all(kind.kind == "S" for kind in kinds)
        found = np.zeros(len(rows), np.result_type(*set(kinds)) if short else TEXT)
        bounds = itertools.pairwise(np.searchsorted(rows, self._starts).tolist())
        for part, start, (first, last) in zip(self._parts, self._starts, bounds, strict=False):
            if column < len(part):
                found[first:last] = np.strings.strip(part[column][rows[first:last] - start])
        return found
