"""The report of a validation."""

from collections.abc import Iterator
from dataclasses import replace
from html import escape
from pathlib import Path

import numpy as np
import tomli_w

from cosim.master.assembly.columns import matches
from cosim.report import page
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.panels import banded, described
from cosim.report.quantities import duration_text, quantity, time_scale
from cosim.report.requirement_charts import REQUIRED, requirement_charts
from cosim.report.requirement_wording import demand, run_failures
from cosim.report.styles import LIMIT, controller_styles
from cosim.report.sweep_page import sweep_sections
from cosim.report.tables import Rows
from cosim.report.validation_tables import (
    draws_verdict,
    flag_lines,
    influence_text,
    margin_table,
    requirement_table,
    validation_verdict,
    verdict_table,
)
from cosim.scenario.loading import as_document
from cosim.scenario.schema.validation import BoundsRequirement, ViolationRequirement
from cosim.scenario.validation_checks import requirements_of, resource_of
from cosim.studies.validation import Validation
from cosim.studies.validation.tally import PERCENTILE_RUNS

_NONE = page.Html("")


def validation_page(validation: Validation, folder: Path) -> str:
    """Return the page, having written its figures under `folder`."""
    scenario = validation.scenario
    verdict = validation_verdict(validation)
    doubt = ["Read the findings below before relying on this."] * bool(validation.findings)
    details = draws_verdict(validation).details if validation.runs else []
    failures = [line for name in validation.results for line in run_failures(validation, name)]
    lead = int(any(judgement.passed for judgement in validation.controllers.values()))
    parts = [
        page.banner(replace(verdict, details=[*details[:lead], *doubt])),
        page.section("Findings", [page.bullets(flag_lines(validation))]),
        page.section("Verdict", [*_overview(validation), page.bullets(details[lead:])]),
        *sweep_sections(validation),
        page.section("Runs that did not finish", [page.bullets(failures)]),
        page.section("Margins", _margins(validation)),
        page.section("Requirements", list(_requirements(validation, folder))),
        *(
            page.section(name, _details(validation, name, folder))
            for name in validation.controllers
        ),
        page.section("Uncertainty", _uncertainty(validation)),
        page.provenance(scenario, validation.provenance, _command(validation)),
    ]
    return page.document(f"{scenario.title}: validation" if scenario.title else "Validation", parts)


def _table(validation: Validation, rows: Rows) -> page.Html:
    styles = controller_styles(validation.scenario)
    return page.table(
        *rows,
        colours={name: style.colour for name, style in styles.items()},
        bad={(row[0], 1) for row in rows[1] if row[1].startswith("FAIL")},
    )


def _code(text: str) -> page.Html:
    return page.Html(f"<pre>{escape(text)}</pre>")


def _overview(validation: Validation) -> list[page.Html]:
    note = (
        f"Each run lasts {duration_text(validation.scenario.duration)}, and every controller meets "
        "the same draws and the same noise. A run passes if it finishes and meets every "
        "requirement. The pass rate's 95 % lower bound is Clopper-Pearson's, one-sided. The "
        "separation is the coordinator's time scale over the local loops', for the nominal models. "
        "The critical requirement is the one failed most, or else nearest to failing."
    )
    parts = [_table(validation, verdict_table(validation)), page.note(note)]
    return parts if validation.runs else []


def _margins(validation: Validation) -> list[page.Html]:
    header, rows = margin_table(validation)
    note = (
        "The largest factor on one layer's gains, or extra dead time on every input, at which all "
        "requirements are still met. The first to fail beyond it is in brackets."
    )
    return [page.table(header, rows), page.note(note)] if rows else []


def _requirements(validation: Validation, folder: Path) -> Iterator[page.Html]:
    charts = requirement_charts(validation)
    for name, measure in validation.measures.items():
        if (rows := requirement_table(validation, name))[1]:
            text = demand(validation.scenario, name, measure)
            yield page.Html(f"<p><b>{escape(name)}</b>: {escape(text)}.</p>")
            yield _table(validation, rows)
            yield page.figure(charts[name], folder) if name in charts else _NONE


