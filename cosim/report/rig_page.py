"""The report of a run on a rig."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.master.metrics.findings import finding_lines
from cosim.report import page
from cosim.report.charts import Chart, Curve, Panel, Span
from cosim.report.log_charts import MOST_UNITS
from cosim.report.quantities import duration_text, labelled, number, quantity
from cosim.report.styles import LIMIT, OPTIMUM, SIGNAL, Style, controller_styles
from cosim.report.tables import Rows
from cosim.report.verdict import Verdict
from cosim.rig.logbook import CYCLE, EVENTS, LATE, LINK, LOG
from cosim.studies.folders import staged_results
from cosim.studies.rig.findings import spells
from cosim.studies.rig.results import RigRun, write_rig_summary

_MOST_EVENTS = 60
_MOST_SPANS = 200
_MEAN_OF = 10  # samples, so that a peak of use is not the meters' noise
_ADVICE = Style("advice", OPTIMUM.colour, OPTIMUM.dashes, 1.2, layer=3)
_GREY = "#56616c"


def save_rig_run(run: RigRun, folder: Path) -> Path:
    """Write the summary and the report, and into another folder than the run's its log too."""
    with staged_results(folder, run.scenario) as stage:
        write_rig_summary(run, stage)
        for name in () if folder.resolve() == run.folder.resolve() else (LOG, EVENTS):
            shutil.copyfile(run.folder / name, stage / name)
        (stage / "report.html").write_text(_page(run, stage), encoding="utf-8")
    return folder / "report.html"


def _page(run: RigRun, folder: Path) -> str:
    events = [[f"{x.time:.10g} s", *x[1:]] for x in run.events[:_MOST_EVENTS]]
    more = f"{EVENTS} has all {len(run.events):,}." if len(run.events) > len(events) else ""
    parts = [
        page.banner(rig_verdict(run)),
        page.section("Findings", [page.bullets(finding_lines(run.findings))]),
        *(page.section(title, [page.table(*table)]) for title, table in rig_tables(run).items()),
        *(page.section(chart.title, [page.figure(chart, folder)]) for chart in rig_charts(run)),
        page.section(
            "Events", [page.table(["Time", "Of", "State", "Reason"], events), page.paragraph(more)]
        ),
    ]
    command = f"dfoc rig run scenario.toml --controller {run.approval.controller} --out repeat"
    command += f" --unit {part}" if (part := _part(run)) else ""
    parts.append(page.provenance(run.scenario, run.provenance, command))
    return page.document(run.scenario.title or "A run on a rig", parts)


def _part(run: RigRun) -> str:
    """Return what `--unit` named, if this was one process of several."""
    logged = [x.owner for name, x in run.columns.items() if name.endswith(".is_active")]
    return "" if logged == run.scenario.unit_names else logged[0]


def rig_verdict(run: RigRun) -> Verdict:
    timing, approval = run.timing, run.approval
    active = [values == 1 for name, values in run.table.items() if name.endswith(".is_active")]
    whole = int(np.all(active, axis=0).sum()) if active else 0
    headline = f"{approval.controller} watched the rig for {duration_text(timing.duration)}"
    if run.writing:
        headline = (
            f"{approval.controller} ran for {duration_text(timing.duration)}, with every unit "
            f"active in {whole:,} of {timing.samples:,} samples"
        )
    details = [
        f"Its tuning {approval.tuning} is {approval.text}.",
        f"It started at {run.started}, and {run.ending or 'was killed, or still runs'}.",
    ]
    if (part := _part(run)) in run.scenario.unit_names:
        headline = headline.replace("every unit", part)
        details.append(
            f"Use and cost are {part}'s alone, and a limit is its own part of the whole."
        )
    elif part:
        headline = f"{approval.controller}'s {part} ran for {duration_text(timing.duration)}"
    sound = not run.findings and run.ending and approval.passed is not False
    tone = "good" if sound else "mixed"
    return Verdict(tone if timing.stepped else "bad", f"{headline}.", details)  # type: ignore[arg-type]


