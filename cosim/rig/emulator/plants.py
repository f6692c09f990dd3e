"""The scenario's plants, noise, dead time and faults, stepped by a controller that is elsewhere."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cosim.errors import SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.readings import input_names
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.simulated_rig import SimulatedRig
from cosim.master.runtime.system import System, open_system
from cosim.rig.tags import owner_of
from cosim.rig.take_over import input_slots

_ENDLESS = 1e9  # samples


class Plants:
    """Gives the readings of `dfoc run`, for the same inputs. Signals keep their last values.

    Attributes:
        readings: What the sensors give at this sample, and every signal.
        set_points: Those in force, by input.
        operated: The units that a fault of the scenario has in manual.
    """

    def __init__(self, system: System) -> None:
        self._system, self._rig = system, SimulatedRig(system, "")
        assembly = system.image.assembly
        self._names, self._slots = input_names(assembly.scenario), input_slots(assembly)
        self._index, self.tick = assembly.layout.index, 0
        self._rig.start()
        self.set_points = self._by_name(system.inputs)
        self._sense()

    def step(self, set_points: Mapping[str, float]) -> None:
        """Apply set-points from this sample on, and go to the next."""
        system, inputs = self._system, self._system.inputs
        self.set_points |= {n: x for n, x in set_points.items() if owner_of(n) not in self.operated}
        inputs[self._slots] = list(self.set_points.values())
        with np.errstate(all="ignore"):
            system.plant.act(system.estimation.split(inputs))
            system.plant.advance()
            for _, unit, message in system.plant.failures():
                raise SimulationError(
                    f"the plant of {unit} failed at t = {system.plant.time:.10g} s: {message}"
                )
            self.tick += 1
            self._sense()

    def value(self, name: str) -> float:
        """Return a reading, or else the true value of any column of the results."""
        if name in self.readings:
            return self.readings[name]
        return float(self._system.image.values[0, self._index[name]])

    def _sense(self) -> None:
        self._system.plant.sense(self.tick)
        self.readings = self._rig.readings(self.tick)
        held, _ = self._rig.operators(self.tick)
        found = {} if held is None else self._by_name(held)
        operated = {name: value for name, value in found.items() if not np.isnan(value)}
        self.set_points |= operated
        self.operated = set(map(owner_of, operated))

    def _by_name(self, inputs: np.ndarray) -> dict[str, float]:
        return dict(zip(self._names, inputs[self._slots].tolist(), strict=True))


@contextlib.contextmanager
def open_plants(assembly: Assembly, run: Run) -> Iterator[Plants]:
    """Start the plants in this process, with no end of the run at which an FMU would stop."""
    endless = {"duration": _ENDLESS * assembly.scenario.sample_time}
    assembly = replace(assembly, scenario=assembly.scenario.model_copy(update=endless))
    run = replace(run, scenario=run.scenario.model_copy(update=endless))
    with (
        tempfile.TemporaryDirectory(prefix="dfoc-") as folder,
        open_system(assembly, [run], ProgressRecord(Path(folder), create=True)) as system,
    ):
        yield Plants(system)
