"""Reading a log in the scenario's names and units, and putting it on the scenario's samples."""

import functools
import hashlib
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from controllers.interface import Array
from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.connections import references
from cosim.master.runtime.sampling import sample_times
from cosim.master.tasks.log_replay import Tape
from cosim.rig.logbook import CYCLE
from cosim.scenario.checks import MAX_SAMPLES
from cosim.scenario.signals import TIME_DIGITS, Series, SeriesReader, signal_values
from cosim.studies.calibration.channels import Source, channels, locate, maps
from cosim.studies.calibration.plausibility import doubts
from cosim.tables import Table, TableFormat, TableSource, TimeReading, read_table
from cosim.tables.frames import is_frame
from cosim.tables.timeline import TIME_OF_DAY, TIMESTAMPS

LogSources: TypeAlias = TableSource | Sequence[TableSource]
"""One log or several: each a path, a pandas DataFrame or a dictionary of arrays."""


@dataclass(frozen=True)
class Log:
    """One log. Times are in seconds from its start."""

    name: str
    path: Path
    """For a log that is no file, its name in angle brackets."""
    sha256: str
    simulated: bool
    """Whether `dfoc run` wrote it."""
    tape: Tape
    time: Array
    """Of each row."""
    measured: dict[str, Array]
    """Each logged plant variable on each row, and NaN where it is missing."""
    remarks: list[str]
    times: tuple[TimeReading, ...]
    """The columns that gave the time: one, unless tags have their own."""
    mapped: frozenset[str]
    """The channels that its map names."""
    from_start: bool
    """Whether it is a run's table from that run's first row on."""


def read_logs(assembly: Assembly, given: LogSources) -> list[Log]:
    """Read each log, and name it by its file's stem or else "log", with a number if need be."""
    sources = [given] if isinstance(given, str | os.PathLike) or is_frame(given) else list(given)
    if not sources:
        raise InputError("No log was given. Name at least one.")
    logs: list[Log] = []
    for source in sources:
        stem = Path(source).stem if isinstance(source, str | os.PathLike) else "log"
        taken = {log.name.casefold() for log in logs}  # they become file names
        names = (stem, *(f"{stem}-{number}" for number in range(2, len(sources) + 2)))
        name = next(name for name in names if name.casefold() not in taken)
        logs.append(_read(assembly, source, name))
    return logs


def _open(assembly: Assembly, source: TableSource, path: Path) -> tuple[str, Table, list[str]]:
    """Return the key of the map that suits a log, the log as that reads it, and any doubts."""
    found, errors = [], []
    for key, layout in maps(assembly).items():
        groups = (layout.signals, *layout.variables.values())
        mapped = [column.column for group in groups for column in group.values()]
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=DfocWarning
            ) as seen:
                table = read_table(
                    source, TableFormat.of(assembly.scenario.logs, layout), str(path)
                )
        except InputError as error:
            errors.append(error)
            continue
        share = sum(map(table.has, mapped)) / max(len(mapped), 1)
        ours = [str(w.message) for w in seen if w.category is DfocWarning]
        if share or key == "logs":
            found.append(
                (share, key, table, [w.removeprefix(table.source).lstrip(":, ") for w in ours])
            )
        if share == 1:
            break
    if not found:
        raise errors[0]
    return max(found, key=lambda attempt: attempt[0])[1:]


def _read(assembly: Assembly, data: TableSource, name: str) -> Log:
    scenario = assembly.scenario
    path = Path(f"<{name}>") if not isinstance(data, str | os.PathLike) else Path(data)
    place, table, remarks = _open(assembly, data, path)
    wanted, simulated = channels(assembly, place), _is_result(table, assembly)
    sources = locate(table, wanted, simulated=simulated, by_dfoc=simulated or table.has(CYCLE))
    timelines = {key: table.timeline(source.column) for key, source in sources.items()}
    used = list(dict.fromkeys(timelines.values()))
    if len({line.unit if line.unit in (TIMESTAMPS, TIME_OF_DAY) else "" for line in used}) > 1:
        raise InputError(
            f"{path}: the times in {' and '.join(repr(line.column) for line in used)} are of "
            "different kinds, and share no zero. Map columns that go by one kind of time."
        )
    ends = [time for line in used for time in line.time[[0, -1]]] or table.time
    first, last = min(ends), max(ends)
    start = TableFormat.of(scenario.logs, maps(assembly)[place]).start
    begin = float(first) if start is None else 0.0
    span = round(float(last) - begin, TIME_DIGITS)
    ticks = _length(path, span, scenario.sample_time, scenario.logs.warm_up)
    grid = sample_times(np.arange(ticks + 1), scenario.sample_time)

    def driving(source: Source, hold: bool) -> Array:
        times, values = table.series(source.column, start=begin, stop=float(last), hold=hold)
        series = Series((times - begin).round(TIME_DIGITS), source.converted(values), hold)
        return _means(series, grid, scenario.sample_time) if hold else series.at(grid)

    inputs, signals, logged = {}, {}, {}
    for key, source in sources.items():
        if wanted[key].kind == "input":
            inputs[key] = driving(source, hold=True)
        elif wanted[key].kind == "signal":
            signals[key] = driving(source, scenario.signals[key].interpolation == "hold")
        else:
            times = (timelines[key].time - begin).round(TIME_DIGITS)
            logged[key] = (
                times[times >= 0],
                source.converted(table.column(source.column))[times >= 0],
            )
    time, measured = _on_common_rows(logged)
    remarks += doubts(assembly, signals, inputs, time, measured)
    for key in [key for key, values in measured.items() if np.isnan(values).all()]:
        remarks.append(f"column '{sources[key].column}' has no values, and is left out.")
        del measured[key]
    if not measured:
        outputs = [key for key, channel in wanted.items() if channel.kind == "output"]
        raise InputError(
            f"{path}: holds no variable to compare with. Under {place}.variables, map a column "
            f"to one of {', '.join(outputs[:12])}."
        )
    for key, values in _own_signals(assembly, set(signals), grid):
        signals[key] = values
        if np.ptp(values) and _drives_a_plant(assembly, key):
            remarks.append(
                f"has no column for the signal {key}, so the scenario's own profile drives the "
                f"plants. If the rig had another, map its column in {place}.signals.{key}."
            )

    before = {key: float(values[0]) for key, values in inputs.items()}
    from_start = simulated and bool(first == begin == 0)
    if from_start and scenario.start == "given":
        # The first row of a run already holds the controller's first move.
        before = {key: wanted[key].start for key in inputs}
    readings = {key: _nearest(time, values, grid) for key, values in measured.items()}
    tape = Tape(ticks, signals, inputs, before, readings)
    arrays = (time, *measured.values(), *inputs.values(), *signals.values())
    content = b"".join(array.tobytes() for array in arrays) if is_frame(data) else path.read_bytes()
    digest = hashlib.sha256(content).hexdigest()
    clocks = tuple(dict.fromkeys(line.reading for line in used))
    mapped = frozenset(key for key, channel in wanted.items() if channel.mapped)
    return Log(
        name, path, digest, simulated, tape, time, measured, remarks, clocks, mapped, from_start
    )


