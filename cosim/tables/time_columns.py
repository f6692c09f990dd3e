"""Which columns hold the time. A column is the time only on evidence."""

import re
import warnings
from dataclasses import replace

import numpy as np

from controllers.interface import Array
from cosim.errors import DfocWarning, InputError, suggest
from cosim.tables import headings
from cosim.tables.format import TableFormat
from cosim.tables.numbers import is_number
from cosim.tables.sheet import Cells, Sheet
from cosim.tables.timestamps import is_clock, is_date, is_moment

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_COUNTER = re.compile(
    r"#|[ikn]|n[or]|num(ber)?|\w*id|idx|index|key|unnamed|rows?|line|samples?|scan|sweep|rec(ord)?"
    r"|count(er)?|step|frame|seq(uence)?|iter(ation)?|cycle|point|tick|entry"
)


def find_column(sheet: Sheet, wanted: str | int) -> int | None:
    """Return the first column with a name or a number."""
    names = [column.prefix + column.heading for column in sheet.columns]
    found = (
        []
        if str(wanted).isdigit() and not sheet.numbered
        else headings.columns_named(names, wanted)
    )
    for index, column in enumerate(sheet.columns):
        if headings.fold(str(wanted)) in map(headings.fold, column.aliases):
            found.append(index)
    return found[0] if found else None


def option_column(sheet: Sheet, option: str, wanted: str | int) -> int:
    """Return the column that an option names."""
    if (found := find_column(sheet, wanted)) is None:
        hint = suggest(str(wanted), map(sheet.name, range(len(sheet.columns))))
        raise InputError(f"{sheet.source}: {option} '{wanted}' is no column of the file; {hint}")
    return found


def find_time(sheet: Sheet, format: TableFormat, may_guess: bool) -> list[int]:
    """Return the column of the time, or those that make it together."""
    names = [column.heading for column in sheet.columns]
    named = headings.time_columns(names)
    if format.time_column is not None:
        return with_its_date(sheet, option_column(sheet, "time_column", format.time_column), named)
    folded = [headings.fold(name) for name in names]
    if not named and set(_CALENDAR[:3]) <= set(folded):
        return [folded.index(part) for part in _CALENDAR if part in folded]
    first = next((i for i, column in enumerate(sheet.columns) if column.heading or column.first), 0)
    stamped = [i for i, column in enumerate(sheet.columns) if is_moment(column.first)]
    spelt_out = [i for i, name in enumerate(folded) if name.removesuffix("s") in _CALENDAR[2:]]
    hinted = [i for i, name in enumerate(names) if headings.hints_at_time(name)]
    rising = [i for i in hinted if _is_rising(sheet, i)]
    evidence = [
        named,
        [first] * (first in stamped or first in rising),
        stamped,
        spelt_out,
        [first] * (first in hinted or _has_unit_of_time(sheet, first)),
    ]
    if found := next(filter(None, evidence), None):
        columns = with_its_date(sheet, found[0], named)
        if len(columns) == 1 and is_date(sheet.columns[found[0]].first):
            # Beside a finer time, the date is only a label.
            return [next((i for i in named if not is_date(sheet.columns[i].first)), found[0])]
        return columns
    if rising and all(is_kin(sheet, [rising[0]], [other]) for other in rising[1:]):
        return rising[:1]
    return [_presumed(sheet, first, format, may_guess and not rising)]


def _has_unit_of_time(sheet: Sheet, index: int) -> bool:
    column = sheet.columns[index]
    bracket = headings.stated_unit(headings.split_heading(column.heading)[1])
    beside = re.sub(r"^[-+\d.,]+ ?", "", column.first)
    stated = [bracket, column.unit, beside, *headings.words(column.heading)]
    return any(headings.is_time_unit(unit or "") for unit in stated)


