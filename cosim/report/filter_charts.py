"""The figures that show what each unit's filter believed, and how well that fitted."""

from dataclasses import replace

import numpy as np

from cosim.report.charts import Curve, Panel
from cosim.report.panels import Traces
from cosim.report.styles import LIMIT

_SIGMAS = 2


def estimate_panels(traces: Traces) -> list[Panel]:
    """Return the estimates, those of inputs and parameters first, within ±2 σ where recorded."""
    panels = []
    for panel in traces.panels("estimate"):
        name = panel.title.split()[0]
        if (
            std := name.removesuffix("estimate") + "std"
        ) in traces.columns and name in traces.columns:
            spreads = [_SIGMAS * table[std] for table in traces.tables.values()]
            curves = [
                replace(curve, bands=[(curve.values - spread, curve.values + spread)])
                for curve, spread in zip(panel.curves, spreads, strict=False)
            ]
            panel = replace(panel, curves=curves)
        panels.append(panel)
    estimators = [dict(unit.estimator or {}) for unit in traces.scenario.subsystems.values()]
    wanted = [f"{name}.estimate" for spec in estimators for name in spec.get("estimated", ())]
    return sorted(panels, key=lambda panel: not panel.title.split()[0].endswith(tuple(wanted)))


def innovation_panels(traces: Traces) -> list[Panel]:
    ends, style = np.array([0.0, traces.scenario.duration]), replace(LIMIT, label="±3 σ")
    guides = [Curve(ends, np.full(2, level), style) for level in (-3.0, 3.0)]
    panels = traces.panels("innovation", guides=lambda column: guides)
    return [replace(panel, unit="σ", spiky=True) for panel in panels]
