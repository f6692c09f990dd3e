"""The part of a column that a run needs, with its gaps bridged or refused."""

import warnings
from dataclasses import replace

import numpy as np

from controllers.interface import Array
from cosim.errors import DfocWarning, InputError
from cosim.tables.timeline import Timeline, duration

_BREAK_POINTS = 20  # so few spacings are a hand-written profile, which has no rhythm to break
_GAP = 1.5  # usual spacings from which rows count as missing
_DEFAULT_MAX_GAP = 10  # usual spacings
_MARKERS = (-999.0, -999.9, -9900.0, -9999.0, -9999.9, -99999.0)


def usual_spacing(time: Array) -> float:
    """Return the longest time between rows that is normal for this file."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    if len(steps) < _BREAK_POINTS:
        return float(steps.max(initial=0))
    median = np.median(steps)
    regular = np.mean(np.abs(steps - median) <= 0.1 * median) >= 2 / 3
    return float(median if regular else np.quantile(steps, 0.95, method="higher"))


def centred(timeline: Timeline, means: Array, hold: bool) -> tuple[Timeline, Array]:
    """Move means from the end of their intervals to the middle, or if held to the beginning."""
    time = timeline.time
    step = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
    moved = time - (step if hold else step / 2)
    rows = np.concatenate([[0] * (not hold), np.arange(len(time)), [-1]]).astype(int)
    time = np.concatenate([[time[0] - step] * (not hold), moved, time[-1:]])
    return replace(timeline, time=time, lines=timeline.lines[rows]), means[rows]


def extended(
    timeline: Timeline, values: Array, start: float, stop: float
) -> tuple[Timeline, Array]:
    """Reach to `start` and `stop` where a tag begins later or ends sooner than others do.

    Its first and last value count until its next row would be due. After that it is missing.
    """
    time, due = timeline.time, _GAP * usual_spacing(timeline.time)
    before, after = [start] * bool(start < time[0]), [stop] * bool(stop > time[-1])
    rows = np.concatenate([[0] * len(before), np.arange(len(time)), [-1] * len(after)]).astype(int)
    longer = np.concatenate([before, time, after])
    values = np.where(np.abs(longer - time[rows]) <= due, values[rows], np.nan)
    return replace(timeline, time=longer, lines=timeline.lines[rows]), values


def bridged(
    where: str,
    timeline: Timeline,
    values: Array,
    span: tuple[float, float],
    max_gap: float | None,
    usual: float,
) -> tuple[Array, Array]:
    """Return the finite samples that cover `span`. `where` names the column in messages."""
    start, stop = span
    time, lines, noun = _covering(where, timeline, start, stop), timeline.lines, timeline.noun
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"{where} has no values; choose another column, or export it again")
    # Beyond the first and last value, the rows at the ends of the span hold the nearest one.
    first = int(np.searchsorted(time, start, side="right")) - 1
    last = int(np.searchsorted(time, stop, side="right")) - 1
    last += int(time[last] < stop)
    rows = np.flatnonzero(known)
    rows = np.concatenate([[first] * int(rows[0] > first), rows, [last] * int(rows[-1] < last)])
    rows = rows[np.searchsorted(rows, first, "right") - 1 : np.searchsorted(rows, last) + 1]
    rows = rows.astype(int)
    held = np.clip(rows, known.argmax(), len(known) - 1 - known[::-1].argmax())

    limit = _DEFAULT_MAX_GAP * usual if max_gap is None else max_gap
    # A held value may come from outside the span.
    reach = np.flatnonzero(np.bincount(np.concatenate([rows, held])))
    lengths = np.diff(time[reach])
    if (too_long := lengths > limit * (1 + 1e-9) + 2e-6 * (stop - start)).any():
        before, after = reach[too_long.argmax() :][:2]
        raise InputError(
            f"{where} has no value for {duration(time[after] - time[before])} between {noun}s "
            f"{lines[before]} and {lines[after]} (from t = {time[before]:.10g} s), and at most "
            f"{duration(limit)} is bridged; fill the gap, or raise max_gap"
        )
    missing = np.cumsum(~known)
    gaps = (missing[reach[1:]] > missing[reach[:-1]]) | ~known[reach[:-1]]
    gaps |= lengths > _GAP * usual
    if gaps.any():
        longest = int(np.where(gaps, lengths, -1).argmax())
        empty = np.count_nonzero(~known[reach[0] : reach[-1] + 1])
        warnings.warn(
            f"{where}: bridged {_count(int(gaps.sum()), 'gap')} with "
            f"{_count(int(empty), 'missing value')}; the longest lasts "
            f"{duration(lengths[longest])} from {noun} {lines[reach[longest]]}",
            DfocWarning,
            stacklevel=3,
        )
    _warn_of_marker(where, values[held], f"{noun} {lines[held[values[held].argmin()]]}")
    return time[rows], values[held]


def _covering(where: str, timeline: Timeline, start: float, stop: float) -> Array:
    """Return the times with their ends stretched over rounding, as when 0.833333 h means 50 min."""
    time, lines, noun = timeline.time, timeline.lines, timeline.noun
    slack = 1e-6 * (stop - start)
    if time[0] > start + slack:
        raise InputError(
            f"{where} begins at t = {time[0]:.10g} s ({noun} {lines[0]}), but is needed from "
            f"{start:.10g} s; add earlier rows, or set start to the time in the file that is t = 0"
        )
    if time[-1] < stop - slack:
        raise InputError(
            f"{where} ends at t = {time[-1]:.10g} s ({noun} {lines[-1]}), but is needed until "
            f"{stop:.10g} s; add rows or shorten the run, or check time_unit and start"
        )
    time = np.where(time == time[0], min(time[0], start), time)
    return np.where(time == time[-1], max(time[-1], stop), time)


def _warn_of_marker(where: str, values: Array, place: str) -> None:
    """Point out a -9999 that stands far below all the other values."""
    lowest = values.min()
    if lowest in _MARKERS and values[values > lowest].min(initial=0) > lowest / 2:
        warnings.warn(
            f"{where}: {lowest:g} on {place} is used as a value; if it marks a missing one, "
            f"set missing = [{lowest:g}]",
            DfocWarning,
            stacklevel=4,
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
