"""From a sheet to named columns of values, each with its times."""

import contextlib
import functools
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.errors import DfocWarning, InputError
from cosim.tables import headings, quality, tags
from cosim.tables.format import TableFormat
from cosim.tables.numbers import is_missing, read_numbers
from cosim.tables.sheet import Cells, Indices, Sheet, characters, distinct
from cosim.tables.table import TableColumn
from cosim.tables.tag_times import TimeSource, share_out
from cosim.tables.time_columns import find_time, time_cells
from cosim.tables.timeline import TIME_OF_DAY, TIMESTAMPS, Timeline, Times, microseconds_between
from cosim.tables.timestamps import is_moment
from cosim.units import is_same

_ALL = slice(None)
# WinCC's Time_ms counts millionths of a day.
_MISTAKEN_UNITS = (1e-6, 1e-3, 60, 86.4, 3600, 86400)


def sheet_columns(sheet: Sheet, format: TableFormat, may_guess: bool = True) -> list[TableColumn]:
    """Return a sheet's columns of data. Those that go by its main time come first."""
    return _Assembler(sheet, format).columns(may_guess)


class _Assembler:
    def __init__(self, sheet: Sheet, format: TableFormat) -> None:
        self._sheet, self._format = sheet, format
        # Tags share their columns, which are then not fetched again for each.
        self._shared_cells = functools.lru_cache(4)(sheet.cells)
        self._is_good = functools.cache(lambda mark: quality.is_good(sheet.cells(mark), format))
        stems = (headings.split_heading(column.heading)[0] for column in sheet.columns)
        self._uses = Counter(zip((column.prefix for column in sheet.columns), stems, strict=True))

    def columns(self, may_guess: bool) -> list[TableColumn]:
        sheet, format = self._sheet, self._format
        sources, rivals = share_out(sheet, find_time(sheet, format, may_guess))
        self._uses -= Counter(
            (sheet.columns[i].prefix, headings.split_heading(sheet.columns[i].heading)[0])
            for source in sources
            for i in source.columns + source.copies
        )
        columns: list[TableColumn] = []
        for source in sources:
            try:
                columns += self._of_source(source, ragged=len(sources) > 1)
            except InputError as error:
                if source is sources[0]:
                    raise
                columns += [self._column(index, error, _ALL, {}) for index in source.data]
        lines = [c.timeline for c in columns if isinstance(c.timeline, Timeline)]
        for rival in rivals if lines and format.time_column is None else ():
            if doubt := self._doubt(rival, lines[0]):
                unsure = {sheet.name(index) for index in rival.data}
                columns = [
                    replace(c, timeline=doubt) if unsure.intersection(c.aliases[:1]) else c
                    for c in columns
                ]
        return columns

    def _times(self, source: TimeSource, ragged: bool) -> tuple[Times, Indices | slice]:
        """Read a time. Beside other times, it may lack rows, as long as its data do too."""
        sheet = self._sheet
        cells, rows = time_cells(sheet, source.columns), _ALL
        if ragged and (empty := _is_empty(cells)).any() and not empty.all():
            for index in source.data:
                if (stray := empty & ~_is_empty(sheet.cells(index))).any():
                    problem = f"is not a time, but '{sheet.name(index)}' has a value; fill it in"
                    raise cells.error(int(stray.argmax()), problem)
            filled = np.flatnonzero(~empty)
            return self._read(source, cells.take(filled)), filled
        return self._read(source, cells), rows

    def _read(self, source: TimeSource, cells: Cells) -> Times:
        below = " ".join(filter(None, (self._sheet.columns[i].unit for i in source.columns)))
        return Times(self._sheet, cells, below or None, self._format, source.own)

    def _of_source(self, source: TimeSource, ragged: bool) -> list[TableColumn]:
        sheet, format = self._sheet, self._format
        times, rows = self._times(source, ragged)
        if format.time_column is None and not ragged:
            self._check_against_timestamps(source, times)
        marks = quality.find_quality(sheet, source.data, format)
        unmarked = [index for index in source.data if index not in marks]
        labels, places = tags.find_tags(sheet, unmarked, times.raw, rows, format)
        # A number that falls is more likely a time that remains, unless it is plainly the time.
        plain = not headings.other_words(sheet.columns[source.columns[0]].heading) or source.own
        may_fall = (
            plain or format.time_column is not None or times.unit in (TIMESTAMPS, TIME_OF_DAY)
        )

        def ordered(among: Indices | slice) -> tuple[Timeline, Indices | slice]:
            timeline, among = times.timeline(among, may_fall)
            timeline = replace(timeline, nameable=len(source.columns) == 1 and not ragged)
            return timeline, among if isinstance(rows, slice) else rows[among]

        if not labels:
            timeline, order = ordered(_ALL)
            return [self._column(index, timeline, order, marks) for index in source.data]
        tagged: dict[str, tuple[Timeline | InputError, Indices | slice]] = {}
        for tag, among in places.items():
            try:
                tagged[tag] = ordered(among)
            except InputError as error:
                tagged[tag] = error, among
        data = [index for index in unmarked if index not in labels]
        return list(self._tag_columns(labels, data, _from_the_earliest(tagged), marks))

    def _tag_columns(
        self,
        labels: list[int],
        data: list[int],
        tagged: dict[str, tuple[Timeline | InputError, Indices | slice]],
        marks: dict[int, list[int]],
    ) -> Iterator[TableColumn]:
        """Yield each tag's values under its name, and its further columns as TAG.HEADING."""
        raw = self._sheet.columns
        values = [i for i in data if not (tags.is_text(raw[i]) or is_moment(raw[i].first))]
        main = [i for i in values if tags.is_value_column(raw[i])] or values
        units = [i for i in data if tags.is_unit_column(raw[i]) and i not in values]
        for tag, (timeline, rows) in tagged.items():
            for index in values:
                column = self._column(index, timeline, rows, marks, self._shared_cells)
                names: tuple[str, ...] = f"{tag}.{column.name}", f"{tag} {column.name}"
                if main == [index]:
                    stem, bracket = headings.split_heading(tag)
                    stated = list(filter(None, self._units(units, rows)))
                    if not all(is_same(stated[0], unit) for unit in stated):
                        problem = f"has rows in {' and in '.join(stated)}; export it in one unit"
                        changes = InputError(f"{self._sheet.source}: tag '{tag}' {problem}")
                        column = replace(column, timeline=changes)
                    given = filter(None, [headings.stated_unit(bracket), *stated[:1]])
                    column = replace(column, units=(*column.units, *given))
                    names = stem, tag, *names
                aliases = (*names, *(column.aliases if len(tagged) == 1 else ()))
                number = column.number if len(tagged) == 1 else None
                yield replace(column, name=names[0], aliases=aliases, number=number)
        for index in values if len(tagged) > 1 else ():
            examples = ", ".join(
                tag + f".{self._sheet.name(index)}" * (main != [index]) for tag in list(tagged)[:12]
            )
            mixed = InputError(
                f"{self._sheet.source}: column '{self._sheet.name(index)}' mixes the tags of "
                f"column '{self._sheet.name(labels[0])}'; use one of them as the column: {examples}"
            )
            yield replace(self._column(index, mixed, _ALL, {}), listed=False)

    def _units(self, columns: list[int], rows: Indices | slice) -> Iterator[str | None]:
        for index in columns:
            cells = self._shared_cells(index).take(rows)
            yield from (headings.stated_unit(cells.text(i)) for i in distinct(cells.contents)[0])

    def _column(
        self,
        index: int,
        timeline: Timeline | InputError,
        rows: Indices | slice,
        marks: dict[int, list[int]],
        fetch: Callable[[int], Cells] | None = None,
    ) -> TableColumn:
        """Describe a column, which goes without its unit if that leaves its name unique."""
        sheet, raw = self._sheet, self._sheet.columns[index]
        stem, bracket = headings.split_heading(raw.heading)
        # Above a units row, round brackets more often hold a remark.
        beside = None if raw.unit and bracket.startswith("(") else headings.stated_unit(bracket)
        units = tuple(filter(None, (beside, raw.unit)))
        in_percent = any(map(_is_percent, units))
        fractions = not in_percent and any(text.endswith("%") for text in raw.sample)

        def read() -> Array:
            cells = (fetch or sheet.cells)(index).take(rows)
            good = np.ones(len(cells.contents), bool)
            for mark in (mark for mark, judged in marks.items() if index in judged):
                good &= self._is_good(mark)[rows]
            values = np.full(len(good), np.nan)
            cells = cells if good.all() else cells.take(np.flatnonzero(good))
            values[good] = read_numbers(cells, sheet, self._format, 1 if in_percent else 100)
            return values

        name = (
            raw.prefix + stem if self._uses[raw.prefix, stem] == 1 and stem else sheet.name(index)
        )
        aliases = (sheet.name(index), raw.prefix + stem, *raw.aliases)
        words = stem.rsplit(maxsplit=1) if " " in stem else stem.rsplit(".", 1)
        if len(words) == 2 and words[1].casefold() in ("value", "valuey"):
            aliases += (words[0],)
        number = index + 1 if sheet.numbered else None
        listed = bool(stem) or not any(column.heading for column in sheet.columns)
        known_as = tuple(filter(None, aliases))
        return TableColumn(name, known_as, units, read, timeline, number, listed, fractions)

    def _other_timeline(self, source: TimeSource) -> Timeline | None:
        with contextlib.suppress(InputError):
            return self._times(source, ragged=True)[0].timeline(_ALL, may_fall=True)[0]
        return None

    def _doubt(self, rival: TimeSource, main: Timeline) -> InputError | None:
        """Return why some columns cannot be used, if a second time may be theirs."""
        column = self._sheet.columns[rival.columns[0]]
        if is_moment(column.first) != (main.unit in (TIMESTAMPS, TIME_OF_DAY)):
            return None
        other = self._other_timeline(TimeSource(rival.columns, own=True))
        if other is None or len(other.time) < 3 or (other.origin and other.unit != main.unit):
            return None
        time = other.counted_from(main.origin).time
        overlap = min(time[-1], main.time[-1]) - max(time[0], main.time[0])
        if overlap <= np.ptp(main.time) / 2 or np.mean(np.diff(time) > 0) < 0.9:
            return None
        if len(time) == len(main.time):
            # Whole quarters of an hour apart, it is the same time in another zone.
            apart = time - main.time - round((time[0] - main.time[0]) / 900) * 900
            if np.abs(apart).max() <= 0.01 * np.median(np.diff(main.time)):
                return None
        return InputError(
            f"{self._sheet.source}: column '{self._sheet.name(rival.data[0])}' may go by the time "
            f"in '{other.column}' or in '{main.column}'; set time_column to the one that all go "
            "by, or name each time after its tag, as in 'flow Time'"
        )

    def _check_against_timestamps(self, source: TimeSource, times: Times) -> None:
        """Hold a time in numbers against any timestamps beside it."""
        stamped = [i for i in source.data if is_moment(self._sheet.columns[i].first)]
        span = other = resolution = float(np.ptp(times.raw))
        if stamped and times.unit not in (TIMESTAMPS, TIME_OF_DAY):
            with contextlib.suppress(InputError):
                beside = self._times(TimeSource(stamped[:1]), ragged=True)[0]
                stamps = np.unique(beside.raw)
                # A date alone, or a time of day that passes midnight, shows nothing.
                if len(stamps) > 2 and (beside.unit == TIMESTAMPS or np.ptp(stamps) < 23 * 3600):
                    other, resolution = float(np.ptp(stamps)), float(np.diff(stamps).min())
        if not span or abs(other - span) <= 0.05 * span + resolution:
            return
        message = (
            f"{self._sheet.source}: column '{self._sheet.name(source.columns[0])}' spans "
            f"{span:.6g} s, but the times in '{self._sheet.name(stamped[0])}' span {other:.6g} s; "
            "set time_column to the right one, and time_unit if it holds numbers"
        )
        another_unit = np.isclose(other / span, _MISTAKEN_UNITS, rtol=0.05, atol=0).any()
        if another_unit or (times.assumed and (np.abs(np.diff(times.raw)) == 1).all()):
            raise InputError(message)
        warnings.warn(message, DfocWarning, stacklevel=2)


