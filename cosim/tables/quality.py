"""The columns in which a historian marks each value as good or bad."""

import re

import numpy as np
from numpy.typing import NDArray

from cosim.tables.format import TableFormat
from cosim.tables.headings import tokens
from cosim.tables.numbers import is_failure
from cosim.tables.sheet import Cells, RawColumn, Sheet, distinct
from cosim.tables.tags import is_value_column

_QUALITY = frozenset(
    {"quality", "qual", "qualität", "validity", "questionable", "dataintegrity", "opcquality"}
)
_STATUS = frozenset({"status", "flag", "flags", "valid", "good"})
_FILLERS = frozenset({"opc", "data", "code", "is", "value", "string", "text", "detail"})
_GOOD = re.compile(r"|good.*|ok|valid|normal|gut", re.IGNORECASE)
_BAD = re.compile(r"suspect|missing|schlecht|not ok|nok", re.IGNORECASE)
_OPC_GOOD = 192  # the two bits of OPC DA's quality that mean good


def find_quality(sheet: Sheet, data: list[int], format: TableFormat) -> dict[int, list[int]]:
    """Return, for each column of quality among `data`, the columns that it judges."""
    lone = any(is_value_column(sheet.columns[index]) for index in data)
    marks = [index for index in data if _is_quality(sheet.columns[index], lone, format)]
    values = [index for index in data if index not in marks]
    found = {}
    for mark in marks:
        tag = [w for w in tokens(sheet.columns[mark].heading) if w not in _QUALITY | _STATUS]
        tag = [word for word in tag if word not in _FILLERS]
        named = {i: [w for w in tokens(sheet.columns[i].heading) if w != "value"] for i in values}
        found[mark] = [i for i in values if tag and named[i] == tag] or [
            i for i in values if tag and named[i][: len(tag)] == tag and abs(i - mark) == 1
        ]
        if not tag or (not found[mark] and "".join(tag).isdigit()):
            earlier = [index for index in values if index < mark]
            shared = len({sheet.columns[i].heading for i in marks}) == len(marks) and not tag
            found[mark] = values if shared else earlier[-1:]
    # Some historians give a code of their own beside OPC's, which alone is known here.
    opc = [i for i in marks if lone and found[i] and str(_OPC_GOOD) in sheet.columns[i].sample]
    for mark in marks if opc else ():
        if mark not in opc and sheet.columns[mark].first.isdigit() and found[mark] == found[opc[0]]:
            found[mark] = []
    return found


def _is_quality(column: RawColumn, lone: bool, format: TableFormat) -> bool:
    """Steam has a quality and a pump has a status too, so the cells must bear the heading out."""
    words, marks = set(tokens(column.heading)), set(column.sample) - {""}
    if not words & (_QUALITY | _STATUS) or not marks:
        # With no heading, the marks must speak for themselves.
        plain = all(re.match(r"(?i)good|bad|uncertain", mark) for mark in marks)
        return bool(marks) and not words and plain
    if marks & {str(mark) for mark in format.good_quality or ()}:
        return True
    if words & _QUALITY:
        plain = not words - _QUALITY - _FILLERS
        known = any(_GOOD.fullmatch(mark) or _is_bad(mark) for mark in marks)
        coded = all(map(str.isalnum, marks))
        return known or (coded and (str(_OPC_GOOD) in marks or (lone and plain)))
    switch = lone and bool(words & {"valid", "good"})
    named = any(re.match(r"(?i)good|bad", mark) for mark in marks)
    return switch or named or (lone and all(_GOOD.fullmatch(m) or _is_bad(m) for m in marks))


def _is_bad(mark: str) -> bool:
    return is_failure(mark) or _BAD.fullmatch(mark) is not None


def is_good(cells: Cells, format: TableFormat) -> NDArray[np.bool_]:
    """Return whether each mark says that its value is good."""
    firsts, codes = distinct(cells.contents)
    marks = [cells.text(row).casefold().replace("nan", "") for row in firsts]
    if format.good_quality is not None:
        good = {str(mark).casefold() for mark in format.good_quality}
        return np.array([mark in good for mark in marks])[codes]
    words = set(tokens(cells.heading))
    yes_or_no = bool(words & {"questionable", "valid", "good"})
    verdicts = []
    for row, mark in zip(firsts, marks, strict=True):
        if _GOOD.fullmatch(mark) or _is_bad(mark):
            verdicts.append(not _is_bad(mark))
        elif mark in ("true", "false") or (yes_or_no and mark in "01"):
            verdicts.append((mark in ("true", "1")) != ("questionable" in words))
        elif mark.isdecimal() and str(_OPC_GOOD) in marks:
            verdicts.append(int(mark) & _OPC_GOOD == _OPC_GOOD)
        elif len(marks) == 1:  # whatever it means, it sets no value apart
            verdicts.append(True)
        else:
            raise cells.error(
                row,
                "may mark a good value or a bad one, since systems differ; set good_quality to "
                f"those of {', '.join(cells.text(first) for first in firsts[:8])} that mean good",
            )
    return np.array(verdicts)[codes]