def _on_common_rows(logged: dict[str, tuple[Array, Array]]) -> tuple[Array, dict[str, Array]]:
    """Return every time at which something was read, and each variable there or else NaN."""
    # A row is a time and how often that has come before, since a time may repeat.
    rows = {
        key: time + 1j * (np.arange(len(time)) - np.searchsorted(time, time))
        for key, (time, _) in logged.items()
    }
    common = functools.reduce(np.union1d, rows.values(), np.empty(0, complex))
    measured = {key: np.full(len(common), np.nan) for key in logged}
    for key, (_, values) in logged.items():
        measured[key][np.searchsorted(common, rows[key])] = values
    return common.real.copy(), measured


def _length(path: Path, span: float, step: float, warm_up: float) -> int:
    """Return the number of samples that cover a log of `span` seconds."""
    if span < step or span <= warm_up:
        limit = f"logs.warm_up ({warm_up:g} s)" if span >= step else f"a sample ({step:g} s)"
        raise InputError(
            f"{path}: lasts {max(span, 0):g} s, which is no longer than {limit}. "
            "Use a longer log, or check logs.time_unit and logs.start."
        )
    if span / step > MAX_SAMPLES / 10:
        raise InputError(
            f"{path}: lasts {span / step:.3g} samples, over the limit of {MAX_SAMPLES / 10:.0e}. "
            "Check logs.time_unit, or lengthen sample_time."
        )
    return math.ceil(span / step - 1e-6)


def _means(series: Series, grid: Array, step: float) -> Array:
    """Return a held value's mean over each sample.

    Its value at the sample would arrive a whole sample late if the log's clock is a little slow.
    """
    first = series.values[0]
    edges = np.append(grid, grid[-1] + step)
    times = np.append(series.time, edges[-1])
    area = np.concatenate([[0.0], np.cumsum((series.values - first) * np.diff(times))])
    means = first + np.diff(np.interp(edges, times, area)) / step
    # Where no row falls within the sample, the value itself is free of rounding.
    whole = np.searchsorted(times, grid, "right") == np.searchsorted(times, edges[1:], "left")
    return np.where(whole, series.at(grid), means)


def _nearest(time: Array, values: Array, grid: Array) -> Array:
    """Return for each sample the nearest reading within half a sample, or NaN."""
    known = np.flatnonzero(np.isfinite(values))
    places = time[known] / grid[1]
    order = np.argsort(-np.abs(places - np.rint(places)), kind="stable")  # the nearest comes last
    readings = np.full(len(grid), np.nan)
    readings[np.rint(places[order]).astype(int)] = values[known[order]]
    return readings


def _own_signals(assembly: Assembly, logged: set[str], grid: Array) -> Iterator[tuple[str, Array]]:
    scenario, reader = assembly.scenario, SeriesReader(float(grid[-1]))
    for name, signal in scenario.signals.items():
        if name in logged:
            continue
        try:
            yield name, signal_values(signal, reader.read(signal), grid)
        except InputError as error:
            raise InputError(
                f"{error}; or map a column of the log in logs.signals.{name}"
            ) from None


def _drives_a_plant(assembly: Assembly, signal: str) -> bool:
    return any(used.connects and used.name == signal for used in references(assembly.scenario))


def _is_result(table: Table, assembly: Assembly) -> bool:
    resources = assembly.scenario.resources
    totals = table.has("cost") and any(table.has(f"{name}.limit") for name in resources)
    return totals and not table.has(CYCLE)  # the log of `dfoc rig` has them too
