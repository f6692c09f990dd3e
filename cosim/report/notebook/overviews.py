"""A result at a glance: one line of text, or its verdict and main tables as HTML."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np

from cosim.report import page
from cosim.report.calibration_page import calibration_verdict, replay_verdict
from cosim.report.log_tables import log_title, parameter_table, replay_table
from cosim.report.notebook.frames import row_names
from cosim.report.optimum_tables import optimum_table
from cosim.report.quantities import duration_text, labelled, listing, number
from cosim.report.rig_page import rig_tables, rig_verdict
from cosim.report.search_tables import score_table, search_verdict
from cosim.report.sweep_tables import tolerance_table, trial_table, worst_trials
from cosim.report.tables import Rows, comparison_table
from cosim.report.tuning_tables import gains_table, time_scales_table
from cosim.report.validation_tables import (
    flag_lines,
    margin_table,
    validation_verdict,
    verdict_table,
)
from cosim.report.verdict import Verdict, comparison_verdict
from cosim.studies.calibration import Calibration, Replay
from cosim.studies.comparison import Comparison
from cosim.studies.linear_model import LinearModel
from cosim.studies.models import Simulation
from cosim.studies.result import Result
from cosim.studies.rig.results import RigRun
from cosim.studies.tuning import Tuning
from cosim.studies.validation import Validation

_MOST_ROWS = 40
_MOST_COLUMNS = 12
_MOST_REMARKS = 10
_TONES = {"good": "#1a7f45", "mixed": "#b97c00", "bad": "#b3261e"}  # as in page.css


@dataclass(frozen=True)
class Overview:
    """What there is to say of a result."""

    title: str
    verdict: Verdict
    tables: Mapping[str, Rows] = field(default_factory=dict)
    """By caption."""
    remarks: Sequence[str] = ()


def one_line(result: Result) -> str:
    """Return the kind of result, its title and its verdict."""
    shown = _overview(result)
    title = textwrap.shorten(shown.title, 60, placeholder=" …")
    headline = textwrap.shorten(shown.verdict.headline, 200, placeholder=" …")
    count = len(shown.remarks)
    remarks = f" {count} warning{'s' * (count > 1)}." if count else ""
    return f"<{type(result).__name__} {title!r}: {headline}{remarks}>"


def html_view(result: Result) -> str:
    """Return markup with no script and no style sheet, which takes the notebook's own look."""
    shown = _overview(result)
    verdict, remarks = shown.verdict, list(shown.remarks[:_MOST_REMARKS])
    if more := len(shown.remarks) - len(remarks):
        remarks.append(f"{more:,} more.")
    parts = [
        f"<p><b>{escape(type(result).__name__)}: {escape(shown.title)}</b></p>",
        f'<div style="border-left: .3em solid {_TONES[verdict.tone]}; padding-left: .7em">',
        page.paragraph(verdict.headline),
        page.paragraph(" ".join(verdict.details[:_MOST_REMARKS])),
        "</div>",
        page.bullets(remarks),
    ]
    for caption, (header, rows) in shown.tables.items():
        if len(rows) > _MOST_ROWS or len(header) > _MOST_COLUMNS:
            caption = f"{caption} (the first part of {len(rows):,} rows, {len(header):,} columns)"
        cut = [row[:_MOST_COLUMNS] for row in rows[:_MOST_ROWS]]
        parts += [page.paragraph(caption), page.table(header[:_MOST_COLUMNS], cut)] if rows else []
    # Or MathJax would take what stands between two prices in $ for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _overview(result: Result) -> Overview:
    match result:
        case Comparison():
            remarks = [f"{name}: {cause}" for name, cause in result.failures.items()]
            remarks += [finding.message for finding in result.findings]
            tables = {
                "": comparison_table(result),
                "Against the true optimum": optimum_table(result),
            }
            return Overview(result.scenario.title, comparison_verdict(result), tables, remarks)
        case Validation():
            tables = {"": verdict_table(result), "Margins": margin_table(result)}
            if result.faults:
                tables["Single faults"] = tolerance_table(result.faults)
                tables["The worst"] = trial_table(result, worst_trials(result.faults))
            verdict = validation_verdict(result)
            return Overview(result.scenario.title, verdict, tables, flag_lines(result))
        case Calibration():
            verdict, tables = calibration_verdict(result), {"": parameter_table(result)}
            return Overview(result.scenario.title, verdict, tables, result.remarks)
        case Replay():
            tables = {log_title(name, log): replay_table(log) for name, log in result.logs.items()}
            return Overview(result.scenario.title, replay_verdict(result), tables, result.remarks)
        case RigRun():
            remarks = [finding.message for finding in result.findings]
            return Overview(result.scenario.title, rig_verdict(result), rig_tables(result), remarks)
        case Tuning():
            names = listing(list(result.time_scales))
            headline = f"Gains for {names}, tuned for a separation of {result.separation:g}."
            tables = {
                "Time scales": time_scales_table(result.time_scales),
                "Gains": gains_table(result),
            }
            scores = {f"{x}, on fresh draws": score_table(result, x) for x in result.searches}
            verdict = search_verdict(result) if scores else Verdict("good", headline)
            return Overview(result.scenario.title, verdict, scores | tables)
        case Simulation():
            return _simulation(result)
        case LinearModel():
            return _linear_model(result)
    raise TypeError(f"there is no view of a {type(result).__name__}")


def _count(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _simulation(simulation: Simulation) -> Overview:
    time, units = simulation.table["time"], simulation.units
    columns = {name: values for name, values in simulation.table.items() if name != "time"}
    span = duration_text(float(np.ptp(time))) if len(time) > 1 else "0 s"
    size = f"{_count(len(columns), 'variable')} over {span}, in {_count(len(time), 'row')}."
    rows = [
        [labelled(name, units[name]), *(number(x, 5) for x in (v[0], v[-1], v.min(), v.max()))]
        for name, v in columns.items()
        if len(time) and np.isfinite(v).all()
    ]
    failure = simulation.failure
    verdict = Verdict("bad", failure, [size]) if failure else Verdict("good", size)
    header = ["Variable", "First", "Last", "Lowest", "Highest"]
    return Overview(simulation.model.name, verdict, {"": (header, rows)})


def _linear_model(model: LinearModel) -> Overview:
    counts = zip(
        (model.states, model.inputs, model.outputs), ("state", "input", "output"), strict=True
    )
    size = listing([_count(len(names), thing) for names, thing in counts])
    poles = sorted(np.linalg.eigvals(model.A).tolist(), key=lambda pole: -pole.real)
    texts = [
        f"{p.real:.4g} ± {p.imag:.4g}j" if p.imag else f"{p.real:.4g}" for p in poles if p.imag >= 0
    ]
    headline = f"{size}, {'at' if model.steady else 'away from'} a steady state."
    verdict = Verdict("good", headline, [f"Poles in 1/s: {listing(texts)}."] if poles else [])
    names, matrix = row_names(model), np.block([[model.A, model.B], [model.C, model.D]])
    rows = [[name, *(f"{x:z.4g}" for x in row)] for name, row in zip(names, matrix, strict=True)]
    point = [[labelled(name, model.units[name]), f"{x:z.6g}"] for name, x in model.point.items()]
    tables = {
        "[[A, B], [C, D]]": (["", *model.states, *model.inputs], rows),
        "Operating point": (["Variable", "Value"], point),
    }
    return Overview(model.name, verdict, tables)
