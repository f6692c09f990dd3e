"""The figures of a fit and of a replay."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from controllers.interface import Array
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.quantities import quantity
from cosim.report.styles import SIGNAL, Style
from cosim.studies.calibration.prediction import Trace
from cosim.studies.calibration.results import FittedLog, ReplayedLog
from cosim.tables.series import usual_spacing

MOST_UNITS = 6
_GAP = 10  # usual spacings, beyond which a line is broken

MEASURED = Style("measured", "#b4bcc4", width=0.6, layer=0)
PLANT = Style("plant, open loop", "#0b66c3", width=1.3, layer=2)
FILTER = Style("filter, one step ahead", "#e07b00", width=0.6)
BEFORE = Style("starting values", "#d62728", dashes=(4, 2), minor=True)
CALIBRATED = Style("calibrated", PLANT.colour, width=1.3, layer=2)
ERROR = Style("", "#7d8a96", width=0.6)


def fit_charts(name: str, log: FittedLog) -> Iterator[Chart]:
    """Yield the log against the plants before and after the fit, and what is left."""
    panels = {
        key: _panel(key, trace, [(log.before[key], BEFORE), (trace, CALIBRATED)])
        for key, trace in log.open_loop.items()
    }
    caption = "The plants are driven by the log's inputs and signals, and see no reading."
    yield _chart(f"{name}-fit", "Measured and predicted", caption, panels)
    errors = {
        key: Panel(
            key,
            t.unit,
            [_curve(t.time, t.measured - t.predicted, ERROR)],
            description=t.description,
        )
        for key, t in log.open_loop.items()
    }
    caption = "Error = measured − predicted. A pattern that follows an input is a model error."
    yield _chart(f"{name}-residuals", "Residuals", caption, errors)


def replay_charts(name: str, log: ReplayedLog) -> Iterator[Chart]:
    """Yield the log against the plants and the filters, and the estimators' findings."""
    panels = {}
    for key, trace in log.open_loop.items():
        filtered = [(log.one_step[key], FILTER)] if key in log.one_step else []
        panels[key] = _panel(key, trace, [*filtered, (trace, PLANT)])
    caption = "The plants see the log's inputs and signals. The filters see its readings too."
    yield _chart(f"{name}-replay", "Measured and predicted", caption, panels)
    estimates = {
        key: Panel(key, log.units[key], [_curve(log.time, values, SIGNAL)], spiky=True)
        for key, values in log.estimates.items()
        if np.isfinite(values).any()
    }
    if estimates:
        caption = "What the estimators would have told the controller, had they run on the rig."
        yield _chart(f"{name}-estimates", "Estimates", caption, estimates)


def _curve(time: Array, values: Array, style: Style) -> Curve:
    """Join the values that there are: a sparse column would otherwise draw nothing."""
    known = np.flatnonzero(np.isfinite(values))
    time, values = time[known], values[known]
    gaps = np.flatnonzero(np.diff(time) > _GAP * usual_spacing(time)) + 1
    return Curve(np.insert(time, gaps, time[gaps]), np.insert(values, gaps, np.nan), style)


def _panel(key: str, trace: Trace, predictions: Sequence[tuple[Trace, Style]]) -> Panel:
    curves = [_curve(trace.time, trace.measured, MEASURED)]
    curves += [_curve(other.time, other.predicted, style) for other, style in predictions]
    title = key if trace.rmse is None else f"{key}, RMSE {quantity(trace.rmse, trace.unit)}"
    return Panel(title, trace.unit, curves, description=trace.description)


def _chart(name: str, title: str, caption: str, panels: Mapping[str, Panel]) -> Chart:
    """Arrange panels with a row for each variable, so that the units stand side by side."""
    owners = list(dict.fromkeys(key.partition(".")[0] for key in panels))
    if len(owners) > MOST_UNITS:
        caption += f" The first {MOST_UNITS} of {len(owners)} units are shown."
    variables = list(dict.fromkeys(key.partition(".")[2] for key in panels))
    keys = [f"{owner}.{variable}" for variable in variables for owner in owners[:MOST_UNITS]]
    shown = [panels[key] for key in keys if key in panels]
    duration = max(float(curve.time.max(initial=0)) for panel in shown for curve in panel.curves)
    log = name.rpartition("-")[0]
    return Chart(name, title, caption, duration or 1.0, shown, min(len(owners), 3), clock=log)
