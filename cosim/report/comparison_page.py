"""The report of a comparison."""

from pathlib import Path

from cosim.master.metrics.findings import finding_lines
from cosim.report import optimum_tables, page
from cosim.report.comparison_charts import OTHER_OUTPUTS, comparison_charts
from cosim.report.fault_marks import fault_table, mode_table
from cosim.report.quantities import duration_text
from cosim.report.scores import scores
from cosim.report.styles import controller_styles
from cosim.report.tables import comparison_table
from cosim.report.tuning_tables import curvature_text, time_scales_table
from cosim.report.verdict import comparison_verdict, winners
from cosim.studies.comparison import Comparison


def comparison_page(comparison: Comparison, folder: Path) -> str:
    """Return the page, having written its figures under `folder`."""
    scenario = comparison.scenario
    failures = [f"{name}: {cause}" for name, cause in comparison.failures.items()]
    parts = [
        page.banner(comparison_verdict(comparison)),
        page.section("Findings", [page.bullets(finding_lines(comparison.findings))]),
        page.section("Comparison", [page.paragraph(scenario.description), *_table(comparison)]),
        page.section("Against the true optimum", _optimum(comparison)),
        page.section("Requirements", _requirements(comparison)),
        page.section("Faults and modes", _faults(comparison)),
        page.section("Failed runs", [page.bullets(failures)]),
        page.section("Closed-loop time constants", _time_scales(comparison)),
        page.section("Advice", [page.bullets(comparison.advice)]),
    ]
    for chart in comparison_charts(comparison):
        figure = page.figure(chart, folder)
        if chart.name == OTHER_OUTPUTS:
            figure = page.folded("Show the figure", figure)
        parts.append(page.section(chart.title, [figure]))
    command = "dfoc run scenario.toml --out repeat"
    parts.append(page.provenance(scenario, comparison.provenance, command))
    return page.document(scenario.title or "Comparison of controllers", parts)


def _colours(comparison: Comparison) -> dict[str, str]:
    return {name: style.colour for name, style in controller_styles(comparison.scenario).items()}


def _faults(comparison: Comparison) -> list[page.Html]:
    tables = fault_table(comparison), mode_table(comparison)
    return [page.table(header, rows) for header, rows in tables if rows]


def _time_scales(comparison: Comparison) -> list[page.Html]:
    header, rows = time_scales_table(comparison.time_scales)
    table = page.table(header, rows, colours=_colours(comparison))
    return [table, page.paragraph(curvature_text(comparison.time_scales))] if rows else []


def _optimum(comparison: Comparison) -> list[page.Html]:
    header, rows = optimum_tables.optimum_table(comparison)
    parts = [page.paragraph(optimum_tables.optimum_text(comparison))]
    if rows:
        parts.append(page.table(header, rows, colours=_colours(comparison)))
        parts.append(page.note(optimum_tables.OPTIMUM_TERMS))
    return parts


def _requirements(comparison: Comparison) -> list[page.Html]:
    header, rows = optimum_tables.compliance_table(comparison)
    if not rows:
        return []
    bad = {(row[0], i) for row in rows for i, cell in enumerate(row) if cell.startswith("FAIL")}
    return [
        page.table(header, rows, colours=_colours(comparison), bad=bad),
        page.bullets(optimum_tables.requirement_lines(comparison)),
        page.note(optimum_tables.compliance_text(comparison)),
    ]


def _table(comparison: Comparison) -> list[page.Html]:
    scenario, scored = comparison.scenario, scores(comparison)
    header, rows = comparison_table(comparison)
    violations = [index for index, heading in enumerate(header) if "violation" in heading]
    bad = {(row[0], i) for row in rows for i in violations if row[0] in scored and row[i] != "0"}
    table = page.table(
        header,
        rows,
        colours=_colours(comparison),
        good=winners(scored),
        bad=bad | {(name, 1) for name in comparison.failures},
    )
    scale = scenario.noise_scale
    noise = {0.0: "without", 1.0: "with"}.get(scale, f"with {scale:g} times the")
    conditions = (
        f"One run each of {duration_text(scenario.duration)}, sampled every "
        f"{duration_text(scenario.sample_time)}, {noise} sensor noise. "
        "Lower cost is better. Scores use true values, not noisy readings."
    )
    return [table, page.note(conditions)]
