"""What a figure shows, as plain data, and the arithmetic that fits it to the page."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.interface import Array
from cosim.report.styles import Style

_HEADROOM = 0.6  # how far outliers may stretch an axis each way, in spans of the main curves
_SPIKES = 0.02  # the share of samples at each extreme that may be spikes
_FLAT = 1e-6  # a smaller relative variation is the solvers' noise
_LARGEST = 1e100  # keeps the arithmetic on a diverged run finite
_LABEL_ROWS = 4  # of spans' labels; more would hide the curves

SHADE = 0.13
"""The opacity of a span."""


@dataclass(frozen=True)
class Curve:
    """Values over time in seconds. What is not finite leaves a gap."""

    time: Array
    values: Array
    style: Style
    bands: Sequence[tuple[Array, Array]] = ()
    """Lower and upper edges of shaded ranges around the values, the widest first."""


@dataclass(frozen=True)
class Span:
    """A stretch of time that is shaded behind the curves, such as a fault's."""

    start: float
    end: float
    """In seconds. It may lie beyond the end of the chart."""
    label: str
    """Spans of one panel that share a label show it once."""
    colour: str = "#b97c00"


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    title: str
    unit: str
    curves: Sequence[Curve]
    spiky: bool = False
    """Whether brief excursions of any curve may leave the panel, as an estimate's first do."""
    spans: Sequence[Span] = ()


@dataclass(frozen=True)
class Chart:
    """Panels on one time axis, under one legend."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    duration: float
    """The length of the time axis, in seconds."""
    panels: Sequence[Panel]
    columns: int = 1
    """Panels side by side, where the page is wide enough."""


@dataclass(frozen=True)
class View:
    """The range of a panel's vertical axis."""

    low: float
    high: float
    cut: dict[str, float]
    """For each curve that leaves the range, by its label: the value furthest out."""


def view(panel: Panel) -> View:
    """Choose a range that shows everything, unless outliers would flatten the main curves."""
    drawn = [(curve.style, values) for curve in panel.curves if (values := _finite(curve)).size]
    if not drawn:
        return View(0.0, 1.0, {})
    extremes = [(style, float(values.min()), float(values.max())) for style, values in drawn]
    low, high = min(item[1] for item in extremes), max(item[2] for item in extremes)
    if main := [values for style, values in drawn if not style.minor]:
        share = _SPIKES if panel.spiky else 0.0
        cores = np.array([np.quantile(values, [share, 1 - share]) for values in main])
        bottom, top = float(cores.min()), float(cores.max())
        if not _is_flat(bottom, top):
            room = _HEADROOM * (top - bottom)
            low, high = max(low, bottom - room), min(high, top + room)
    size = abs(high) if abs(high) > 1 / _LARGEST else 1.0
    margin = 0.06 * (size if _is_flat(low, high) else high - low)
    low, high = low - margin, high + margin
    cut = {
        style.label: least if low - least > most - high else most
        for style, least, most in extremes
        if style.label and (least < low or most > high)
    }
    return View(low, high, cut)


def shaded(panel: Panel, duration: float) -> list[Span]:
    """Return the spans cut to the time axis. Those alike that touch or overlap become one."""
    spans: list[Span] = []
    for span in sorted(panel.spans, key=lambda span: (span.label, span.colour, span.start)):
        span = replace(span, start=max(span.start, 0.0), end=min(span.end, duration))
        if span.start > span.end:
            continue
        last = spans[-1] if spans else None
        if last and (last.label, last.colour) == (span.label, span.colour):
            span = _joined(spans.pop(), span) if span.start <= last.end else span
        spans.append(span)
    return sorted(spans, key=lambda span: span.start)


def span_labels(spans: Sequence[Span], duration: float, letters: float) -> list[tuple[Span, int]]:
    """Return the room that each label takes and its row, on an axis that is `letters` wide."""
    firsts = {span.label: span for span in reversed(spans) if span.label}
    placed, ends = [], [-np.inf] * _LABEL_ROWS
    for span in sorted(firsts.values(), key=lambda span: span.start):
        room = duration * min((len(span.label) + 1) / letters, 1)
        start = min(span.start, duration - room)
        if free := [row for row, end in enumerate(ends) if end <= start]:
            ends[free[0]] = start + room
            placed.append((replace(span, start=start, end=start + room), free[0]))
    return placed


def thin(time: Array, values: Array, buckets: int) -> tuple[Array, Array]:
    """Keep the ends, and the lowest and highest sample of each bucket, so that peaks survive."""
    if len(values) <= 2 * buckets:
        return time, values
    rows = _in_buckets(values, buckets)
    gaps = ~np.isfinite(rows)
    starts = np.arange(len(rows)) * rows.shape[1]
    lowest = starts + np.where(gaps, np.inf, rows).argmin(axis=1)
    highest = starts + np.where(gaps, -np.inf, rows).argmax(axis=1)
    kept = np.unique(np.concatenate([[0, len(values) - 1], lowest, highest]))
    return time[kept], values[kept]


def thin_band(time: Array, lower: Array, upper: Array, buckets: int) -> tuple[Array, Array, Array]:
    """Return a band of fewer points that reaches the same extremes."""
    if len(time) <= buckets:
        return time, lower, upper
    middles = _in_buckets(time, buckets).mean(axis=1)
    middles[[0, -1]] = time[[0, -1]]
    return (
        middles,
        np.fmin.reduce(_in_buckets(lower, buckets), axis=1),
        np.fmax.reduce(_in_buckets(upper, buckets), axis=1),
    )


def _joined(first: Span, second: Span) -> Span:
    return replace(first, end=max(first.end, second.end))


def _in_buckets(values: Array, buckets: int) -> Array:
    """Return at most `buckets` rows; the last value repeats to fill the last row."""
    size = -(-len(values) // buckets)
    return np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)


def _finite(curve: Curve) -> Array:
    values = np.concatenate([curve.values, *(edge for band in curve.bands for edge in band)])
    return np.asarray(np.clip(values[np.isfinite(values)], -_LARGEST, _LARGEST))


def _is_flat(low: float, high: float) -> bool:
    return high - low <= _FLAT * max(abs(low), abs(high)) + 1 / _LARGEST
