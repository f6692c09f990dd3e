"""Drawing a chart as SVG.

Margins are worked out from the lengths of the labels: Matplotlib's layout engines would draw
every figure a second time to measure them.
"""

import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator

from controllers.interface import Array
from cosim.report import framing
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.framing import Horizontal, View
from cosim.report.quantities import time_scale, unit_text
from cosim.report.styles import Style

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
_LEGEND_KEY = 0.5  # the sample of a line, and the gaps beside it
_GRID = Style("", "#e6e6e6", width=0.5, layer=-20)
_BUCKETS_PER_INCH = 72
_DOT = 3.2  # points
_HOURS = (1, 2, 3, 6, 12, 24, 48, 96, 168)  # ticks that keep step with the days

_SETTINGS: dict[Any, Any] = {
    "axes.edgecolor": "#555555",
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9,
    "lines.solid_capstyle": "butt",
    "svg.fonttype": "none",  # text stays text, to search and to edit
    "svg.hashsalt": "dfoc",  # the same results give the same file
    "text.parse_math": False,  # a $ in a name or a unit is only a $
    "xtick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.size": 2.5,
    "ytick.major.width": 0.6,
}


def svg(chart: Chart, width: float) -> str:
    """Return the chart as an SVG document, `width` inches wide."""
    text = io.StringIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # the user's own settings could break the layout, or call LaTeX
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the viewer's fonts draw the text
        _figure(chart, width).savefig(text, format="svg", metadata={"Date": None})
    # A tenth of a point is finer than any printer, and halves the file.
    return re.sub(
        r'<path d="[^"]*', lambda path: re.sub(r"(?<=\.\d)\d+| \n", "", path[0]), text.getvalue()
    )


def _figure(chart: Chart, width: float) -> Figure:
    panels = [framing.prefixed(panel) for panel in chart.panels]
    columns = min(chart.columns, len(panels)) if width > NARROW else 1
    rows = math.ceil(len(panels) / columns)
    views = [framing.view(panel) for panel in panels]
    ticks = [_value_ticks(shown.low, shown.high) for shown in views]
    left = 0.34 + _LETTER * max(len(label) for labels in ticks for label in labels.values())
    axes_width = width / columns - left - _RIGHT
    axes_height = 1.25 if axes_width < NARROW else 1.7 if rows > 2 else 2.1

    legend, across = _legend_entries(chart, width)
    headings = framing.headings(chart, axes_width / _LETTER)
    top = _LINE * math.ceil(len(legend) / across) + 0.04
    above = _TITLE + _SUBTITLE * (max(map(len, headings)) - 1)
    below = _TIME_AXIS * any(panel.across for panel in panels)  # each has an axis of its own
    pitch = above + axes_height + below
    height = top + rows * pitch - below + _TIME_AXIS

    figure = Figure(figsize=(width, height))
    for index, (panel, shown) in enumerate(zip(panels, views, strict=True)):
        row, column = divmod(index, columns)
        x, y = column * width / columns + left, height - top - (row + 1) * pitch + below
        axes = figure.add_axes((x / width, y / height, axes_width / width, axes_height / height))
        along = framing.horizontal(panel, chart)
        marks = _time_ticks(chart.duration, axes_width)
        if panel.across or chart.start:
            marks = _value_ticks(along.low, along.high)
        axes.set_xlim(along.low, along.high)
        axes.set_ylim(shown.low, shown.high)
        _grid(axes, list(marks), list(ticks[index]))
        _set_ticks(axes.yaxis, ticks[index])
        if below or index + columns >= len(panels):
            _set_ticks(axes.xaxis, marks)
            axes.set_xlabel(_fitted(along.label, axes_width + 0.4))
            axes.xaxis.set_label_coords(0.5, -0.25 / axes_height)
        else:
            axes.xaxis.set_visible(False)
        axes.set_ylabel(_fitted(unit_text(panel.unit), axes_height + _TITLE), va="top")
        axes.yaxis.set_label_coords((0.05 - left) / axes_width, 0.5)
        _heading(axes, headings[index], shown, axes_width, axes_height)
        _shade(axes, panel, chart.duration, axes_width, axes_height)
        for curve in panel.curves:
            _draw(axes, curve, along, shown, axes_width)
    if legend:
        _legend(figure, legend, across, width)
    return figure


