"""Running a sweep, in as few batches as its size allows."""

import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cosim.errors import DfocWarning
from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.fault_response import (
    FilterAlarms,
    InputTrail,
    PeaksSince,
    timed_restarts,
)
from cosim.master.metrics.measures import measure_problems
from cosim.master.metrics.tracking import MeterMaker
from cosim.master.processes.pool import Workers
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.master.tasks.jobs import Outcome, slowest_first
from cosim.scenario import Scenario
from cosim.scenario.problems import refuse
from cosim.scenario.validation_checks import requirements_of
from cosim.studies.validation.batching import batch_size
from cosim.studies.validation.execution import Execution
from cosim.studies.validation.flags import Flag, flags_of
from cosim.studies.validation.journal import Journal
from cosim.studies.validation.narrowing import with_baselines
from cosim.studies.validation.sweep.catalogue import (
    NO_FAULT,
    catalogue_of,
    check_choices,
    fault_name,
    is_held,
    representatives,
)
from cosim.studies.validation.sweep.results import Sweep, Trial
from cosim.studies.validation.sweep.trials import judged, trial_of, worst_first
from cosim.studies.validation.tally import meters_for


class Sweeper:
    """Plans a sweep of a ready assembly, leaving out what a journal has already."""

    def __init__(
        self, nominal: Assembly, names: Sequence[str], workers: Workers, journal: Journal | None
    ) -> None:
        given = nominal.scenario
        held = {name: spec for name, spec in given.requirements.items() if is_held(spec, None)}
        self._scenario = given.model_copy(update={"faults": {}, "requirements": held})
        self._assembly = replace(nominal, scenario=self._scenario)
        refuse(given.origin, measure_problems([self._assembly]))
        self._catalogue = catalogue_of(self._assembly, workers)
        check_choices(given, self._catalogue.faults)
        _warn_of_the_unbound(self._scenario, names)
        self._names, self._journal = names, journal
        self._trials: dict[str, dict[str, Trial]] = {
            name: {} for name in with_baselines(self._scenario, names)
        }
        self._limits: dict[str, list[float]] = {}
        self._flags: dict[str, list[Flag]] = {}
        for note in journal.notes() if journal else ():
            self._add(note["trials"], note["flags"], note["limits"])

    @property
    def runs(self) -> int:
        """How many there are still to do."""
        return sum(len(self._to_do(name)) for name in self._trials)

    @property
    def flags(self) -> list[Flag]:
        """What `dfoc run` would say of the runs without a fault."""
        return [flag for name in self._trials for flag in self._flags[name]]

    def run(self, execute: Execution) -> Sweep:
        sound: dict[str, Outcome] = {}
        waiting: dict[str, list[Outcome]] = {name: [] for name in self._trials}
        for outcomes in execute(self._jobs(execute.workers)):
            name = outcomes[0].controller
            sound |= {x.controller: x for x in outcomes if not x.run.scenario.faults}
            waiting[name] += outcomes
            if name in sound:
                self._keep(waiting[name], sound[name])
                waiting[name] = []
        catalogue, names = self._catalogue, list(self._names)
        trials = [x for n in names for x in judged(self._assembly, catalogue, self._trials, n)]
        limits = np.max([*self._limits.values(), [0.0] * len(self._scenario.resources)], axis=0)
        ranked = worst_first(trials, limits.tolist())
        return Sweep(catalogue.start, catalogue.end, names, catalogue.faults, ranked)

    def _to_do(self, controller: str) -> list[str]:
        """The run without a fault leads, and is done again on resuming, to compare with."""
        left = [name for name in self._catalogue.faults if name not in self._trials[controller]]
        return [NO_FAULT, *left] if left or NO_FAULT not in self._trials[controller] else []

    def _jobs(self, workers: int) -> Iterator[Job]:
        scenario, catalogue = self._scenario, self._catalogue
        runs = {NO_FAULT: Run(0, scenario)} | {
            name: Run(0, scenario.model_copy(update={"faults": {"swept": fault}}))
            for name, fault in catalogue.faults.items()
        }
        own: list[MeterMaker] = [
            functools.partial(PeaksSince, catalogue.start),
            functools.partial(FilterAlarms, catalogue.start),
            functools.partial(InputTrail, representatives(scenario), catalogue.end),
        ]
        inspectors = [functools.partial(timed_restarts, catalogue.start)]
        for name in (name for name in slowest_first(scenario) if name in self._trials):
            if not (order := self._to_do(name)):
                continue
            # Each set of held units costs a batch a controller, so a unit's faults go together.
            order[1:] = sorted(order[1:], key=lambda fault: fault.partition(".")[0])
            count = max(math.ceil(len(order) / batch_size(scenario)), workers // len(self._trials))
            size, meters = math.ceil(len(order) / count), [*meters_for(scenario, name), *own]
            for at in range(0, len(order), size):
                part = [runs[fault] for fault in order[at : at + size]]
                yield Job(self._assembly, name, part, False, meters, inspectors)

    def _keep(self, outcomes: Sequence[Outcome], sound: Outcome) -> None:
        trials = []
        for outcome in outcomes:
            fault = next(map(fault_name, outcome.run.scenario.faults.values()), NO_FAULT)
            trials.append(asdict(trial_of(self._scenario, self._catalogue, fault, outcome, sound)))
        flags = [asdict(replace(flag, run=None)) for flag in flags_of([sound])]
        limits = sound.metrics.get("limits")
        self._add(trials, flags, limits)
        if self._journal:
            self._journal.note({"trials": trials, "flags": flags, "limits": limits})

    def _add(
        self,
        trials: Sequence[dict[str, Any]],
        flags: Sequence[dict[str, Any]],
        limits: list[float] | None,
    ) -> None:
        name = trials[0]["controller"]
        self._trials[name] |= {trial["fault"]: Trial(**trial) for trial in trials}
        self._limits |= {name: limits} if limits else {}
        self._flags[name] = [Flag(**flag) for flag in flags]


def _warn_of_the_unbound(scenario: Scenario, names: Sequence[str]) -> None:
    if unbound := [name for name in names if not requirements_of(scenario, name)]:
        warnings.warn(
            f"{scenario.origin}: no requirement holds {', '.join(unbound)} under faults, so a run "
            "only has to finish. Add one on a limit, or give one `faults = true`.",
            DfocWarning,
            stacklevel=1,
        )