def _from_the_earliest(
    tagged: dict[str, tuple[Timeline | InputError, Indices | slice]],
) -> dict[str, tuple[Timeline | InputError, Indices | slice]]:
    """Count every tag's times from the first timestamp of the file."""
    lines = [line for line, _ in tagged.values() if isinstance(line, Timeline)]
    if not lines:
        raise next(error for error, _ in tagged.values() if isinstance(error, InputError))
    first = lines[0].origin or 0
    origins = [line.origin for line in lines if line.origin is not None]
    origin = min(origins, key=lambda o: microseconds_between(first, o, lines[0].unit), default=None)
    return {
        tag: (line.counted_from(origin) if isinstance(line, Timeline) else line, rows)
        for tag, (line, rows) in tagged.items()
    }


def _is_empty(cells: Cells) -> NDArray[np.bool_]:
    if not cells.is_text:
        return np.isnan(cells.contents)
    empty = characters(cells.contents, 1)[:, 0] - ord("0") >= 10
    odd = cells.take(np.flatnonzero(empty))
    firsts, codes = distinct(odd.contents)
    empty[empty] = np.array([is_missing(odd.text(row)) for row in firsts], bool)[codes]
    return empty


def _is_percent(unit: str) -> bool:
    return unit.startswith("%") or unit.casefold() in ("percent", "pct")
