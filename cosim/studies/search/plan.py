"""What a search is asked for, and how it shares out its runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from cosim.arguments import plain, whole_number
from cosim.errors import InputError
from cosim.scenario import Scenario
from cosim.scenario.checks import MAX_DELAY_SAMPLES
from cosim.scenario.signals import TIME_DIGITS
from cosim.studies.validation.draws import MAX_RUNS

BUDGET = 2000
FRESH_RUNS = 100
GAIN_MARGIN = 1.5

_MOST_POOL = 500
_RUNS_PER_POOL_DRAW = 60  # so the audits take a fifth of the budget
_MOST_DRAWS = 5  # of one candidate
_MOST_AUDITS = 3  # along the way
_MOST_FINALISTS = 6
_POPULATION = 4, 64


@dataclass(frozen=True)
class Demands:
    """What the user asks of a search."""

    budget: int
    """The most runs of each controller, before the winner is judged."""
    runs: int
    """The fresh draws on which it is judged."""
    gain_margin: float
    """The factor on each layer's gains that the nominal plant must bear."""
    delay_margin: float
    """The further dead time that it must bear, in seconds."""
    filters: bool
    """Whether the filters' process noise is searched too."""

    @classmethod
    def checked(
        cls,
        scenario: Scenario,
        budget: int | None,
        runs: int | None,
        gain_margin: float | None,
        delay_margin: float | None,
        filters: bool,
    ) -> Self:
        """Return these with the defaults in place. Raises InputError if one is out of range."""
        step, longest = scenario.sample_time, longest_delay(scenario)
        room = (MAX_DELAY_SAMPLES - scenario.samples_in(longest)) * step
        usual = min(max(longest / 2, step), room)
        delay = _within("--delay-margin", delay_margin, usual, 0, min(room, scenario.duration))
        return cls(
            whole_number("--budget", _within("--budget", budget, BUDGET, 1, MAX_RUNS)),
            whole_number("--runs", _within("--runs", runs, FRESH_RUNS, 1, MAX_RUNS - _MOST_POOL)),
            float(_within("--gain-margin", gain_margin, GAIN_MARGIN, 1, 32)),
            float(round(math.ceil(delay / step - 1e-9) * step, TIME_DIGITS)),
            bool(filters),
        )

    @property
    def pool(self) -> Sequence[int]:
        """The draws to search on. A validation starts at 0, so the last are left fresh longest."""
        size = min(max(self.budget // _RUNS_PER_POOL_DRAW, 2), _MOST_POOL)
        return range(MAX_RUNS - size, MAX_RUNS)


def longest_delay(scenario: Scenario) -> float:
    ports = (port for unit in scenario.subsystems.values() for port in unit.inputs.values())
    return max((port.delay for port in ports), default=0.0)


def _within(option: str, given: Any, default: float, low: float, high: float) -> Any:
    value = default if given is None else plain(given)
    if type(value) not in (int, float) or not low <= value <= high:
        raise InputError(
            f"{option}: must be a number from {low:,.10g} to {high:,.10g}, not {given!r:.60}."
        )
    return value


@dataclass(frozen=True)
class Plan:
    """The sizes that fit one controller's search into the budget. Workers have no say in them."""

    draws: int
    """Of each candidate in a generation."""
    population: int
    generations: int
    audits: int
    """Between generations. An audit runs one candidate on the whole pool."""
    finalists: int

    @classmethod
    def of(cls, demands: Demands, controller: str, starts: int, margins: int) -> Self:
        """Plan a search from so many `starts`, in which each candidate has `margins` more runs."""
        pool, fewest = len(demands.pool), _POPULATION[0]
        draws = min(max(pool // 3, 1), _MOST_DRAWS)
        audit, each = pool + margins, draws + margins
        least = (starts + 1) * audit + fewest * each
        if demands.budget < least:
            raise InputError(f"--budget: a search of {controller} takes at least {least} runs.")
        spare = (demands.budget - least) // (4 * audit)
        finalists = min(1 + (spare + 1) // 2, _MOST_FINALISTS)
        audits = min(spare + 1 - finalists, _MOST_AUDITS)
        candidates = (demands.budget - (starts + audits + finalists) * audit) // each
        population = min(max(math.isqrt(candidates), fewest), _POPULATION[1])
        generations = candidates // population
        return cls(draws, population, generations, min(audits, generations - 1), finalists)

    def audits_after(self, generation: int) -> bool:
        """Return whether an audit follows a generation, counted from 1."""
        steps = range(1, self.audits + 1)
        return generation in {step * self.generations // (self.audits + 1) for step in steps}
