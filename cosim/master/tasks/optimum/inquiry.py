"""The questions that lead to one run's optimal path.

They come from a generator, so that the questions of many runs can be answered in one batch.
"""

import bisect
from collections.abc import Collection, Generator

import numpy as np

from controllers.interface import Array
from controllers.optimisation.subproblem import Rows
from controllers.streams import stream_key, uniform
from cosim.master.metrics.infeasibility import infeasible_limits
from cosim.master.metrics.optimal_path import Moment, OptimalPath
from cosim.master.runtime.sampling import sample_times
from cosim.master.tasks.optimum.moments import Solved, corners, follow, quiet_from
from cosim.master.tasks.optimum.search import Answer, Question
from cosim.scenario import Scenario

_OTHER_STARTS = 7
_SAME_COST = 1e-5  # of what the inputs can change it by


class Inquiry:
    """Follows a run's (samples, signals), of which those `named` matter, within a budget.

    If it is `wary`, it tries other starts at a few moments, and at all once they end elsewhere.
    """

    def __init__(
        self,
        scenario: Scenario,
        bounds: Rows,
        signals: Array,
        named: Collection[str],
        budget: int,
        *,
        wary: bool,
    ) -> None:
        self._scenario, self._bounds, self._signals = scenario, bounds, signals
        self._times = sample_times(np.arange(len(signals)), scenario.sample_time)
        matter = [name in named for name in ("time", *scenario.signals)]
        self._drivers = np.column_stack([self._times, signals])[:, matter]
        # Nothing is known of how an expression of time, or a model's clock, bends.
        self._knots = list(range(len(signals))) if "time" in named else corners(self._drivers)
        self._budget, self._probes, self._rugged = budget, 2 * wary, False
        self._known: Solved = {}

    def unknown(self, why: str) -> OptimalPath:
        return OptimalPath.unknown(why, quiet_from(self._drivers))

    def path(self, given: Array) -> Generator[list[Question], list[Answer], OptimalPath]:
        """Ask until the path is known. The first search starts from the `given` inputs."""
        ranges = self._bounds.upper - self._bounds.lower
        following = follow(self._drivers, self._knots, ranges, self._budget)
        ticks = next(following)
        while True:
            found = yield from self._best_of_starts(self._questions(ticks, given), given)
            for tick, answer in zip(ticks, found, strict=True):
                if isinstance(answer, str):
                    return self.unknown(f"at t = {self._times[tick]:.10g} s, {answer}.")
                self._known[tick] = answer
            try:
                ticks = following.send([self._known[tick] for tick in ticks])
            except StopIteration as end:
                return self._joined(*end.value)

    def _questions(self, ticks: list[int], given: Array) -> list[Question]:
        """Start each search between the optima on either side."""
        order, questions = sorted(self._known), []
        for tick in ticks:
            inputs, price = given, np.zeros(self._bounds.resources)
            if order:
                place = bisect.bisect(order, tick)
                a, b = order[max(place - 1, 0)], order[min(place, len(order) - 1)]
                before, after, share = self._known[a], self._known[b], (tick - a) / (b - a or 1)
                inputs = self._bounds.clip(before.inputs + share * (after.inputs - before.inputs))
                price = before.price
            questions.append(Question(self._times[tick], self._signals[tick], inputs, price))
        return questions

    def _best_of_starts(
        self, questions: list[Question], given: Array
    ) -> Generator[list[Question], list[Answer], list[Answer]]:
        """Other starts show whether there are several optima, and get round a failed search."""
        found = yield questions
        left = set(range(len(found)))
        doubted = {index for index, answer in enumerate(found) if isinstance(answer, str)}
        if self._probes:
            self._probes -= 1
            doubted |= {0, len(found) // 2, len(found) - 1}
        while again := sorted(left if self._rugged else left & doubted):
            starts = self._other_starts(given)
            tries = yield [questions[i]._replace(inputs=x) for i in again for x in starts]
            for place, index in enumerate(again):
                own = tries[place * len(starts) : (place + 1) * len(starts)]
                found[index] = self._best([found[index], *own])
            left.difference_update(again)
        return found

    def _other_starts(self, given: Array) -> Array:
        bounds = self._bounds
        span = bounds.span(given)  # less than the range only where a bound is far off
        draws = uniform(stream_key("starts"), np.arange(_OTHER_STARTS * given.size))
        centre = np.clip(given, bounds.lower + span / 2, bounds.upper - span / 2)
        return bounds.clip(centre + 0.9 * span * (draws.reshape(-1, *given.shape) - 0.5))

    def _best(self, answers: list[Answer]) -> Answer:
        """Return the first of the best, and note whether the searches ended at different costs."""
        moments = [answer for answer in answers if not isinstance(answer, str)]
        if not (feasible := [moment for moment in moments if moment.feasible]):
            return (moments or answers)[0]
        least = min(float(moment.cost) for moment in feasible)
        best = [x for x in feasible if x.cost - least <= _SAME_COST * x.leverage[:, 0].sum()]
        self._rugged |= len(best) < len(feasible)
        return best[0]

    def _joined(self, solved: Solved, cost: Array, error: float) -> OptimalPath:
        ticks = np.array(sorted(solved))
        moments = Moment(*map(np.array, zip(*(solved[tick] for tick in ticks), strict=True)))
        cost[np.interp(np.arange(len(cost)), ticks, moments.feasible.astype(float)) < 1] = np.nan
        findings = tuple(infeasible_limits(self._scenario, self._times[ticks], moments))
        failure = (
            None if moments.feasible.all() else "for some of the run no inputs meet every limit."
        )
        error *= self._scenario.sample_time
        return OptimalPath(
            ticks, moments, cost, error, quiet_from(self._drivers), failure, findings
        )
