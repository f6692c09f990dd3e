"""What a scenario's controllers read, and which of that each of its faults strikes."""

import re
import warnings
from collections.abc import Iterable, Iterator
from math import inf

from cosim.errors import DfocWarning, suggest
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import matches
from cosim.master.assembly.filter_wiring import input_feeds
from cosim.master.assembly.groups import Group
from cosim.master.assembly.wiring import declared, is_shared, objective
from cosim.scenario import Scenario
from cosim.scenario.checks import MAX_DELAY_SAMPLES
from cosim.scenario.expressions import names, parse
from cosim.scenario.problems import unknown
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.faults import OF_INPUTS, Fault
from cosim.scenario.schema.system import Subsystem


def needed_readings(assembly: Assembly) -> dict[str, tuple[float, float]]:
    """Return the valid range of every measurement, and of each shared value that is used."""
    scenario = assembly.scenario
    needed: dict[str, tuple[float, float]] = {}
    shared = [name for item in scenario.resources.values() for name in names(parse(item.limit))]
    for group in assembly.groups:
        for entry in group.entries if group.controlled else ():
            subsystem = scenario.subsystems[entry]
            for member in scenario.members(entry):
                needed |= {f"{member}.{n}": m.valid for n, m in subsystem.measurements.items()}
            shared += _known_to(scenario, subsystem, group)
    for name in shared:
        signal = scenario.signals.get(name)
        low, high = (signal.min, signal.max) if signal else (None, None)
        if name != "time":
            needed.setdefault(name, (-inf if low is None else low, inf if high is None else high))
    return needed


def input_names(scenario: Scenario) -> list[str]:
    return [
        f"{member}.{name}"
        for entry, subsystem in scenario.subsystems.items()
        for member in scenario.members(entry)
        for name in subsystem.inputs
    ]


def struck(fault: Fault, names: Iterable[str]) -> list[str]:
    """Return the names that a fault's target means. A fleet's name stands for its members."""
    return [
        name
        for name in names
        if matches(fault.target, name)
        or matches(fault.target, re.sub(r"^(\w+)\[\d+\]", r"\1", name))
    ]


def fault_problems(assembly: Assembly, scenario: Scenario) -> Iterator[str]:
    """Yield the faults of `scenario`, a run of this assembly, that would do nothing."""
    if not scenario.faults:
        return
    readings, inputs = list(needed_readings(assembly)), input_names(scenario)
    for label, fault in scenario.faults.items():
        place, of_inputs = f"faults.{label}", fault.kind in OF_INPUTS
        names, what = (inputs, "input") if of_inputs else (readings, "reading")
        if not struck(fault, names):
            kind = "an input" if of_inputs else "what a controller reads"
            other = struck(fault, readings if of_inputs else [*inputs, *scenario.signals])
            yield (
                f"{place}.target: a {fault.kind} fault strikes {kind}, "
                f"and {other[0]} is not that; {suggest(fault.target, names)}"
                if other
                else unknown(f"{place}.target", what, fault.target, names)
            )
        if (
            fault.kind == "late"
            and not 0.5 < (fault.value or 0) / scenario.sample_time <= MAX_DELAY_SAMPLES
        ):
            yield f"{place}.value: give a delay of 1 to {MAX_DELAY_SAMPLES:,} samples."
        if fault.start > scenario.duration:
            message = f"{place} starts after the end of the run, so it does nothing."
            warnings.warn(f"{scenario.origin}: {message}", DfocWarning, stacklevel=1)


def _known_to(scenario: Scenario, subsystem: Subsystem, group: Group) -> Iterator[str]:
    expressions = list(objective(scenario, subsystem).values())
    if group.filter and isinstance(subsystem.estimator, EkfSpec):
        expressions += input_feeds(subsystem.estimator, subsystem, group.filter)
    for expression in expressions:
        for name in names(parse(expression)):
            if name in subsystem.disturbances and name not in subsystem.measurements:
                sources = names(parse(subsystem.disturbances[name]))
                yield from (source for source in sources if source not in subsystem.constants)
            elif name not in {*declared(subsystem), *subsystem.constants}:
                yield from [name] if is_shared(scenario, name) else []
