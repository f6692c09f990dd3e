"""Named columns over time, each turned into numbers only when it is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from controllers.interface import Array
from cosim.errors import InputError, suggest
from cosim.tables.headings import fold
from cosim.tables.series import bridged
from cosim.units import conversion, seconds


@dataclass(frozen=True)
class TableColumn:
    name: str
    aliases: tuple[str, ...]
    units: tuple[str, ...]
    """Every unit that the file states for it."""
    read: Callable[[], Array]


class Table:
    """What `read_table` found in a file.

    A name that matches no column exactly may differ in case, spaces and underscores. An unknown
    or ambiguous name raises InputError.
    """

    path: Path
    names: tuple[str, ...]
    """The data columns, without the time."""
    time: Array
    """The time of each row in seconds. It never decreases, and a repeated time is a step."""

    def __init__(
        self,
        path: Path,
        time: Array,
        lines: Sequence[int],
        columns: list[TableColumn],
        max_gap: float | str | None,
    ) -> None:
        self.path = path
        self.names = tuple(column.name for column in columns)
        self.time = time
        self._lines = lines
        self._max_gap = None if max_gap is None else seconds(max_gap)
        self._exact: dict[str, list[TableColumn]] = {}
        self._folded: dict[str, list[TableColumn]] = {}
        for column in columns:
            for name in {column.name, *column.aliases}:
                self._exact.setdefault(name, []).append(column)
            for name in set(map(fold, (column.name, *column.aliases))):
                self._folded.setdefault(name, []).append(column)

    def has(self, name: str) -> bool:
        """Return whether any column goes by `name`."""
        return fold(name) in self._folded

    def unit(self, name: str) -> str | None:
        """Return the unit that the file states for a column, if it states one."""
        units = self._find(name).units
        try:
            agree = len(units) < 2 or conversion(units[0], units[1]) == (1, 0)
        except InputError:
            agree = False
        if not agree:
            raise InputError(
                f"{self.path}, column '{name}': the unit is '{units[0]}' in the header but "
                f"'{units[1]}' in the units row; correct or remove the wrong one"
            )
        return units[0] if units else None

    def column(self, name: str) -> Array:
        """Return a column's value on each row, unconverted, and NaN where it is missing."""
        return self._find(name).read()

    def series(self, name: str, *, start: float, stop: float) -> tuple[Array, Array]:
        """Return finite times and values that cover `start` to `stop`, in seconds.

        Missing values are left out, so that interpolation bridges them, and one DfocWarning counts
        the gaps. A gap beyond `max_gap`, or a file that does not cover the span, is an InputError.
        """
        where = f"{self.path}, column '{name}'"
        values = self.column(name)
        return bridged(where, self.time, values, self._lines, (start, stop), self._max_gap)

    def _find(self, name: str) -> TableColumn:
        matches = self._exact.get(name) or self._folded.get(fold(name), [])
        matches = [column for column in matches if column.name == name] or matches
        if not matches:
            raise InputError(f"{self.path} has no column '{name}'; {suggest(name, self.names)}")
        if len(matches) > 1:
            names = " and ".join(f"'{column.name}'" for column in matches[:5])
            raise InputError(
                f"{self.path}: '{name}' could mean the columns {names}; spell it as the file "
                "does, and give each column a name of its own"
            )
        return matches[0]
