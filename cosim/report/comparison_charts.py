"""The figures of a comparison, for any scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.interface import Array
from cosim.master.assembly.columns import Column
from cosim.master.assembly.wiring import feeds
from cosim.master.metrics.meters import rounding_level, violation
from cosim.report.charts import Chart, Curve, Panel
from cosim.report.fault_marks import shaded
from cosim.report.filter_charts import estimate_panels, innovation_panels
from cosim.report.panels import Traces
from cosim.report.quantities import integral_scale, listing, unit_text
from cosim.report.scores import baseline, scores
from cosim.report.styles import LIMIT, SIGNAL, TARGET
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import (
    description_of,
)
from cosim.scenario.expressions import names, parse
from cosim.scenario.schema import entry_of
from cosim.studies.comparison import Comparison

OTHER_OUTPUTS = "other-outputs"
"""The chart that few readers need."""

_MOST_PANELS = 12
_MOST_STACKED = 6  # more panels than this go side by side
_AWAY_FROM_ZERO = 0.2  # the least cost, as a share of the largest, of which a percentage is sound


def comparison_charts(comparison: Comparison) -> list[Chart]:
    """Return every chart that has something to show, with those behind the verdict first."""
    traces = Traces(comparison)
    if not traces.tables:
        return []
    charts = [
        _resources(traces),
        _cost(traces, comparison),
        _disturbances(traces),
        _chart(traces, "inputs", "Inputs", "What the controllers set.", traces.panels("input")),
        *_outputs(traces),
        _constraints(traces),
        _prices(traces),
        *_filters(traces),
        _components(traces),
    ]
    charts = [shaded(chart, comparison) for chart in charts if chart.panels]
    return sorted(charts, key=lambda chart: chart.name == OTHER_OUTPUTS)


def _chart(
    traces: Traces, name: str, title: str, caption: str, panels: Sequence[Panel], columns: int = 1
) -> Chart:
    constants = [panel for panel in panels if _is_constant(panel)]
    if 0 < len(constants) < len(panels):
        values = [
            f"{p.title.split()[0]} = {p.curves[0].values[0]:g} {unit_text(p.unit)}".rstrip()
            for p in constants
        ]
        caption += f" Constant throughout: {listing(values)}."
        panels = [panel for panel in panels if not _is_constant(panel)]
    panels, left_out = panels[:_MOST_PANELS], panels[_MOST_PANELS:]
    if any(len(curve.bands) > 1 for panel in panels for curve in panel.curves):
        caption += (
            " Where a panel covers many units, the line is their median, the darker band spans"
            " their 10th to 90th percentiles, and the lighter band spans them all."
        )
    if left_out:
        caption += f" Only in the CSV files: {listing([panel.title for panel in left_out])}."
    columns = max(columns, 2 if len(panels) > _MOST_STACKED else 1)
    return Chart(name, title, caption, traces.scenario.duration, panels, columns)


def _is_constant(panel: Panel) -> bool:
    """Tell a panel that would show a single level line, whatever the controller."""
    return all(curve.style == SIGNAL and np.ptp(curve.values) == 0 for curve in panel.curves)


def _zero(traces: Traces) -> Curve:
    return Curve(np.array([0.0, traces.scenario.duration]), np.zeros(2), LIMIT)


def _resources(traces: Traces) -> Chart:
    panels = [panel for name in traces.scenario.resources for panel in _resource(traces, name)]
    caption = "Total use against the limit, and the violation if there is any."
    return _chart(traces, "resources", "Resource use", caption, panels)


def _resource(traces: Traces, name: str) -> list[Panel]:
    resource, use, limit = traces.scenario.resources[name], f"{name}.use", f"{name}.limit"
    title, limits = use, [traces.common(limit, LIMIT)]
    if not traces.agree(limit):  # it depends on a component, such as a battery's charge
        title += " (dashed: each run's limit)"
        limits = [
            replace(curve, style=replace(LIMIT, label="", colour=curve.style.colour, minor=True))
            for curve in traces.curves(lambda table: table[limit]).values()
        ]
    panels = [Panel(title, resource.unit, [*traces.curves(lambda t: t[use]).values(), *limits])]
    excess = traces.curves(lambda table: violation(table[use], table[limit], [resource]))
    if broken := [
        traces.in_full(controller, curve)
        for controller, curve in excess.items()
        if (curve.values > rounding_level(traces.tables[controller][limit])).any()
    ]:
        panels.append(Panel(f"{name} violation", resource.unit, [*broken, _zero(traces)]))
    return panels


def _cost(traces: Traces, comparison: Comparison) -> Chart:
    scenario, naive, scored = traces.scenario, baseline(comparison), scores(comparison)
    rates = traces.curves(lambda table: table["cost"])
    panels = [Panel("Cost rate", scenario.cost_unit, [*rates.values(), *traces.optimum("cost")])]
    caption = "The total cost of all units; lower is better."
    if traces.optimum("cost"):
        caption += " The true optimum is a steady state, so a plant in motion can be below it."
    if naive is None or len(scored) < 2:
        return _chart(traces, "cost", "Cost", caption, panels)

    reference = rates[naive].values

    def accumulated(weight: Array | float) -> list[Curve]:
        return [
            traces.in_full(name, replace(rate, values=_integral(rate.time, gain)))
            for name, rate in rates.items()
            if name in scored
            for gain in [(reference - rate.values) * weight]
        ]

    total = integral_scale(scenario.cost_unit or "cost", scenario.duration)
    panels.append(
        Panel(f"Cumulative gain over {naive}", total.unit, accumulated(1 / total.seconds))
    )
    caption += f" The gain is the integral of ({naive}'s cost − the controller's)."
    sizes = np.abs(reference)
    if sizes.min() > _AWAY_FROM_ZERO * sizes.max() and np.ptp(np.sign(reference)) == 0:
        percentages = accumulated(100 / sizes / scenario.sample_time)
        panels.append(Panel("Cumulative percentage gain", "% · samples", percentages))
        caption += f" The percentage adds up each sample's gain relative to the cost of {naive}."
    if scenario.samples_in(scenario.record.every) > 1:
        caption += " These curves use the recorded rows, while the table uses every sample."
    if breakers := [name for name, score in scored.items() if not score.keeps_limits]:
        who = "it exceeds" if len(breakers) == 1 else "they exceed"
        caption += f" The cost of {listing(breakers)} is lower partly because {who} a limit."
    return _chart(traces, "cost", f"Cost and gain over {naive}", caption, panels)


def _integral(time: Array, rate: Array) -> Array:
    """Each sample counts until the next, as in the summary's integrals."""
    return np.concatenate([[0.0], np.cumsum(rate[:-1] * np.diff(time))])


