"""The check of an export: a simulated run with faults under `deploy`, and the C on its samples."""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.supervision.modes import Mode
from cosim.export.signature import Signature
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.control import actuator_settings
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import open_system
from cosim.rig.deployment import Deployment
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.estimation import EkfSpec, Probing

TOLERANCE = 1e-9
"""Of the largest size that a result takes in the run, or of 1 if that is more."""
REALS = ("inputs", "prices", "estimates")

_MOST_SINGLED_OUT = 4  # units that are held one at a time
_LONGEST_WAIT = 120  # samples, for a reading to go stale or an actuator to be found stuck

Records = NDArray[np.void]


@dataclass(frozen=True)
class Episode:
    """Samples in which one kind of fault strikes some units."""

    fault: str
    samples: int
    units: tuple[int, ...] = ()


@dataclass(frozen=True)
class Reference:
    """What `deploy` was given and what it gave, in the structures of the header."""

    samples: Records
    results: Records
    faults: list[str]
    """Of each sample."""
    failure: str
    """Why a plant stopped giving readings, if one did."""

    @property
    def has_controlled(self) -> bool:
        """Whether every unit was active at some time. If not, agreeing with it shows little."""
        return bool((self.results["modes"] == Mode.ACTIVE).any(axis=0).all())

    @property
    def sizes(self) -> Records:
        sizes = np.zeros(1, self.results.dtype)
        for name in REALS:
            sizes[name] = np.abs(self.results[name]).max(axis=0, initial=1.0)
        return sizes


