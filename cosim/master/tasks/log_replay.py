"""Plants and estimators driven by a log, in place of a controller."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.errors import DfocWarning, SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.findings import summarised
from cosim.master.metrics.fmu_warnings import plant_warnings
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.estimation import Estimation
from cosim.master.runtime.group_estimator import GroupEstimator
from cosim.master.runtime.plant import Plant
from cosim.master.runtime.plant_group import PlantGroup
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.runtime.sampling import sample_times
from cosim.master.runtime.system import open_system
from cosim.scenario import Scenario
from cosim.scenario.formulation import problem_of
from cosim.scenario.schema.system import Signal
from cosim.scenario.signals import Series

Parameters = Mapping[str, Mapping[str, float]]
"""Plant parameters by subsystem or component."""


@dataclass(frozen=True)
class Tape:
    """A log on the scenario's samples and in its units, by the names of the results."""

    ticks: int
    signals: dict[str, Array]
    """Every signal: the log's, or else the scenario's own over the log's length."""
    inputs: dict[str, Array]
    """Every controlled input, as commanded: its dead time is still to come."""
    before: dict[str, float]
    """Where each input stood until the first sample."""
    readings: dict[str, Array]
    """NaN at a sample that has none."""


@dataclass(frozen=True)
class Playback:
    """A task for a worker: the plants in open loop, in one run for each set of parameters."""

    assembly: Assembly
    tape: Tape
    sets: Sequence[Parameters]
    columns: Sequence[str]

    def __call__(self, progress: ProgressRecord) -> tuple[Array, dict[int, str]]:
        """Return the (samples, runs, columns) values, and why each run that failed did."""
        samples = np.full((self.tape.ticks + 1, len(self.sets), len(self.columns)), np.nan)
        with contextlib.ExitStack() as resources, np.errstate(all="ignore"):
            player = _Player(self.assembly, self.tape, self.sets, progress, resources)
            positions = np.array([self.assembly.layout.index[name] for name in self.columns], int)
            for tick in player.samples():
                player.act(tick)
                samples[tick] = player.image.values.take(positions, axis=1)
            if {} in self.sets:  # the scenario's own plants, and no trial of a fit
                for finding in summarised(plant_warnings(player.plant, self.sets.index({}))):
                    warnings.warn(finding.message, DfocWarning, stacklevel=1)
        lost = ~np.isfinite(samples)
        for row in np.flatnonzero(lost.any(axis=(0, 2))).tolist():
            tick, column = np.argwhere(lost[:, row])[0]
            time = tick * self.assembly.scenario.sample_time
            player.failures.setdefault(
                row, f"{self.columns[column]} is not finite at t = {time:g} s"
            )
        return samples, player.failures


@dataclass(frozen=True)
class Estimates:
    """What the estimators made of a log. Each array has a value, or NaN, for each sample."""

    predicted: dict[str, Array]
    """Each measurement of a filter, as predicted just before the reading corrected it."""
    estimated: dict[str, Array]
    """Each input that a filter estimates, in its model's unit."""
    marginal: dict[str, Array]
    """Each unit's marginal value of each resource, by the results' names."""
    failures: dict[str, str]
    """By unit, when and why its estimator first had no gradient."""


@dataclass(frozen=True)
class FilterPlayback:
    """A task for a worker: the estimators on a log's readings.

    The plants run too, for the components and disturbances that the units may know.
    """

    assembly: Assembly
    tape: Tape

    def __call__(self, progress: ProgressRecord) -> Estimates:
        found, scenario = Estimates({}, {}, {}, {}), self.assembly.scenario
        estimators = [unit.estimator for unit in scenario.subsystems.values()]
        if not (estimators and all(estimators) and scenario.resources):  # no gradient to estimate
            return found
        with contextlib.ExitStack() as resources, np.errstate(all="ignore"):
            player = _Player(self.assembly, self.tape, [{}], progress, resources)
            image, plant = player.image, player.plant
            estimation = Estimation(image, plant, problem_of(scenario), progress, resources)
            positions, readings = self._readings()
            traces = [_Traces(g, scenario.resources, self.tape.ticks) for g in estimation.groups]
            for tick in player.samples():
                # For a moment the log stands in for the simulation, since the sensors read that.
                simulated = image.values[:, positions]
                if tick == 0:
                    first = np.isfinite(readings).argmax(axis=0)
                    image.values[:, positions] = readings[first, np.arange(len(positions))]
                    estimation.start()
                image.values[:, positions] = readings[tick]
                estimation.observe(tick)
                image.values[:, positions] = simulated
                player.act(tick)
                for group in estimation.groups:
                    group.sensors.note(group.block.commanded)
                for trace in traces:
                    trace.take(tick)
                for _, unit, cause in estimation.failures():
                    found.failures.setdefault(unit, f"at t = {plant.time:.10g} s: {cause}")
        if player.failures:
            raise SimulationError(player.failures[0])
        for trace in traces:
            trace.add_to(found)
        return found

    def _readings(self) -> tuple[list[int], Array]:
        """Return column positions and their (samples, positions) readings.

        A measurement that the log lacks reads NaN, or the simulation would stand in for the rig.
        """
        scenario, missing = self.assembly.scenario, np.full(self.tape.ticks + 1, np.nan)
        readings = {
            f"{member}.{name}": missing
            for group in self.assembly.groups
            if group.controlled
            for member in group.members
            for name in group.entry(scenario).measurements
            if name in group.plant.outputs
        } | self.tape.readings
        positions = [self.assembly.layout.index[name] for name in readings]
        return positions, np.array(list(readings.values())).reshape(-1, len(missing)).T


