"""Requirements and what came of them, in words, for the terminal, the report and JUnit alike.

Every quantity has the unit and the sign that the table of `dfoc run` gives it.
"""

import math

import numpy as np

from cosim.master.metrics.measures import Measure
from cosim.report.quantities import duration_text, integral_scale, time_scale, unit_text
from cosim.scenario import Scenario
from cosim.scenario.schema.validation import (
    LossRequirement,
    OscillationRequirement,
    SettlingRequirement,
)
from cosim.scenario.validation_checks import baseline_of
from cosim.studies.validation import Validation
from cosim.studies.validation.statistics import CONFIDENCE, pass_rate_bound

_MOST_FAILURES = 3  # quoted for each controller


def share_text(share: float) -> str:
    """Write a pass rate, rounded down so that it never claims too much."""
    return f"{math.floor(round(1000 * share, 6)) / 10:g} %"


def _percent(share: float) -> str:
    """Write a share that the user gave, in full."""
    return f"{100 * share:.10g} %"


def shown_unit(scenario: Scenario, measure: Measure) -> tuple[float, str]:
    """Return the factor on a meter's value and the unit to show it in."""
    match measure.form:
        case "integral":
            total = integral_scale(measure.unit, scenario.duration)
            return 1 / total.seconds, total.unit
        case "duration":
            clock = time_scale(scenario.duration)
            return 1 / clock.seconds, clock.unit
        case "mean":
            return 1 / measure.span, unit_text(scenario.cost_unit)
        case "share" | "gain":
            return (100 if measure.form == "share" else -100), "%"
        case "difference" if measure.unit == "degC":
            return 1, "K"
    return 1, unit_text(measure.unit)


def amount(scenario: Scenario, measure: Measure, value: float | None) -> str:
    """Write a value that a requirement's meter gave."""
    if value is None:
        return "–"
    factor, unit = shown_unit(scenario, measure)
    # As many digits as tell a value from the limit that it misses.
    limits = [limit * factor for limit in (measure.low, measure.high) if limit != value]
    digits = next(
        n
        for n in range(3 + (measure.form in ("mean", "level")), 18)
        if n == 17 or all(f"{value * factor:.{n}g}" != f"{limit:.{n}g}" for limit in limits)
    )
    if value in (measure.low, measure.high):
        digits = 7
    sign = "+" if measure.form == "gain" and value else ""
    return f"{float(f'{value * factor:.{digits}g}'):{sign}z.{max(digits, 6)}g} {unit}".rstrip()


def _limits(scenario: Scenario, requirement: str, measure: Measure) -> str:
    words = ("at most", "at least") if measure.form == "gain" else ("at least", "at most")
    return " and ".join(
        f"{word} {amount(scenario, measure, limit)}"
        for word, limit in zip(words, (measure.low, measure.high), strict=True)
        if math.isfinite(limit)
    ) + _conditions(scenario, requirement)


def _conditions(scenario: Scenario, requirement: str) -> str:
    spec = scenario.requirements[requirement]
    text = f", after {duration_text(spec.start)}" if spec.start else ""
    text += f", in {_percent(spec.pass_rate)} of the runs" if spec.pass_rate < 1 else ""
    return text + (f" with {_percent(spec.confidence)} confidence" if spec.confidence else "")


def demand(scenario: Scenario, requirement: str, measure: Measure) -> str:
    """Return a requirement as a phrase."""
    if measure.form == "gain" and measure.high == 0:
        baseline = baseline_of(scenario.requirements[requirement])
        return f"cost no higher than {baseline}'s{_conditions(scenario, requirement)}"
    return f"{measure.subject} {_limits(scenario, requirement, measure)}"


def outcome(scenario: Scenario, requirement: str, measure: Measure, value: float) -> str:
    """Return a run's value beside the requirement's limits, as a phrase."""
    limits = _limits(scenario, requirement, measure)
    limits = limits.removeprefix("at most") if limits.startswith("at most") else f": {limits}"
    falls = measure.form == "gain" or value < measure.low
    text = f"{measure.subject} {'fell to' if falls else 'reached'} "
    text += f"{amount(scenario, measure, value)} (limit{limits})"
    given = getattr(scenario.requirements[requirement], "max", None)
    factor, unit = shown_unit(scenario, measure)
    in_seconds = isinstance(given, float) and measure.form in ("integral", "mean") and factor != 1
    if in_seconds and given and value > measure.high:  # as when a figure was copied from a table
        text += (
            f". A bare max is in {unit_text(measure.meter_unit)}; if you meant the unit shown, "
            f'write max = "{given:g} {unit or measure.unit}"'
        )
    return text


def _too_few_runs(validation: Validation, controller: str, requirement: str) -> str:
    """Say that the runs cannot show a pass rate, and how many it takes."""
    spec = validation.scenario.requirements[requirement]
    check, runs = validation.controllers[controller].requirements[requirement], validation.runs
    confidence = spec.confidence or CONFIDENCE
    shown = share_text(pass_rate_bound(check.passes, runs, confidence))
    return (
        f"{controller} meets {requirement} in {check.passes:,} of {runs:,} runs, but {runs:,} "
        f"run{'s' * (runs > 1)} cannot show a pass rate of {_percent(spec.pass_rate)}: the "
        f"{_percent(confidence)} lower bound is {shown}. It takes {check.runs_needed:,} runs, with "
        f"no {'further ' * (check.passes < runs)}failure."
    )


def finding(validation: Validation, controller: str, requirement: str) -> str:
    """Return how a controller did on a requirement, as a sentence or two."""
    scenario, measure = validation.scenario, validation.measures[requirement]
    spec = scenario.requirements[requirement]
    check = validation.controllers[controller].requirements[requirement]
    if check.runs_needed:
        return _too_few_runs(validation, controller, requirement)
    runs = f"{check.passes if check.passed else validation.runs - check.passes:,}"
    text = f"{controller} {'meets' if check.passed else 'fails'} {requirement}"
    text += f" in {runs} of {validation.runs:,} runs"
    if check.worst is not None:
        text += f": {outcome(scenario, requirement, measure, check.worst)}"
        swings = isinstance(spec, OscillationRequirement) and check.worst > measure.high
        if swings and not check.passed:
            text += ". The loop is unstable or poorly damped"
    if isinstance(spec, SettlingRequirement) and (never := int(np.isinf(check.values).sum())):
        text += f". In {never:,} the inputs never settle near the true optimum"
    if isinstance(spec, LossRequirement | SettlingRequirement):
        unknown = set(np.flatnonzero(np.isnan(check.values)).tolist())
        if unknown := unknown - validation.results[controller].failures.keys():
            text += (
                f". In {len(unknown):,} the true optimum is not known, which counts as failing; "
                f"`dfoc run --draw {min(unknown)}` says why"
            )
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
