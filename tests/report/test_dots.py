"""A scatter in SVG, which is drawn as strokes of no length."""

import re

import numpy as np

from cosim.report.charts import Chart, Curve, Panel
from cosim.report.drawing import WIDE, svg
from cosim.report.styles import Style


def test_every_dot_is_drawn_and_ticks_far_from_zero_are_round():
    style = Style("", "#123456", dots=True)
    curve = Curve(np.arange(200.0), np.linspace(-525.02, -524.88, 200), style)
    drawing = svg(Chart("", "", "", 1.0, [Panel("", "", [curve], across="x")]), WIDE)
    (path,) = re.findall(r'<path d="([^"]*)" stroke="#123456"', drawing)
    assert path.count("h0") == 200
    assert ">−524.90<" in drawing
