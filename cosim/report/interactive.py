"""A chart as the traces and layout of a Plotly figure, for a page and for a notebook alike.

They are plain dictionaries, so that writing a report does not import Plotly.
"""

import math
import re
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.report import framing
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.framing import Horizontal, View
from cosim.report.quantities import time_scale, unit_text
from cosim.report.styles import Style

Json = dict[str, Any]

# Lengths are in pixels. The width is only a guess, since a plot fills whatever holds it.
_WIDTH = 980
_LETTER = 7.4
_LINE = 17
_LEGEND_KEY = 50
_TITLE = 34
_AXIS = 46
_LEFT = 80
_RIGHT = 16
_QUIET = "#555555"
_FEWEST_POINTS = 600  # of a thinned curve: about its panel's width
_AXIS_STYLE: Json = {
    "showline": True,
    "linecolor": _QUIET,
    "gridcolor": "#e6e6e6",
    "zeroline": False,
    "ticks": "outside",
    "ticklen": 3,
    "exponentformat": "e",  # or Plotly's own prefixes would double the unit's
    "minexponent": 6,
}


def points_for_each(chart: Chart, budget: int) -> int | None:
    """Return how many points each curve may keep of a chart's budget; None if it can keep all."""
    lengths = sorted(
        len(curve.values)
        for panel in chart.panels
        for curve in panel.curves
        for _ in range(1 + 2 * len(curve.bands))
        if not panel.across
    )
    for index, length in enumerate(lengths):
        if length > (share := max(budget // (len(lengths) - index), _FEWEST_POINTS)):
            return share
        budget -= length
    return None


def plotly_figure(chart: Chart, most: int | None = None) -> Json:
    """Return a figure whose curves are thinned to `most` points each."""
    panels = [framing.prefixed(panel) for panel in chart.panels]
    columns = min(chart.columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    letters = (_WIDTH / columns - _LEFT - _RIGHT) / _LETTER
    headings = framing.headings(chart, letters)
    above = _TITLE + _LINE * (max(map(len, headings)) - 1)
    below = _AXIS * any(panel.across for panel in panels)
    each = 140 if columns > 2 else 180 if rows > 2 else 220
    pitch = above + each + below
    inner, gap = rows * pitch - above - below, (_LEFT + _RIGHT) / (_WIDTH - _LEFT - _RIGHT)

    layout = _layout(chart, above, inner)
    traces, first_in_time = [], ""
    for index, panel in enumerate(panels):
        (row, column), key = divmod(index, columns), str(index + 1) if index else ""
        left, top = column * (1 + gap) / columns, 1 - row * pitch / inner
        along, shown = framing.horizontal(panel, chart), framing.view(panel)
        labelled = bool(below) or index + columns >= len(panels)
        layout[f"xaxis{key}"] = _AXIS_STYLE | {
            "anchor": f"y{key}",
            "domain": [left, min(left + (1 + gap) / columns - gap, 1.0)],
            "range": [along.low, along.high],
            "showticklabels": labelled,
            "title": _axis_title(along.label * labelled, letters + 8, 8),
        }
        if not panel.across:
            layout[f"xaxis{key}"] |= _time_axis(chart) | {"matches": first_in_time or None}
            first_in_time = first_in_time or f"x{key}"
        layout[f"yaxis{key}"] = _AXIS_STYLE | {
            "anchor": f"x{key}",
            "domain": [max(top - each / inner, 0.0), top],
            "range": [shown.low, shown.high],
            "title": _axis_title(unit_text(panel.unit), (each + above) / _LETTER, 9),
        }
        layout["annotations"] += _heading(key, headings[index], shown, letters)
        _shade(layout, key, panel, chart.duration, letters)
        for curve in sorted(panel.curves, key=lambda curve: curve.style.layer):
            for trace in _traces(curve, panel, along, shown, most):
                traces.append(trace | {"xaxis": f"x{key}", "yaxis": f"y{key}"})
    _list_in_legend(chart, traces)
    return {"data": traces, "layout": layout}


def _layout(chart: Chart, above: int, inner: int) -> Json:
    names = sum(_LEGEND_KEY + _LETTER * len(style.label) for style in framing.legend(chart))
    top = above + 22 * max(math.ceil(names / (_WIDTH - 2 * _LEFT)), 1)
    return {
        "template": {},
        "height": top + inner + _AXIS,
        "margin": {"l": _LEFT, "r": _RIGHT, "t": top, "b": _AXIS, "autoexpand": False},
        "font": {"family": "Helvetica, Arial, Liberation Sans, sans-serif", "size": 13},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1 + top / inner, "yanchor": "top"}
        | {"tracegroupgap": 0, "bgcolor": "rgba(0,0,0,0)"},
        "hovermode": "closest" if any(panel.across for panel in chart.panels) else "x unified",
        "hoverlabel": {"namelength": 40},
        "annotations": [],
        "shapes": [],
    }


def _axis_title(text: str, letters: float, gap: int) -> Json:
    return {"text": _text(text, letters), "standoff": gap, "font": {"size": 13}}


def _time_axis(chart: Chart) -> Json:
    unit = time_scale(chart.duration).unit
    return {"hoverformat": ".7~g", "unifiedhovertitle": {"text": f"%{{x}} {unit}"}}


def _list_in_legend(chart: Chart, traces: Sequence[Json]) -> None:
    """Give each label one entry, in an order that is not that of the layers."""
    firsts = {trace["name"]: trace for trace in reversed(traces) if "fill" not in trace}
    for rank, style in enumerate(framing.legend(chart)):
        firsts[_line(style)["name"]] |= {"showlegend": True, "legendrank": rank + 1}


def _line(style: Style) -> Json:
    name, width = _text(style.label, 40), round(1.4 * style.width, 2)
    dash = ",".join(f"{length * width:.1f}px" for length in style.dashes) or "solid"
    trace = {"type": "scatter", "name": name, "legendgroup": name, "showlegend": False}
    if style.dots:
        size = 6 * max(style.width, 1)
        marker = {"color": style.colour, "size": size, "opacity": framing.DOT_OPACITY}
        return trace | {"mode": "markers", "marker": marker}
    return trace | {"mode": "lines", "line": {"color": style.colour, "width": width, "dash": dash}}


def _traces(
    curve: Curve, panel: Panel, along: Horizontal, shown: View, most: int | None
) -> Iterator[Json]:
    time, line = curve.time / along.divisor, _line(curve.style)
    most = len(time) if most is None or panel.across else most
    for rank, (lower, upper) in enumerate(curve.bands, start=1):
        x, *edges = framing.thin_band(time, _finite(lower), _finite(upper), most)
        shade = _translucent(curve.style.colour, framing.BAND_OPACITY * rank)
        for edge, fill in zip(edges, ("none", "tonexty"), strict=True):
            band = {"fill": fill, "fillcolor": shade, "line": {"width": 0}, "hoverinfo": "skip"}
            yield line | band | {"x": x, "y": _compact(edge, shown)}
    x, y = framing.thin(time, _finite(curve.values), _buckets(len(time), most))
    size = max(abs(shown.low), abs(shown.high)) / (shown.high - shown.low)
    value = f"%{{y:.{6 + max(int(math.log10(size)), 0)}~g}} {_text(unit_text(panel.unit), 40)}"
    line |= {"x": x, "y": _compact(y, shown), "hovertemplate": value}
    if curve.notes:
        line |= {"text": [_text(note, 80) for note in curve.notes]}
        line["hovertemplate"] = f"%{{text}}: {value} at %{{x:.4~g}}"
    if not line["name"]:
        line["hovertemplate"] += "<extra></extra>"
    yield line


def _translucent(colour: str, opacity: float) -> str:
    """Plotly ignores the `opacity` of a filled trace. A colour that is not #rrggbb gives grey."""
    digits = colour if re.fullmatch("#[0-9a-fA-F]{6}", colour) else _QUIET
    return "rgba({},{},{},{:.2f})".format(*bytes.fromhex(digits[1:]), opacity)


def _buckets(length: int, most: int) -> int:
    """Each bucket keeps two points, and so do the ends."""
    return length if length <= most else most // 2 - 1


def _finite(values: Array) -> Array:
    return np.where(np.abs(values) < 1e300, values, np.nan)


def _compact(values: Array, shown: View) -> Any:
    """Use single precision, which halves the page, where the range is wide enough for it."""
    size, span = max(abs(shown.low), abs(shown.high)), shown.high - shown.low
    if size < 100 * span and span > 1e-20 and not (np.abs(values) > 1e30).any():
        return values.astype(np.float32)
    return values


def _heading(key: str, lines: Sequence[str], shown: View, letters: float) -> Iterator[Json]:
    first, *rest = (_text(line, letters + 5) for line in lines)
    place = {"y": 1, "yanchor": "bottom", "xanchor": "left", "x": 0} | _inside(key)
    yield place | {"text": f"<b>{first}</b>", "yshift": 2 + _LINE * len(rest)}
    small = {"font": {"size": 12, "color": _QUIET}, "yshift": 2}
    for line in rest:
        yield place | small | {"text": line}
    if note := framing.off_scale(shown, (letters - len(lines[-1])) / 0.8):
        yield place | small | {"text": _text(note, 200), "x": 1, "xanchor": "right"}


def _shade(layout: Json, key: str, panel: Panel, duration: float, letters: float) -> None:
    spans, seconds = framing.shaded(panel, duration), time_scale(duration).seconds
    for span in spans:
        layout["shapes"].append(
            {"type": "rect", "xref": f"x{key}", "x0": span.start / seconds}
            | {"x1": span.end / seconds, "yref": f"y{key} domain", "y0": 0, "y1": 1}
            | {"fillcolor": span.colour, "line": {"color": span.colour, "width": 1}}
            | {"opacity": framing.SHADE, "layer": "below"}
        )
    for span, row in framing.span_labels(spans, duration, letters / 0.8):
        layout["annotations"].append(
            _inside(key)
            | {"xref": f"x{key}", "x": span.start / seconds, "xanchor": "left", "xshift": 2}
            | {"y": 1, "yanchor": "top", "yshift": -14 * row - 1}
            | {"text": _text(span.label, letters / 0.8), "font": {"size": 12, "color": span.colour}}
        )


def _inside(key: str) -> Json:
    return {"xref": f"x{key} domain", "yref": f"y{key} domain", "showarrow": False, "borderpad": 0}


def _text(text: str, letters: float) -> str:
    """Plotly reads tags, %{fields} and, where MathJax is loaded, $formulas$."""
    plain = escape(framing.shortened(text, letters), quote=False)
    return plain.replace("%", "&#37;").replace("$", "&#36;")