def episodes(assembly: Assembly, controller: str) -> Iterator[Episode]:
    """Yield faults that take the filters and the supervisor down each of their paths."""
    scenario = assembly.scenario
    problem = ControllerSettings(scenario, controller).problem
    period = max(int(problem.periods.max()), problem.coordinator_period)
    count, short, long = problem.units, 4 + 2 * period, 14 + 12 * int(problem.periods.max())
    window = int(actuator_settings(scenario, problem).window.max())
    stale = [
        x.stale or 0 for unit in scenario.subsystems.values() for x in unit.measurements.values()
    ]
    wait = long + min(
        max(window, math.ceil(max(stale, default=0) / scenario.sample_time)), _LONGEST_WAIT
    )
    everyone, first, last = tuple(range(count)), (0,), (count - 1,)
    yield from (
        Episode("lost", 2, first),
        Episode("lost", 1, last),
        Episode("none", 10 + 3 * period + _longest_fit(scenario)),
    )
    yield Episode("dropouts", 10 + 3 * period, everyone)
    for unit in np.unique(np.linspace(0, count - 1, _MOST_SINGLED_OUT).round()).tolist():
        yield from (Episode("manual", short, (int(unit),)), Episode("none", short))
    for some in (everyone[::2], everyone[: count // 2 + 1], everyone[1:], everyone):
        yield Episode("manual", short, some)
    yield from (
        Episode("none", short),
        Episode("signals low", long),
        Episode("signals lost", short),
    )
    for fault, units in (("lost", last), ("frozen", first), ("jammed", last), ("bias", first)):
        yield from (Episode(fault, wait, units), Episode("none", long))
    yield from (Episode("false", 2 * period + 2, last), Episode("none", 2 * long))


def _longest_fit(scenario: Scenario) -> int:
    """Return the samples after which every dither has given a gradient."""
    specs = [unit.estimator for unit in scenario.subsystems.values()]
    probes = [spec.modifier if isinstance(spec, EkfSpec) else spec for spec in specs]
    windows = [probe.window for probe in probes if isinstance(probe, Probing)]
    return math.ceil(max(windows, default=0) / scenario.sample_time)


def simulate(
    plants: Assembly, estimators: Assembly, controller: str, progress: ProgressRecord
) -> Reference:
    """Close the loop of a deployment on the scenario's plants. Only a worker may call this."""
    scenario, signature = plants.scenario, Signature(estimators, controller)
    script = [x for x in episodes(estimators, controller) for _ in range(x.samples)]
    samples, results = (
        np.zeros(len(script), signature.sample),
        np.zeros(len(script), signature.result),
    )
    names, inputs, index = list(signature.readings), list(signature.inputs), plants.layout.index
    columns = [index.get(f"{name}.applied", index[name]) for name in names]
    sensors = {
        f"{unit}.{name}": (place, sensor.noise)
        for place, unit in enumerate(signature.units)
        for name, sensor in scenario.subsystems[entry_of(unit)].measurements.items()
    }
    owners, noise = np.array([sensors.get(name, (-1, 0.0)) for name in names]).reshape(-1, 2).T
    places = {unit: place for place, unit in enumerate(signature.units)}
    movers = np.array([places[name.partition(".")[0]] for name in inputs])
    lower, upper, random = (
        np.array(signature.lower),
        np.array(signature.upper),
        np.random.default_rng(0),
    )
    with (
        open_system(plants, [Run(0, scenario)], progress) as system,
        Deployment(estimators, controller, {}, None) as control,
    ):
        plant, image = system.plant, system.image.values[0]
        start = [block.given_inputs() for block in plant.units]
        plant.initialise(start, len(script) * scenario.sample_time)
        standing, readings = np.array(list(control.inputs.values())), np.zeros(len(names))
        for tick, (episode, sample, result) in enumerate(
            zip(script, samples, results, strict=True)
        ):
            progress.note(tick * scenario.sample_time, tick / len(script))
            plant.sense(tick)
            fault, true = episode.fault, image[columns] + noise * random.standard_normal(len(names))
            faulty = {
                "lost": np.nan,
                "dropouts": np.where(random.random(len(names)) < 0.2, np.nan, true),
                "frozen": readings,
                "bias": true + 40 * noise + 0.02 * np.abs(true),
                "false": -9999.0,
                "signals low": 0.7 * true,
                "signals lost": np.nan,
            }.get(fault, true)
            readings = np.where(np.isin(owners, episode.units or -1), faulty, true)
            astray = np.isin(movers, episode.units) & (fault in ("manual", "jammed"))
            if episode is not script[tick - 1]:
                aim = np.clip(
                    standing + 0.1 * np.nan_to_num(upper - lower, posinf=1.0), lower, upper
                )
                standing = np.where(astray, aim, standing)
            manual = [signature.units[unit] for unit in episode.units if fault == "manual"]
            read_back = astray.any() or tick % 8 == 1
            given = control.step(
                dict(zip(names, readings.tolist(), strict=True)),
                dict(zip(inputs, standing.tolist(), strict=True)) if read_back else None,
                dict.fromkeys(manual, False),
            )
            sample["valid"][: len(names)] = np.isfinite(readings)
            sample["readings"][: len(names)] = np.where(np.isfinite(readings), readings, 0.0)
            sample["applied"], sample["applied_valid"] = standing * read_back, read_back
            sample["manual"][[places[unit] for unit in manual]] = 1
            note_result(control, result)
            standing = np.where(astray, standing, list(given.values()))
            image[[index[name] for name in inputs]] = standing
            plant.act([block.commanded.copy() for block in plant.units])
            plant.advance()
        failure = next((f"{unit} failed: {why}" for _, unit, why in plant.failures()), "")
    return Reference(samples, results, [episode.fault for episode in script], failure)


def note_result(control: Deployment, result: Any) -> None:
    """Fill in the header's `result` from a deployment that has just stepped."""
    for name, values in zip(
        REALS, (control.inputs, control.prices, control.estimates), strict=True
    ):
        result[name][: len(values)] = list(values.values())
    result["modes"] = [Mode[status.mode.upper()] for status in control.status.values()]
    if supervision := control._supervision:
        result["reasons"] = supervision.supervisor.modes.state["reason"][0]


def run_library(library: Path, prefix: str, samples: Records, result: np.dtype[Any]) -> Records:
    """Return what compiled code gives for the samples; from a failure on, NaN."""
    code = ctypes.CDLL(str(library))
    size, init, step = (getattr(code, f"{prefix}_{name}") for name in ("size", "init", "step"))
    size.restype, init.argtypes, step.argtypes = ctypes.c_size_t, *[[ctypes.c_void_p] * 3] * 2
    memory, results = np.zeros(size() // 8 + 1), np.zeros(len(samples), result)
    init(memory.ctypes.data, None, None)
    for tick in range(len(samples)):
        if step(memory.ctypes.data, samples[tick:].ctypes.data, results[tick:].ctypes.data):
            results["inputs"][tick] = np.nan
    return results


def difference(reference: Reference, found: Records, signature: Signature) -> tuple[float, str]:
    """Return the largest relative difference, and where it first exceeds the tolerance."""
    sizes, names = reference.sizes, []
    errors = [np.abs(found[key] - reference.results[key]) / sizes[key] for key in REALS]
    for named in (
        signature.inputs,
        [f"the price of {x}" for x in signature.resources],
        signature.estimates,
    ):
        names += list(named) or [""]
    for key in ("modes", "reasons"):
        errors.append(np.where(found[key] == reference.results[key], 0.0, np.inf))
        names += [f"the mode of {unit}" for unit in signature.units]
    table = np.nan_to_num(np.concatenate(errors, axis=1), nan=np.inf, posinf=np.inf)
    for tick, column in np.argwhere(table > TOLERANCE)[:1].tolist():
        where = f"first in {names[column]} at sample {tick} (fault: {reference.faults[tick]})"
        return float(table.max()), where
    return float(table.max()), ""
