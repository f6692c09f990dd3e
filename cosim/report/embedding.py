"""Packing interactive plots, and Plotly's script, into a page that needs nothing else.

Both are deflated, which makes the page less than half the size. plots.js unpacks them.
"""

import json
import re
import zlib
from base64 import b64encode
from html import escape
from importlib import resources

import numpy as np

from cosim.report.charts import Chart
from cosim.report.interactive import plotly_figure, points_for_each
from cosim.report.quantities import time_scale

MOST_POINTS = 130_000
"""Of one chart on a page. It bounds the file's size, and the time that a zoom takes."""

_PLOT = '<div class="plot"'
_FAST = 1  # the level of compression: the best takes four times as long, to save a sixth


def plot(chart: Chart) -> str:
    """Return the markup that plots.js makes a plot of."""
    most = points_for_each(chart, MOST_POINTS)
    figure, places = plotly_figure(chart, most), dict[bytes, int]()
    size = 0

    def stored(values: np.ndarray) -> dict[str, int]:
        """Keep each array once, with like bytes side by side, where they deflate best."""
        nonlocal size
        little = np.ascontiguousarray(values, dtype=f"<f{4 if values.itemsize == 4 else 8}")
        planes = little.view(np.uint8).reshape(-1, little.itemsize).T.tobytes()
        if planes not in places:
            places[planes], size = size, size + len(planes)
        return {"at": places[planes], "count": len(little), "bytes": little.itemsize}

    text = json.dumps(figure, default=stored, separators=(",", ":"))
    timed = not any(panel.across for panel in chart.panels)
    clock = f' data-clock="{escape(chart.clock)}" data-seconds="{time_scale(chart.duration)[1]}"'
    thinned = (
        f'<p class="note explore">Each long curve is thinned to at most {most:,} points that keep '
        "its peaks. The CSV files have every row.</p>"
        if most
        else ""
    )
    return (
        f'{_PLOT} data-name="{escape(chart.name)}"{clock * timed}'
        f' style="height: {figure["layout"]["height"]}px" data-figure="{_packed(text.encode())}"'
        f' data-arrays="{_packed(b"".join(places))}"></div>{thinned}'
    )


def has_plots(markup: str) -> bool:
    return _PLOT in markup


def scripts() -> str:
    """Return the scripts that end a page with plots."""
    library = resources.files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    header = re.match(rb"/\*[^<]*?\*/", library)  # its version, copyright and licence
    notice = header[0].decode() if header else ""
    ours = resources.files("cosim.report").joinpath("plots.js").read_text(encoding="utf-8")
    return (
        f'\n<script type="text/plain" id="plotly.js" data-code="{_packed(library)}">\n{notice}\n'
        f"</script>\n<script>\n{ours}</script>"
    )


def _packed(data: bytes) -> str:
    return b64encode(zlib.compress(data, _FAST)).decode()