def rig_tables(run: RigRun) -> dict[str, Rows]:
    """Return, by title, the use of each resource, and the timing if there was a clock."""
    uses = []
    for name, resource in run.scenario.resources.items():
        use, limit = (run.table.get(f"{name}.{key}", np.empty(0)) for key in ("use", "limit"))
        if (known := np.isfinite(use - limit)).any():
            window = np.ones(min(_MEAN_OF, int(known.sum())))
            excess = np.convolve((use - limit)[known], window / len(window), "valid")
            peak = np.abs(excess).max() if resource.equality else max(excess.max(), 0.0)
            means = (number(float(x[known].mean()), 4) for x in (use, limit))
            uses.append([labelled(name, resource.unit), *means, number(float(peak))])
    timing, header = run.timing, ["Resource", "Mean use", "Mean limit"]
    times = [
        [label, *(quantity(1e3 * x, "ms") for x in spread.values())]
        for label, spread in (("Start of a cycle", timing.late), ("End of its write", timing.cycle))
        if spread and run.speed
    ]
    tables = {
        "Measured use": ([*header, f"Peak violation, over {_MEAN_OF} samples"], uses),
        "Time after the deadline": (["", "Median", "99 %", "Longest"], times),
    }
    return {title: table for title, table in tables.items() if table[1]}


def rig_charts(run: RigRun) -> list[Chart]:
    """Return the charts of a log, the most telling first."""
    if not run.timing.stepped:
        return []
    scenario, table, end = run.scenario, run.table, run.timing.duration
    own = controller_styles(scenario)[run.approval.controller]
    troubles = [
        (event, until)
        for event, until in spells(run.events, end)
        if event.state in ("lost", "held") or (event.state == "shadow" and run.writing)
    ][:_MOST_SPANS]

    def panel(name: str, style: Style, *others: tuple[str, Style]) -> Panel:
        owner = run.columns[name].owner
        curves = [
            Curve(table["time"], table[key], look)
            for key, look in ((name, style), *others)
            if np.isfinite(table[key]).any()
        ]
        spans = [
            Span(event.time, until, f"{event.subject} {event.state}", _GREY)
            for event, until in troubles
            if event.subject in (LINK, owner) or not owner
        ]
        return Panel(name, run.columns[name].unit, curves, spans=spans)

    owners = list(dict.fromkeys(x.owner for x in run.columns.values() if x.owner))
    shown = ["", *owners[:MOST_UNITS]]
    some = f" The first {MOST_UNITS} of {len(owners)} units are shown." * (len(owners) > MOST_UNITS)

    def named(*kinds: str) -> list[str]:
        found = [(x, name) for name, x in run.columns.items() if x.kind in kinds and x.variable]
        order = list(dict.fromkeys(column.variable for column, _ in found))
        found.sort(key=lambda pair: order.index(pair[0].variable))
        return [name for column, name in found if column.owner in shown]

    def charts() -> Iterator[tuple[str, str, str, list[Panel], int]]:
        across = min(len(owners), 3)
        uses = [panel(f"{x}.use", own, (f"{x}.limit", LIMIT)) for x in scenario.resources]
        prices = [panel(f"{x}.price", own) for x in scenario.resources]
        caption = "Use and cost are worked out from the readings, with their noise."
        yield "resources", "Use, price and cost", caption, [*uses, *prices, panel("cost", own)], 1
        inputs = [panel(name, own, (f"{name}.advice", _ADVICE)) for name in named("input")]
        caption = "Advice is the steady optimum of the filters' models, while no unit is active."
        yield "inputs", "Set-points in force", caption + some, inputs, across
        readings = [panel(name, SIGNAL) for name in (*named("output"), *named("signal"))]
        yield "readings", "Readings", f"As the rig gave them.{some}", readings, across
        times = [panel(name, SIGNAL) for name in (LATE, CYCLE) if run.speed]
        yield "timing", "Timing", "From each deadline to the start and end of its cycle.", times, 1

    return [
        Chart(name, title, caption, end, drawn, across, clock="rig")
        for name, title, caption, panels, across in charts()
        if (drawn := [item for item in panels if item.curves])
    ]
