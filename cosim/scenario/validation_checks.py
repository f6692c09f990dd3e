"""Checks of [requirements], and what they mean in samples.

Only a validation makes these checks, so a scenario still runs without a controller that they name.
"""

import math
from collections.abc import Iterator

from cosim.scenario.problems import unknown
from cosim.scenario.schema import Scenario
from cosim.scenario.schema.validation import (
    ConstraintRequirement,
    OscillationRequirement,
    Requirement,
    ViolationRequirement,
)

SUSTAINED_WINDOWS = 3
"""An oscillation is sustained if it lasts through this many windows in a row."""


def first_tick(scenario: Scenario, spec: Requirement) -> int:
    """Return the first sample that a requirement counts."""
    return _samples_to_cover(scenario, spec.start)


def window_length(scenario: Scenario, spec: OscillationRequirement) -> int:
    """Return the samples in 1.5 periods, which hold a whole rise and a whole fall in any phase."""
    return _samples_to_cover(scenario, 1.5 * spec.period) + 1


def _samples_to_cover(scenario: Scenario, span: float) -> int:
    return math.ceil(round(min(span / scenario.sample_time, 1e15), 6))


def resource_of(scenario: Scenario, spec: ViolationRequirement) -> str:
    return spec.resource or next(iter(scenario.resources))


def constraint_names(scenario: Scenario) -> list[str]:
    return list(dict.fromkeys(n for unit in scenario.subsystems.values() for n in unit.constraints))


def constraint_of(scenario: Scenario, spec: ConstraintRequirement) -> str:
    return spec.constraint or constraint_names(scenario)[0]


def baseline_of(spec: Requirement) -> str | None:
    """Return the controller that a requirement compares with, if any."""
    return getattr(spec, "against", None)


def requirements_of(scenario: Scenario, controller: str) -> dict[str, Requirement]:
    """Return the requirements that apply to a controller. None compares it with itself."""
    return {
        name: spec
        for name, spec in scenario.requirements.items()
        if controller in (spec.controllers or [controller]) and baseline_of(spec) != controller
    }


def requirement_problems(scenario: Scenario) -> Iterator[str]:
    """Yield the mistakes that show without the FMUs."""
    for name, spec in scenario.requirements.items():
        place = f"requirements.{name}"
        named = [("controllers", controller) for controller in spec.controllers or []]
        for key, controller in [*named, ("against", baseline_of(spec))]:
            if controller is not None and controller not in scenario.controllers:
                yield unknown(f"{place}.{key}", "controller", controller, scenario.controllers)
        counted = scenario.ticks + 1 - first_tick(scenario, spec)
        if counted < 2:
            yield (
                f"{place}.start: {spec.start:g} s leaves nothing of a run of "
                f"{scenario.duration:g} s to judge. Lower it, or lengthen `duration`."
            )
        elif isinstance(spec, OscillationRequirement):
            yield from _oscillation(scenario, place, spec, counted)
        if spec.kind == "filter_fit" and not any(
            unit.estimator and unit.estimator.kind == "ekf" and unit.measurements
            for unit in scenario.subsystems.values()
        ):
            yield f"{place}: no unit has a Kalman filter with a measurement. Remove it."
        if isinstance(spec, ConstraintRequirement):
            yield from _constraint(scenario, place, spec)
        if isinstance(spec, ViolationRequirement):
            if spec.resource is None and len(scenario.resources) > 1:
                yield f"{place}: give `resource`, one of {', '.join(scenario.resources)}"
            elif spec.resource is not None and spec.resource not in scenario.resources:
                yield unknown(f"{place}.resource", "resource", spec.resource, scenario.resources)


def _constraint(scenario: Scenario, place: str, spec: ConstraintRequirement) -> Iterator[str]:
    if not (valid := constraint_names(scenario)):
        yield f"{place}: no subsystem has `constraints`. For a resource, use peak_violation."
    elif spec.constraint is None and len(valid) > 1:
        yield f"{place}: give `constraint`, one of {', '.join(valid)}"
    elif spec.constraint is not None and spec.constraint not in valid:
        yield unknown(f"{place}.constraint", "constraint", spec.constraint, valid)


def _oscillation(
    scenario: Scenario, place: str, spec: OscillationRequirement, counted: int
) -> Iterator[str]:
    step, needed = scenario.sample_time, SUSTAINED_WINDOWS * window_length(scenario, spec)
    if spec.period < 2 * step:
        yield f"{place}.period: nothing swings faster than two samples, {2 * step:g} s. Raise it."
    elif counted < needed:
        yield (
            f"{place}.period: telling a sustained oscillation takes {(needed - 1) * step:g} s, and "
            f"a run has {(counted - 1) * step:g} s after `start`. Shorten it, or lengthen "
            "`duration`."
        )
