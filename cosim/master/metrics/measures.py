"""What each requirement measures, in which unit, and its limits in that unit.

A new kind of requirement adds a case to `_measured`. Its limits may then carry a unit, and it is
worded like the others.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import Column, matches
from cosim.scenario import Scenario
from cosim.scenario.problems import unknown
from cosim.scenario.schema.validation import (
    BoundsRequirement,
    ConstraintRequirement,
    CostRequirement,
    FilterFitRequirement,
    LossRequirement,
    OscillationRequirement,
    Requirement,
    SettlingRequirement,
    SignalRequirement,
    TravelRequirement,
    ViolationRequirement,
    split_limit,
)
from cosim.scenario.validation_checks import constraint_of, first_tick, resource_of
from cosim.units import conversion, seconds_per

Form = Literal["level", "difference", "duration", "integral", "mean", "share", "gain"]
"""How a meter's value relates to its unit, and so how it is shown.

level: a value in the unit, whose zero matters, as that of °C does.
difference: a distance in the unit, or anything else that has no offset.
duration: seconds, shown in the unit that suits the run.
integral: the unit times seconds. It is shown as an amount: sL for sL/min.
mean: the same, but shown as the mean over the samples that count.
share: a fraction, shown in %.
gain: a cost's excess over another's, as a fraction. It is shown negated, in %.
"""


@dataclass(frozen=True)
class Measure:
    """One requirement's quantity. `low` and `high` are its limits, as its meter counts."""

    subject: str
    """In words, such as "peak gas violation"."""
    unit: str = ""
    """Empty where the scenario states none."""
    form: Form = "difference"
    low: float = -inf
    high: float = inf
    span: float = 0.0
    """The seconds that count."""

    @property
    def meter_unit(self) -> str:
        """The unit of the meter's values, and of a limit that is a bare number."""
        return _times(self.unit, "s") if self.form in ("integral", "mean") else self.unit

    def excess(self, values: Array) -> Array:
        """Return how far measured values are from meeting it: at most 0 where they do."""
        below = -inf if self.low == -inf else self.low - values
        return np.asarray(np.maximum(below, -inf if self.high == inf else values - self.high))


def _measured(scenario: Scenario, spec: Requirement, signal_unit: str) -> Measure:
    match spec:
        case ViolationRequirement():
            name = resource_of(scenario, spec)
            if spec.kind == "peak_violation":
                return Measure(f"peak {name} violation", scenario.resources[name].unit)
            return Measure(
                f"integrated {name} violation", scenario.resources[name].unit, "integral"
            )
        case CostRequirement():
            if spec.against:
                return Measure(f"gain over {spec.against}", "1", "gain")
            return Measure("mean cost", scenario.cost_unit or "cost", "mean")
        case FilterFitRequirement():
            return Measure("RMS of the worst sensor's normalised innovations")
        case LossRequirement():
            if split_limit(spec.max)[1] in ("", "%", "1"):
                return Measure("loss", "1", "share")
            return Measure("mean loss", scenario.cost_unit or "cost", "mean")
        case SettlingRequirement():
            return Measure("settling time", "s", "duration")
        case ConstraintRequirement():
            name = constraint_of(scenario, spec)
            if spec.kind == "constraint_violation_time":
                return Measure(f"time in violation of {name}", "s", "duration")
            if spec.kind == "constraint_violation":
                return Measure(f"peak {name} violation")
            return Measure(f"integrated {name} violation", "", "integral")
        case OscillationRequirement():
            return Measure(f"sustained oscillation of {spec.signal}", signal_unit)
        case TravelRequirement():
            return Measure(f"travel of {spec.signal}", signal_unit)
        case BoundsRequirement():
            return Measure(spec.signal, signal_unit, "level")


def measure_of(scenario: Scenario, requirement: str, signal_unit: str = "") -> Measure:
    """Return what a requirement measures. Raises InputError if a limit's unit does not fit."""
    spec = scenario.requirements[requirement]
    span = (scenario.ticks - first_tick(scenario, spec)) * scenario.sample_time
    measure, limits = replace(_measured(scenario, spec, signal_unit), span=span), {}
    for key in ("min", "max", "min_gain"):
        if (given := getattr(spec, key, None)) is not None:
            try:
                limits[key] = _converted(measure, *split_limit(given))
            except InputError as error:
                raise InputError(f"requirements.{requirement}.{key}: {error}") from None
    low, high = limits.get("min", -inf), limits.get("max", -limits.get("min_gain", -inf))
    if low > high:
        raise InputError(f"requirements.{requirement}: min is above max; swap them")
    return replace(measure, low=low, high=high)


