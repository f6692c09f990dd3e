"""The few numbers by which a comparison's table and verdict judge each controller."""

from dataclasses import dataclass

import numpy as np

from cosim.master.metrics.meters import rounding_level
from cosim.scenario.controller_settings import (
    description_of,
)
from cosim.studies.comparison import Comparison, ControllerResult


@dataclass(frozen=True)
class Score:
    """A finished run. Violation at rounding level counts as none."""

    mean_cost: float
    peak: dict[str, float]
    """The largest violation, by resource."""
    integral: dict[str, float]
    """Its integral over seconds."""
    local: dict[str, float]
    """The largest violation of each local constraint."""

    @property
    def keeps_limits(self) -> bool:
        return not any([*self.peak.values(), *self.local.values()])


def scores(comparison: Comparison) -> dict[str, Score]:
    """Return the score of each controller whose run finished."""
    return {
        name: _score(comparison, run, run.cost)
        for name, run in comparison.controllers.items()
        if run.cost is not None
    }


def baseline(comparison: Comparison) -> str | None:
    """Return the controller that gains are measured against: a naive one that finished."""
    naive = [
        name
        for name, run in comparison.controllers.items()
        if run.cost is not None
        and description_of(comparison.scenario.controllers[name]).role == "baseline"
    ]
    return "naive" if "naive" in naive else next(iter(naive), None)


def _score(comparison: Comparison, run: ControllerResult, cost: float) -> Score:
    peak, integral = {}, {}
    for resource in comparison.scenario.resources:
        real = run.peak_violation[resource] > rounding_level(run.table[f"{resource}.limit"])
        peak[resource] = run.peak_violation[resource] if real else 0.0
        integral[resource] = run.violation_integral[resource] if real else 0.0
    local = {}
    for key, worst in run.constraint_violation.items():
        recorded = [values for name, values in run.table.items() if f".constraint.{key}" in name]
        local[key] = worst if worst > rounding_level(np.array(recorded)) else 0.0
    return Score(cost / comparison.scenario.duration, peak, integral, local)