def _presumed(sheet: Sheet, first: int, format: TableFormat, may_guess: bool) -> int:
    """Return the first column if only its values speak for it, and say so; else refuse."""
    values, name = _sampled_numbers(sheet, first), sheet.name(first)
    steps = np.diff(values)
    counts = any(map(_COUNTER.fullmatch, headings.words(sheet.columns[first].heading) or [name]))
    counts |= len(steps) > 0 and bool(np.median(steps) == 1) and not (values % 1).any()
    even = len(steps) > 1 and np.mean(np.abs(steps - np.median(steps)) < 0.1 * steps) > 0.8
    likely = len(values) > 0 and (steps >= 0).all() and (values[0] == 0 or even)
    if not may_guess or not (format.time_unit or (likely and not counts)):
        names = ", ".join(map(sheet.name, range(min(len(sheet.columns), 12))))
        why = f", and '{name}' may only count the rows" if counts and len(values) else ""
        raise InputError(
            f"{sheet.source}: no column is clearly the time{why}; set time_column to the name or "
            f"number of one of {names}, and time_unit if it is not in seconds"
        )
    warnings.warn(
        f"{sheet.source}: no column is named like a time, so the first, '{name}', is taken for it, "
        f"in {format.time_unit or 's'}; set time_column to confirm or change that",
        DfocWarning,
        stacklevel=2,
    )
    return first


def _sampled_numbers(sheet: Sheet, column: int) -> Array:
    """Return roughly the numbers in a column's sample; none if it starts with anything else."""
    if not is_number(sheet.columns[column].first):
        return np.empty(0)
    texts = (text.replace(",", ".") for text in sheet.columns[column].sample)
    return np.array([float(t) for t in texts if re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", t)])


def _is_rising(sheet: Sheet, column: int) -> bool:
    """Return whether a column's numbers go up as a time's do, also if each tag starts anew."""
    steps = np.diff(_sampled_numbers(sheet, column))
    return bool((steps > 0).any() and (steps < 0).sum() <= (steps > 0).sum() / 10)


def with_its_date(sheet: Sheet, column: int, named: list[int]) -> list[int]:
    """Return a column, together with the date or the time of day that completes it."""
    near = [i for i in (column + 1, column - 1, *named) if 0 <= i < len(sheet.columns)]
    if is_date(sheet.columns[column].first):
        return [column, *[i for i in near if is_clock(sheet.columns[i].first)][:1]]
    if is_clock(sheet.columns[column].first):
        near.sort(key=lambda i: i != column - 1)
        return [*[i for i in near if is_date(sheet.columns[i].first)][:1], column]
    return [column]


def time_cells(sheet: Sheet, columns: list[int]) -> Cells:
    """Return the time as one column, joining a date and its time of day or a calendar's parts."""
    first, *rest = map(sheet.cells, columns)
    if not rest:
        return first
    heading = " ".join(map(sheet.name, columns))
    if len(columns) == 2:
        date, clock = first.as_text(), rest[0].as_text().copy()
        clock[(clock == "") & (date != "")] = "?"
        return replace(first, heading=heading, contents=np.strings.strip(date + " " + clock))
    parts = {
        headings.fold(sheet.columns[i].heading): c for i, c in zip(columns[1:], rest, strict=True)
    }
    texts = first.as_text()
    for part, mark in zip(_CALENDAR[1:], "-- ::", strict=True):
        cells = parts[part].as_text() if part in parts else np.zeros_like(texts) + "0"
        texts = texts + mark + np.where(cells == "", "?", np.strings.zfill(cells, 2))
    return replace(first, heading=heading, contents=texts)


def named_after(sheet: Sheet, time: list[int], data: list[int]) -> list[int]:
    """Return the columns that a time's heading names, as "y Time" does "y Value"."""
    tag = headings.owner(sheet.columns[time[-1]].heading)
    found = []
    for index in data if tag else []:
        words = headings.tokens(re.sub(r"Value[XY]\b", "", sheet.columns[index].heading))
        if tag in (words[: len(tag)], words[-len(tag) :]):
            found.append(index)
    return found


def is_kin(sheet: Sheet, main: list[int], other: list[int]) -> bool:
    """Return whether the headings show that two columns are the times of different tags."""
    first, second = (sheet.columns[columns[-1]] for columns in (main, other))
    if is_moment(first.first) != is_moment(second.first) or len(main) != len(other):
        return False
    if first.heading == second.heading:
        return True
    if not is_moment(second.first) and not _is_rising(sheet, other[0]):
        return False
    if (
        len({re.sub(r"(?<=[ _])[A-Z]$|[\W\d_]", "", column.heading) for column in (first, second)})
        == 1
    ):
        return True  # time and time.1, or Time A and Time B
    data = [
        index
        for index, column in enumerate(sheet.columns)
        if not (is_moment(column.first) or headings.hints_at_time(column.heading))
    ]
    # Beside a plain time, a number such as "pump time" may as well be a reading.
    tagged = is_moment(first.first) or named_after(sheet, main, data)
    return bool(tagged and named_after(sheet, other, data))