def _details(validation: Validation, name: str, folder: Path) -> list[page.Html]:
    judgement = validation.controllers[name]
    worst, scales = judgement.worst_run, judgement.time_scales
    layers = {"the local loops": scales.local, "the coordinator": scales.coordinator}
    times = [f"{_rough(seconds)} for {layer}" for layer, seconds in layers.items() if seconds]
    drawn = [[key, f"{values[worst]:.4g}"] for key, values in validation.draws.items()]
    chart = bands_chart(validation, name)
    return [
        page.paragraph(f"The time scale is {' and '.join(times)}." if times else ""),
        page.paragraph(influence_text(validation, name)),
        page.paragraph(f"To repeat the worst run, {worst}, in the folder that holds this report:"),
        _code(validation.command(name)),
        page.folded("Its draw", page.table(["Key", "Value or factor"], drawn)) if drawn else _NONE,
        page.figure(chart, folder) if chart.panels else _NONE,
    ]


def _rough(seconds: float) -> str:
    scale = time_scale(seconds)
    return quantity(seconds / scale.seconds, scale.unit, 2)


def bands_chart(validation: Validation, name: str) -> Chart:
    style, runs = controller_styles(validation.scenario)[name], validation.results[name]
    panels = []
    for key, statistics in runs.bands.items():
        column = validation.columns[key]
        if column.kind == "price" and not np.nan_to_num(statistics["max"]).any():
            continue
        title = f"{key} − limit" if column.kind == "use" else key
        curves = [banded(validation.time, statistics, replace(style, minor=False))]
        about = "Use less the limit" if column.kind == "use" else described(column)
        curves += _guides(validation, name, key)
        panels.append(Panel(title, column.unit, curves, description=about))
    panels.sort(key=lambda panel: not panel.title.endswith("− limit"))
    some = f" of the first {PERCENTILE_RUNS}" if validation.runs > PERCENTILE_RUNS else ""
    caption = (
        f"The line is the median{some}, and the darker band spans the 10th to 90th percentiles. "
        "The lighter band spans every sample of every run"
        + (" that finished." if runs.failures else ".")
    )
    duration = validation.scenario.duration
    return Chart(f"bands-{name}", f"Bands of {name}", caption, duration, panels, columns=2)


def _guides(validation: Validation, controller: str, key: str) -> Iterator[Curve]:
    """Yield a level line for a resource's limit, and for each bound that a column must keep."""
    scenario = validation.scenario
    is_use = validation.columns[key].kind == "use"
    if is_use:
        yield Curve(np.array([0, scenario.duration]), np.zeros(2), LIMIT)
    measures = validation.measures
    for name, spec in requirements_of(scenario, controller).items():
        levels: list[float] = []
        if isinstance(spec, BoundsRequirement) and matches(spec.signal, key) and not is_use:
            levels = [measures[name].low, measures[name].high]
        elif isinstance(spec, ViolationRequirement) and spec.kind == "peak_violation":
            resource = resource_of(scenario, spec)
            level = scenario.resources[resource].sign * measures[name].high
            levels = [level] if key == f"{resource}.use" else []
        for level in levels:
            if np.isfinite(level):
                yield Curve(np.array([spec.start, scenario.duration]), np.full(2, level), REQUIRED)


def _uncertainty(validation: Validation) -> list[page.Html]:
    if not validation.draws:
        return []
    rows = [
        [key, *(f"{value:.4g}" for value in np.quantile(values, [0, 0.5, 1], method="lower"))]
        for key, values in validation.draws.items()
    ]
    given = tomli_w.dumps({"uncertainty": as_document(validation.scenario)["uncertainty"]})
    return [
        page.table(["Key", "Lowest", "Median", "Highest"], rows),
        page.note("The values drawn. A scale shows its factor, and a choice its position from 1."),
        page.folded("As the scenario gives it", _code(given)),
    ]


def _command(validation: Validation) -> str:
    command = "dfoc validate scenario.toml" + f" --runs {validation.runs}" * bool(validation.runs)
    judged = validation.faults.controllers if validation.faults else list(validation.controllers)
    if validation.scenario.controllers.keys() != set(judged):
        command += f" --only {','.join(judged)}"
    if validation.faults:
        command += " --faults"
    if any(judgement.margins for judgement in validation.controllers.values()):
        command += " --margins"
    return f"{command} --out repeat"
