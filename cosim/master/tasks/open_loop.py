"""One FMU on its own, driven by given inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.fmi import Fmu, Simulator
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.sampling import Lookahead, sample_times
from cosim.scenario.signals import Series


@dataclass(frozen=True)
class OpenLoop:
    """A task for a worker. It records time and the outputs, and returns why it failed, if so."""

    fmu: Fmu
    interface: str | None
    parameters: Mapping[str, float]
    inputs: Mapping[str, Series]
    outputs: Sequence[str]
    step: float
    ticks: int

    def __call__(self, progress: ProgressRecord) -> str | None:
        samples = progress.new_samples((self.ticks + 1, 1 + len(self.outputs)))
        samples[:, 0] = sample_times(np.arange(self.ticks + 1), self.step)
        inputs = Lookahead(
            lambda ticks: np.array(
                [series.at(sample_times(ticks, self.step)) for series in self.inputs.values()]
            ).T.reshape(len(ticks), 1, len(self.inputs)),
            len(self.inputs),
        )
        with Simulator(
            self.fmu,
            1,
            inputs=list(self.inputs),
            outputs=self.outputs,
            interface=self.interface,
            cursor=progress.cursor("FMU", [self.fmu.name]),
        ) as simulator:
            parameters = {name: np.array([float(x)]) for name, x in self.parameters.items()}
            simulator.initialise(parameters, inputs.at(0))
            for tick, time in enumerate(samples[:, 0].tolist()):
                progress.note(time, tick / self.ticks)
                samples[tick, 1:] = simulator.exchange(inputs.at(tick))[0]
                if not simulator.failures:
                    progress.note_rows(tick + 1)
                    if tick < self.ticks:
                        simulator.advance(time, self.step)
                if simulator.failures:
                    cause = f"{simulator.failures[0]}\n{progress.printed()}".strip()
                    return f"{self.fmu.name} failed at t = {time:.10g} s: {cause}"
        return None
