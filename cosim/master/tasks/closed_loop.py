"""The sample loop: plants, estimators and one controller, over a batch of runs."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosim.errors import DfocError, describe
from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.filter_health import FilterHealth, filter_restarts
from cosim.master.metrics.findings import Inspector, summarised
from cosim.master.metrics.fmu_warnings import fmu_warnings
from cosim.master.metrics.holds import hold_findings
from cosim.master.metrics.local_constraints import LocalViolations
from cosim.master.metrics.meters import Metering, Totals
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.metrics.recording import Recorder
from cosim.master.metrics.tracking import Against, MeterMaker
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.failures import Ending, Failures
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.sample import sample_stepper
from cosim.master.runtime.simulated_rig import SimulatedRig
from cosim.master.runtime.supervision import ModeChange
from cosim.master.runtime.system import System, open_system
from cosim.master.tasks.optimum.paths import OptimalPaths


@dataclass(frozen=True)
class Job:
    """A task for a worker: run one controller on a batch."""

    assembly: Assembly
    controller: str
    runs: Sequence[Run]
    record: bool = True
    meters: Sequence[MeterMaker] = (Totals, LocalViolations, FilterHealth)
    inspectors: Sequence[Inspector] = (filter_restarts, fmu_warnings)
    optimum: OptimalPath | None = None
    """That of every run, if it is known already."""

    def __call__(self, progress: ProgressRecord) -> list[Ending]:
        paths = [self.optimum] * len(self.runs) if self.optimum else []
        if not paths and any(isinstance(make, Against) for make in self.meters):
            paths = OptimalPaths(self.assembly, self.runs)(progress)
        with open_system(self.assembly, self.runs, progress) as system:
            meters = [
                maker.make(system.image, paths)
                if isinstance(maker, Against)
                else maker(system.image)
                for maker in self.meters
            ]
            metering = Metering(system.image, meters)
            failures, rig = Failures(system, progress), SimulatedRig(system, self.controller)
            try:
                self._loop(system, rig, metering, failures, progress)
            except (DfocError, MemoryError, OSError):
                raise
            except Exception as error:  # a plug-in's mistake should cost only its own runs
                failures.fail_all(describe(error))
            metering.flush()
            return [
                self._ending(system, metering, failures.endings.get(row), row, rig.modes[row])
                for row in failures.rows
            ]

    def _ending(
        self,
        system: System,
        metering: Metering,
        failed: Ending | None,
        row: int,
        modes: list[ModeChange],
    ) -> Ending:
        found = [finding for inspect in self.inspectors for finding in inspect(system, row)]
        found += hold_findings(
            modes, min(system.plant.time, failed.good_until if failed else np.inf)
        )
        if failed is None:
            found += metering.findings(row)
        findings = summarised(replace(finding, controller=self.controller) for finding in found)
        recorded = self.record and not failed
        start = {"start_inputs": system.plant.start_inputs(row)} if recorded else {}
        return (failed or Ending(metering.result(row) | start))._replace(
            findings=findings, modes=tuple(modes)
        )

    def _loop(
        self,
        system: System,
        rig: SimulatedRig,
        metering: Metering,
        failures: Failures,
        progress: ProgressRecord,
    ) -> None:
        image, plant = system.image, system.plant
        recorder = Recorder(image, progress) if self.record else None
        last = self.assembly.scenario.ticks
        optimum = rig.start()
        if optimum is not None and not optimum.converged.all():
            for row, unit, why in system.estimation.unsettled():
                failures.fail(row, f"the estimator of {unit} failed", why)
            for row in np.flatnonzero(~optimum.converged).tolist():
                failures.fail(row, 'no steady optimum was found to start from. Set start = "given"')
        with contextlib.closing(sample_stepper(system, rig, failures)) as sample:
            for tick in range(last + 1):
                progress.note(tick * self.assembly.scenario.sample_time, tick / last)
                sample(tick)
                if failures.check_step(sample_good=False):
                    return
                metering.take()
                if recorder:
                    recorder.take(tick, rig.faulty_readings)
                if tick < last:
                    plant.advance()
                    if failures.check_step():
                        return
