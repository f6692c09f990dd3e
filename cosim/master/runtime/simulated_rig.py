"""The simulated plants as a supervised controller meets them: with the scenario's faults."""

import warnings

import numpy as np

from controllers.interface import Array, Mask
from controllers.optimisation.optimum import Optimum
from controllers.supervision.screen import FLAWS
from cosim.errors import DfocWarning
from cosim.master.assembly.readings import fault_problems
from cosim.master.runtime.control import start_supervisor
from cosim.master.runtime.faults import InputFaults, ReadingFaults
from cosim.master.runtime.supervision import ModeChange, SharedReadings, Supervision
from cosim.master.runtime.system import System
from cosim.scenario.problems import refuse


class SimulatedRig:
    """Call `start`, and then `step` once each sample is sensed."""

    supervision: Supervision

    def __init__(self, system: System, controller: str) -> None:
        self._system, self.controller, runs = system, controller, system.image.scenarios
        self.first_fault = np.array(
            [min((x.start for x in run.faults.values()), default=np.inf) for run in runs]
        )
        """(runs,) seconds."""
        self.modes: list[list[ModeChange]] = [[] for _ in runs]
        """Each run's changes of mode, but for the units that are simply active from the start."""
        self._inputs: list[tuple[InputFaults, slice | list[int]]] = []
        self._readings: list[ReadingFaults] = []
        self._shared: SharedReadings | None = None

    def start(self) -> Optimum | None:
        """Start the system as its scenario says, and return the optimum if that is where."""
        self._optimum = self._system.start()
        self._schedule_faults()
        return self._optimum

    def _schedule_faults(self) -> None:
        system = self._system
        assembly, runs = system.image.assembly, system.image.scenarios
        ranged = any(
            x.min is not None or x.max is not None for x in assembly.scenario.signals.values()
        )
        if not (ranged or np.isfinite(self.first_fault).any()):
            return
        for run in runs:
            refuse(assembly.scenario.origin, fault_problems(assembly, run))
        for group, place in zip(system.estimation.groups, system.estimation.places, strict=True):
            block, ports = group.block, group.block.group.entry(assembly.scenario).inputs
            names = [f"{member}.{name}" for member in block.group.members for name in ports]
            block.faults = InputFaults(runs, names, block.commanded)
            group.sensors.faults = ReadingFaults(runs, group.sensors.names)
            self._inputs += [(block.faults, place)] if block.faults else []
            self._readings += [group.sensors.faults] if group.sensors.faults else []
        shared = SharedReadings(system)
        self._shared_faults = ReadingFaults(runs, shared.names)
        self._shared = shared if ranged or self._shared_faults else None

    def step(self, tick: int) -> list[Array]:
        """Return each group's commands."""
        if self._shared is None:
            return self._control(tick)
        # For a moment the process image holds what the controller is told, and not the truth.
        truth, told = self._shared.values, self._shared.values
        self._shared_faults.corrupt(tick, told)
        self._shared.screen.step(told)
        if not self._shared.screen.clean:
            self._note_unscheduled_faults(self._shared)
        self._shared.put(tick, told)
        commands = self._control(tick)
        self._shared.put(tick, truth)
        return commands

    def _note_unscheduled_faults(self, shared: SharedReadings) -> None:
        """A signal that leaves its own range is lost to the controller, as in a fault."""
        time, flaws = self._system.plant.time, shared.screen.flaws
        for run, place in np.argwhere((flaws != 0) & (time < self.first_fault)[:, None]).tolist():
            self.first_fault[run] = time
            message = (
                f"{shared.names[place]} is {FLAWS[flaws[run, place]]} although no fault strikes "
                "it, so the controllers have no reading of it. Check its values, `min` and `max`."
            )
            warnings.warn(message, DfocWarning, stacklevel=1)

    def readings(self, tick: int) -> dict[str, float]:
        """In place of `step`, for a controller elsewhere: return what the first run tells it."""
        found: dict[str, float] = {}
        for sensors in (group.sensors for group in self._system.estimation.groups):
            found.update(zip(sensors.names, sensors.sample(tick)[0].ravel().tolist(), strict=True))
        if self._shared:
            self._shared_faults.corrupt(tick, told := self._shared.values)
            found.update(zip(self._shared.names, told[0].tolist(), strict=True))
        return found

    def faulty_readings(self) -> list[tuple[int, str, float]]:
        """Return the run, the name and the value of each measurement that is faulty now."""
        return [reading for faults in self._readings for reading in faults.given()]

    def _control(self, tick: int) -> list[Array]:
        self._system.estimation.observe(tick)
        if not hasattr(self, "supervision"):
            supervisor = start_supervisor(self._system, self.controller, self._optimum)
            self.supervision = Supervision(self._system, supervisor)
        commands = self.supervision.step(*self.operators(tick))
        for run, change in self.supervision.changes:
            if tick or change.mode != "active":
                self.modes[run].append(change)
        return commands

    def operators(self, tick: int) -> tuple[Array | None, Mask | None]:
        """Return the set-points of the units that a fault has in manual, and which those are."""
        applied, manual = None, None
        for faults, place in self._inputs:
            faults.at(tick)
            if found := faults.manual():
                if applied is None or manual is None:
                    applied = np.full_like(self._system.inputs, np.nan)
                    manual = np.zeros(applied.shape[:2], bool)
                manual[:, place], applied[:, place, : found[1].shape[-1]] = found
        return applied, manual
