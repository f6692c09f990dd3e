"""Text files: their encoding, and the delimiter between their cells."""

import codecs
import csv
import re
from collections.abc import Iterator

from cosim.errors import InputError
from cosim.tables.grid import MAX_CELLS, MAX_ROWS, Grid, check_size, spread
from cosim.tables.layout import count_values

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A comma or a space may be inside a value, so they separate only when nothing else does.
_DELIMITERS = "\t;|, "
_SAMPLED = 2000  # characters of a line that show its delimiter
_WORD = re.compile(
    r'"[^"]*"|[#%]\s+\S+(?:\s+\[[^\]]{0,40}\])?|\[[^\]]{0,40}\]|\S+(?:\s+\[[^\]]{0,40}\])?'
)


def decode(source: str, data: bytes, encoding: str | None) -> list[str]:
    """Return the lines of a text file. A byte-order mark outranks `encoding`."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            text = data.decode(encoding or "cp1252")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, line {line}: this is not {encoding or 'UTF-8 or Windows-1252'} text; "
            "set encoding, or save the file as UTF-8 CSV"
        ) from None
    # Loggers pad files with zeros, DOS ends them with Ctrl-Z, and joined files keep their marks.
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}, line {line}: this is not text; save it as CSV or .xlsx")
    check_size(source, text.count("\n"), MAX_ROWS, "rows")
    return text.split("\n")


def split_cells(source: str, lines: list[str]) -> Grid:
    """Split lines at the delimiter that makes values of them."""
    sample = [line[:_SAMPLED] for line in lines[spread(lines, 100)]]
    scores = {
        delimiter: sum(count_values(next(_rows([line], delimiter))[:50]) > 1 for line in sample)
        for delimiter in _DELIMITERS
    }
    if not any(scores.values()):  # no row has two values: go by the characters alone
        scores = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS[:-1]}
    delimiter = next(mark for mark, score in scores.items() if 2 * score >= max(scores.values()))
    check_cells(source, lines, delimiter)
    if delimiter == " " or not any('"' in line for line in lines):
        return Grid(source, list(_rows(lines, delimiter)), range(1, len(lines) + 1), delimiter)
    return _split_quoted(source, lines, delimiter)


def check_cells(source: str, lines: list[str], delimiter: str) -> None:
    """Refuse lines that would split into too many cells."""
    marks = " \t" if delimiter == " " else delimiter
    check_size(source, sum(line.count(m) for m in marks for line in lines), MAX_CELLS, "cells")


def _rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    """Split each line on its own."""
    for line in lines:
        if delimiter == " ":
            yield [word.strip('"') for word in _WORD.findall(line)]
        elif '"' in line:
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            yield line.split(delimiter)


def _split_quoted(source: str, lines: list[str], delimiter: str) -> Grid:
    """Split lines where a quoted cell may run over several, as long as it swallows no data."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, starts, done = [], [], 0
    try:
        for row in reader:
            swallowed = lines[done + 1 : reader.line_num]
            if any(count_values(line.split(delimiter)) > 1 for line in swallowed):
                raise csv.Error
            rows.append(row)
            starts.append(done + 1)
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"{source}, line {done + 1}: {lines[done][:60]!r} opens a quotation mark that is not "
            "closed; close it or remove it"
        ) from None
    return Grid(source, rows, starts, delimiter)
