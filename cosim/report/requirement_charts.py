"""The figures of a validation's requirements: how each is distributed, and what decides it."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controllers.interface import Array
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.quantities import listing
from cosim.report.requirement_wording import shown_unit
from cosim.report.styles import LIMIT, controller_styles
from cosim.report.validation_tables import rough_share
from cosim.studies.validation import Validation
from cosim.studies.validation.judging import Check

REQUIRED = replace(LIMIT, label="requirement", dashes=(1, 1.5), width=1.2)

_MOST_INFLUENCES = 3
_MOST_DOTS = 1400  # in a panel
_MOST_STEPS = 250  # of a distribution


def requirement_charts(validation: Validation) -> dict[str, Chart]:
    """Return a chart for each requirement that some run has a value for."""
    charts = {}
    for name in validation.scenario.requirements:
        if checks := _checks(validation, name):
            charts[name] = _chart(validation, name, checks)
    return charts


def distributions_chart(validation: Validation) -> Chart:
    """Return the distributions of all requirements."""
    charts = requirement_charts(validation)
    panels = [replace(chart.panels[0], title=name) for name, chart in charts.items()]
    return Chart("requirements", "Requirements", "", validation.scenario.duration, panels, 2)


def _checks(validation: Validation, requirement: str) -> dict[str, Check]:
    return {
        name: check
        for name, judgement in validation.controllers.items()
        if (check := judgement.requirements.get(requirement)) and np.isfinite(check.values).any()
    }


def _chart(validation: Validation, requirement: str, checks: Mapping[str, Check]) -> Chart:
    scenario, measure = validation.scenario, validation.measures[requirement]
    (factor, unit), colours = shown_unit(scenario, measure), controller_styles(scenario)
    styles = {name: replace(colours[name], minor=False) for name in checks}
    levels = [factor * level for level in (measure.low, measure.high) if np.isfinite(level)]

    def limits(across: Array) -> list[Curve]:
        ends = np.array([across.min(), across.max()])
        return [Curve(ends, np.full(2, level), REQUIRED) for level in levels]

    curves = [Curve(*_steps(factor * check.values), styles[name]) for name, check in checks.items()]
    curves += limits(np.array([0.0, 100.0]))
    about = measure.subject[:1].upper() * (measure.form != "level")
    about += measure.subject[len(about) :]
    across = "Runs at or below this value [%]"
    panels = [Panel("distribution", unit, curves, description=about, across=across)]

    strongest, most = _strongest(checks), _MOST_DOTS // len(checks)
    for key in strongest:
        curves, drawn = [], validation.draws[key]
        for name, check in checks.items():
            runs = _sample(check, most)
            style, notes = replace(styles[name], dots=True), [f"run {run}" for run in runs]
            curves.append(Curve(drawn[runs], factor * check.values[runs], style, notes=notes))
        share, name = max(
            (influence.share, name)
            for name, check in checks.items()
            for influence in check.influences
            if influence.key == key
        )
        # A distant limit would flatten the dots, and the distribution already shows it.
        values = np.concatenate([curve.values for curve in curves])
        curves += [c for c in limits(drawn) if np.abs(values - c.values[0]).min() <= np.ptp(values)]
        title = f"Explains {rough_share(share)} of {name}'s spread"
        panels.append(Panel(title, unit, curves, across=key))

    caption = "The distribution over the runs"
    if strongest:
        caption += ", and a dot for each run against the draws that matter most."
        caption += " A scale shows its factor, and a choice its position."
        if validation.runs > most:
            caption += f" The dots are each controller's first {most:,} runs and its worst."
    else:
        caption += "." + " No draw stands out as its cause." * bool(validation.draws)
    if gaps := [name for name, check in checks.items() if not np.isfinite(check.values).all()]:
        caption += f" Some runs of {listing(gaps)} have no value, so the curve ends below 100 %."
    position = list(scenario.requirements).index(requirement) + 1
    stem = requirement if re.fullmatch(r"[a-z]\w{,60}", requirement, re.ASCII) else position
    return Chart(f"requirement-{stem}", requirement, caption, scenario.duration, panels, columns=2)


def _steps(values: Array) -> tuple[Array, Array]:
    """Return the quantile function, in which each run takes an equal share of 100 %."""
    known = np.sort(values[np.isfinite(values)])
    ranks = np.unique(np.linspace(0, len(known) - 1, _MOST_STEPS).round().astype(int))
    edges = np.column_stack([ranks, ranks + 1]).ravel()
    return 100 * edges / len(values), np.repeat(known[ranks], 2)


def _strongest(checks: Mapping[str, Check]) -> list[str]:
    """Return the draws that matter most, first to the controllers that fail."""
    ranked = sorted(
        (check.passed, -influence.share, influence.key)
        for check in checks.values()
        for influence in check.influences
    )
    return list(dict.fromkeys(key for *_, key in ranked))[:_MOST_INFLUENCES]


def _sample(check: Check, most: int) -> list[int]:
    known = np.flatnonzero(np.isfinite(check.values))
    return sorted({*known[known < most].tolist(), int(known[check.excess[known].argmax()])})
