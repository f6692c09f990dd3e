"""Which of two tunings is better: the one nearer to passing or, if both pass, the cheaper.

The best tuning on a pool of draws lies at the very edge of passing them, and would fail some fresh
ones. So each requirement is to be met with room to spare: its standard deviation over the pool.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.master.metrics.measures import Measure
from cosim.scenario import Scenario
from cosim.studies.search.trials import Measured

_FAILED_RUN = 1e3  # as a shortfall, beyond that of any run that has a value
_MOST_HARD = 3


@dataclass(frozen=True)
class Spread:
    """How one tuning's requirements vary over the whole pool."""

    deviation: dict[str, float]
    excused: dict[str, list[int]]
    """The worst draws, as far as a `pass_rate` below 1 lets them fail."""
    hard: list[int]
    """For each requirement the draw that comes nearest to failing it, the nearest first."""


class Ranking:
    """Ranks the tunings of one controller, given a first one on the whole pool for scale."""

    def __init__(self, scenario: Scenario, measures: dict[str, Measure], first: Measured) -> None:
        self._specs = scenario.requirements
        self._scales = {
            name: _scale(measures[name], check.values) for name, check in first.checks.items()
        }
        self._most_room = dict.fromkeys(first.checks, 0.0)

    def learn(self, tunings: Sequence[Measured]) -> None:
        """Note how much room there can be, so as not to ask for more than any tuning can give."""
        for tuning in tunings:
            for name, check in tuning.checks.items():
                room = -float(check.excess[tuning.drawn].max())
                self._most_room[name] = max(self._most_room[name], room)

    def spread(self, audited: Measured) -> Spread:
        """Return the spread of a tuning that ran on the whole pool."""
        numbers = [case for case in audited.cases if isinstance(case, int)]
        deviation, excused, nearness = {}, {}, dict[int, float]()
        for name, check in audited.checks.items():
            excess = check.excess[audited.drawn]
            known, order = excess[np.isfinite(excess)], np.argsort(-excess, kind="stable")
            deviation[name] = float(known.std()) if known.size else 0.0
            # Half of what it allows, since fresh draws may be unluckier.
            allowed = math.floor((1 - self._specs[name].pass_rate) / 2 * len(numbers) + 1e-9)
            excused[name] = [numbers[row] for row in order[:allowed]]
            if excess[row := order[allowed]] > excess.min():
                near = excess[row] / (deviation[name] or self._scales[name])
                nearness[numbers[row]] = max(near, nearness.get(numbers[row], -math.inf))
        pairs = zip(audited.cases, audited.failures, strict=True)
        stopped = [case for case, failure in pairs if failure and isinstance(case, int)]
        hard = [*stopped[:1], *sorted(nearness, key=lambda number: -nearness[number])]
        return Spread(deviation, excused, list(dict.fromkeys(hard))[:_MOST_HARD])

    def failing(self, tuning: Measured, spread: Spread) -> list[str]:
        """Return the requirements that a tuning fails outright."""
        return [name for name in tuning.checks if self._shortfall(tuning, spread, name, 0.0)]

    def key(self, tuning: Measured, spread: Spread) -> tuple[float, float]:
        """Return what to sort tunings by that ran on the same cases: shortfall, then mean cost."""
        shortfall = 0.0 if tuning.checks else _FAILED_RUN * sum(map(bool, tuning.failures))
        for name in tuning.checks:
            room = min(spread.deviation[name], self._most_room[name] / 2)
            shortfall += self._shortfall(tuning, spread, name, room)
        costs = tuning.metrics["cost"][tuning.drawn]
        known = costs[np.isfinite(costs)]
        return shortfall, float(known.mean()) if known.size else math.inf

    def _shortfall(self, tuning: Measured, spread: Spread, name: str, room: float) -> float:
        counts = [case not in spread.excused[name] for case in tuning.cases]
        excess = (tuning.checks[name].excess + room * tuning.drawn)[counts]
        worst = float(excess[excess < np.inf].max(initial=0.0))
        # The logarithm keeps one wild requirement from drowning the others.
        return math.log1p(worst / self._scales[name]) + _FAILED_RUN * int((excess == np.inf).sum())


def _scale(measure: Measure, values: np.ndarray) -> float:
    """Return a size by which to compare one requirement's excess with another's."""
    known = values[np.isfinite(values)]
    limit = max((abs(x) for x in (measure.low, measure.high) if math.isfinite(x)), default=0.0)
    spread, size = (float(np.ptp(known)), float(np.abs(known).max())) if known.size else (0, 0)
    is_level = measure.form in ("level", "mean")  # whose limit says nothing of how far is far
    return (spread if is_level else limit) or size or limit or 1.0
