"""A comparison's faults and modes: as shading on its charts, and as tables."""

from dataclasses import replace

from cosim.master.assembly.columns import matches
from cosim.master.metrics.holds import spells
from cosim.master.runtime.supervision import ModeChange
from cosim.report.charts import Chart, Panel, Span
from cosim.report.quantities import duration_text
from cosim.report.tables import Rows
from cosim.scenario.schema import entry_of
from cosim.studies.comparison import Comparison

_HELD = "#56616c"
_MOST_ROWS = 40


def _spells(comparison: Comparison) -> list[tuple[str, ModeChange, float]]:
    """Return each controller's spells out of the active mode. A failed run's end with its table."""
    found = []
    for name, run in comparison.controllers.items():
        end = comparison.scenario.duration
        if run.failure:
            end = float(run.table["time"].max(initial=0.0))
        found += [(name, x, max(until, x.time)) for x, until in spells(run.modes, end)]
    return found


def shaded(chart: Chart, comparison: Comparison) -> Chart:
    """Shade each fault and hold on the panels of its unit, and on those that are of no unit."""
    scenario, held = comparison.scenario, _spells(comparison)
    if not (comparison.faults or held):
        return chart
    units = {*scenario.unit_names, *scenario.subsystems}

    def with_spans(panel: Panel) -> Panel:
        owner = panel.title.partition(".")[0]

        def concerns(pattern: str) -> bool:
            """A fleet and its members concern one another."""
            if owner not in units or not any(matches(pattern, unit) for unit in units):
                return True
            return (
                matches(pattern, owner) or entry_of(owner) == pattern or owner == entry_of(pattern)
            )

        spans = [
            Span(x.start, scenario.duration if x.end is None else x.end, f"{x.target} {x.kind}")
            for x in comparison.faults.values()
            if concerns(x.target.partition(".")[0])
        ]
        for _, change, until in held:
            if owner in units and owner in (change.unit, entry_of(change.unit)):
                label = change.mode if owner == change.unit else f"a member {change.mode}"
                spans.append(Span(change.time, until, label, _HELD))
            elif owner not in units:
                spans.append(Span(change.time, until, f"a unit {change.mode}", _HELD))
        return replace(panel, spans=[*panel.spans, *spans])

    panels = [with_spans(panel) for panel in chart.panels]
    colours = {span.colour == _HELD for panel in panels for span in panel.spans}
    caption = chart.caption + " Amber marks a fault." * (False in colours)
    caption += " Grey marks a unit that is not active under some controller." * (True in colours)
    return replace(chart, panels=panels, caption=caption)


def _clock(seconds: float) -> str:
    """Whole seconds show how soon a hold follows its fault, where fractions of a minute do not."""
    return f"{seconds:.10g} s" if seconds < 3 * 3600 else duration_text(seconds)


def fault_table(comparison: Comparison) -> Rows:
    """Return a row for each fault."""
    rows = [
        [
            name,
            fault.target,
            fault.kind,
            "–" if fault.value is None else f"{fault.value:.6g}{' s' * (fault.kind == 'late')}",
            _clock(fault.start),
            "the end" if fault.end is None else _clock(fault.end),
        ]
        for name, fault in comparison.faults.items()
    ]
    return ["Fault", "Target", "Kind", "Value", "From", "To"], rows


def mode_table(comparison: Comparison) -> Rows:
    """Return a row for each spell, with the controllers that share it; the first few, if many."""
    sharing: dict[tuple[ModeChange, float], list[str]] = {}
    for name, change, until in sorted(_spells(comparison), key=lambda item: item[1].time):
        sharing.setdefault((change, until), []).append(name)
    rows = [
        [
            "all" if len(names) == len(comparison.controllers) > 1 else ", ".join(names),
            change.unit,
            change.mode,
            _clock(change.time),
            _clock(until) if until < comparison.scenario.duration else "the end",
            change.reason,
        ]
        for (change, until), names in sharing.items()
    ]
    if (more := len(rows) - _MOST_ROWS) > 0:
        rows[_MOST_ROWS:] = [[f"{more:,} more in summary.json", *[""] * 5]]
    return ["Controller", "Unit", "Mode", "From", "To", "Because"], rows
