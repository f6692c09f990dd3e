"""Long tables, in which a row has the value of one tag at one time."""

import re
from collections.abc import Iterator

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.tables.format import TableFormat
from cosim.tables.headings import fold, split_heading
from cosim.tables.numbers import is_reading
from cosim.tables.sheet import Cells, Indices, RawColumn, Sheet, distinct
from cosim.tables.time_columns import option_column
from cosim.tables.timestamps import is_moment

_TAG = re.compile(
    r"(tag|sensor|signal|channel|variable|var|(data|pi)?point|item|metric|param(eter)?|field|node"
    r"|series|attribute|entity|topic)(name|id|index|no|number|path|key)?"
)
_ID = re.compile(r"\w*(id|no|nr|number|index)|unit|well|device|station|name")
_VALUE = re.compile(
    r"(tag|var|num|numeric|float|real|raw|data|process)?(value|val|wert|reading)|pv"
)
_UNIT = re.compile(r"(eng|engineering)?units?(ofmeasure(ment)?)?|uom|eu|einheit")
_MOST_TAGS = 10_000


def _stem(column: RawColumn) -> str:
    return re.sub(r"\W", "", fold(split_heading(column.heading)[0]))


def is_value_column(column: RawColumn) -> bool:
    return _VALUE.fullmatch(_stem(column)) is not None


def is_unit_column(column: RawColumn) -> bool:
    return _UNIT.fullmatch(_stem(column)) is not None


def is_text(column: RawColumn) -> bool:
    """Return whether a column holds words, such as names or remarks, and hardly any values."""
    words = {text for text in column.sample if not is_reading(text) and not is_moment(text)}
    filled = list(filter(None, column.sample))
    return 2 * sum(text in words for text in filled) > len(filled) and not is_value_column(column)


def find_tags(
    sheet: Sheet, data: list[int], time: Array, rows: Indices | slice, format: TableFormat
) -> tuple[list[int], dict[str, Indices]]:
    """Return the columns that tell whose each row is, and by tag its places among `rows`."""
    columns: list[int] = []
    groups = np.zeros(len(time), np.intp)
    labels: list[Cells] = []
    if format.tag_column is False:
        return [], {}
    for column, certain in _candidates(sheet, data, format):
        cells = sheet.cells(column).take(rows)
        firsts, codes = distinct(cells.contents)
        stem = _stem(sheet.columns[column])
        turns = not columns and _alternates(sheet, data, column, codes)
        named = (certain and not columns) or (turns and (stem == "name" or _TAG.fullmatch(stem)))
        few = 1 < len(firsts) <= len(time) / 2
        if not (named or (few and _separates(codes, groups, time))):
            if turns:
                raise InputError(
                    f"{sheet.source}: column '{cells.heading}' may name a tag for each row; set "
                    f'tag_column = "{cells.heading}" if so, or else tag_column = false'
                )
            continue
        columns.append(column)
        labels.append(cells)
        groups = distinct(groups * len(firsts) + codes)[1]
    if not columns:
        return [], {}
    if groups.max() >= _MOST_TAGS:
        raise InputError(
            f"{sheet.source}: column '{labels[0].heading}' names more than {_MOST_TAGS:,} tags; "
            "export those that you need, or set tag_column"
        )
    places = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    ordered = [cells for _, cells in sorted(zip(columns, labels, strict=True))]
    return columns, {".".join(cells.text(at[0]) for cells in ordered): at for at in places}


def _candidates(sheet: Sheet, data: list[int], format: TableFormat) -> Iterator[tuple[int, bool]]:
    """Yield the columns that may hold tags, each with whether its heading settles that."""
    certain, valued = [], any(is_value_column(sheet.columns[index]) for index in data)
    if format.tag_column:
        certain = [option_column(sheet, "tag_column", format.tag_column)]
    elif valued:
        named = [index for index in data if _TAG.fullmatch(_stem(sheet.columns[index]))]
        certain = [i for i in named if is_text(sheet.columns[i])][:1] or [
            i
            for i in named
            if _is_code(sheet.columns[i]) and _ID.fullmatch(_stem(sheet.columns[i]))
        ][:1]
    yield from ((index, True) for index in certain)
    others = [index for index in data if index not in certain]
    # Last come the units, which may well differ from tag to tag.
    for index in sorted(others, key=lambda index: is_unit_column(sheet.columns[index])):
        column = sheet.columns[index]
        named_so = _ID.fullmatch(_stem(column)) or _TAG.fullmatch(_stem(column))
        coded = (named_so or valued) and not is_value_column(column) and _is_code(column)
        if len(data) > 1 and (is_text(column) or coded):
            yield index, False


def _is_code(column: RawColumn) -> bool:
    """Return whether a column repeats a few whole numbers."""
    codes = set(column.sample)
    return all(map(str.isdigit, codes)) and 2 * len(codes) <= len(column.sample)


def _separates(codes: Indices, groups: Indices, time: Array) -> bool:
    """Return whether time stands still or turns back within `groups` just where a label changes."""
    order = np.argsort(groups, kind="stable")
    within = np.diff(groups[order]) == 0
    changes, steps = np.diff(codes[order])[within] != 0, np.diff(time[order])[within]
    direction = np.sign(np.sign(steps[~changes]).sum()) or np.sign(steps.sum())
    back, still = steps * direction < 0, steps == 0
    # A new label at midnight or at a change of the clocks is no new tag, which starts over.
    if back.any() and changes[back].all() and 2 * np.abs(steps[back]).sum() > np.ptp(time):
        return True
    return bool(changes.sum() > len(changes) / 2 and (still | back)[changes].mean() >= 0.25)


def _alternates(sheet: Sheet, data: list[int], column: int, codes: Indices) -> bool:
    """Return whether a few labels take turns beside a lone column of values."""
    label, stem = sheet.columns[column], _stem(sheet.columns[column])
    values = [sheet.columns[i] for i in data if i != column and not is_text(sheet.columns[i])]
    rows = np.bincount(codes)
    runs = np.bincount(codes[np.flatnonzero(np.diff(codes, prepend=-1))])
    telling = is_text(label) or _ID.fullmatch(stem) or _TAG.fullmatch(stem)
    if not (telling and 1 < len(rows) <= len(codes) / 3):
        return False
    if any(map(is_value_column, values)):  # a slow tag comes back one row at a time
        return bool(((runs >= 3) & ((rows <= 2 * runs) | (stem == "name"))).any())
    return len(values) == 1 and bool(runs.sum() > len(codes) / 3)
