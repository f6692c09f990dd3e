"""The sample loop: plants, estimators and one controller, over a batch of runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosim.errors import DfocError, describe
from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.filter_health import FilterHealth, filter_restarts
from cosim.master.metrics.findings import Inspector, summarised
from cosim.master.metrics.fmu_warnings import fmu_warnings
from cosim.master.metrics.meters import ConstraintPeaks, Meter, Metering, Totals
from cosim.master.metrics.recording import Recorder
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.control import start_controller
from cosim.master.runtime.failures import Ending, Failures
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.runtime.system import System, open_system


@dataclass(frozen=True)
class Job:
    """A task for a worker: run one controller on a batch."""

    assembly: Assembly
    controller: str
    runs: Sequence[Run]
    record: bool = True
    meters: Sequence[Callable[[ProcessImage], Meter]] = (Totals, ConstraintPeaks, FilterHealth)
    inspectors: Sequence[Inspector] = (filter_restarts, fmu_warnings)

    def __call__(self, progress: ProgressRecord) -> list[Ending]:
        with open_system(self.assembly, self.runs, progress) as system:
            metering = Metering(system.image, [make(system.image) for make in self.meters])
            failures = Failures(system, progress)
            try:
                self._loop(system, metering, failures, progress)
            except (DfocError, MemoryError, OSError):
                raise
            except Exception as error:  # a plug-in's mistake should cost only its own runs
                failures.fail_all(describe(error))
            metering.flush()
            return [
                self._ending(system, metering, failures.endings.get(row), row)
                for row in failures.rows
            ]

    def _ending(
        self, system: System, metering: Metering, failed: Ending | None, row: int
    ) -> Ending:
        found = [finding for inspect in self.inspectors for finding in inspect(system, row)]
        if failed is None:
            found += metering.findings(row)
        findings = summarised(replace(finding, controller=self.controller) for finding in found)
        recorded = self.record and not failed
        start = {"start_inputs": system.plant.start_inputs(row)} if recorded else {}
        return (failed or Ending(metering.result(row) | start))._replace(findings=findings)

    def _loop(
        self, system: System, metering: Metering, failures: Failures, progress: ProgressRecord
    ) -> None:
        image, plant, estimation = system.image, system.plant, system.estimation
        recorder = Recorder(image, progress) if self.record else None
        price = image.values[:, image.layout.span("price")]
        last = self.assembly.scenario.ticks
        optimum = system.start()
        if optimum is not None:
            for row in np.flatnonzero(~optimum.converged).tolist():
                failures.fail(row, 'no steady optimum was found to start from. Set start = "given"')
        for tick in range(last + 1):
            progress.note(tick * self.assembly.scenario.sample_time, tick / last)
            plant.sense(tick)
            observation = estimation.observe(tick)
            if tick == 0:
                controller = start_controller(system, self.controller, optimum)
            decision = controller.step(observation)
            plant.act(estimation.command(decision.inputs))
            price[...] = system.mean_price(decision)
            if failures.check_sample(decision.inputs):
                return
            metering.take()
            if recorder:
                recorder.take(tick)
            if tick < last:
                plant.advance()
                if failures.check_step():
                    return
