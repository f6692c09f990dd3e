"""What goes into an interactive plot. test_browser.py tries what comes of it."""

import base64
import re
import zlib

import numpy as np
import plotly.graph_objects as go
import pytest
from plotly.offline import get_plotlyjs

from cosim.report import embedding
from cosim.report.charts import Chart, Curve, Panel, Span
from cosim.report.comparison_charts import comparison_charts
from cosim.report.interactive import plotly_figure, points_for_each
from cosim.report.styles import Style

STYLE = Style("a", "#0b66c3", dashes=(4, 2))


def noise(rows, curves):
    time, values = np.arange(rows) * 0.5, np.random.default_rng(0).normal(size=(curves, rows))
    return Chart("", "", "", time[-1], [Panel("", "", [Curve(time, v, STYLE) for v in values])])


def test_plotly_accepts_every_key(awkward):
    time = np.arange(5.0)
    banded = Panel(
        "", "W", [Curve(time, time, STYLE, [(time - 1, time + 1)])], spans=[Span(1, 2, "x")]
    )
    dots = Curve(time, time, Style("b", "red", dots=True), notes="abcde")
    charts = [Chart("", "", "", 4, [p]) for p in (banded, Panel("", "", [dots], across="x"))]
    for chart in [*charts, *comparison_charts(awkward)]:
        figure = go.Figure(plotly_figure(chart))
        assert len(list(figure.select_yaxes())) == len(chart.panels)


def test_the_page_carries_the_installed_plotly_with_its_licence():
    scripts = embedding.scripts()
    packed = re.search('data-code="([^"]*)', scripts)[1]
    assert zlib.decompress(base64.b64decode(packed)).decode() == get_plotlyjs()
    assert "Licensed under the MIT license" in scripts


def test_a_short_run_keeps_every_sample():
    assert points_for_each(noise(3001, 7), embedding.MOST_POINTS) is None
    assert "thinned" not in embedding.plot(noise(3001, 7))


def test_a_long_run_keeps_its_peaks_within_a_bounded_size_and_says_so():
    chart = noise(300_000, 7)
    most = points_for_each(chart, embedding.MOST_POINTS)
    traces = plotly_figure(chart, most)["data"]
    assert 0.9 < sum(len(trace["y"]) for trace in traces) / embedding.MOST_POINTS <= 1
    for trace, curve in zip(traces, chart.panels[0].curves, strict=True):
        assert trace["y"].max() == pytest.approx(curve.values.max())
        assert trace["x"][trace["y"].argmax()] * 3600 == pytest.approx(curve.values.argmax() / 2)
    markup = embedding.plot(chart)
    assert len(markup) < 2e6
    assert "thinned to at most 18,571 points" in markup
