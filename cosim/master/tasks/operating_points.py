"""The steady optimum of the estimators' models at times spread over a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controllers.blocks import marginal_costs
from controllers.interface import Array
from controllers.tuning.structure import OperatingPoint
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import System, open_system

_POINTS = 48


@dataclass(frozen=True)
class OperatingPoints:
    """A task for a worker. Estimated inputs stay at their start, and components at time 0."""

    assembly: Assembly
    whole: bool
    """Whether to look beyond time 0."""

    def __call__(self, progress: ProgressRecord) -> tuple[Array | None, list[OperatingPoint]]:
        """Return the (resources,) mean marginal costs at the start, and each optimum found."""
        scenario = self.assembly.scenario
        if any(group.controlled and not group.filter for group in self.assembly.groups):
            return None, []
        with open_system(self.assembly, [Run(0, scenario)], progress) as system:
            system.start()
            system.estimation.adopt_disturbances()
            costs = marginal_costs(system.estimation.steady(system.inputs).gradients)[0]
            members = system.problem.members
            mean = (costs * members).sum(axis=0) / members.sum(axis=0)
            return mean, list(operating_points(system, _POINTS if self.whole else 1))


def operating_points(system: System, count: int) -> Iterator[OperatingPoint]:
    """Visit `count` times from 0 on, and yield each optimum while the signals stand there."""
    inputs, ticks = system.inputs, system.image.assembly.scenario.ticks
    # Golden-ratio spacing cannot fall in step with a daily or other regular pattern.
    shares = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    for tick in np.unique((shares * ticks).astype(int)).tolist():
        system.plant.sense(tick)
        optimum = system.optimum(inputs)
        if optimum.converged.all():
            inputs = optimum.inputs
            gradients = system.estimation.steady(inputs).gradients
            yield OperatingPoint(system.plant.time, optimum, gradients)
