"""The part of a column that a run needs, with its gaps bridged or refused."""

import warnings
from collections.abc import Sequence

import numpy as np

from controllers.interface import Array
from cosim.errors import DfocWarning, InputError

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


def bridged(
    where: str,
    time: Array,
    values: Array,
    lines: Sequence[int],
    span: tuple[float, float],
    max_gap: float | None,
) -> tuple[Array, Array]:
    """Return the finite samples that cover `span`. `where` names the column in messages."""
    start, stop = span
    time = _covering(where, time, lines, start, stop)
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

    usual = usual_spacing(time)
    limit = _DEFAULT_MAX_GAP * usual if max_gap is None else max_gap
    # A held value may come from outside the span.
    reach = np.flatnonzero(np.bincount(np.concatenate([rows, held])))
    lengths = np.diff(time[reach])
    if (too_long := lengths > limit * (1 + 1e-9)).any():
        before, after = reach[too_long.argmax() :][:2]
        raise InputError(
            f"{where} has no value for {_duration(time[after] - time[before])} between lines "
            f"{lines[before]} and {lines[after]} (from t = {time[before]:.10g} s), and at most "
            f"{_duration(limit)} is bridged; fill the gap, or raise max_gap"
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
            f"{_duration(lengths[longest])} from line {lines[reach[longest]]}",
            DfocWarning,
            stacklevel=3,
        )
    _warn_of_marker(where, values[held], lines[held[values[held].argmin()]])
    return time[rows], values[held]


def _covering(where: str, time: Array, lines: Sequence[int], start: float, stop: float) -> Array:
    """Return `time` with its ends stretched over rounding, as when 0.833333 h means 50 min."""
    slack = 1e-6 * (stop - start)
    if time[0] > start + slack:
        raise InputError(
            f"{where} begins at t = {time[0]:.10g} s (line {lines[0]}), but is needed from "
            f"{start:.10g} s; add earlier rows, or set start to the time in the file that is t = 0"
        )
    if time[-1] < stop - slack:
        raise InputError(
            f"{where} ends at t = {time[-1]:.10g} s (line {lines[-1]}), but is needed until "
            f"{stop:.10g} s; add rows or shorten the run, or check time_unit and start"
        )
    time = np.where(time == time[0], min(time[0], start), time)
    return np.where(time == time[-1], max(time[-1], stop), time)


def _warn_of_marker(where: str, values: Array, line: int) -> None:
    """Point out a -9999 that stands far below all the other values."""
    lowest = values.min()
    if lowest in _MARKERS and values[values > lowest].min(initial=0) > lowest / 2:
        warnings.warn(
            f"{where}: {lowest:g} on line {line} is used as a value; if it marks a missing one, "
            "replace it with NaN",
            DfocWarning,
            stacklevel=4,
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"