def _value_ticks(low: float, high: float) -> dict[float, str]:
    """Return ticks with labels that stand alone, without an offset or a factor for the axis."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    step = float(f"{ticks[1] - ticks[0]:.3g}")  # far from zero, the difference has rounding in it
    rounded = [round(tick / step) * step for tick in ticks if low <= tick <= high]
    size = max(map(abs, rounded))
    labels = [f"{tick:.9g}" for tick in rounded]
    if not 1e-3 <= size < 1e7:
        labels = [np.format_float_scientific(tick, 8, trim="-", exp_digits=1) for tick in rounded]
    elif decimals := max(len(f"{tick:.10f}".rstrip("0").partition(".")[2]) for tick in rounded):
        labels = [f"{tick:.{decimals}f}" for tick in rounded]
    return {
        tick: label.replace("-", "−") if tick else "0"
        for tick, label in zip(rounded, labels, strict=True)
    }


def _time_ticks(duration: float, width: float) -> dict[float, str]:
    scale = time_scale(duration)
    end, most = duration / scale.seconds, min(10, max(3, int(width / 0.4)))
    ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, end))
    if scale.unit == "h":
        ticks = np.arange(0, end + 1, next(step for step in _HOURS if end <= most * step))
    return {tick: f"{tick:g}" for tick in ticks.tolist()}


def _set_ticks(axis: Axis, ticks: dict[float, str]) -> None:
    axis.set_major_locator(FixedLocator(list(ticks)))
    axis.set_major_formatter(FixedFormatter(list(ticks.values())))


def _grid(axes: Axes, times: Sequence[float], values: Sequence[float]) -> None:
    """Draw the grid as one broken line. Matplotlib's own needs a costly tick for each stroke."""
    (start, end), (low, high), gap = axes.get_xlim(), axes.get_ylim(), (np.nan, np.nan)
    strokes = [((x, low), (x, high), gap) for x in times]
    strokes += [((start, y), (end, y), gap) for y in values]
    axes.add_line(_line(_GRID, *np.reshape(strokes, (-1, 2)).T))


def _heading(axes: Axes, lines: Sequence[str], shown: View, width: float, height: float) -> None:
    """Name the panel, and own up to whatever leaves it."""
    first, *rest = (_fitted(line, width + 0.4) for line in lines)
    rise = 1 + _SUBTITLE * len(rest) / height
    axes.set_title(first, loc="left", y=rise, pad=4, fontsize=9, fontweight="bold")
    small: dict[str, Any] = {"transform": axes.transAxes, "fontsize": 8, "color": "#555555"}
    for line in rest:
        axes.text(0, 1 + 0.055 / height, line, **small)
    if note := framing.off_scale(shown, (width / _LETTER - len([first, *rest][-1])) / 0.8):
        axes.text(1, 1 + 0.055 / height, note, ha="right", **small)


def _shade(axes: Axes, panel: Panel, duration: float, width: float, height: float) -> None:
    spans, seconds = framing.shaded(panel, duration), time_scale(duration).seconds
    for span in spans:  # the edge keeps a brief one visible
        times = span.start / seconds, span.end / seconds
        axes.axvspan(*times, color=span.colour, alpha=framing.SHADE, linewidth=0.8, zorder=0.5)
    for span, row in framing.span_labels(spans, duration, width / (0.8 * _LETTER)):
        x, y = span.start / duration + 0.03 / width, 1 - (0.03 + 0.14 * row) / height
        text = _fitted(span.label, width / 0.8)
        axes.text(x, y, text, transform=axes.transAxes, va="top", fontsize=8, color=span.colour)


def _draw(axes: Axes, curve: Curve, along: Horizontal, shown: View, width: float) -> None:
    time, style = curve.time / along.divisor, curve.style
    buckets, reach = int(width * _BUCKETS_PER_INCH), 100 * (shown.high - shown.low)

    def bounded(values: Array) -> Array:
        """Viewers drop a path that has astronomical coordinates."""
        near = np.clip(values, shown.low - reach, shown.high + reach)
        return np.where(np.isfinite(values), near, np.nan)

    for rank, (lower, upper) in enumerate(curve.bands, start=1):
        band = framing.thin_band(time, bounded(lower), bounded(upper), buckets // 2)
        axes.fill_between(*band, color=style.colour, alpha=0.08 * rank, linewidth=0)
    if style.dots:  # as strokes of no length, which take a third of the bytes of markers
        x, y = np.repeat([time, bounded(curve.values)], 3, axis=1)
        x[2::3] = np.nan
        axes.add_line(dots := _line(style, x, y))
        size = _DOT * max(style.width, 1)
        dots.set(linestyle="-", linewidth=size, solid_capstyle="round", alpha=framing.DOT_OPACITY)
        dots.get_path().should_simplify = False  # or many such strokes are dropped
    else:
        axes.add_line(_line(style, *framing.thin(time, bounded(curve.values), buckets)))


def _line(style: Style, x: Array, y: Array) -> Line2D:
    return Line2D(
        x,
        y,
        color=style.colour,
        linewidth=style.width,
        linestyle=(0, style.dashes) if style.dashes else "-",
        zorder=2 + style.layer / 10,
    )


def _legend_entries(chart: Chart, width: float) -> tuple[list[Style], int]:
    """Return the styles that have a label, and how many of them go side by side."""
    styles = framing.legend(chart)
    widths = np.array([_LEGEND_KEY + 0.9 * _LETTER * len(style.label) for style in styles])
    for rows in range(1, len(styles)):
        across = math.ceil(len(styles) / rows)
        if sum(column.max() for column in np.array_split(widths, across)) <= width:
            return styles, across
    return styles, 1


def _legend(figure: Figure, styles: Sequence[Style], across: int, width: float) -> None:
    samples = [_line(style, np.zeros(0), np.zeros(0)) for style in styles]
    for sample in samples:
        sample.set_linewidth(1.6)
    figure.legend(
        samples,
        [_fitted(style.label, width - _LEGEND_KEY) for style in styles],
        loc="upper center",
        ncols=across,
        frameon=False,
        borderaxespad=0,
        columnspacing=1.3,
        handletextpad=0.5,
        labelspacing=0.4,
    )


def _fitted(text: str, width: float) -> str:
    return framing.shortened(text, width / _LETTER)
