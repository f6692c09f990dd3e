"""Text files: their encoding, and the delimiter between their cells."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from cosim.errors import InputError
from cosim.tables.grid import SHORT, Grid, Stretch, stretches
from cosim.tables.header import count_values
from cosim.tables.sheet import MAX_CELLS, MAX_ROWS, TEXT, Contents, check_size

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A comma or a space may be inside a value, so they separate only when nothing else does.
_DELIMITERS = "\t;|, "
_PIECE = 2**18  # characters that are split at one time
_SAMPLED = 2000  # characters of a line that show its delimiter
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_WORD = re.compile(
    r'"[^"]*"|[#%]\s+\S+(?:\s+\[[^\]]{0,40}\])?|\[[^\]]{0,40}\]|\S+(?:\s+\[[^\]]{0,40}\])?'
)


def decode(source: str, data: bytes, encoding: str | None) -> list[str]:
    """Return a text file in pieces of whole lines. A byte-order mark outranks `encoding`."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding is None and abs(even - odd) > len(head) / 3:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding is None and len(_CONTROL.findall(data[:4096].rstrip(b"\0"))) > 4:
        raise InputError(f"{source} is a binary file of an unknown kind; export it as CSV")
    try:
        pieces = list(_pieces(data, encoding or "utf-8"))
    except UnicodeError:
        try:
            pieces = list(_pieces(data, encoding or "cp1252"))
        except UnicodeError:
            text = data.decode(encoding or "cp1252", "replace").partition("\ufffd")[0]
            line = text.count("\n") + 1
            raise InputError(
                f"{source}, line {line}: this is not {encoding or 'UTF-8 or Windows-1252'} text; "
                "set encoding, or save the file as UTF-8 CSV"
            ) from None
    # Loggers pad files with zeros, and DOS ends them with Ctrl-Z.
    pieces = [*pieces[:-1], "".join(pieces[-1:]).rstrip("\0\x1a")]
    line = 0
    for piece in pieces:
        line += piece.partition("\0")[0].count("\n")
        if "\0" in piece:
            raise InputError(f"{source}, line {line + 1}: this is not text; save it as CSV")
    check_size(source, line, MAX_ROWS, "rows")
    return pieces


def _pieces(data: bytes, encoding: str) -> Iterator[str]:
    file = io.TextIOWrapper(io.BytesIO(data), encoding)
    while piece := file.read(_PIECE) + file.readline():
        for _ in range(100):  # a quoted cell may run over several lines
            if not _is_open(piece):
                break
            piece += file.readline()
        yield piece.replace("\ufeff", "")  # joined files keep their marks


def _is_open(piece: str) -> bool:
    return '"' in piece and piece.count('"') % 2 == 1


def lines_of(pieces: Iterable[str]) -> Iterator[str]:
    for piece in pieces:
        yield from piece.removesuffix("\n").split("\n")


def split_cells(source: str, pieces: list[str]) -> Grid:
    """Split a text at the delimiter that makes values of its lines. This uses up `pieces`."""
    lines = list(lines_of(pieces[:: max(1, len(pieces) // 4)]))
    sample = [line[:_SAMPLED] for line in lines[:: max(1, len(lines) // 100)]]
    scores = {
        delimiter: sum(count_values(_split(line, delimiter)[:50]) > 1 for line in sample)
        for delimiter in _DELIMITERS
    }
    if not any(scores.values()):  # no row has two values: go by the characters alone
        scores = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS[:-1]}
    delimiter = next(mark for mark, score in scores.items() if 2 * score >= max(scores.values()))
    check_cells(source, pieces, delimiter)
    return Grid(source, _stretches(source, pieces, delimiter), delimiter)


def check_cells(source: str, pieces: list[str], delimiter: str) -> None:
    """Refuse a text that would split into too many cells."""
    marks = " \t" if delimiter == " " else delimiter
    check_size(source, sum(text.count(m) for m in marks for text in pieces), MAX_CELLS, "cells")


def _stretches(source: str, pieces: list[str], delimiter: str) -> Iterator[Stretch]:
    first = 1
    while pieces:
        piece = pieces.pop(0)
        lines = piece.removesuffix("\n").split("\n")
        if (columns := _regular(piece, lines, delimiter)) is not None:
            numbers = first + np.arange(len(lines))
            yield Stretch(numbers, np.full_like(numbers, len(columns)), columns)
        elif delimiter != " " and '"' in piece:
            yield from stretches(_split_quoted(source, lines, first, delimiter))
        else:
            yield from stretches(enumerate((_split(line, delimiter) for line in lines), first))
        first += len(lines)


def _regular(piece: str, lines: list[str], delimiter: str) -> Contents | None:
    """Return the columns of lines that all have the same number of cells, as most lines do."""
    special = '"[#%' if delimiter == " " else [' "'] * ('"' in piece)
    if not piece.strip() or any(mark in piece for mark in special) or _is_open(piece):
        return None
    between = None if delimiter == " " else delimiter
    split = partial(np.loadtxt, lines, comments=None, delimiter=between, quotechar='"', ndmin=2)
    with contextlib.suppress(ValueError):
        cells: Contents = split(dtype=f"S{SHORT}" if piece.isascii() else object)
        if cells.dtype.kind == "S" and cells.view(np.uint8)[:, SHORT - 1 :: SHORT].any():
            cells = split(dtype=object)  # some were cut short
        if len(cells) == len(lines):
            return (cells.astype(TEXT) if cells.dtype.kind == "O" else cells).T
    return None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _split_quoted(
    source: str, lines: list[str], first: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Split lines where a quoted cell may run over several, as long as it swallows no data."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            swallowed = lines[done + 1 : reader.line_num]
            if any(count_values(line.split(delimiter)) > 1 for line in swallowed):
                raise csv.Error
            yield first + done, row
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"{source}, line {first + done}: {lines[done][:60]!r} opens a quotation mark that is "
            "not closed; close it or remove it"
        ) from None
