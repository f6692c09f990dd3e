"""Running tunings on draws and on their margins, none twice, and as few batches as will do."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.interface import Array, Mask
from cosim.compilers.cache import digest
from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.failures import Ending
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.scenario.controller_settings import ControllerSettings
from cosim.studies.search.plan import Demands
from cosim.studies.search.space import Settings
from cosim.studies.validation.batching import batch_count
from cosim.studies.validation.draws import Draws
from cosim.studies.validation.execution import Execution
from cosim.studies.validation.journal import Journal
from cosim.studies.validation.judging import Check, checks_of
from cosim.studies.validation.margins import DEAD_TIME, stressed
from cosim.studies.validation.narrowing import with_baselines
from cosim.studies.validation.tally import meters_for, metrics_of

NOMINAL = "nominal"

Case = int | str
"""The number of a draw; or the nominal plant, as it is or with a layer or the dead time raised."""


@dataclass(frozen=True, eq=False)
class Measured:
    """One tuning on some cases. Arrays run over those, with NaN where a run failed."""

    settings: Settings
    cases: Sequence[Case]
    metrics: dict[str, Array]
    baselines: dict[str, Array]
    """The cost of each controller that a requirement compares with."""
    checks: dict[str, Check]
    failures: list[str]
    """Empty where the run reached its end."""

    @property
    def drawn(self) -> Mask:
        """True for the cases that are draws."""
        return np.array([isinstance(case, int) for case in self.cases])


class _Trial(Job):
    """Gains that an architecture refuses fail their own runs, and do not end the search."""

    def __call__(self, progress: ProgressRecord) -> list[Ending]:
        try:
            return super().__call__(progress)
        except InputError as error:
            if not str(error).startswith(f"{self.assembly.scenario.origin}: controllers."):
                raise
            return [Ending({}, str(error), shared=True)] * len(self.runs)


class Trials:
    """Keeps the metrics of every run, also in the journal, so that a search resumes by replay."""

    def __init__(
        self, draws: Draws, demands: Demands, execute: Execution, journal: Journal | None
    ) -> None:
        self._draws, self._demands, self._execute, self._journal = draws, demands, execute, journal
        self._known: dict[str, tuple[dict[str, float], str]] = {}
        self._counted: set[str] = set()
        for note in journal.notes() if journal else ():
            self._known |= note

    def __call__(
        self, controller: str, wanted: Sequence[tuple[Settings, Sequence[Case]]]
    ) -> list[Measured]:
        """Return each tuning of a controller, measured on its cases."""
        names = with_baselines(self._draws.nominal.scenario, [controller])
        batches: dict[tuple[str, int, str], tuple[Assembly, dict[str, Run]]] = {}
        for settings, cases in wanted:
            draws = self._draws.retuned(settings)
            variants = [id(assembly) for assembly in (*draws.variants, draws.nominal)]
            for name in names:
                structure = _structure(ControllerSettings(draws.nominal.scenario, name))
                for case in cases:
                    own = _case_of(name, controller, case)
                    if (key := self._key(name, settings, own)) in self._known:
                        self._execute.skip(key not in self._counted)
                    else:
                        assembly, run = self._run(draws, name, own)
                        variant = variants.index(id(assembly))
                        batch = batches.setdefault((name, variant, structure), (assembly, {}))
                        batch[1].setdefault(key, run)
                    self._counted.add(key)
        self._do([(name, *batch) for (name, _, _), batch in batches.items()])
        return [self._measured(controller, names, *item) for item in wanted]

    def _amount(self, case: Case) -> float:
        return self._demands.delay_margin if case == DEAD_TIME else self._demands.gain_margin

    def _key(self, controller: str, settings: Settings, case: Case) -> str:
        """Name a run by all that decides it. Another controller's gains do not."""
        own = {
            key: value
            for key, value in settings.items()
            if key.startswith(f"controllers.{controller}.") or not key.startswith("controllers.")
        }
        amount = None if isinstance(case, int) else self._amount(case)
        return digest([json.dumps([controller, own, case, amount], sort_keys=True)])[:24]

    def _run(self, draws: Draws, controller: str, case: Case) -> tuple[Assembly, Run]:
        if isinstance(case, int):
            return draws.assembly(case), draws.run(case)
        scenario = draws.nominal.scenario
        if case != NOMINAL:
            scenario = stressed(scenario, controller, case, self._amount(case))
        return draws.nominal, Run(0, scenario)

    def _do(self, batches: Sequence[tuple[str, Assembly, dict[str, Run]]]) -> None:
        keys = {id(run): key for _, _, runs in batches for key, run in runs.items()}
        total = len(keys)

        def jobs() -> Iterator[Job]:
            for name, assembly, by_key in sorted(batches, key=lambda batch: -len(batch[2])):
                runs, scenario = list(by_key.values()), assembly.scenario
                count = batch_count(
                    scenario, len(runs), self._execute.workers, round(total / len(runs))
                )
                for part in filter(None, (runs[first::count] for first in range(count))):
                    yield _Trial(assembly, name, part, False, meters_for(scenario, name), ())

        for outcomes in self._execute(jobs()):
            metrics = metrics_of(self._draws.nominal.scenario, outcomes)
            ended = {
                keys[id(outcome.run)]: (
                    {name: float(values[row]) for name, values in metrics.items()},
                    (outcome.failure or "").partition("\n")[0],
                )
                for row, outcome in enumerate(outcomes)
            }
            self._known |= ended
            if self._journal:
                self._journal.note(ended)

    def _measured(
        self, controller: str, names: Sequence[str], settings: Settings, cases: Sequence[Case]
    ) -> Measured:
        ended = {
            name: [
                self._known[self._key(name, settings, _case_of(name, controller, case))]
                for case in cases
            ]
            for name in names
        }
        metrics = {
            name: {key: np.array([run[key] for run, _ in runs]) for key in runs[0][0]}
            for name, runs in ended.items()
        }
        return Measured(
            settings,
            cases,
            metrics[controller],
            {name: metrics[name]["cost"] for name in names if name != controller},
            checks_of(self._draws.variants[0], controller, metrics),
            [failure for _, failure in ended[controller]],
        )


def _case_of(name: str, searched: str, case: Case) -> Case:
    """A baseline meets the longer dead time too, but keeps its gains."""
    return case if name == searched or isinstance(case, int) or case == DEAD_TIME else NOMINAL


def _structure(settings: ControllerSettings) -> str:
    """The controllers of a batch may differ in their gains' values, and in nothing else."""
    choices = settings.description.choices
    return repr({key: key in choices and value for key, value in settings.values.items()})
