"""Drawing a chart as SVG.

Text stays text, to search and to edit. The viewer's fonts draw it, so margins are worked out from
the numbers of letters in the labels.
"""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.interface import Array
from cosim.report import framing, svg_elements
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.framing import Horizontal, View
from cosim.report.quantities import time_scale, unit_text
from cosim.report.styles import Style
from cosim.report.svg_elements import Box, line, text

# Lengths are in inches.
WIDE = 9.0
NARROW = 3.7
"""A phone's screen, or a journal's column."""
_LETTER = 0.075  # the width of a digit, and a generous one for a letter
_LINE = 0.19
_TITLE = 0.3
_SUBTITLE = 0.15
_TIME_AXIS = 0.45
_RIGHT = 0.16
_TICK = 0.035
_LEGEND_KEY = 0.5  # the sample of a line, and the gaps beside it
_QUIET = "#555555"
_AXIS = Style("", _QUIET, width=0.6)
_GRID = Style("", "#e6e6e6", width=0.5)
_BUCKETS_PER_INCH = 72
_DOT = 3.2  # points
_HOURS = (1, 2, 3, 6, 12, 24, 48, 96, 168)  # ticks that keep step with the days

Ticks = dict[float, str]
"""Their labels, by their values."""


@dataclass(frozen=True)
class _Axes:
    """Where a panel is on the sheet, and the ranges that it shows."""

    box: Box
    along: Horizontal
    shown: View

    def x(self, values: ArrayLike) -> Array:
        share = _share(values, self.along.low, self.along.high)
        return self.box.left + self.box.width * share

    def y(self, values: ArrayLike) -> Array:
        share = _share(values, self.shown.low, self.shown.high)
        return self.box.bottom - self.box.height * share


def _share(values: ArrayLike, low: float, high: float) -> Array:
    """Return how far along a range values are. Viewers drop a path with astronomical ones."""
    span = high - low or 1.0
    near = np.clip(np.asarray(values), low - 100 * span, high + 100 * span)
    return np.where(np.isfinite(values), (near - low) / span, np.nan)


def svg(chart: Chart, width: float) -> str:
    """Return the chart as an SVG document, `width` inches wide."""
    panels = [framing.prefixed(panel) for panel in chart.panels]
    columns = min(chart.columns, len(panels)) if width > NARROW else 1
    rows = math.ceil(len(panels) / columns)
    views = [framing.view(panel) for panel in panels]
    ticks = [_value_ticks(shown.low, shown.high) for shown in views]
    left = 0.34 + _LETTER * max(len(label) for labels in ticks for label in labels.values())
    axes_width = width / columns - left - _RIGHT
    axes_height = 1.25 if axes_width < NARROW else 1.7 if rows > 2 else 2.1

    legend = _legend_columns(framing.legend(chart), width)
    headings = framing.headings(chart, axes_width / _LETTER)
    top = _LINE * len(legend[0]) + 0.04
    above = _TITLE + _SUBTITLE * (max(map(len, headings)) - 1)
    below = _TIME_AXIS * any(panel.across for panel in panels)  # each has an axis of its own
    pitch = above + axes_height + below

    elements = list(_legend(legend, width))
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        corner = column * width / columns + left, top + row * pitch + above
        along = framing.horizontal(panel, chart)
        axes = _Axes(Box(*corner, axes_width, axes_height), along, views[index])
        if panel.across or chart.start:
            marks = _value_ticks(along.low, along.high)
        else:
            marks = _time_ticks(chart.duration, axes_width)
        elements += _contents(axes, panel, chart.duration, marks, ticks[index])
        if below or index + columns >= len(panels):
            elements += _horizontal_axis(axes, marks)
        elements += _vertical_axis(axes, ticks[index], panel.unit, left)
        elements += _heading(axes, headings[index])
    return svg_elements.document(width, top + rows * pitch - below + _TIME_AXIS, elements)


def _round_values(low: float, high: float, most: int) -> list[float]:
    """Return the multiples of 1, 2 or 5 times a power of ten that cut a range in `most` parts."""
    least = (high - low) / most * (1 - 1e-9) or 1.0
    power = 10.0 ** math.floor(math.log10(least))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= least)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [count * step for count in range(first, last + 1)]


def _value_ticks(low: float, high: float) -> Ticks:
    """Return ticks with labels that stand alone, without an offset or a factor for the axis."""
    ticks = _round_values(low, high, 6)
    size = max(map(abs, ticks), default=0)
    labels = [f"{tick:.9g}" for tick in ticks]
    if not 1e-3 <= size < 1e7:
        labels = [np.format_float_scientific(tick, 8, trim="-", exp_digits=1) for tick in ticks]
    elif decimals := max(len(f"{tick:.10f}".rstrip("0").partition(".")[2]) for tick in ticks):
        labels = [f"{tick:.{decimals}f}" for tick in ticks]
    return {
        tick: label.replace("-", "−") if tick else "0"
        for tick, label in zip(ticks, labels, strict=True)
    }


def _time_ticks(duration: float, width: float) -> Ticks:
    scale = time_scale(duration)
    end, most = duration / scale.seconds, min(10, max(3, int(width / 0.4)))
    ticks: Sequence[float] = _round_values(0, end, most)
    if scale.unit == "h":
        ticks = range(0, int(end) + 1, next(step for step in _HOURS if end <= most * step))
    return {tick: f"{tick:g}" for tick in ticks}


