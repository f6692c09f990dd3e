"""The scenario's requirements, held against the single runs of a comparison."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.measures import measure_problems
from cosim.master.metrics.requirements import metric_of
from cosim.scenario.validation_checks import requirement_problems
from cosim.studies.validation.judging import checks_of


@dataclass(frozen=True)
class Compliance:
    """How one run did on one requirement."""

    met: bool
    value: float | None
    """As in a validation; None if the run failed, never settled, or has no optimum to go by."""


def with_usable_requirements(assembly: Assembly) -> Assembly:
    """Drop those that a validation would refuse. A run goes ahead without them."""
    scenario = assembly.scenario

    def keeping(specs: Mapping[str, Any]) -> Assembly:
        return replace(assembly, scenario=scenario.model_copy(update={"requirements": specs}))

    usable = {}
    for name, spec in scenario.requirements.items():
        alone = keeping({name: spec.model_copy(update={"controllers": None})})
        if not any(requirement_problems(alone.scenario)) and not any(measure_problems([alone])):
            usable[name] = spec
    return keeping(usable)


def compliance(
    assembly: Assembly, metrics: Mapping[str, Mapping[str, Any]]
) -> dict[str, dict[str, Compliance]]:
    """Return, by controller, each requirement that applies to it. A failed run has no metrics."""
    keys = [metric_of(name) for name in assembly.scenario.requirements]
    runs = {
        c: {key: np.array([own.get(key, np.nan)]) for key in keys} for c, own in metrics.items()
    }
    return {
        controller: {
            name: Compliance(bool(check.met[0]), value if math.isfinite(value) else None)
            for name, check in checks_of(assembly, controller, runs).items()
            for value in check.values.tolist()
        }
        for controller in metrics
    }
