"""The arithmetic that fits a chart to the page, whatever draws it."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.interface import Array
from cosim.report.charts import Chart, Curve, Panel, Span
from cosim.report.quantities import labelled, number, time_scale, with_prefix
from cosim.report.styles import Style

_HEADROOM = 0.6  # how far outliers may stretch an axis each way, in spans of the main curves
_SPIKES = 0.02  # the share of samples at each extreme that may be spikes
_FLAT = 1e-6  # a smaller relative variation is the solvers' noise
_LARGEST = 1e100  # keeps the arithmetic on a diverged run finite
_LABEL_ROWS = 4  # of spans' labels; more would hide the curves

SHADE = 0.13
"""The opacity of a span."""
DOT_OPACITY = 0.7
BAND_OPACITY = 0.08
"""That of the widest; the second has twice as much."""


@dataclass(frozen=True)
class View:
    """The range of a panel's vertical axis."""

    low: float
    high: float
    cut: dict[str, float]
    """For each curve that leaves the range, by its label: the value furthest out."""


@dataclass(frozen=True)
class Horizontal:
    """A panel's horizontal axis."""

    label: str
    low: float
    high: float
    divisor: float = 1.0
    """Takes a curve's `time` to the unit of the axis."""


def horizontal(panel: Panel, chart: Chart) -> Horizontal:
    """Return the chart's time axis, or one that holds all of a panel's points."""
    if not panel.across:
        unit, seconds = time_scale(chart.duration)
        low, high = chart.start / seconds, (chart.start + chart.duration) / seconds
        return Horizontal(labelled("Time", unit), low, high, seconds)
    ends = view(Panel("", "", [Curve(c.time, c.time, Style("", "")) for c in panel.curves]))
    return Horizontal(panel.across, ends.low, ends.high)


def prefixed(panel: Panel) -> Panel:
    """Return the panel in the unit whose SI prefix suits its range, such as kPa for Pa."""
    shown = view(panel)
    unit, factor = with_prefix(panel.unit, max(abs(shown.low), abs(shown.high)))
    if factor == 1:
        return panel

    def scaled(values: Array) -> Array:
        with np.errstate(over="ignore"):  # of a diverged run
            return values * factor

    curves = [
        replace(c, values=scaled(c.values), bands=[(scaled(a), scaled(b)) for a, b in c.bands])
        for c in panel.curves
    ]
    return replace(panel, unit=unit, curves=curves)


def headings(chart: Chart, letters: float) -> list[list[str]]:
    """Return each panel's heading: one line if all fit in so many letters, or else two."""
    lines = [[p.description, p.title] if p.description else [p.title] for p in chart.panels]
    joined = [f"{own[0]} ({own[1]})" if own[1:] else own[0] for own in lines]
    if all(len(line) <= letters for line, own in zip(joined, lines, strict=True) if own[1:]):
        return [[line] for line in joined]
    words = [textwrap.shorten(own[0], int(letters) + 5, placeholder=" …") for own in lines]
    return [[few, own[1]] if own[1:] else own for few, own in zip(words, lines, strict=True)]


def off_scale(shown: View, letters: float) -> str:
    """Own up to whatever leaves a panel, briefly if so many letters are too few."""
    note = "off scale: " + ", ".join(f"{name} to {number(to)}" for name, to in shown.cut.items())
    return "" if not shown.cut else note if len(note) <= letters else f"{len(shown.cut)} off scale"


def shortened(text: str, letters: float) -> str:
    """Cut the middle out of a long text, and drop the control characters that XML forbids."""
    text, most = "".join(filter(str.isprintable, text)), int(letters)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def legend(chart: Chart) -> list[Style]:
    """Return the styles that have a label, in the order of the fullest panel."""
    fullest_first = sorted(chart.panels, key=lambda panel: -len(panel.curves))
    styles = {curve.style.label: curve.style for panel in fullest_first for curve in panel.curves}
    return [style for label, style in styles.items() if label]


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
