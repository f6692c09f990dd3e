"""The search for one controller's gains, by CMA-ES.

A generation runs on a few draws of the pool: the hardest, and others in turn. An audit now and then
runs its best candidate on all of them, to learn which are hardest by then. Only a tuning that was
audited can win.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.studies.search.plan import Plan
from cosim.studies.search.ranking import Ranking, Spread
from cosim.studies.search.space import REACH, Settings, Space
from cosim.studies.search.trials import Case, Measured

_FIRST_STEP = math.log(2)
_LAST_GENERATIONS = 3  # that finalists come from

Measuring = Callable[[Sequence[tuple[Settings, Sequence[Case]]]], list[Measured]]


@dataclass(frozen=True)
class Tried:
    """A tuning, as far as the search knows it."""

    generation: int
    """From 1; 0 for a start."""
    measured: Measured
    failing: list[str]


class Evolution:
    """Audits the `starts` when it is made, and searches on from the best when it is run."""

    def __init__(
        self,
        measure: Measuring,
        ranking: Callable[[Measured], Ranking],
        starts: Sequence[Settings],
        pool: Sequence[int],
        margins: Sequence[str],
    ) -> None:
        self._measure, self._pool, self._margins = measure, pool, margins
        audited = measure([(settings, [*pool, *margins]) for settings in starts])
        self._ranking = ranking(audited[0])
        self._audited: list[tuple[Measured, Spread]] = []
        self._tried: dict[str, Tried] = {}
        self.runs = 0
        """Of the searched controller, so far."""
        self._keep(audited, 0)
        self.start = self.best

    @property
    def best(self) -> Measured:
        """The best of those that ran on the whole pool. A tie goes to the earlier."""

        def key(item: tuple[Measured, Spread]) -> tuple[bool, float, float]:
            return bool(self._ranking.failing(*item)), *self._ranking.key(*item)

        return min(self._audited, key=key)[0]

    @property
    def tried(self) -> list[Tried]:
        return list(self._tried.values())

    def run(self, space: Space, plan: Plan, seed: int) -> None:
        strategy, size = _strategy(space.steps, plan.population, seed), len(space.steps)
        spread, turns = self._ranking.spread(self.start), itertools.cycle(self._pool)
        hard: list[int] = spread.hard
        ranked: list[list[Measured]] = []
        for generation in range(1, plan.generations + 1):
            draws = hard[: math.ceil(plan.draws / 2) if plan.draws > 1 else 0]
            while len(draws) < plan.draws:
                draws = list(dict.fromkeys([*draws, next(turns)]))
            points, cases = strategy.ask(), list[Case]([*draws, *self._margins])
            tunings = self._measure([(space.at(point[:size]), cases) for point in points])
            self._note(tunings, generation, spread)
            keys = [self._ranking.key(tuning, spread) for tuning in tunings]
            # CMA-ES uses only the order, so cost and shortfall need no common scale.
            order = sorted(range(len(keys)), key=keys.__getitem__)
            with warnings.catch_warnings(action="ignore"):
                strategy.tell(points, np.argsort(order).astype(float).tolist())
            ranked.append([tunings[index] for index in order])
            if plan.audits_after(generation):
                self._audit([ranked[-1][0].settings], generation)
                spread = self._audited[-1][1]
                hard = list(dict.fromkeys([*spread.hard[:2], *hard, *spread.hard]))
        latest = zip(*ranked[: -_LAST_GENERATIONS - 1 : -1], strict=True)
        finalists = [tuning.settings for tuning in itertools.chain.from_iterable(latest)]
        finalists.insert(1, space.at(np.array(strategy.result.xfavorite[:size])))
        self._audit(finalists[: plan.finalists], plan.generations)

    def _audit(self, tunings: Sequence[Settings], generation: int) -> None:
        cases: list[Case] = [*self._pool, *self._margins]
        self._keep(self._measure([(settings, cases) for settings in tunings]), generation)

    def _keep(self, audited: Sequence[Measured], generation: int) -> None:
        for tuning in audited:
            self._audited.append((tuning, spread := self._ranking.spread(tuning)))
            self._note([tuning], generation, spread)

    def _note(self, tunings: Sequence[Measured], generation: int, spread: Spread) -> None:
        self._ranking.learn(tunings)
        for tuning in tunings:
            earlier = self._tried.get(name := repr(tuning.settings))
            self.runs += len(set(tuning.cases) - set(earlier.measured.cases if earlier else ()))
            if not earlier or len(tuning.cases) > len(earlier.measured.cases):
                first = earlier.generation if earlier else generation
                self._tried[name] = Tried(first, tuning, self._ranking.failing(tuning, spread))


def _strategy(steps: Array, population: int, seed: int) -> Any:
    with warnings.catch_warnings(action="ignore"):
        import cma

    steps = np.pad(steps, (0, len(steps) == 1), constant_values=1.0)  # it needs two dimensions
    generator = np.random.default_rng(seed)
    options = {
        "CMA_stds": steps.tolist(),
        "bounds": [-math.log(REACH), math.log(REACH)],
        "popsize": population,
        "CMA_mirrors": 0,  # they would draw from NumPy's global generator, and so would a seed
        "seed": math.nan,
        "randn": lambda *shape: generator.standard_normal(shape),
        "signals_filename": "",  # it is to read and write no file
        "verbose": -9,
    }
    return cma.CMAEvolutionStrategy([0.0] * len(steps), _FIRST_STEP, options)
