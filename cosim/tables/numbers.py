"""Numbers as people write them, with either decimal mark and with grouped thousands."""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.tables.format import TableFormat
from cosim.tables.sheet import Cells, Sheet, characters, distinct

_NUMBER = re.compile(
    r"[-+−–]?[.,]?\d[\d.,]{0,400}(?:[ \xa0\u202f'’]\d{3}[\d.,]*+)*+(?<!,)(?:[eE][-+−]?\d+)?"
)
_MISSING = re.compile(
    r"|[-+]?(?:nan|inf|infinity|∞)|n/?a|n\.a\.|<na>|null|none|missing|[-–—?]+"
    r"|#(?:n/a|nv|i/t|[\w/]+[!?])",  # a spreadsheet's errors
    re.IGNORECASE,
)
# What historians and loggers write in place of a value that they failed to get.
_FAILURE = re.compile(
    r"(?:\[-\d+\] ?.*|bad(?:[ _:(-].*|[a-z]*)|uncertain.*|questionable|doubtful|invalid(?: data)?"
    r"|(?:i/o )?time ?out|(?:comm|calc|sensor|equip)[a-z.]* ?(?:fail(?:ed|ure)?|error|off)"
    r"|fail(?:ed|ure)?|fault|err(?:or)?|no (?:good )?(?:data|value|result|sample|signal)|nodata"
    r"|scan off|scan timeout|shutdown|intf shut|pt created|configure|unit down|tag not found"
    r"|not connect(?:ed)?|disconnected|(?:arc )?off-?line|out of (?:serv(?:ice)?|range)|stale"
    r"|unavailable|unknown|not available"
    r"|[-+]?(?:over|under) ?(?:range|flow|load)|[-+]over|burn ?out|nat|\(null\)|\\n|\*+)",
    re.IGNORECASE,
)
_LONGEST = 28  # characters of a number that NumPy is given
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


def is_failure(text: str) -> bool:
    """Return whether `text` is a word such as Bad or I/O Timeout."""
    return _FAILURE.fullmatch(text) is not None


def is_reading(text: str) -> bool:
    """Return whether `text` is what a column of values may hold."""
    number = is_number(text.removesuffix("%").rstrip())
    return number or is_missing(text) or is_failure(text) or text.casefold() in _SWITCHES


def read_numbers(cells: Cells, sheet: Sheet, format: TableFormat, percent: float = 100) -> Array:
    """Return a column of `sheet` as numbers, NaN where it has none. 50% is 50 / `percent`."""
    markers = format.missing or ()
    if cells.is_text:
        words = {marker.casefold() for marker in markers if isinstance(marker, str)}
        letters = characters(cells.contents, _LONGEST)
        mark = format.decimal or _decimal_mark(cells, letters, sheet)
        values = _parse(cells, letters, mark, words, percent)
    else:
        values = cells.contents.astype(float)
    values[np.isinf(values) | np.isin(values, missing_numbers(format))] = np.nan
    return values


def missing_numbers(format: TableFormat) -> list[float]:
    texts = map(str, format.missing or ())
    return [float(text) for text in texts if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text)]


def _parse(
    cells: Cells, letters: NDArray[np.uint8], mark: str, missing: set[str], percent: float
) -> Array:
    """Leave the plain numbers to NumPy, and judge each of the other texts once."""
    width = letters.shape[1]
    usual = np.isin(np.arange(256), list(f"\0eE+-{mark}0123456789".encode()))
    plain = np.zeros(len(letters), bool)
    for place in letters.T[:3]:
        plain |= place - ord("0") < 10
    plain[np.flatnonzero(~usual[letters]) // width] = False
    if width == _LONGEST:
        plain &= letters[:, -1] == 0
    values = np.empty(len(letters))
    try:
        numbers = letters if plain.all() else letters[plain]
        numbers = np.where(numbers == ord(","), np.uint8(ord(".")), numbers)
        values[plain] = numbers.view(f"S{width}")[:, 0].astype(float)
    except ValueError:
        plain[:] = False
    odd = cells.take(np.flatnonzero(~plain))
    firsts, codes = distinct(odd.contents)
    values[~plain] = np.array([_number(odd, row, mark, missing, percent) for row in firsts])[codes]
    return values


def _number(cells: Cells, row: int, mark: str, missing: set[str], percent: float) -> float:
    text = cells.text(row).translate(_MINUS)
    if is_missing(text) or is_failure(text) or text.casefold() in missing:
        return math.nan
    if text.casefold() in _SWITCHES:
        return _SWITCHES[text.casefold()]
    per = percent if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if not is_number(text):
        raise cells.error(
            row,
            "is not a number; write it like -12.5, with any unit in the header, or list it under "
            "missing if it stands for no value",
        )
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    if _OTHER[mark] not in text:
        with contextlib.suppress(ValueError):
            return float(text.replace(",", ".")) / per
    raise cells.error(
        row, f"is not a number with '{mark}' as its decimal mark; correct it, or set decimal"
    )


def _decimal_mark(cells: Cells, letters: NDArray[np.uint8], sheet: Sheet) -> str:
    """Infer the mark. One that may group thousands is taken to do so only on the column's proof."""
    counts = {mark: np.einsum("ij->i", (letters == ord(mark)).view(np.uint8)) for mark in ".,"}
    present = [mark for mark in ".," if counts[mark].any()]
    if not present:
        return "."
    for mark, other in _OTHER.items():
        several = (counts[other] > 0) & (counts[mark] + counts[other] > 1)
        if any(_is_grouped(text, mark) for text in cells.take(np.flatnonzero(several)).as_text()):
            return mark
    sample = [text for column in sheet.columns for text in column.sample]
    # Points are the default, but for the semicolon files of countries that group with them.
    usual = _proven_marks(sample, ".,") or ([] if sheet.delimiter == ";" else ["."])
    if usual == present and len(usual) == 1:
        return usual[0]
    proven = [
        m
        for m in present
        if _proven_marks(map(cells.text, np.flatnonzero(counts[m] == 1).tolist()), m)
    ] or usual
    if proven != present or len(proven) > 1:
        for row in np.flatnonzero(counts["."] + counts[","] == 1).tolist():
            text = cells.text(row).rstrip("% ")
            if _EITHER_WAY.fullmatch(text) and proven != [text[-4]]:
                raise cells.error(
                    row,
                    f"may mean {text.replace(',', '.')} or {text[:-4]}{text[-3:]}; "
                    'set decimal = "," or decimal = "." to say which is the decimal mark',
                )
    return proven[0] if proven else "."


def _is_grouped(text: str, mark: str) -> bool:
    return _GROUPED[mark].fullmatch(text.translate(_MINUS)) is not None


def _proven_marks(texts: Iterable[str], marks: Iterable[str]) -> list[str]:
    """Return those of `marks` that some number uses where it cannot group thousands."""
    return [
        mark
        for mark in marks
        if any(
            text.count(mark) == 1
            and _OTHER[mark] not in text
            and is_number(text)
            and not _EITHER_WAY.fullmatch(text)
            for text in (text.rstrip("% ") for text in texts)
        )
    ]
