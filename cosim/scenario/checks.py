"""Checks across a scenario's tables. What needs the FMUs is checked in the master."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from cosim.scenario.control_checks import controller_problems
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.expressions import bind, getter, names, parse
from cosim.scenario.formulation import input_coefficients
from cosim.scenario.problems import unknown
from cosim.scenario.schema import Scenario
from cosim.scenario.schema.control import NetworkSpec
from cosim.scenario.schema.estimation import DitherSpec, EkfSpec, Probing
from cosim.scenario.schema.fields import meaning_of, whole_multiple
from cosim.scenario.schema.system import Subsystem

MAX_UNITS = 100_000
MAX_UNIT_SAMPLES = 10**10
MAX_SAMPLES = 10**8
MAX_DELAY_SAMPLES = 10_000
MAX_SUBSTEPS = 100_000

_RESERVED = ("time", "cost", "pi")


def inconsistencies(scenario: Scenario, damaged: set[str]) -> list[str]:
    """Return the mistakes that span tables, but for those that follow from `damaged` entries."""
    if oversize := list(_limits(scenario)):
        return oversize
    problems = [*_clashes(scenario), *_timing(scenario)]
    sound = not any(entry.startswith(("subsystems", "resources")) for entry in damaged)
    for name, subsystem in scenario.subsystems.items():
        problems += _subsystem(scenario, f"subsystems.{name}", subsystem, damaged)
    if sound:
        problems += _resources(scenario)
        for name, spec in scenario.controllers.items():
            if spec.architecture != "custom":  # reading a scenario runs no plug-in
                problems += controller_problems(ControllerSettings(scenario, name))
    return problems


def _limits(scenario: Scenario) -> Iterator[str]:
    units = sum(subsystem.count or 1 for subsystem in scenario.subsystems.values())
    samples = scenario.duration / scenario.sample_time
    if units > MAX_UNITS:
        yield f"subsystems: {units:,} units are over the limit of {MAX_UNITS:,}. Lower `count`."
    elif samples > MAX_SAMPLES or samples * units > MAX_UNIT_SAMPLES:
        yield (
            f"duration: {samples:.3g} samples of {units:,} units are over the limit of "
            f"{MAX_SAMPLES:.0e} samples, or {MAX_UNIT_SAMPLES:.0e} samples times units. "
            "Shorten it or lengthen sample_time."
        )


def _clashes(scenario: Scenario) -> Iterator[str]:
    sections = ("signals", "resources", "subsystems", "components")
    seen = dict.fromkeys(_RESERVED, "dfoc itself")
    for section in sections:
        for name in getattr(scenario, section):
            if name in seen:
                yield f"{section}.{name}: the name is also used by {seen[name]}. Rename it."
            seen[name] = f"{section}.{name}"
    folded = Counter(name.casefold() for name in scenario.controllers)
    for name in scenario.controllers:
        if folded[name.casefold()] > 1:  # they become file names
            yield f"controllers.{name}: another name differs only in letter case. Rename one."


def _timing(scenario: Scenario) -> Iterator[str]:
    step = scenario.sample_time
    spans = {"duration": scenario.duration, "record.every": scenario.record.every}
    for name, subsystem in scenario.subsystems.items():
        spans[f"subsystems.{name}.sample_time"] = subsystem.sample_time
        for key, port in subsystem.inputs.items():
            spans[f"subsystems.{name}.inputs.{key}.delay"] = port.delay
    for name, controller in scenario.controllers.items():
        spans[f"controllers.{name}.coordinator_sample_time"] = controller.coordinator_sample_time
        for key, value in controller:
            if isinstance(value, NetworkSpec):
                spans[f"controllers.{name}.{key}.max_delay"] = value.max_delay
    for place, span in spans.items():
        if span and place.endswith("delay") and span / step > MAX_DELAY_SAMPLES:
            yield f"{place}: is over the limit of {MAX_DELAY_SAMPLES:,} samples. Shorten it."
        elif span and not whole_multiple(span, step):
            nearest = max(round(min(span / step, 1e15)), 1) * step
            yield (
                f"{place}: {span:g} s is no multiple of sample_time ({step:g} s); "
                f"the nearest is {nearest:g} s"
            )
    for place, spec in scenario.model_specs().items():
        if substep := getattr(spec, "step", None):
            parts = whole_multiple(step, substep)
            if not parts or parts > MAX_SUBSTEPS:
                yield (
                    f"{place}.step: {substep:g} s must divide sample_time ({step:g} s) "
                    f"into at most {MAX_SUBSTEPS:,} equal parts"
                )


def _subsystem(
    scenario: Scenario, place: str, subsystem: Subsystem, damaged: set[str]
) -> Iterator[str]:
    for resource in subsystem.uses:
        if resource not in scenario.resources and f"resources.{resource}" not in damaged:
            yield unknown(f"{place}.uses", "resource", resource, scenario.resources)
    # Fitting a plant needs neither.
    for key in ("cost", "estimator") if scenario.controllers else ():
        if key not in subsystem.model_fields_set:
            meaning = meaning_of(Subsystem, key).partition(". ")[0]
            yield f"{place}.{key}: is missing. Add it: {meaning}."
    seen = {"cost": "dfoc itself"}
    for section in ("inputs", "disturbances", "constants", "constraints"):
        for name in getattr(subsystem, section):
            if name in seen:
                yield f"{place}.{section}.{name}: the name is also used by {seen[name]}. Rename it."
            seen[name] = section
    for name in subsystem.constants.keys() & {*scenario.signals, *subsystem.measurements}:
        yield f"{place}.constants.{name}: a signal or a measurement has that name too. Rename it."
    estimator = subsystem.estimator
    variable = {**subsystem.constants, **subsystem.plant.parameters}
    if isinstance(estimator, EkfSpec):
        variable |= estimator.parameters
        for name in estimator.manipulated.keys() - subsystem.inputs.keys():
            yield unknown(f"{place}.estimator.manipulated", "input", name, subsystem.inputs)
        for name in estimator.noise.keys() - subsystem.measurements.keys():
            yield unknown(f"{place}.estimator.noise", "measurement", name, subsystem.measurements)
        if estimator.modifier:
            yield from _probing(f"{place}.estimator.modifier", estimator.modifier, subsystem)
    elif isinstance(estimator, DitherSpec):
        yield from _probing(f"{place}.estimator", estimator, subsystem)
    if subsystem.vary and subsystem.count is None:
        yield f"{place}.vary: only a fleet varies. Add `count`, or remove `vary`."
    variable = {name: value for name, value in variable.items() if not isinstance(value, str)}
    for name in subsystem.vary.keys() - variable.keys():
        yield unknown(f"{place}.vary", "constant or given parameter", name, variable)


def _probing(place: str, probing: Probing, subsystem: Subsystem) -> Iterator[str]:
    for key, table in (("amplitude", probing.amplitude), ("period", probing.period)):
        if table.keys() != subsystem.inputs.keys():
            yield f"{place}.{key}: give one value for each of {', '.join(subsystem.inputs)}"


def _resources(scenario: Scenario) -> Iterator[str]:
    for name, resource in scenario.resources.items():
        users = [unit for unit in scenario.subsystems.values() if name in unit.uses]
        if not users:
            yield f"resources.{name}: no subsystem uses it. Add it to a `uses` table or remove it."
        if resource.at_least and resource.equality:
            yield f"resources.{name}: has both `at_least` and `equality`. Keep one."
        least = [_least_use(unit, name, resource.sign) for unit in users]
        limit = parse(resource.limit)
        if users and not names(limit) and None not in least:
            total, allowed = sum(filter(None, least)), float(getter(bind(limit, float))())
            if resource.at_least and -total < allowed - 1e-9 * abs(allowed):
                yield (
                    f"resources.{name}.limit: the units supply {-total:g} at the most, which is "
                    f"under the limit of {allowed:g}. Lower it or raise their maximum inputs."
                )
            elif not resource.at_least and total > allowed + 1e-9 * abs(allowed):
                yield (
                    f"resources.{name}.limit: the units use {total:g} at the least, which is over "
                    f"the limit of {allowed:g}. Raise it or lower their minimum inputs."
                )


def _least_use(subsystem: Subsystem, resource: str, sign: float) -> float | None:
    """Return the least of `sign` times a subsystem's use, where that is linear in its inputs."""
    slopes = input_coefficients(subsystem, resource)
    if slopes is None:
        return None
    bounds = np.array([(port.min, port.max) for port in subsystem.inputs.values()])
    return float((sign * np.array(slopes)[:, None] * bounds).min(axis=1).sum()) * (
        subsystem.count or 1
    )
