"""Files with a time for each tag: which columns go by which."""

from dataclasses import dataclass, field

import numpy as np

from cosim.tables import headings
from cosim.tables.sheet import Cells, Sheet
from cosim.tables.time_columns import is_kin, named_after, with_its_date
from cosim.tables.timestamps import is_moment


@dataclass(eq=False)
class TimeSource:
    """A column of times, or several that are joined into one, and the data that go by it."""

    columns: list[int]
    data: list[int] = field(default_factory=list)
    copies: list[int] = field(default_factory=list)
    """Columns that only repeat it."""
    own: bool = False
    """Whether its heading names the tag whose time it is."""


def share_out(sheet: Sheet, main: list[int]) -> tuple[list[TimeSource], list[TimeSource]]:
    """Give each column of data to its time. The time in `main` comes first.

    Also return the columns that may be further times, each with the data that would go by it.
    """
    others: list[list[int]] = []
    taken = set(main)
    for index, column in enumerate(sheet.columns):
        same = column.heading == sheet.columns[main[0]].heading != ""
        timelike = is_moment(column.first) or headings.hints_at_time(column.heading)
        if index not in taken and (same or timelike):
            joined = with_its_date(sheet, index, [])
            others.append([index] if taken.intersection(joined) else joined)
            taken.update(others[-1])
    data = [i for i, c in enumerate(sheet.columns) if i not in taken and (c.heading or c.first)]
    kin = [other for other in others if is_kin(sheet, main, other)]
    sources = [TimeSource(c, own=bool(named_after(sheet, c, data))) for c in (main, *kin)]
    for source in sources if kin else ():
        source.own |= "".join(headings.owner(sheet.columns[source.columns[0]].heading)).isdigit()
    rivals = [TimeSource(other, own=True) for other in others if other not in kin]
    unclaimed = [index for rival in rivals for index in rival.columns]
    for source, index in _claims(sheet, sources, sorted(data + unclaimed)):
        source.data.append(index)
    for rival in rivals:
        alone = [TimeSource(source.columns) for source in sources]
        claims = _claims(sheet, [*alone, rival], data, by_number=False)
        column = sheet.columns[rival.columns[0]]
        telling = is_moment(column.first) or headings.ends_in_time(column.heading)
        if telling or named_after(sheet, rival.columns, data):
            rival.data = [index for source, index in claims if source is rival]
    for source in sources[1:]:
        if len(main) == len(source.columns) == 1:
            first, copy = (sheet.cells(c[0]) for c in (main, source.columns))
            if first.is_text == copy.is_text and _repeats(first, copy):
                sources[0].data = sorted(sources[0].data + source.data)
                sources[0].copies += source.columns
                sources.remove(source)
    return sources, [rival for rival in rivals if rival.data]


def _repeats(first: Cells, copy: Cells) -> bool:
    if not copy.is_text:
        return np.array_equal(first.contents, copy.contents)
    return bool(((first.as_text() == copy.as_text()) | (copy.as_text() == "")).all())


def _claims(
    sheet: Sheet, sources: list[TimeSource], data: list[int], by_number: bool = True
) -> list[tuple[TimeSource, int]]:
    """Give each column to the time that is named after it, or else to the one beside it."""
    if len(sources) == 1 or not data:
        return [(sources[0], column) for column in data]
    ordered = sorted(sources, key=lambda source: source.columns[0])
    places = [source.columns[0] for source in ordered]
    alternate = all(np.diff(np.searchsorted(data, places)))
    leads = places[0] < data[0] or places[-1] < data[-1]  # each time stands before its data
    owners = {id(s): headings.owner(sheet.columns[s.columns[-1]].heading) for s in sources}
    named: dict[int, list[TimeSource]] = {}
    for source in sorted(sources, key=lambda source: -len(owners[id(source)])):
        if not "".join(owners[id(source)]).isdigit() or (by_number and not alternate):
            for column in named_after(sheet, source.columns, data):
                named.setdefault(column, []).append(source)
    claims = []
    for column, at in zip(data, (np.searchsorted(places, data) - leads).tolist(), strict=True):
        beside = ordered[min(max(at, 0), len(places) - 1)] if alternate else sources[0]
        fitting = named.get(column, [beside])
        claims.append((beside if alternate and beside in fitting else fitting[0], column))
    return claims
