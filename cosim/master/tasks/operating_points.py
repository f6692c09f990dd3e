"""The steady optimum of the estimators' models at times spread over a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.blocks import marginal_costs
from controllers.interface import Array
from controllers.tuning.structure import OperatingPoint
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import System, open_system

_POINTS = 48
_SCANNED = 200  # times at which the limits alone are looked at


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
    """Visit `count` times from 0 on, and yield each optimum while the signals stand there.

    With more than one, the times at which each limit is tightest and loosest are added.
    """
    inputs, ticks = system.inputs, system.image.assembly.scenario.ticks
    # Golden-ratio spacing cannot fall in step with a daily or other regular pattern.
    chosen = (np.arange(count) * (np.sqrt(5) - 1) / 2 % 1 * ticks).astype(int)
    for tick in np.union1d(chosen, _extremes(system, ticks) if count > 1 else chosen).tolist():
        system.plant.sense(tick)
        optimum = system.optimum(inputs)
        if optimum.converged.all():
            inputs = optimum.inputs
            gradients = system.estimation.steady(inputs).gradients
            yield OperatingPoint(system.plant.time, optimum, gradients)


def _extremes(system: System, ticks: int) -> NDArray[np.int64]:
    scanned, limits = np.unique(np.linspace(0, ticks, _SCANNED).astype(np.int64)), []
    for tick in scanned.tolist():
        system.plant.sense(tick)
        limits.append(system.plant.limit[0].copy())
    return scanned[np.r_[np.argmin(limits, axis=0), np.argmax(limits, axis=0)]]
