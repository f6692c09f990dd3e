"""The result of a validation."""

import shlex
from dataclasses import dataclass

from controllers.interface import Array
from cosim.master.assembly.columns import Column
from cosim.scenario import Scenario
from cosim.scenario.validation_checks import baseline_of
from cosim.studies.summary import Provenance
from cosim.studies.time_scales import TimeScales
from cosim.studies.validation.judging import Check, Rate
from cosim.studies.validation.margins import Margin
from cosim.studies.validation.statistics import Influence


@dataclass(frozen=True)
class Runs:
    """Every run of one controller."""

    metrics: dict[str, Array]
    """`cost`, `peak_violation.<resource>` and `violation_integral.<resource>` of each run, as
    `dfoc run` gives them; NaN where it failed."""
    failures: dict[int, str]
    """What ended a run early, by its number."""
    bands: dict[str, dict[str, Array]]
    """By column: min, p10, p50, p90 and max over the runs that reached the end. A resource's use
    is taken less its limit."""


@dataclass(frozen=True)
class Judgement(Rate):
    """The verdict on one controller. A run passes if it ends and meets every requirement."""

    passed: bool
    """Whether every requirement is met in the share of the runs that it asks for."""
    requirements: dict[str, Check]
    critical: str | None
    """The requirement that is failed most, or else is nearest to failing."""
    worst_run: int
    """The first that failed before its end, or else the worst by the critical requirement."""
    influences: list[Influence]
    """The uncertainties that matter most to the critical requirement."""
    time_scales: TimeScales
    margins: dict[str, dict[str, Margin]]
    """For the "nominal" plant and the "worst" run, by layer; empty unless asked for."""


@dataclass(frozen=True)
class Validation:
    """A scenario's requirements, held against many runs with its uncertainty drawn."""

    scenario: Scenario
    """The nominal one, with any gains that were derived."""
    runs: int
    controllers: dict[str, Judgement]
    """Those that were judged."""
    results: dict[str, Runs]
    """By controller, with those that ran only as a baseline."""
    draws: dict[str, Array]
    """Each uncertain quantity in each run: a factor for `scale`, a number from 1 for `choice`."""
    time: Array
    """Of the bands, in seconds."""
    columns: dict[str, Column]
    """What each band is of, with its unit."""
    units: dict[str, str]
    """Of each requirement's signal."""
    provenance: Provenance

    @property
    def passed(self) -> bool:
        """Whether every judged controller passed."""
        return all(judgement.passed for judgement in self.controllers.values())

    def command(
        self, controller: str, requirement: str | None = None, path: str = "scenario.toml"
    ) -> str:
        """Return the command that repeats a controller's worst run, or one requirement's worst.

        `path` is where the saved scenario is. A baseline that matters to the run comes along.
        """
        judgement = self.controllers[controller]
        number = (judgement.requirements[requirement] if requirement else judgement).worst_run
        spec = self.scenario.requirements.get(requirement or judgement.critical or "")
        only = ",".join(filter(None, [controller, baseline_of(spec) if spec else None]))
        return f"dfoc run {shlex.quote(path)} --draw {number} --only {only}"
