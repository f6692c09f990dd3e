"""How far the gains of each layer, and the dead time, can grow before a requirement fails."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.master.assembly import Assembly
from cosim.master.frame import Run
from cosim.master.jobs import Outcome
from cosim.master.loop import Job
from cosim.scenario import Scenario, with_settings
from cosim.scenario.checks import MAX_DELAY_SAMPLES
from cosim.scenario.signals import TIME_DIGITS
from cosim.studies.validation.draws import scaled
from cosim.studies.validation.judging import checks_of
from cosim.studies.validation.narrowing import with_baselines
from cosim.studies.validation.quantities import dotted
from cosim.studies.validation.tally import batch_size, meters_for, metrics_of

DEAD_TIME = "dead_time"
RUN_FAILED = "the run fails"

_STEPS_PER_DOUBLING = 32  # so a gain margin is found to 2.2 %
_DOUBLINGS = 5
_LONGEST_DELAY = 0.1  # of the duration
_TRIALS = 7  # between the last pass and the first failure, in each later round


@dataclass(frozen=True)
class Margin:
    """The largest change that passed, as did every smaller one that was tried."""

    value: float | None
    """A factor on a layer's gains, or seconds added to every dead time. None if the run fails as
    it is."""
    limited_by: str | None
    """The requirement that fails next. None if nothing failed as far as the search goes."""


def layers_of(scenario: Scenario, controller: str) -> dict[str, list[str]]:
    """Return the gains of each layer that a controller has. Tracking gains belong to none."""
    spec = scenario.controllers[controller]
    allocates = spec.architecture in ("primal", "peer")
    layers = {
        "local": ["reduced_ki", "use_ki", "constraint_ki", *(() if allocates else ("kp", "ki"))],
        "override": ["override_kp", "override_ki"],
        "coordinator": ["kp", "ki"] if allocates else ["price_kp", "price_ki"],
    }
    given = {key: [g for g in gains if getattr(spec, g, None)] for key, gains in layers.items()}
    return {layer: gains for layer, gains in given.items() if gains}


class _Search:
    """Closes in on the first step, of gain or of dead time, at which a requirement fails."""

    def __init__(self, assembly: Assembly, run: Run, controller: str, layer: str) -> None:
        self.assembly, self.controller, self._run, self._layer = assembly, controller, run, layer
        self._good, self._cause = -1, ""
        self._bad: int | None = None
        if layer == DEAD_TIME:
            scenario = run.scenario
            given = [p.delay for unit in scenario.subsystems.values() for p in unit.inputs.values()]
            room = MAX_DELAY_SAMPLES - scenario.samples_in(max(given))
            longest = min(max(round(_LONGEST_DELAY * scenario.ticks), 1), room)
            self.steps = sorted({0, *(round(longest / 2 ** (k / 2)) for k in range(28))})
        else:
            self.steps = list(range(0, _DOUBLINGS * _STEPS_PER_DOUBLING + 1, _TRIALS + 1))

    def _amount(self, step: int) -> float:
        if self._layer == DEAD_TIME:
            return round(step * self._run.scenario.sample_time, TIME_DIGITS)
        return float(2 ** (step / _STEPS_PER_DOUBLING))

    def run(self, step: int) -> Run:
        scenario, amount = self._run.scenario, self._amount(step)
        settings: dict[str, Any] = {}
        if self._layer == DEAD_TIME:
            for name, unit in scenario.subsystems.items():
                for key, port in unit.inputs.items():
                    place = ("subsystems", name, "inputs", key, "delay")
                    settings[dotted(place)] = port.delay + amount
        else:
            for gain in layers_of(scenario, self.controller)[self._layer]:
                value = getattr(scenario.controllers[self.controller], gain)
                settings[f"controllers.{self.controller}.{gain}"] = scaled(value, amount)
        return Run(self._run.number, with_settings(scenario, settings))

    def learn(self, causes: Iterable[str | None]) -> None:
        """Take what failed at each of `steps`, and choose the next ones, if any."""
        for step, cause in zip(self.steps, causes, strict=True):
            if cause:
                self._bad, self._cause = step, cause
                break
            self._good = step
        between = np.linspace(self._good, self._bad or self._good, _TRIALS + 2).round().astype(int)
        self.steps = sorted(set(between.tolist()) - {self._good, self._bad})

    @property
    def margin(self) -> Margin:
        return Margin(self._amount(self._good) if self._good >= 0 else None, self._cause or None)


Case = tuple[str, str]
"""A controller, and which of its runs: "nominal" or "worst"."""


def find_margins(
    cases: Mapping[Case, tuple[Assembly, Run]],
    execute: Callable[[Iterable[Job]], Iterator[list[Outcome]]],
) -> dict[Case, dict[str, Margin]]:
    """Return the margins of each case, by layer. Each round of every search runs at once."""
    searches = {
        (case, layer): _Search(assembly, run, case[0], layer)
        for case, (assembly, run) in cases.items()
        for layer in (*layers_of(run.scenario, case[0]), DEAD_TIME)
    }
    while active := [search for search in searches.values() if search.steps]:
        trials = {search: [search.run(step) for step in search.steps] for search in active}
        ended = itertools.chain.from_iterable(execute(_jobs(trials)))
        outcomes = {(outcome.controller, id(outcome.run)): outcome for outcome in ended}
        for search, runs in trials.items():
            search.learn(_causes(search, runs, outcomes))
    margins: dict[Case, dict[str, Margin]] = {case: {} for case in cases}
    for (case, layer), search in searches.items():
        margins[case][layer] = search.margin
    return margins


def _jobs(trials: Mapping[_Search, list[Run]]) -> Iterator[Job]:
    batches: dict[tuple[int, str], tuple[Assembly, list[Run]]] = {}
    for search, runs in trials.items():
        for name in with_baselines(search.assembly.scenario, [search.controller]):
            key = id(search.assembly), name
            batches.setdefault(key, (search.assembly, []))[1].extend(runs)
    for (_, name), (assembly, runs) in batches.items():
        size, meters = batch_size(assembly.scenario), meters_for(assembly.scenario, name)
        for first in range(0, len(runs), size):
            yield Job(assembly, name, runs[first : first + size], record=False, meters=meters)


def _causes(
    search: _Search, runs: list[Run], outcomes: Mapping[tuple[str, int], Outcome]
) -> Iterator[str | None]:
    scenario, controller = search.assembly.scenario, search.controller
    metrics = {
        name: metrics_of(scenario, [outcomes[name, id(run)] for run in runs])
        for name in with_baselines(scenario, [controller])
    }
    checks = checks_of(scenario, controller, metrics)
    for row, run in enumerate(runs):
        if outcomes[controller, id(run)].failure:
            yield RUN_FAILED
        else:
            yield next((name for name, check in checks.items() if not check.met[row]), None)