def measures_of(assembly: Assembly) -> dict[str, Measure]:
    """Return what each requirement measures, once `measure_problems` has found none."""
    scenario, units = assembly.scenario, signal_units(assembly)
    return {name: measure_of(scenario, name, units.get(name, "")) for name in scenario.requirements}


def _times(unit: str, time: str) -> str:
    return f"({unit}).{time}" if "/" in unit else f"{unit}.{time}" if unit else time


def _converted(measure: Measure, value: float, unit: str) -> float:
    """Return a limit in the meter's unit."""
    if not unit:
        return value
    targets = {measure.unit: 1.0} if measure.unit else {}
    if measure.form in ("integral", "mean"):
        # Each unit of time is tried, so that an amount needs no known unit: $ for $/h.
        means = dict.fromkeys(targets, measure.span) if measure.form == "mean" else {}
        times = ("s", "min", "h", "d")
        targets = means | {_times(measure.unit, time): seconds_per(time) for time in times}
    for target, factor in targets.items():
        with contextlib.suppress(InputError):
            scale, offset = conversion(unit, target)
            # Fifteen digits make "1 sL" exactly 60 (sL/min)·s.
            return float(f"{(scale * value + offset * (measure.form == 'level')) * factor:.15g}")
    if measure.unit in ("", "cost"):
        raise InputError(
            f"the scenario states no unit for the {measure.subject}, so '{unit}' cannot be "
            "converted. State one, or give a bare number"
        )
    own = "%" if measure.form in ("share", "gain") else measure.meter_unit
    raise InputError(
        f"'{unit}' does not convert to {own}, the unit of the {measure.subject}. Correct the unit"
    )


def signal_patterns(scenario: Scenario) -> dict[str, str]:
    """Return the `signal` of each requirement that has one."""
    specs = scenario.requirements
    return {
        name: spec.signal for name, spec in specs.items() if isinstance(spec, SignalRequirement)
    }


def signal_columns(assembly: Assembly, pattern: str) -> dict[str, Column]:
    """Return what each column that a requirement's `signal` means holds."""
    layout = assembly.layout
    found = {name: column for name, column in layout.shared.items() if matches(pattern, name)}
    for group, columns in zip(assembly.groups, layout.per_unit, strict=True):
        for member in group.members:
            named = ((f"{member}.{variable}", column) for variable, column in columns.items())
            found |= {
                name: column
                for name, column in named
                if matches(pattern, name) and pattern.endswith(column.ending)
            }
    return found


def signal_units(assembly: Assembly) -> dict[str, str]:
    """Return the unit of each requirement's signal, by the requirement's name."""
    return {
        name: next((column.unit for column in signal_columns(assembly, pattern).values()), "")
        for name, pattern in signal_patterns(assembly.scenario).items()
    }


def measure_problems(assemblies: Sequence[Assembly]) -> Iterator[str]:
    """Yield each requirement whose signal one of the plants lacks, or whose unit does not fit."""
    scenario = assemblies[0].scenario
    patterns = signal_patterns(scenario)
    for name in scenario.requirements:
        place, units = f"requirements.{name}.signal", {""}
        if name in patterns:
            matched = [signal_columns(assembly, patterns[name]) for assembly in assemblies]
            if not all(matched):
                valid = list(assemblies[matched.index({})].layout.index)[:2000]
                yield unknown(place, "column", patterns[name], valid)
                continue
            units = {column.unit for columns in matched for column in columns.values()}
        try:
            measures = [measure_of(scenario, name, unit) for unit in sorted(units)]
        except InputError as error:
            yield str(error)
            continue
        if len({(measure.low, measure.high) for measure in measures}) > 1:
            yield (
                f"{place}: matches columns in {' and '.join(sorted(units))}. Give each a "
                "requirement of its own, or give them one unit under `units`."
            )
