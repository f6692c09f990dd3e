"""A result's charts as a Plotly figure, chosen by name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cosim.arguments import listed
from cosim.errors import InputError, suggest
from cosim.master.assembly.columns import matches
from cosim.report.charts import Chart, Panel
from cosim.report.comparison_charts import comparison_charts
from cosim.report.fault_marks import shaded
from cosim.report.interactive import plotly_figure, points_for_each
from cosim.report.log_charts import fit_charts, replay_charts
from cosim.report.model_charts import simulation_chart, step_chart, time_scales_chart
from cosim.report.panels import Traces
from cosim.report.requirement_charts import distributions_chart, requirement_charts
from cosim.report.rig_page import rig_charts
from cosim.report.search_page import candidates_chart
from cosim.report.validation_page import bands_chart
from cosim.studies.calibration import Calibration, Replay
from cosim.studies.comparison import Comparison
from cosim.studies.linear_model import LinearModel
from cosim.studies.models import Simulation
from cosim.studies.result import Result
from cosim.studies.rig.results import RigRun
from cosim.studies.tuning import Tuning
from cosim.studies.validation import Validation

_MOST_POINTS = 1_000_000
_MOST_PANELS = 36
_MOST_STACKED = 6


def figure(result: Result, what: str | Sequence[str] | None) -> Any:
    """Return the figure that `Result.plot` describes."""
    import plotly.graph_objects as go

    if not (charts := [chart for chart in _charts(result) if chart.panels]):
        raise InputError(f"plot: this {type(result).__name__} holds nothing to draw.")
    if patterns := listed("what", what):
        parts = [part for pattern in patterns for part in _matching(result, charts, pattern)]
        panels = [panel for part in parts for panel in part.panels]
        if len(panels) > _MOST_PANELS:
            raise InputError(f"plot: {len(panels)} panels are over {_MOST_PANELS}. Name fewer.")
        duration = max(part.duration for part in parts)
        start = min(part.start for part in parts)
        columns = parts[0].columns if len(parts) == 1 else 1 + (len(panels) > _MOST_STACKED)
        chart = Chart("", "", "", duration, panels, columns, start=start)
    else:
        chart = replace(charts[0], panels=charts[0].panels[:_MOST_PANELS])
    return go.Figure(plotly_figure(chart, points_for_each(chart, _MOST_POINTS)))


def _charts(result: Result) -> list[Chart]:
    """Return a result's charts, the most telling first."""
    match result:
        case Comparison():
            return comparison_charts(result)
        case Validation():
            bands = [bands_chart(result, name) for name in result.controllers]
            return [distributions_chart(result), *requirement_charts(result).values(), *bands]
        case Calibration():
            return [chart for name, log in result.logs.items() for chart in fit_charts(name, log)]
        case Replay():
            return [
                chart for name, log in result.logs.items() for chart in replay_charts(name, log)
            ]
        case RigRun():
            return rig_charts(result)
        case Tuning():
            searches = [candidates_chart(result, name) for name in result.searches]
            return [*searches, time_scales_chart(result)]
        case Simulation():
            return [simulation_chart(result)]
        case LinearModel():
            return [step_chart(result)]
    raise TypeError(f"there is no chart of a {type(result).__name__}")


def _matching(result: Result, charts: Sequence[Chart], pattern: str) -> list[Chart]:
    """Return the variables that a pattern names, as charts, or else the charts that it names."""
    if named := [chart for chart in charts if chart.name == pattern]:
        return named
    if isinstance(result, Comparison):  # its charts leave some columns out
        traces = Traces(result)
        names = traces.variables
        panels = [traces.panel(name) for name in names if matches(pattern, name)]
        found = [shaded(replace(charts[0], panels=[x], columns=1), result) for x in panels]
    else:
        names = [_variable(panel) for chart in charts for panel in chart.panels]
        found = [
            replace(chart, panels=[_placed(panel, chart, charts)], columns=1)
            for chart in charts
            for panel in chart.panels
            if matches(pattern, _variable(panel))
        ]
    if found := found or [chart for chart in charts if matches(pattern, chart.name)]:
        return found
    figures = ", ".join(chart.name for chart in charts)
    raise InputError(
        f"plot: there is no variable or figure '{pattern}'; {suggest(pattern, names)} "
        f"(the figures are {figures})"
    )


def _variable(panel: Panel) -> str:
    """A title begins with its variable's name, in which a comma can only part indices."""
    return re.split(r",? ", panel.title)[0]


def _placed(panel: Panel, chart: Chart, charts: Sequence[Chart]) -> Panel:
    """Say where a panel comes from, since each log or controller has one of the same name."""
    return replace(panel, title=f"{panel.title}, in {chart.name}") if len(charts) > 1 else panel
