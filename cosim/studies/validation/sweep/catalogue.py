"""Which faults a sweep tries, how large they are, and which requirements they are held to."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np

from cosim.errors import InputError, SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import matches
from cosim.master.assembly.readings import needed_readings
from cosim.master.processes.pool import Workers
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import open_system
from cosim.scenario import Scenario
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.faults import KINDS, Fault
from cosim.scenario.schema.validation import Requirement
from cosim.scenario.signals import TIME_DIGITS, SeriesReader, signal_values

NO_FAULT = "no fault"

_FEWEST_SAMPLES = 8
_CODE = -9999.0  # what many transmitters and loggers give for a failed reading
_BIAS = 0.05  # of a sensor's range, or else of its reading
_BIAS_NOISES = 5.0
_LATE = 10  # of the unit's samples
_MANUAL = (0.1, 0.9)  # of an input's range
_GAINS = (0.8, 1.2)


@dataclass(frozen=True)
class Catalogue:
    """The faults to try, by name. All last from `start` to `end` seconds."""

    start: float
    end: float
    faults: dict[str, Fault]


def representatives(scenario: Scenario) -> list[str]:
    """Return the units to strike. Of a fleet, its last is one, since primal treats that apart."""
    members = map(scenario.members, scenario.subsystems)
    return list(dict.fromkeys(name for names in members for name in (names[0], names[-1])))


def fault_name(fault: Fault) -> str:
    sizes = {"bias": "{:+.10g}", "late": "{:.10g} s"}
    size = "" if fault.value is None else sizes.get(fault.kind, "{:.10g}").format(fault.value)
    return f"{fault.target} {fault.kind} {size}".rstrip()


def catalogue_of(assembly: Assembly, workers: Workers) -> Catalogue:
    """Return every single fault. They fill the second quarter, which leaves time to recover."""
    scenario = assembly.scenario
    if scenario.ticks < _FEWEST_SAMPLES:
        raise InputError(
            f"{scenario.origin}: --faults: a run of {scenario.ticks} sample(s) has no room for a "
            "fault and its recovery. Lengthen `duration`."
        )
    start, end = (_seconds(scenario, scenario.ticks // part) for part in (4, 2))
    first: dict[str, float] = {}
    with contextlib.suppress(SimulationError):  # each run will meet it, and report it as its own
        first = workers.call(functools.partial(_first_readings, assembly))
    faults = [
        Fault(target=target, kind=kind, start=start, end=end, value=value)
        for target, kind, value in (*_of_readings(assembly, first), *_of_inputs(scenario))
    ]
    return Catalogue(start, end, {fault_name(fault): fault for fault in faults})


def _seconds(scenario: Scenario, samples: int) -> float:
    return round(samples * scenario.sample_time, TIME_DIGITS)


def _first_readings(assembly: Assembly, progress: ProgressRecord) -> dict[str, float]:
    with open_system(assembly, [Run(0, assembly.scenario)], progress) as system:
        system.start()
        values, index = system.image.values[0], assembly.layout.index
        return {name: float(values[index[name]]) for name in needed_readings(assembly)}


def _of_readings(
    assembly: Assembly, first: Mapping[str, float]
) -> Iterator[tuple[str, Any, float | None]]:
    scenario, chosen = assembly.scenario, set(representatives(assembly.scenario))
    for name, (low, high) in needed_readings(assembly).items():
        owner, _, variable = name.partition(".")
        size, noise, period, constant = abs(first.get(name, 0.0)), 0.0, 1, False
        if signal := scenario.signals.get(name):
            series = assembly.tables.get(name) or SeriesReader(scenario.duration).read(signal)
            values = signal_values(signal, series, series.time)
            size, constant = float(np.abs(values).max()), not np.ptp(values)
        elif unit := scenario.subsystems.get(entry_of(owner)):
            if sensor := unit.measurements.get(variable):
                if owner not in chosen:
                    continue
                noise, period = sensor.noise, scenario.samples_in(unit.sample_time)
            if not size > _BIAS_NOISES * noise:  # it starts from nothing, so the inputs must tell
                size = max(port.max - port.min for port in unit.inputs.values())
        size = high - low if isfinite(high - low) else size
        bias = float(f"{max(_BIAS * size, _BIAS_NOISES * noise) or 1.0:.2g}")
        yield name, "missing", None
        yield from ((name, "false", value) for value in (_CODE, 0.0))
        yield from ((name, "bias", value) for value in (bias, -bias))
        if not constant:  # on which these would do nothing
            yield name, "frozen", None
            yield name, "late", _seconds(scenario, min(_LATE * period, scenario.ticks // 4))


def _of_inputs(scenario: Scenario) -> Iterator[tuple[str, Any, float | None]]:
    for unit in representatives(scenario):
        for name, port in scenario.subsystems[entry_of(unit)].inputs.items():
            target, span = f"{unit}.{name}", port.max - port.min
            for share in _MANUAL:
                yield target, "manual", float(f"{port.min + share * span:.10g}")
            yield target, "jammed", None
            yield from ((target, "gain", factor) for factor in _GAINS)


def is_held(spec: Requirement, fault: Fault | None) -> bool:
    """Tell whether a requirement must be met under a fault. If under any, then under none too."""
    if isinstance(chosen := spec.under_faults, bool) or fault is None:
        return bool(chosen)
    return any(_means(pattern, fault) for pattern in chosen)


def _means(pattern: str, fault: Fault) -> bool:
    short = f"{fault.target} {fault.kind}"
    return pattern == fault.kind or any(matches(pattern, x) for x in (fault_name(fault), short))


def check_choices(scenario: Scenario, faults: Mapping[str, Fault]) -> None:
    """Refuse a requirement's choice of faults that would hold it to nothing."""
    refuse(
        scenario.origin,
        [
            unknown(f"requirements.{name}.faults", "fault", pattern, [*KINDS, *faults])
            for name, spec in scenario.requirements.items()
            if isinstance(spec.faults, list)
            for pattern in spec.faults
            if not any(_means(pattern, fault) for fault in faults.values())
        ],
    )