def _horizontal_axis(axes: _Axes, ticks: Ticks) -> Iterator[str]:
    box = axes.box
    for x, label in zip(axes.x(list(ticks)), ticks.values(), strict=True):
        yield line([x, x], [box.bottom, box.bottom + _TICK], _AXIS)
        yield text(x, box.bottom + 0.175, label, "middle")
    label = _fitted(axes.along.label, box.width + 0.4)
    yield text(box.left + box.width / 2, box.bottom + 0.34, label, "middle")


def _vertical_axis(axes: _Axes, ticks: Ticks, unit: str, margin: float) -> Iterator[str]:
    box = axes.box
    for y, label in zip(axes.y(list(ticks)), ticks.values(), strict=True):
        yield line([box.left - _TICK, box.left], [y, y], _AXIS)
        yield text(box.left - 0.083, y + 0.045, label, "end")
    label = _fitted(unit_text(unit), box.height + _TITLE)
    yield text(box.left - margin + 0.14, box.top + box.height / 2, label, "middle", upwards=True)


def _heading(axes: _Axes, lines: Sequence[str]) -> Iterator[str]:
    """Name the panel, and own up to whatever leaves it."""
    box, baseline = axes.box, axes.box.top - 0.055
    first, *rest = (_fitted(words, box.width + 0.4) for words in lines)
    yield text(box.left, baseline - _SUBTITLE * len(rest), first, bold=True)
    for words in rest:
        yield text(box.left, baseline, words, size=8, colour=_QUIET)
    note = framing.off_scale(axes.shown, (box.width / _LETTER - len([first, *rest][-1])) / 0.8)
    yield text(box.right, baseline, note, "end", size=8, colour=_QUIET)


def _contents(
    axes: _Axes, panel: Panel, duration: float, marks: Ticks, ticks: Ticks
) -> Iterator[str]:
    """Yield all that is inside a panel, from the grid at the back to the labels in front."""
    box, spans = axes.box, framing.shaded(panel, duration)
    inside = [line([x, x], [box.top, box.bottom], _GRID) for x in axes.x(list(marks))]
    inside += [line([box.left, box.right], [y, y], _GRID) for y in axes.y(list(ticks))]
    for span in spans:  # the edge keeps a brief one visible
        start, end = axes.x(np.array([span.start, span.end]) / axes.along.divisor)
        shade = box._replace(left=start, width=end - start)
        inside.append(svg_elements.rectangle(shade, span.colour, framing.SHADE, edge=0.8))
    inside += [band for curve in panel.curves for band in _bands(axes, curve)]
    inside += [_curve(axes, curve) for curve in sorted(panel.curves, key=lambda c: c.style.layer)]
    yield svg_elements.clipped(box, inside)
    yield line([box.left, box.left, box.right], [box.top, box.bottom, box.bottom], _AXIS)
    for span, row in framing.span_labels(spans, duration, box.width / (0.8 * _LETTER)):
        x, y = box.left + box.width * span.start / duration + 0.03, box.top + 0.11 + 0.14 * row
        yield text(x, y, _fitted(span.label, box.width / 0.8), size=8, colour=span.colour)


def _bands(axes: _Axes, curve: Curve) -> Iterator[str]:
    buckets = int(axes.box.width * _BUCKETS_PER_INCH) // 2
    for rank, (lower, upper) in enumerate(curve.bands, start=1):
        x = axes.x(curve.time / axes.along.divisor)
        band = framing.thin_band(x, axes.y(upper), axes.y(lower), buckets)  # y runs down the sheet
        yield svg_elements.band(*band, curve.style.colour, framing.BAND_OPACITY * rank)


def _curve(axes: _Axes, curve: Curve) -> str:
    x, y, style = axes.x(curve.time / axes.along.divisor), axes.y(curve.values), curve.style
    if style.dots:
        size = _DOT * max(style.width, 1)
        return svg_elements.dots(x, y, style.colour, size, framing.DOT_OPACITY)
    return line(*framing.thin(x, y, int(axes.box.width * _BUCKETS_PER_INCH)), style)


def _legend_columns(styles: list[Style], width: float) -> list[list[Style]]:
    """Return the entries in as few rows as fit."""
    for rows in range(1, len(styles)):
        columns = [styles[first : first + rows] for first in range(0, len(styles), rows)]
        if sum(map(_column_width, columns)) <= width:
            return columns
    return [styles]


def _column_width(styles: Sequence[Style]) -> float:
    def breadth(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF":
            return 1.7
        return 1.3 if letter.isupper() or letter in "mw" else 0.85

    letters = max((sum(map(breadth, style.label)) for style in styles), default=0)
    return _LEGEND_KEY + _LETTER * letters


def _legend(columns: Sequence[Sequence[Style]], width: float) -> Iterator[str]:
    x = max(width - sum(map(_column_width, columns)), 0) / 2 + 0.1
    for styles in columns:
        for row, style in enumerate(styles):
            y = 0.1 + 0.17 * row
            yield line([x, x + 0.25], [y, y], replace(style, width=1.6))
            yield text(x + 0.31, y + 0.045, _fitted(style.label, width - _LEGEND_KEY))
        x += _column_width(styles)


def _fitted(words: str, width: float) -> str:
    return framing.shortened(words, width / _LETTER)