class _Traces:
    """Keeps the findings of one group's estimator, over (samples, units, names)."""

    def __init__(self, estimator: GroupEstimator, resources: Iterable[str], ticks: int) -> None:
        self._estimator, wiring = estimator, estimator.block.group.filter
        self._members = estimator.block.group.members
        self._names = [
            [*wiring.outputs][: wiring.measured] if wiring else [],
            [*wiring.estimated] if wiring else [],
            [f"marginal.{name}" for name in resources],
        ]
        self._arrays = [
            np.full((ticks + 1, len(self._members), len(names)), np.nan) for names in self._names
        ]

    def take(self, tick: int) -> None:
        if tick % self._estimator.period:
            return
        predicted, estimated, marginal = self._arrays
        marginal[tick] = self._estimator.block.marginal[0]
        if ekf := self._estimator.ekf:
            predicted[tick], estimated[tick] = ekf.predicted[0], ekf.estimate[0, :, ekf.states :]

    def add_to(self, found: Estimates) -> None:
        tables = (found.predicted, found.estimated, found.marginal)
        for table, names, array in zip(tables, self._names, self._arrays, strict=True):
            for unit, member in enumerate(self._members):
                table |= {f"{member}.{name}": array[:, unit, i] for i, name in enumerate(names)}


class _Player:
    """The plants of a batch, fed from a tape."""

    def __init__(
        self,
        assembly: Assembly,
        tape: Tape,
        sets: Sequence[Parameters],
        progress: ProgressRecord,
        resources: contextlib.ExitStack,
    ) -> None:
        self._ticks, self._progress = tape.ticks, progress
        assembly = _with_signals(assembly, tape)
        runs = [Run(0, with_parameters(assembly.scenario, values)) for values in sets]
        self.image = ProcessImage(assembly, runs)
        self.plant = Plant(self.image, progress, resources)
        self.failures: dict[int, str] = {}

        def arranged(block: PlantGroup, values: Mapping[str, Array | float]) -> Array:
            """Return (..., 1, units, inputs), which serves every run."""
            names = block.group.entry(assembly.scenario).inputs
            table = np.array([[values[f"{m}.{n}"] for n in names] for m in block.group.members])
            return np.moveaxis(table[None], (0, 1, 2), (-3, -2, -1))

        self._inputs = [arranged(block, tape.inputs) for block in self.plant.units]
        before = [arranged(block, tape.before) for block in self.plant.units]
        self.plant.initialise(before, tape.ticks * assembly.scenario.sample_time)

    def samples(self) -> Iterator[int]:
        """Yield each tick once its sample is sensed, for the caller to `act` on."""
        step = self.image.assembly.scenario.sample_time
        for tick in range(self._ticks + 1):
            self._progress.note(tick * step, tick / max(self._ticks, 1))
            self.plant.sense(tick)
            yield tick
            if tick < self._ticks:
                self.plant.advance()
            for row, unit, cause in self.plant.failures():
                what = f"the plant of {unit} failed at t = {self.plant.time:.10g} s: {cause}"
                self.failures.setdefault(row, what)
            if len(self.failures) == len(self.image.runs):
                return

    def act(self, tick: int) -> None:
        self.plant.act([inputs[tick] for inputs in self._inputs])


def starting_inputs(
    assembly: Assembly, tape: Tape, progress: ProgressRecord
) -> dict[str, float] | None:
    """Return the inputs that a run on the tape's signals starts from; None if it cannot start."""
    assembly = _with_signals(assembly, tape)
    with open_system(assembly, [Run(0, assembly.scenario)], progress) as system:
        optimum = system.start()
        return system.plant.start_inputs(0) if optimum is None or optimum.converged[0] else None


def with_parameters(scenario: Scenario, parameters: Parameters) -> Scenario:
    """Return a scenario whose plants have these parameters. It is not checked again."""
    sections: dict[str, dict[str, Any]] = {
        "subsystems": dict(scenario.subsystems),
        "components": dict(scenario.components),
    }
    for name, values in parameters.items():
        tables = sections["subsystems" if name in scenario.subsystems else "components"]
        plant = tables[name].plant
        plant = plant.model_copy(update={"parameters": plant.parameters | dict(values)})
        tables[name] = tables[name].model_copy(update={"plant": plant})
    return scenario.model_copy(update=sections)


def _with_signals(assembly: Assembly, tape: Tape) -> Assembly:
    """Return the assembly with the log's signals in place of its own, and no simulated noise."""
    scenario = assembly.scenario
    times = sample_times(np.arange(tape.ticks + 1), scenario.sample_time)
    plain = {name: Signal(value=0.0, unit=scenario.signals[name].unit) for name in scenario.signals}
    changes = {"signals": plain, "noise_scale": 0.0}
    tables = {name: Series(times, values, hold=True) for name, values in tape.signals.items()}
    return replace(assembly, scenario=scenario.model_copy(update=changes), tables=tables)
