"""Plants and estimators of a batch of runs, brought to their state at time 0."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.interface import Array, Problem
from controllers.optimisation.optimum import Optimum, solve_optimum
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.estimation import Estimation
from cosim.master.runtime.plant import Plant
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.scenario.formulation import problem_of


@dataclass(frozen=True)
class System:
    """Everything but the controller."""

    image: ProcessImage
    plant: Plant
    estimation: Estimation
    problem: Problem

    @property
    def inputs(self) -> Array:
        """The (runs, units, inputs) values last commanded."""
        return self.estimation.join([block.commanded for block in self.plant.units])

    @functools.cached_property
    def price(self) -> Array:
        """A (runs, resources) view of the process image."""
        return self.image.values[:, self.image.layout.span("price")]

    def start(self) -> Optimum | None:
        """Start as the scenario says, and return the optimum if that is where."""
        self.plant.initialise([block.given_inputs() for block in self.plant.units])
        self.estimation.start()
        if self.image.assembly.scenario.start == "given":
            return None
        self.estimation.need_models("start")
        optimum = self.optimum(self.inputs)
        states = [
            steady.point[..., : group.ekf.states]
            for steady, group in zip(
                self.estimation.steady_groups(optimum.inputs), self.estimation.groups, strict=True
            )
            if group.ekf
        ]
        self.plant.initialise(self.estimation.split(optimum.inputs))
        self.estimation.start(states)
        return optimum

    def optimum(self, guess: Array) -> Optimum:
        """Return the steady optimum of the estimators' models, for the plant's present signals."""
        self.estimation.adopt_disturbances()
        return solve_optimum(self.problem, self.estimation.steady, self.plant.limit.copy(), guess)


@contextlib.contextmanager
def open_system(
    assembly: Assembly, runs: Sequence[Run], progress: ProgressRecord
) -> Iterator[System]:
    """Instantiate a batch's FMUs, and release them afterwards. Only a worker may call this."""
    # Values that are not finite are looked for and reported by name, so NumPy need not warn.
    with contextlib.ExitStack() as resources, np.errstate(all="ignore"):
        yield new_system(ProcessImage(assembly, runs), progress, resources)


def new_system(
    image: ProcessImage, progress: ProgressRecord, resources: contextlib.ExitStack
) -> System:
    """Return a system whose FMU instances are released with `resources`."""
    plant, problem = Plant(image, progress, resources), problem_of(image.assembly.scenario)
    return System(image, plant, Estimation(image, plant, problem, progress, resources), problem)
