"""The true optimum along each run of a batch."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.optimisation.sqp import EXACT, SIMULATED
from controllers.optimisation.subproblem import Rows
from cosim.errors import InputError, SimulationError, describe
from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.runtime.sampling import signal_source
from cosim.master.tasks.optimum.coupled_plant import MOST_COUPLED_INPUTS, CoupledPlant
from cosim.master.tasks.optimum.dependence import dependence_of
from cosim.master.tasks.optimum.inquiry import Inquiry
from cosim.master.tasks.optimum.responses import NoOptimumError, has_equations
from cosim.master.tasks.optimum.search import Answer, answers
from cosim.master.tasks.optimum.steady_plant import SteadyPlant
from cosim.scenario.formulation import problem_of

_MOST_SLOTS = 32  # moments of one run that are solved at once
_MOST_INSTANCES = 1024  # of the plants, unless one moment needs more
_UNIT_MOMENTS = 400_000  # the budget of a run: solved moments times units
_MOMENTS = (64, 20_000)  # the least and the most budget
_MOMENTS_IN_TURN = 400  # where they cannot be solved at once
_FLEET = 30  # more units than this are searched from one start, unless that fails


@dataclass(frozen=True)
class OptimalPaths:
    """A task for a worker. A run's path has the same bits alone and in any batch."""

    assembly: Assembly
    runs: Sequence[Run]

    def __call__(self, progress: ProgressRecord) -> list[OptimalPath]:
        with np.errstate(all="ignore"):
            return _Solver(self.assembly, progress).paths(self.runs)


class _Solver:
    """Gives each run the same number of rows, and fills them with that run's own questions."""

    def __init__(self, assembly: Assembly, progress: ProgressRecord) -> None:
        scenario = assembly.scenario
        self._assembly, self._scenario, self._progress = assembly, scenario, progress
        self._needs = needs = dependence_of(scenario)
        self._bounds = Rows(problem_of(scenario), 0)
        self._units = len(scenario.unit_names)
        inputs = sum(len(unit.inputs) * (unit.count or 1) for unit in scenario.subsystems.values())
        self._kind = (
            CoupledPlant if needs.coupled and inputs <= MOST_COUPLED_INPUTS else SteadyPlant
        )
        self._exact = all(
            has_equations(group.plant)
            for group in assembly.groups
            if needs.variables.keys() & group.entries
        )
        self._clocked = False

    def paths(self, runs: Sequence[Run]) -> list[OptimalPath]:
        paths: list[OptimalPath] = []
        if not self._scenario.find_optimum:
            return [
                self._inquiry(run).unknown("the scenario has `find_optimum = false`.")
                for run in runs
            ]
        while rest := runs[len(paths) :]:
            # Instances share a clock, so plants that read it or are simulated go one at a time.
            slots = min(_MOST_SLOTS, max(_MOST_INSTANCES // 4 // self._units, 1))
            together = max(_MOST_INSTANCES // (slots * self._units), 1)
            if self._clocked or not self._exact:
                slots = together = 1
            try:
                paths += self._batch(rest[:together], slots)
            except (SimulationError, MemoryError, OSError):
                raise
            except Exception as error:  # it serves scoring only, so the runs go ahead without it
                why = (
                    str(error)
                    if isinstance(error, NoOptimumError | InputError)
                    else describe(error)
                )
                paths += [self._inquiry(run).unknown(why) for run in rest[:together]]
        return paths

    def _batch(self, runs: Sequence[Run], slots: int) -> list[OptimalPath]:
        """Return the paths, or none if it turns out that the plants read the clock."""
        image = ProcessImage(self._assembly, [run for run in runs for _ in range(slots)])
        with contextlib.ExitStack() as resources:
            plant = self._kind(image, self._needs, self._progress, resources)
            if plant.reads_the_clock and not self._clocked:
                self._clocked = True
                return []
            dialogues = [
                self._inquiry(run).path(plant.given[i * slots]) for i, run in enumerate(runs)
            ]
            asked = [next(dialogue) for dialogue in dialogues]
            heard: list[list[Answer]] = [[] for _ in runs]
            paths: dict[int, OptimalPath] = {}
            rows = [questions[0] for questions in asked for _ in range(slots)]
            while waiting := [i for i in range(len(runs)) if i not in paths]:
                due = {i: asked[i][len(heard[i]) :][:slots] for i in waiting}
                for i, questions in due.items():
                    rows[i * slots : i * slots + len(questions)] = questions
                found = answers(plant, rows, self._bounds, EXACT if self._exact else SIMULATED)
                for i, questions in due.items():
                    heard[i] += found[i * slots : i * slots + len(questions)]
                    if len(heard[i]) == len(asked[i]):
                        try:
                            asked[i], heard[i] = dialogues[i].send(heard[i]), []
                        except StopIteration as end:
                            paths[i] = end.value
        return [paths[i] for i in range(len(runs))]

    def _inquiry(self, run: Run) -> Inquiry:
        scenario = self._scenario
        ticks = np.arange(scenario.ticks + 1)
        signals = signal_source(ProcessImage(self._assembly, [run])).over(ticks)[:, 0]
        budget = int(np.clip(_UNIT_MOMENTS // self._units, *_MOMENTS))
        if self._clocked or not self._exact:
            budget = min(budget, _MOMENTS_IN_TURN if self._exact else _MOMENTS[0])
        named = self._needs.signals | ({"time"} if self._clocked else set())
        wary = self._exact and self._units <= _FLEET
        return Inquiry(scenario, self._bounds, signals, named, budget, wary=wary)
