"""A scenario's signals as break points in time, and their values at sample times."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.scenario.schema.system import Signal
from cosim.tables import Table, TableFormat, TimeReading, read_table
from cosim.units import conversion, seconds_per

TIME_DIGITS = 9  # times are rounded, so that a step at 0.3 s is met by the sample at 3 × 0.1 s


@dataclass(frozen=True)
class Series:
    """Break points of a signal, before its `scale`, `offset` and `swing`."""

    time: Array
    """Seconds, not decreasing; at a repeated time the last value counts."""
    values: Array
    hold: bool = False
    reading: TimeReading | None = None
    """For one from a file, which column gave the time."""

    def at(self, times: Array) -> Array:
        """Return the values at `times`; the ends are held."""
        if self.hold:
            return self.values[np.maximum(np.searchsorted(self.time, times, side="right") - 1, 0)]
        return np.asarray(np.interp(times, self.time, self.values))


class SeriesReader:
    """Reads signals for a run of `duration` seconds, opening each table once."""

    def __init__(self, duration: float) -> None:
        self._duration = duration
        self._tables: dict[tuple[Path, str], Table] = {}

    def read(self, signal: Signal) -> Series:
        hold = signal.interpolation == "hold"
        if signal.file is not None:
            return self._column(Path(signal.file), signal, hold)
        time, values = np.array(signal.points or [[0.0, signal.value or 0.0]], dtype=float).T
        time = time * seconds_per(signal.time_unit or "s")
        return Series(time.round(TIME_DIGITS), values, hold)

    def _column(self, path: Path, signal: Signal, hold: bool) -> Series:
        layout = TableFormat.of(signal)
        if (key := (path, repr(layout))) not in self._tables:
            self._tables[key] = read_table(path, layout)
        table = self._tables[key]
        if signal.column is None and len(table.names) != 1:
            raise InputError(f"{path}: set `column` to one of {', '.join(table.names[:12])}")
        column = signal.column or table.names[0]
        time, values = table.series(column, start=0.0, stop=self._duration, hold=hold)
        stated = table.unit(column, signal.column_unit)
        if stated and signal.unit:
            try:
                scale, offset = conversion(stated, signal.unit)
            except InputError as error:
                raise InputError(
                    f"{path}: column '{column}': {error}. Correct `unit`, or set `column_unit`."
                ) from None
            values = scale * values + offset
        return Series(time.round(TIME_DIGITS), values, hold, table.timeline(column).reading)


def signal_values(signal: Signal, series: Series, times: Array) -> Array:
    """Return a signal's final values at `times`."""
    values = series.at(times)
    if signal.swing != 1:
        first = series.at(np.zeros(1))
        values = first + signal.swing * (values - first)
    return signal.scale * values + signal.offset
