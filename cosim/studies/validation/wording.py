"""Requirements and what came of them, in words, for the terminal, the report and JUnit alike."""

import math

from cosim.scenario.schema.validation import (
    BoundsRequirement,
    CostRequirement,
    OscillationRequirement,
    TravelRequirement,
    ViolationRequirement,
)
from cosim.scenario.validation_checks import baseline_of, resource_of
from cosim.studies.validation.results import Validation

_MOST_FAILURES = 3  # quoted for each controller


def share_text(share: float) -> str:
    """Write a pass rate, rounded down so that it never claims too much."""
    return f"{math.floor(round(1000 * share, 6)) / 10:g} %"


def subject(validation: Validation, requirement: str) -> str:
    """Return what a requirement measures."""
    match spec := validation.scenario.requirements[requirement]:
        case ViolationRequirement():
            kind = "peak" if spec.kind == "peak_violation" else "integrated"
            return f"{kind} {resource_of(validation.scenario, spec)} violation"
        case CostRequirement():
            return f"cost relative to {spec.against}'s" if spec.against else "integrated cost"
        case OscillationRequirement():
            return f"sustained oscillation of {spec.signal}"
        case TravelRequirement():
            return f"travel of {spec.signal}"
        case BoundsRequirement():
            return spec.signal


def amount(validation: Validation, requirement: str, value: float | None) -> str:
    """Write a value of what a requirement measures, in the unit of its `max`."""
    scenario = validation.scenario
    if value is None:
        return "–"
    unit = validation.units.get(requirement, "")
    match spec := scenario.requirements[requirement]:
        case CostRequirement() if spec.against:
            return f"{100 * value:+.3g} %" if value else "0 %"
        case CostRequirement():
            unit = f"{scenario.cost_unit}·s" if scenario.cost_unit else ""
        case ViolationRequirement():
            unit = scenario.resources[resource_of(scenario, spec)].unit
            if unit and spec.kind == "violation_integral":
                unit = f"({unit})·s" if "/" in unit else f"{unit}·s"
        case OscillationRequirement() | TravelRequirement() if unit == "degC":
            unit = "K"
    return f"{float(f'{value:.4g}'):g} {unit}".rstrip()


def _limits(validation: Validation, requirement: str) -> str:
    """Return a requirement's limits, and when they count."""
    spec = validation.scenario.requirements[requirement]
    bounds = {"at least": getattr(spec, "min", None), "at most": spec.max}
    text = " and ".join(
        f"{k} {amount(validation, requirement, x)}" for k, x in bounds.items() if x is not None
    )
    if spec.start:
        text += f", after {spec.start:g} s"
    return text + (f", in {share_text(spec.pass_rate)} of the runs" if spec.pass_rate < 1 else "")


def demand(validation: Validation, requirement: str) -> str:
    """Return a requirement as a phrase."""
    text = f"{subject(validation, requirement)} {_limits(validation, requirement)}"
    baseline = baseline_of(validation.scenario.requirements[requirement])
    return text.replace(f"relative to {baseline}'s at most 0 %", f"no higher than {baseline}'s")


def finding(validation: Validation, controller: str, requirement: str) -> str:
    """Return how a controller did on a requirement, as a sentence or two."""
    spec = validation.scenario.requirements[requirement]
    check = validation.controllers[controller].requirements[requirement]
    runs = f"{check.passes if check.passed else validation.runs - check.passes:,}"
    text = f"{controller} {'meets' if check.passed else 'fails'} {requirement}"
    text += f" in {runs} of {validation.runs:,} runs"
    if check.worst is not None:
        limits = _limits(validation, requirement)
        text += f": {subject(validation, requirement)} reached "
        text += f"{amount(validation, requirement, check.worst)} (limit"
        text += limits.removeprefix("at most").replace("at least", ": at least") + ")"
        if isinstance(spec, OscillationRequirement) and not check.passed and check.worst > spec.max:
            text += ". The loop is unstable or poorly damped"
    for name in (controller, baseline_of(spec)):
        if name and (failed := len(validation.results[name].failures)):
            text += f". {failed:,} of {name}'s runs did not finish, which counts as failing"
    return text + "."


def run_failures(validation: Validation, controller: str) -> list[str]:
    """Return the first few causes for which runs ended early."""
    failures = list(validation.results[controller].failures.items())
    lines = [f"{controller}, run {number}: {cause}" for number, cause in failures[:_MOST_FAILURES]]
    if more := len(failures) - len(lines):
        lines.append(f"{controller}: {more:,} more failed runs are in runs.csv")
    return lines
