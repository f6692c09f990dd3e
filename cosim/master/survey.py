"""The steady optimum of the estimators' models at times spread over a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controllers.interface import Gradients
from controllers.rto import Optimum
from cosim.master.assembly import Assembly
from cosim.master.frame import Run
from cosim.master.system import System, open_system
from cosim.master.watch import Watch

_POINTS = 48


@dataclass(frozen=True)
class OperatingPoint:
    """The optimum for the signals at one time, as a batch of one run."""

    time: float
    optimum: Optimum
    gradients: Gradients


@dataclass(frozen=True)
class Survey:
    """A task for a worker. Estimated inputs stay at their start, and components at time 0."""

    assembly: Assembly

    def __call__(self, watch: Watch) -> list[OperatingPoint]:
        """Return the points at which an optimum was found; none unless every unit has a model."""
        scenario = self.assembly.scenario
        if any(group.controlled and not group.filter for group in self.assembly.groups):
            return []
        with open_system(self.assembly, [Run(0, scenario)], watch) as system:
            system.start()
            return list(operating_points(system, _POINTS))


def operating_points(system: System, count: int) -> Iterator[OperatingPoint]:
    """Visit `count` times from 0 on, and yield each optimum while the signals stand there."""
    inputs, ticks = system.inputs, system.frame.assembly.scenario.ticks
    # Golden-ratio spacing cannot fall in step with a daily or other regular pattern.
    shares = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    for tick in np.unique((shares * ticks).astype(int)).tolist():
        system.plant.sense(tick)
        optimum = system.optimum(inputs)
        if optimum.converged.all():
            inputs = optimum.inputs
            gradients = system.estimation.steady(inputs).gradients
            yield OperatingPoint(system.plant.time, optimum, gradients)
