"""Numbers as people write them, with either decimal mark and with grouped thousands."""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np

from controllers.interface import Array
from cosim.tables.grid import Cells, Grid, spread

_NUMBER = re.compile(
    r"[-+−–]?[.,]?\d[\d.,]{0,400}(?:[ \xa0\u202f'’]\d{3}[\d.,]*+)*+(?<!,)(?:[eE][-+−]?\d+)?"
)
_MISSING = re.compile(
    r"|[-+]?(?:nan|inf|infinity|∞)|n/?a|n\.a\.|<na>|null|none|missing|[-–—?]+"
    r"|#(?:n/a|nv|i/t|[\w/]+[!?])",  # a spreadsheet's errors
    re.IGNORECASE,
)
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_OTHER = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} \xa0\u202f'’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_MINUS = str.maketrans("−–", "--")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def read_numbers(cells: Cells, grid: Grid, decimal: str | None) -> Array:
    """Return a column of `grid` as numbers, NaN where it has none."""
    joined = "\n".join(cells.texts)
    mark = decimal or _decimal_mark(cells, grid, [mark for mark in ".," if mark in joined])
    values = None
    if _OTHER[mark] not in joined and "_" not in joined:  # Python would read 1_0 as ten
        with contextlib.suppress(ValueError):
            texts = cells.texts if mark == "." else [t.replace(",", ".") for t in cells.texts]
            values = np.fromiter(map(float, texts), float, len(texts))
    if values is None:
        values = np.array([_number(cells, row, mark) for row in range(len(cells.texts))])
    return np.where(np.isfinite(values), values, np.nan)


def _number(cells: Cells, row: int, mark: str) -> float:
    text = cells.texts[row].translate(_MINUS)
    if is_missing(text):
        return math.nan
    if text.casefold() in _SWITCHES:
        return _SWITCHES[text.casefold()]
    if not is_number(text):
        raise cells.error(
            row,
            "is not a number; write it like -12.5, with any unit in the header, or leave the "
            "cell empty if the value is missing",
        )
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    if _OTHER[mark] not in text:
        with contextlib.suppress(ValueError):
            return float(text.replace(",", "."))
    raise cells.error(
        row, f"is not a number with '{mark}' as its decimal mark; correct it, or set decimal"
    )


def _decimal_mark(cells: Cells, grid: Grid, present: list[str]) -> str:
    """Infer the mark. One that may group thousands is taken to do so only on the column's proof."""
    if not present:
        return "."
    for mark in ".,":
        other = _OTHER[mark]
        if other in present and any(
            (mark in text or text.count(other) > 1) and other in text and _is_grouped(text, mark)
            for text in cells.texts
        ):
            return mark
    proven = _proven_marks(cells.texts, present)
    if not proven:
        sample = (text.strip() for row in grid.rows[spread(grid.rows, 500)] for text in row)
        # Points are the default, but for the semicolon files of countries that group with them.
        proven = _proven_marks(list(sample), ".,") or ([] if grid.delimiter == ";" else ["."])
    for row, text in enumerate(cells.texts if proven != present or len(proven) > 1 else []):
        if _EITHER_WAY.fullmatch(text) and proven != [text[-4]]:
            raise cells.error(
                row,
                f"may mean {text.replace(',', '.')} or {text[:-4]}{text[-3:]}; "
                'set decimal = "," or decimal = "." to say which is the decimal mark',
            )
    return proven[0] if proven else "."


def _is_grouped(text: str, mark: str) -> bool:
    return _GROUPED[mark].fullmatch(text.translate(_MINUS)) is not None


def _proven_marks(texts: list[str], marks: Iterable[str]) -> list[str]:
    """Return those of `marks` that some number uses where it cannot group thousands."""
    return [
        mark
        for mark in marks
        if any(
            text.count(mark) == 1
            and _OTHER[mark] not in text
            and is_number(text)
            and not _EITHER_WAY.fullmatch(text)
            for text in texts
        )
    ]
