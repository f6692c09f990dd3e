"""What a search found, as plain numbers that a summary can hold."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from cosim.studies.search.plan import Demands


@dataclass(frozen=True)
class Met:
    """One requirement on the fresh draws."""

    passed: bool
    passes: int
    worst: float | None
    """As a bare `max` counts it; None if no run has a value."""
    runs_needed: int | None
    """Where the runs are too few to show its `pass_rate`: how many it takes."""


@dataclass(frozen=True)
class Score:
    """One tuning on draws that the search never saw, and on the nominal plant."""

    passes: int
    """The draws that end and meet every requirement."""
    requirements: dict[str, Met]
    stopped: list[str]
    """Why each run that did not finish stopped."""
    margins: dict[str, list[str]]
    """By layer, and for `dead_time`: the requirements that fail at the margin."""
    mean_cost: float | None
    """The mean over the draws of the cost's integral; None if one of them stopped."""
    nominal_cost: float | None
    mean_gain: dict[str, float | None]
    """By baseline: the share of its `mean_cost` that this tuning saves."""
    nominal_gain: dict[str, float | None]

    @property
    def passed(self) -> bool:
        """Whether a validation would pass it, and it has its margins."""
        met = [requirement.passed for requirement in self.requirements.values()]
        return (all(met) if met else not self.stopped) and not any(self.margins.values())


@dataclass(frozen=True)
class Candidate:
    """One tuning that was tried, on the few draws that it met."""

    generation: int
    """From 1; 0 for a start."""
    role: str
    """"start", "winner", or empty. A start that won is the winner."""
    runs: int
    cost: float
    """Its mean over the pool, estimated from how it differs from the start's on those draws."""
    fails: list[str]
    """The requirements that it fails on those draws or at a margin."""
    values: dict[str, float]
    """The mean `violation_integral.<resource>`, and the worst `requirement.<name>`."""
    gains: dict[str, Any]
    """What was searched, by dotted key."""


@dataclass(frozen=True)
class Search:
    """The search for one controller's gains."""

    demands: Demands
    runs: int
    """Of the budget."""
    started_from: str
    """The "given" gains or the "derived" ones, whichever did better."""
    start: Score
    winner: Score
    kept_start: bool
    """Whether the tuning has the starting gains: none beat them, or they alone pass when judged."""
    units: dict[str, str]
    """The unit of each requirement's signal."""
    candidates: list[Candidate] = field(repr=False)

    @property
    def score(self) -> Score:
        """That of the gains in the tuning."""
        return self.start if self.kept_start else self.winner

    @property
    def chosen(self) -> Candidate:
        """The candidate whose gains are in the tuning."""
        roles = {candidate.role: candidate for candidate in self.candidates}
        return roles.get("start", roles["winner"]) if self.kept_start else roles["winner"]

    @property
    def obstacles(self) -> dict[str, int]:
        """Each requirement that `score` fails, with how many candidates met it, fewest first."""
        failed = [name for name, met in self.score.requirements.items() if not met.passed]
        failed += [name for names in self.score.margins.values() for name in names]
        counts = {name: sum(name not in x.fails for x in self.candidates) for name in failed}
        return dict(sorted(counts.items(), key=lambda item: item[1]))

    @classmethod
    def read(cls, record: dict[str, Any], candidates: list[Candidate]) -> Self:
        """Undo `dataclasses.asdict`."""

        def score(own: dict[str, Any]) -> Score:
            requirements = {name: Met(**met) for name, met in own["requirements"].items()}
            return replace(Score(**own), requirements=requirements)

        return cls(
            Demands(**record["demands"]),
            record["runs"],
            record["started_from"],
            score(record["start"]),
            score(record["winner"]),
            record["kept_start"],
            record["units"],
            candidates,
        )
