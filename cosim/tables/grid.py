"""A file's cells as text, with the places they came from, and the limits on their number."""

from collections.abc import Sequence
from dataclasses import dataclass

from cosim.errors import InputError

MAX_BYTES = 100_000_000  # of a file, and of a workbook once unpacked
MAX_ROWS = 2_000_000
MAX_CELLS = 15_000_000


def check_size(source: str, count: int, limit: int, what: str) -> None:
    """Refuse a file before its `count` of bytes, rows or cells exhausts the memory."""
    if count > limit:
        raise InputError(
            f"{source} is too large: the limit is {limit:,} {what}; keep only the columns and "
            "the period that you need, or fewer samples"
        )


@dataclass(frozen=True)
class Grid:
    """Rows of text, which may differ in length."""

    source: str
    """The file, and the sheet if it has any, as messages name them."""
    rows: list[list[str]]
    lines: Sequence[int]
    """The line of the file on which each row starts."""
    delimiter: str | None = None
    """What separated the cells; None if they were never joined, and so cannot have shifted."""

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"

    def cells(self, column: int, heading: str) -> "Cells":
        texts = [row[column].strip() if column < len(row) else "" for row in self.rows]
        return Cells(self.source, heading, texts, self.lines)


@dataclass(frozen=True)
class Cells:
    """One column of a grid."""

    source: str
    heading: str
    texts: list[str]
    lines: Sequence[int]
    """Empty for the value of an option, which is read like a cell but is on no line."""

    def error(self, row: int, problem: str) -> InputError:
        place = f"line {self.lines[row]}, column" if self.lines else "option"
        return InputError(
            f"{self.source}, {place} '{self.heading:.60}': {self.texts[row][:60]!r} {problem}"
        )


def spread(rows: Sequence[object], count: int) -> slice:
    """Return the slice that takes about `count` rows evenly from `rows`."""
    return slice(None, None, max(1, len(rows) // count))
