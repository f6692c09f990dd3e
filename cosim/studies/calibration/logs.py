"""Reading a log in the scenario's names and units, and putting it on the scenario's samples."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.connections import references
from cosim.master.runtime.sampling import sample_times
from cosim.master.tasks.log_replay import Tape
from cosim.scenario.checks import MAX_SAMPLES
from cosim.scenario.signals import TIME_DIGITS, Series, SeriesReader, signal_values
from cosim.studies.calibration.channels import Channel, Source, locate
from cosim.studies.calibration.plausibility import doubts
from cosim.tables import Table, TableFormat, read_table

LogPaths = str | Path | Sequence[str | Path]
"""The path of one log, or those of several."""


@dataclass(frozen=True)
class Log:
    """One log. Times are in seconds from its start."""

    name: str
    path: Path
    sha256: str
    simulated: bool
    """Whether `dfoc run` wrote it."""
    tape: Tape
    time: Array
    """Of each row."""
    measured: dict[str, Array]
    """Each logged plant variable on each row, and NaN where it is missing."""
    remarks: list[str]


def read_logs(assembly: Assembly, wanted: dict[str, Channel], paths: LogPaths) -> list[Log]:
    """Read each log. It is named by its file's stem, with a number if that is taken."""
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    if not files:
        raise InputError("No log was given. Name at least one.")
    logs: list[Log] = []
    for path in files:
        taken = {log.name.casefold() for log in logs}  # they become file names
        names = (path.stem, *(f"{path.stem}-{number}" for number in range(2, len(files) + 2)))
        name = next(name for name in names if name.casefold() not in taken)
        logs.append(_read(assembly, wanted, path, name))
    return logs


def _read(assembly: Assembly, wanted: dict[str, Channel], path: Path, name: str) -> Log:
    scenario = assembly.scenario
    layout = TableFormat(**scenario.logs.model_dump(include=set(TableFormat.model_fields)))
    table = read_table(path, layout)
    simulated = _is_result(table, assembly)
    sources = locate(table, wanted, simulated=simulated)
    begin = float(table.time[0]) if layout.start is None else 0.0
    time = (table.time - begin).round(TIME_DIGITS)
    ticks = _length(path, float(time[-1]), scenario.sample_time, scenario.logs.warm_up)
    grid = sample_times(np.arange(ticks + 1), scenario.sample_time)

    def driving(source: Source, hold: bool) -> Array:
        times, values = table.series(source.column, start=begin, stop=float(table.time[-1]))
        series = Series((times - begin).round(TIME_DIGITS), source.converted(values), hold)
        return _means(series, grid, scenario.sample_time) if hold else series.at(grid)

    inputs, signals, measured = {}, {}, {}
    for key, source in sources.items():
        if wanted[key].kind == "input":
            inputs[key] = driving(source, hold=True)
        elif wanted[key].kind == "signal":
            signals[key] = driving(source, scenario.signals[key].interpolation == "hold")
        else:
            measured[key] = source.converted(table.column(source.column))[time >= 0]
    time = time[time >= 0]
    remarks = list(doubts(assembly, signals, inputs, time, measured))
    for key in [key for key, values in measured.items() if np.isnan(values).all()]:
        remarks.append(f"column '{sources[key].column}' has no values, and is left out.")
        del measured[key]
    if not measured:
        outputs = [key for key, channel in wanted.items() if channel.kind == "output"]
        raise InputError(
            f"{path}: holds no variable to compare with. Under logs.variables, map a column "
            f"to one of {', '.join(outputs[:12])}."
        )
    for key, values in _own_signals(assembly, set(signals), grid):
        signals[key] = values
        if np.ptp(values) and _drives_a_plant(assembly, key):
            remarks.append(
                f"has no column for the signal {key}, so the scenario's own profile drives the "
                f"plants. If the rig had another, map its column in logs.signals.{key}."
            )

    before = {key: float(values[0]) for key, values in inputs.items()}
    if simulated and table.time[0] == begin == 0 and scenario.start == "given":
        # The first row of a run already holds the controller's first move.
        before = {key: wanted[key].start for key in inputs}
    readings = {key: _nearest(time, values, grid) for key, values in measured.items()}
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    tape = Tape(ticks, signals, inputs, before, readings)
    return Log(name, path, digest, simulated, tape, time, measured, remarks)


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
    return table.has("cost") and any(table.has(f"{name}.limit") for name in resources)
