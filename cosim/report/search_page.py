"""The report of a search: its verdict, and cost against violation for all its candidates."""

from pathlib import Path

import numpy as np

from cosim.master.metrics.requirements import metric_of
from cosim.report import page
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.quantities import integral_scale, labelled, listing
from cosim.report.requirement_charts import REQUIRED
from cosim.report.requirement_wording import shown_unit
from cosim.report.search_tables import measures, score_table, search_verdict
from cosim.report.styles import Style
from cosim.report.tuning_tables import gains_table, time_scales_table
from cosim.studies.search.results import Candidate
from cosim.studies.tuning import Tuning

_STYLES = {
    "fails": Style("fails", "#b9a9a6", layer=0, dots=True),
    "passes": Style("passes", "#1a7f45", dots=True),
    "start": Style("start", "#1f5fd6", width=2.2, layer=4, dots=True),
    "winner": Style("winner", "#ff6a00", width=2.2, layer=5, dots=True),
}
_REACH = 2.0  # how far a panel goes beyond the tunings that matter, in their spans


def search_page(tuning: Tuning, folder: Path) -> str:
    """Return the page, having written its figures into `folder`."""
    scenario, parts = tuning.scenario, [page.banner(search_verdict(tuning))]
    for name, search in tuning.searches.items():
        header, rows = score_table(tuning, name)
        bad = {(row[0], i) for row in rows for i, x in enumerate(row) if x.startswith("FAIL")}
        how = (
            f"The search never saw these {search.demands.runs:,} draws. They are the first of "
            "a validation. The margins are on the nominal plant, one at a time."
        )
        chart = candidates_chart(tuning, name)
        figures = [page.figure(chart, folder)] if chart.panels else []
        parts.append(
            page.section(name, [page.table(header, rows, bad=bad), page.note(how), *figures])
        )
    tables = [page.table(*gains_table(tuning)), page.table(*time_scales_table(tuning.time_scales))]
    runs = next(iter(tuning.searches.values())).demands.runs
    command = (
        f"dfoc validate scenario.toml --only {','.join(tuning.searches)} --runs {runs} --margins"
    )
    parts += [page.section("Gains", tables), page.provenance(scenario, tuning.provenance, command)]
    return page.document(f"{scenario.title or 'Tuning'}: search", parts)


def candidates_chart(tuning: Tuning, controller: str) -> Chart:
    """Return the mean cost of every candidate against its violations, and each requirement."""
    scenario, candidates = tuning.scenario, tuning.searches[controller].candidates
    panels = []
    for name, resource in scenario.resources.items():
        total = integral_scale(resource.unit, scenario.duration)
        across = labelled(f"Mean integrated {name} violation", total.unit)
        key, title = f"violation_integral.{name}", f"{name} violation"
        panels.append(_panel(tuning, candidates, title, key, 1 / total.seconds, across, []))
    for name, measure in measures(tuning, controller).items():
        factor, unit = shown_unit(scenario, measure)
        limits = [factor * x for x in (measure.low, measure.high) if np.isfinite(x)]
        across = labelled(f"Worst {measure.subject}", unit)
        panels.append(_panel(tuning, candidates, name, metric_of(name), factor, across, limits))
    caption = (
        "A dot for each tuning, on the few draws and the margins that it ran on. Its mean cost "
        "over all the search's draws is estimated from how it differs there from the start's."
    )
    position = list(scenario.controllers).index(controller) + 1
    stem = controller if controller.isidentifier() and controller.isascii() else position
    shown = [panel for panel in panels if panel.curves]
    return Chart(f"search-{stem}", controller, caption, scenario.duration, shown, columns=2)


def _panel(
    tuning: Tuning,
    candidates: list[Candidate],
    title: str,
    key: str,
    factor: float,
    across: str,
    limits: list[float],
) -> Panel:
    scenario = tuning.scenario
    x = factor * np.array([item.values[key] for item in candidates])
    y = np.array([item.cost for item in candidates]) / scenario.duration
    kinds = np.array([item.role or ("fails" if item.fails else "passes") for item in candidates])
    if not (known := np.isfinite(x) & np.isfinite(y)).any():
        return Panel(title, "", [])
    # An unstable tuning would squeeze all the others into a corner.
    near = known.copy()
    for values, marks in ((x, limits), (y, [])):
        core = [
            *np.quantile(values[known], [0.25, 0.75]),
            *values[known & (kinds != "fails")],
            *marks,
        ]
        room = _REACH * np.ptp(core)
        near &= (values >= min(core) - room) & (values <= max(core) + room)
    curves = []
    for kind, style in _STYLES.items():
        if (rows := np.flatnonzero(near & (kinds == kind))).size:
            notes = [_note(candidates[row]) for row in rows]
            curves.append(Curve(x[rows], y[rows], style, notes=notes))
    ends = np.array([y[near].min(), y[near].max()]) if near.any() else np.zeros(0)
    curves += [Curve(np.full(len(ends), limit), ends, REQUIRED) for limit in limits]
    beyond = f"; {count} off scale" if (count := int((~near).sum())) else ""
    return Panel(f"Mean cost against {title}{beyond}", scenario.cost_unit, curves, across=across)


def _note(candidate: Candidate) -> str:
    fails = f", fails {listing(candidate.fails)}" if candidate.fails else ""
    return f"generation {candidate.generation}{fails}"
