"""Finding out which runs of a batch have failed, where and why."""

import math
from typing import Any, NamedTuple

import numpy as np

from controllers.interface import Array
from controllers.linalg import all_finite
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.supervision import ModeChange
from cosim.master.runtime.system import System


class Ending(NamedTuple):
    """How one run of a batch ended."""

    metrics: dict[str, Any]
    """Empty if it failed: part of an integral would mislead."""
    failure: str | None = None
    good_until: float = math.inf
    """Samples from this time on, in seconds, are not to be trusted."""
    shared: bool = False
    """Whether the batch failed as a whole, so that the fault may be another run's."""
    findings: tuple[Any, ...] = ()
    """Each a `Finding`, which belongs to the layer above."""
    modes: tuple[ModeChange, ...] = ()


class Failures:
    """Notes the first thing that goes wrong in each run. The others go on."""

    def __init__(self, system: System, progress: ProgressRecord) -> None:
        self._system, self._progress = system, progress
        self.rows = range(len(system.image.runs))
        self.endings: dict[int, Ending] = {}

    def fail(self, row: int, what: str, cause: str = "", *, sample_good: bool = False) -> None:
        if row not in self.endings:
            time = self._system.plant.time
            message = f"{what} at t = {time:.10g} s" + (f": {cause}" if cause else "")
            self.endings[row] = Ending(
                {}, message, np.nextafter(time, np.inf) if sample_good else time
            )

    def fail_all(self, cause: str) -> None:
        for row in set(self.rows) - self.endings.keys():
            self.fail(row, "the run failed", cause)
            self.endings[row] = self.endings[row]._replace(shared=True)

    def check_step(self, *, sample_good: bool = True) -> bool:
        """Look for plants that have failed, and return whether every run is over."""
        for row, unit, message in self._system.plant.failures():
            if row not in self.endings:
                # OpenModelica prints its assertions and does not log them. In a batch the
                # printout could be another run's.
                printed = self._progress.printed() if len(self.rows) == 1 else ""
                cause = f"{message}\n{printed}".strip()
                self.fail(row, f"the plant of {unit} failed", cause, sample_good=sample_good)
        return len(self.endings) == len(self.rows)

    def check_values(self, inputs: Array, first_fault: Array) -> None:
        """Look for values that are not finite.

        From a run's `first_fault` on, in seconds, a failed filter is the supervisor's to deal with.
        """
        plant, estimation = self._system.plant, self._system.estimation
        checked = (inputs, plant.totals, plant.limit, estimation.observation.gradients.cost)
        if all_finite(*checked):
            return
        for row in _not_finite(inputs):
            self.fail(row, "the controller gave an input that is not finite")
        self.check_step(sample_good=False)
        for row, unit, cause in estimation.failures():
            if plant.time < first_fault[row]:
                self.fail(row, f"the estimator of {unit} failed", cause)
        for row in {*_not_finite(plant.totals), *_not_finite(plant.limit)} - self.endings.keys():
            names = list(self._system.image.layout.index)
            bad = np.flatnonzero(~np.isfinite(self._system.image.values[row]))
            culprits = [names[i] for i in bad if ".marginal." not in names[i]]
            culprits = [name for name in culprits if not name.endswith(".innovation")]
            self.fail(row, f"{culprits[-1]} is not finite", "check its expression")


def _not_finite(array: Array) -> list[int]:
    """Return the rows that hold a NaN or an infinity."""
    rows: list[int] = np.flatnonzero(~np.isfinite(array).reshape(len(array), -1).all(1)).tolist()
    return rows
