"""One FMU on its own, driven by given inputs."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.errors import DfocWarning
from cosim.fmi import Fmu, Simulator
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.sampling import Lookahead
from cosim.scenario.signals import TIME_DIGITS, Series


class EarlyEnd(NamedTuple):
    """Why a run did not reach its stop time, if it did not."""

    failure: str | None = None
    ended: float | None = None
    """The time in seconds at which the model ended the run on purpose."""


@dataclass(frozen=True)
class OpenLoop:
    """A task for a worker. It records time and the outputs, and gives the FMU's warnings."""

    fmu: Fmu
    interface: str | None
    parameters: Mapping[str, float | str]
    inputs: Mapping[str, Series]
    outputs: Sequence[str]
    start: float
    step: float
    ticks: int

    def __call__(self, progress: ProgressRecord) -> EarlyEnd:
        with Simulator(
            self.fmu,
            1,
            inputs=list(self.inputs),
            outputs=self.outputs,
            interface=self.interface,
            cursor=progress.cursor("FMU", [self.fmu.name]),
        ) as simulator:
            end = self._run(simulator, progress)
        for message in simulator.warnings().get(0, ()):
            if message not in (end.failure or ""):
                warnings.warn(f"{self.fmu.name}: {message}", DfocWarning, stacklevel=1)
        return end

    def _times(self, ticks: NDArray[np.int64]) -> Array:
        return np.asarray(self.start + ticks * self.step, dtype=float).round(TIME_DIGITS)

    def _run(self, simulator: Simulator, progress: ProgressRecord) -> EarlyEnd:
        samples = progress.new_samples((self.ticks + 1, 1 + len(self.outputs)))
        samples[:, 0] = self._times(np.arange(self.ticks + 1))
        inputs = Lookahead(
            lambda ticks: np.array(
                [series.at(self._times(ticks)) for series in self.inputs.values()]
            ).T.reshape(len(ticks), 1, len(self.inputs)),
            len(self.inputs),
        )
        progress.note(self.start, 0)
        stop, rows = float(samples[-1, 0]), 0
        simulator.initialise(self.parameters, inputs.at(0), self.start, stop=stop, step=self.step)
        for tick, time in enumerate(samples[:, 0].tolist()):
            progress.note(time, tick / self.ticks)
            samples[tick, 1:] = simulator.exchange(inputs.at(tick))[0]
            if not simulator.failures:
                progress.note_rows(rows := tick + 1)
                if tick < self.ticks:
                    simulator.advance(time, self.step)
            if simulator.failures:
                break
        else:
            return EarlyEnd()
        outputs, reached = simulator.final_outputs(0), simulator.time_reached(0)
        # OpenModelica's FMUs print this, and return an error.
        if outputs is None and "Modelica Terminate:" not in progress.printed():
            cause = f"{simulator.failures[0]}\n{progress.printed()}".strip()
            return EarlyEnd(f"{self.fmu.name} failed at t = {time:.10g} s: {cause}")
        ended = round(float(np.fmin(np.fmax(reached, time), time + self.step)), TIME_DIGITS)
        is_within_step = rows > tick
        if outputs is not None and not (is_within_step and math.isnan(reached)):
            last = tick + (ended > time)
            samples[last] = ended, *outputs
            progress.note_rows(last + 1)
        return EarlyEnd(ended=ended)
