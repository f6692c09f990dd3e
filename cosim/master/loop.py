"""The sample loop: plants, estimators and one controller, over a batch of runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.errors import DfocError, describe
from cosim.master.assembly import Assembly
from cosim.master.faults import Ending, Faults
from cosim.master.frame import Frame, Run
from cosim.master.meters import ConstraintPeaks, Meter, Metering, Totals
from cosim.master.recording import Recorder
from cosim.master.system import System, open_system
from cosim.master.watch import Watch


@dataclass(frozen=True)
class Job:
    """A task for a worker: run one controller on a batch."""

    assembly: Assembly
    controller: str
    runs: Sequence[Run]
    record: bool = True
    meters: Sequence[Callable[[Frame], Meter]] = (Totals, ConstraintPeaks)

    def __call__(self, watch: Watch) -> list[Ending]:
        with open_system(self.assembly, self.runs, watch) as system:
            metering = Metering(system.frame, [make(system.frame) for make in self.meters])
            faults = Faults(system, watch)
            try:
                self._loop(system, metering, faults, watch)
            except (DfocError, OSError):
                raise
            except Exception as error:  # a plug-in's mistake should cost only its own runs
                faults.fail_all(describe(error))
            metering.flush()
            return [faults.endings.get(row) or Ending(metering.result(row)) for row in faults.rows]

    def _loop(self, system: System, metering: Metering, faults: Faults, watch: Watch) -> None:
        frame, plant, estimation = system.frame, system.plant, system.estimation
        recorder = Recorder(frame, watch) if self.record else None
        price = frame.values[:, frame.layout.span("price")]
        last = self.assembly.scenario.ticks
        optimum = system.start()
        if optimum is not None:
            for row in np.flatnonzero(~optimum.converged).tolist():
                faults.fail(row, 'no steady optimum was found to start from. Set start = "given"')
        for tick in range(last + 1):
            watch.note(tick * self.assembly.scenario.sample_time, tick / last)
            plant.sense(tick)
            observation = estimation.observe(tick)
            if tick == 0:
                controller = system.take_control(self.controller, optimum)
            decision = controller.step(observation)
            plant.act(estimation.command(decision.inputs))
            price[...] = system.mean_price(decision)
            if faults.check_sample(decision.inputs):
                return
            metering.take()
            if recorder:
                recorder.take(tick)
            if tick < last:
                plant.advance()
                if faults.check_step():
                    return
