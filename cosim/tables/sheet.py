"""Columns as a file holds them, before any is taken for the time, a tag or a value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError

MAX_BYTES = 100_000_000  # of a file, and of a workbook once unpacked
MAX_ROWS = 2_000_000
MAX_CELLS = 15_000_000

TEXT = np.dtypes.StringDType()
Contents: TypeAlias = NDArray[Any]
"""A column's cells: TEXT, bytes if they are short and ASCII, or numbers if the file has those."""
Indices: TypeAlias = NDArray[np.intp]

_CHUNK = 100_000  # cells that are Python objects at one time


def check_size(source: str, count: int, limit: int, what: str) -> None:
    """Refuse a file before its `count` of bytes, rows or cells exhausts the memory."""
    if count > limit:
        raise InputError(
            f"{source} is too large: the limit is {limit:,} {what}; keep only the columns and "
            "the period that you need, or fewer samples"
        )


@dataclass(frozen=True)
class Cells:
    """One column, with the places that its cells came from."""

    source: str
    heading: str
    contents: Contents
    lines: Indices | None
    """None for the value of an option, which is read like a cell but is on no line."""
    noun: str = "line"

    @property
    def is_text(self) -> bool:
        return bool(self.contents.dtype.kind in "ST")

    def text(self, row: int) -> str:
        cell = self.contents[row]
        if not self.is_text:
            return f"{cell:.15g}"
        return cell.decode() if isinstance(cell, bytes) else str(cell)

    def as_text(self) -> Contents:
        """Return the cells as text, in which a whole number has no point and NaN is empty."""
        if self.is_text:
            return self.contents.astype(TEXT, copy=False)
        firsts, codes = distinct(self.contents)
        return np.array([self.text(row).replace("nan", "") for row in firsts], TEXT)[codes]

    def take(self, rows: Indices | slice) -> Self:
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, contents=self.contents[rows], lines=lines)

    def error(self, row: int, problem: str) -> InputError:
        place = "option" if self.lines is None else f"{self.noun} {self.lines[row]}, column"
        return InputError(
            f"{self.source}, {place} '{self.heading:.60}': {self.text(row)[:60]!r} {problem}"
        )


@dataclass(frozen=True)
class RawColumn:
    heading: str
    """Empty if it has none."""
    read: Callable[[], Contents]
    sample: list[str]
    """Its first cells and some later ones, as text."""
    unit: str | None = None
    """From a row of units, or from what a binary file stores with the column."""
    prefix: str = ""
    """What holds it, such as `run.`, where a file nests its columns."""
    aliases: tuple[str, ...] = ()

    @property
    def first(self) -> str:
        return next(filter(None, self.sample), "")


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns of one length."""

    source: str
    """The file, and the sheet if it has any, as messages name them."""
    columns: list[RawColumn]
    lines: Indices
    """The line of the file on which each row starts."""
    noun: str = "line"
    """What `lines` count: "row" where a file has no lines."""
    delimiter: str | None = None
    numbered: bool = True
    """Whether the columns have an order, so that a number names one."""

    def name(self, column: int) -> str:
        found = self.columns[column]
        return found.prefix + found.heading or str(column + 1)

    def cells(self, column: int) -> Cells:
        contents = self.columns[column].read()
        return Cells(self.source, self.name(column), contents, self.lines, self.noun)


def characters(texts: Contents, longest: int) -> NDArray[np.uint8]:
    """Return the first characters of each text in a row, with zeros after its end.

    Any space beyond ASCII is a plain one there, and any other such character a question mark.
    """
    width = int(np.clip(np.strings.str_len(texts).max(initial=1), 1, longest))
    try:
        plain = texts.astype(f"S{width}", order="C", copy=False)
    except UnicodeError:
        spaced = (" ".join(text.split()).encode("ascii", "replace") for text in texts)
        plain = np.fromiter(spaced, f"S{width}", len(texts))
    return plain.view(np.uint8).reshape(len(texts), width)


def sampled(count: int) -> Indices:
    """Return some of `count` rows: all of a small table, and else a few runs of them."""
    if count <= 1000:
        return np.arange(count)
    starts = np.linspace(0, count - 100, 6).astype(int)
    return np.concatenate([np.arange(start, start + 100) for start in starts])


def distinct(contents: Contents) -> tuple[list[int], Indices]:
    """Return the row on which each different cell first stands, and which of those each row has."""
    if contents.dtype.kind == "f":
        contents = np.ascontiguousarray(contents, float).view(np.int64)  # so that NaN equals NaN
    starts = np.flatnonzero(np.append(len(contents) > 0, contents[1:] != contents[:-1]))
    known: dict[object, int] = {}
    codes = np.empty(len(starts), np.intp)
    for at in range(0, len(starts), _CHUNK):
        keys = contents[starts[at : at + _CHUNK]].tolist()
        for key in dict.fromkeys(keys):
            known.setdefault(key, len(known))
        codes[at : at + _CHUNK] = list(map(known.__getitem__, keys))
    firsts = starts[np.searchsorted(np.maximum.accumulate(codes), np.arange(len(known)))]
    return firsts.tolist(), np.repeat(codes, np.diff(starts, append=len(contents)))