def _disturbances(traces: Traces) -> Chart:
    scenario = traces.scenario
    panels = [
        Panel(name, column.unit, [traces.common(name, SIGNAL)], description=traces.described(name))
        for name, column in traces.columns.items()
        if column.kind == "signal"
    ]

    def is_new(column: Column) -> bool:
        """Tell a computed disturbance from a number, or a copy of another column."""
        entry = entry_of(column.owner)
        feed = feeds(scenario.subsystems.get(entry) or scenario.components[entry])[column.variable]
        return isinstance(feed, str) and feed.strip() not in traces.columns

    panels += traces.panels("disturbance", is_new)
    caption = "Disturbances and other external signals."
    return _chart(traces, "disturbances", "Signals and disturbances", caption, panels, columns=2)


def _outputs(traces: Traces) -> list[Chart]:
    scenario = traces.scenario
    named = {entry: _named_by_objective(scenario, entry) for entry in scenario.subsystems}

    def matters(column: Column) -> bool:
        return column.variable in named.get(entry_of(column.owner), ())

    def targets(column: Column) -> list[Curve]:
        """A signal in the unit's objective that has the output's unit is most likely its target."""
        return [
            traces.common(name, TARGET)
            for name in named[entry_of(column.owner)]
            if column.unit and traces.columns.get(name) == Column("signal", column.unit, "", name)
        ]

    main = traces.panels("output", matters, targets)
    rest = traces.panels(
        "output", lambda column: entry_of(column.owner) in named and not matters(column)
    )
    caption = "True values of the outputs on which cost and constraints depend."
    return [
        _chart(traces, "outputs", "Outputs", caption, main),
        _chart(traces, OTHER_OUTPUTS, "Other outputs", "True values.", rest, columns=3),
    ]


def _named_by_objective(scenario: Scenario, entry: str) -> list[str]:
    """Uses are left out: they have their own figure, and mostly repeat the inputs."""
    unit = scenario.subsystems[entry]
    expressions = [unit.cost, *unit.constraints.values()]
    return list(dict.fromkeys(name for text in expressions for name in names(parse(text))))


def _constraints(traces: Traces) -> Chart:
    panels = traces.panels("constraint", guides=lambda column: [_zero(traces)])
    return _chart(
        traces, "constraints", "Local constraints", "Each must stay at or below 0.", panels
    )


def _prices(traces: Traces) -> Chart:
    scenario, panels = traces.scenario, []
    for resource in scenario.resources:
        panels += _price(traces, resource)
    caption = (
        "At the optimum, every unit that is off its bounds has a marginal cost equal to the price."
        " Where each unit has its own price, this shows their mean."
    )
    if any(description_of(scenario.controllers[name]).role == "baseline" for name in traces.tables):
        caption += " An equal split has no price."
    panels = [replace(panel, spiky=True) for panel in panels]
    return _chart(traces, "prices", "Prices and marginal costs", caption, panels)


def _price(traces: Traces, resource: str) -> list[Panel]:
    scenario, price = traces.scenario, f"{resource}.price"
    prices = [
        curve
        for name, curve in traces.curves(lambda table: table[price]).items()
        if description_of(scenario.controllers[name]).role != "baseline"
    ]

    prices += traces.optimum(price) if prices else []

    def uses_it(column: Column) -> bool:
        return (
            column.variable == resource
            and resource in scenario.subsystems[entry_of(column.owner)].uses
        )

    panels = [Panel(price, traces.columns[price].unit, prices)] if prices else []
    return panels + traces.panels("marginal", uses_it)


def _filters(traces: Traces) -> list[Chart]:
    fit = "Measured − predicted, in standard deviations. A filter that fits scatters about 0."
    belief = "What the filters believe. A band about a single estimate spans ±2 σ."
    return [
        _chart(traces, "innovations", "Filter innovations", fit, innovation_panels(traces)),
        _chart(traces, "estimates", "Estimates", belief, estimate_panels(traces)),
    ]


def _components(traces: Traces) -> Chart:
    panels = traces.panels("output", lambda column: column.owner in traces.scenario.components)
    caption = "Outputs of the uncontrolled components."
    return _chart(traces, "components", "Components", caption, panels)
