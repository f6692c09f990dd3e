"""How far the gains of each layer, and the dead time, can grow before a requirement fails."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.description import LAYERS
from cosim.master.assembly.assembly import Assembly
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.master.tasks.jobs import Outcome
from cosim.scenario import Scenario, with_settings
from cosim.scenario.checks import MAX_DELAY_SAMPLES
from cosim.scenario.controller_settings import (
    ControllerSettings,
)
from cosim.scenario.settings import dotted
from cosim.scenario.signals import TIME_DIGITS
from cosim.studies.validation.batching import batch_size
from cosim.studies.validation.draws import scaled
from cosim.studies.validation.judging import checks_of
from cosim.studies.validation.narrowing import with_baselines
from cosim.studies.validation.tally import meters_for, metrics_of

DEAD_TIME = "dead_time"
RUN_FAILED = "the run fails"

_STEPS_PER_DOUBLING = 32  # so a gain margin is found to 2.2 %
_DOUBLINGS = 5
_LONGEST_DELAY = 0.1  # of the duration
_RUNGS = 6  # tried in each round until one fails
_TRIALS = 3  # then in each round, between the last pass and the first failure


@dataclass(frozen=True)
class Margin:
    """The largest change that passed, as did every smaller one that was tried."""

    value: float | None
    """A factor on a layer's gains, or seconds added to every dead time. None if the run fails as
    it is."""
    limited_by: str | None
    """The requirement that fails next. None if nothing failed as far as the search goes."""


def layers_of(scenario: Scenario, controller: str) -> dict[str, dict[str, Any]]:
    """Return the gains of each layer that a controller has, by their dotted keys."""
    settings, layers = ControllerSettings(scenario, controller), {}
    for layer in LAYERS:
        keys = [key for key, gain in settings.description.gains.items() if gain.layer == layer]
        layers[layer] = {f"{settings.place}.{k}": x for k in keys if (x := settings.values.get(k))}
    return {layer: gains for layer, gains in layers.items() if gains}


def stressed(scenario: Scenario, controller: str, layer: str, amount: float) -> Scenario:
    """Return a scenario with a layer's gains times `amount`, or so many seconds more dead time."""
    if layer != DEAD_TIME:
        gains = layers_of(scenario, controller).get(layer, {})
        return with_settings(scenario, {key: scaled(x, amount) for key, x in gains.items()})
    delays = {
        dotted(("subsystems", name, "inputs", key, "delay")): port.delay + amount
        for name, unit in scenario.subsystems.items()
        for key, port in unit.inputs.items()
    }
    return with_settings(scenario, delays)


class _MarginSearch:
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
            self._ladder = sorted({0, longest, *(2**k for k in range(longest.bit_length()))})
        else:
            top = _DOUBLINGS * _STEPS_PER_DOUBLING
            self._ladder = list(range(0, top + 1, _STEPS_PER_DOUBLING // 2))
        self.steps = self._ladder[:_RUNGS]

    def _amount(self, step: int) -> float:
        if self._layer == DEAD_TIME:
            return round(step * self._run.scenario.sample_time, TIME_DIGITS)
        return float(2 ** (step / _STEPS_PER_DOUBLING))

    def trials(self) -> dict[str, list[Run]]:
        """Return a run for each of `steps`, of the controller and of each of its baselines."""
        runs = [self._changed(step) for step in self.steps]
        # Another controller's gains do nothing to a baseline, so one run of it serves for all.
        others = runs if self._layer == DEAD_TIME else [self._run] * len(runs)
        names = with_baselines(self.assembly.scenario, [self.controller])
        return {name: runs if name == self.controller else others for name in names}

    def _changed(self, step: int) -> Run:
        scenario = stressed(self._run.scenario, self.controller, self._layer, self._amount(step))
        return Run(self._run.number, scenario)

    def learn(self, causes: Iterable[str | None]) -> None:
        """Take what failed at each of `steps`, and choose the next ones, if any."""
        for step, cause in zip(self.steps, causes, strict=True):
            if cause:
                self._bad, self._cause = step, cause
                break
            self._good = step
        if self._bad is None:
            self.steps = [step for step in self._ladder if step > self._good][:_RUNGS]
        else:
            between = np.linspace(self._good, self._bad, _TRIALS + 2).round().astype(int)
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
        (case, layer): _MarginSearch(assembly, run, case[0], layer)
        for case, (assembly, run) in cases.items()
        for layer in (*layers_of(run.scenario, case[0]), DEAD_TIME)
    }
    while active := [search for search in searches.values() if search.steps]:
        trials = {search: search.trials() for search in active}
        ended = itertools.chain.from_iterable(execute(_jobs(trials)))
        outcomes = {(outcome.controller, id(outcome.run)): outcome for outcome in ended}
        for search, runs in trials.items():
            search.learn(_causes(search, runs, outcomes))
    margins: dict[Case, dict[str, Margin]] = {case: {} for case in cases}
    for (case, layer), search in searches.items():
        margins[case][layer] = search.margin
    return margins


def _jobs(trials: Mapping[_MarginSearch, Mapping[str, list[Run]]]) -> Iterator[Job]:
    batches: dict[tuple[int, str], tuple[Assembly, dict[int, Run]]] = {}
    for search, by_controller in trials.items():
        for name, runs in by_controller.items():
            _, distinct = batches.setdefault((id(search.assembly), name), (search.assembly, {}))
            distinct |= {id(run): run for run in runs}
    for (_, name), (assembly, distinct) in batches.items():
        size, meters = batch_size(assembly.scenario), meters_for(assembly.scenario, name)
        runs = list(distinct.values())
        for first in range(0, len(runs), size):
            yield Job(assembly, name, runs[first : first + size], record=False, meters=meters)


def _causes(
    search: _MarginSearch,
    trials: Mapping[str, list[Run]],
    outcomes: Mapping[tuple[str, int], Outcome],
) -> Iterator[str | None]:
    scenario = search.assembly.scenario
    ended = {name: [outcomes[name, id(run)] for run in runs] for name, runs in trials.items()}
    metrics = {name: metrics_of(scenario, own) for name, own in ended.items()}
    checks = checks_of(search.assembly, search.controller, metrics)
    for row, outcome in enumerate(ended[search.controller]):
        failed = (name for name, check in checks.items() if not check.met[row])
        yield RUN_FAILED if outcome.failure else next(failed, None)
