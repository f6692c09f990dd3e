"""The steady optimum of the estimators' models at times spread over a scenario."""

from dataclasses import dataclass

import numpy as np

from controllers.interface import Gradients
from controllers.rto import Optimum
from cosim.master.assembly import Assembly
from cosim.master.frame import Run
from cosim.master.system import open_system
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
        points = []
        with open_system(self.assembly, [Run(0, scenario)], watch) as system:
            system.start()
            inputs = system.inputs
            # Golden-ratio spacing cannot fall in step with a daily or other regular pattern.
            shares = np.arange(_POINTS) * (np.sqrt(5) - 1) / 2 % 1
            for tick in np.unique((shares * scenario.ticks).astype(int)).tolist():
                system.plant.sense(tick)
                optimum = system.optimum(inputs)
                if optimum.converged.all():
                    inputs = optimum.inputs
                    gradients = system.estimation.steady(inputs).gradients
                    points.append(OperatingPoint(system.plant.time, optimum, gradients))
        return points
