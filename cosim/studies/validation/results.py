"""The result of a validation."""

from dataclasses import dataclass, field

from controllers.interface import Array
from cosim.master.assembly.columns import Column
from cosim.master.metrics.measures import Measure, measure_of
from cosim.paths import for_shell
from cosim.scenario import Scenario
from cosim.scenario.validation_checks import baseline_of
from cosim.studies.result import Result
from cosim.studies.summary import Provenance
from cosim.studies.time_scales import TimeScales
from cosim.studies.validation.flags import Flag
from cosim.studies.validation.judging import Check, Rate
from cosim.studies.validation.margins import Margin
from cosim.studies.validation.statistics import Influence
from cosim.studies.validation.sweep.results import Sweep


@dataclass(frozen=True)
class Runs:
    """Every run of one controller."""

    metrics: dict[str, Array] = field(repr=False)
    """`cost`, `peak_violation.<resource>` and `violation_integral.<resource>` of each run, as
    `dfoc run` gives them; NaN where it failed."""
    failures: dict[int, str]
    """What ended a run early, by its number."""
    bands: dict[str, dict[str, Array]] = field(repr=False)
    """By column: min, p10, p50, p90 and max over the runs that reached the end. A resource's band
    is use − limit."""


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

    @property
    def runs_needed(self) -> int | None:
        """How many runs it takes to show the pass rates, where too few runs are all that lacks."""
        checks = self.requirements.values()
        if not all(check.passed or check.runs_needed for check in checks):
            return None
        return max((check.runs_needed for check in checks if check.runs_needed), default=None)


@dataclass(frozen=True, repr=False)
class Validation(Result):
    """A scenario's requirements, checked over many draws of its uncertainty.

    Attributes:
        scenario: The nominal scenario, with any gains that were derived.
        runs: The number of drawn runs of each controller. It is 0 for a sweep of faults alone, and
            `controllers`, `results` and `draws` are then empty.
        controllers: The verdict on each controller that was judged.
        results: Each controller's metrics, failures and bands, baselines included.
        draws: Each uncertain quantity in each run: a factor for `scale`, a number from 1 for
            `choice`.
        time: The time axis of the bands, in seconds.
        columns: What each band shows, with its unit.
        units: The unit of each requirement's signal.
        provenance: The versions and FMUs that produced it.
        findings: What `run` would say of the filters and of held units, for each controller and
            `kind`: in how many `runs`, and the `message` of the first, which is `run`.
        faults: The sweep of single faults, if one was asked for, with its `trials`.

    Example:
        >>> validation = cosim.validate("gas-lift", runs=2, only=["dual"])
        >>> validation.controllers["dual"].requirements["peak_violation"].passed
        False
    """

    scenario: Scenario
    runs: int
    controllers: dict[str, Judgement]
    results: dict[str, Runs]
    draws: dict[str, Array]
    time: Array
    columns: dict[str, Column]
    units: dict[str, str]
    provenance: Provenance
    findings: list[Flag] = field(default_factory=list)
    faults: Sweep | None = None

    @property
    def measures(self) -> dict[str, Measure]:
        """What each requirement measures, with its unit and limits."""
        names = self.scenario.requirements
        return {name: measure_of(self.scenario, name, self.units.get(name, "")) for name in names}

    @property
    def passed(self) -> bool:
        """Whether every judged controller passed, over the draws and under the faults."""
        drawn = all(judgement.passed for judgement in self.controllers.values())
        return drawn and (self.faults is None or self.faults.passed)

    def command(
        self, controller: str, requirement: str | None = None, path: str = "scenario.toml"
    ) -> str:
        """Return the command that repeats a controller's worst run, with any baseline it needs.

        Args:
            controller: One of `controllers`.
            requirement: The requirement whose worst run to repeat. Default: the critical one.
            path: Where the scenario was saved.

        Example:
            >>> validation.command("dual")
            'dfoc run scenario.toml --draw ... --only dual'
        """
        judgement = self.controllers[controller]
        number = (judgement.requirements[requirement] if requirement else judgement).worst_run
        spec = self.scenario.requirements.get(requirement or judgement.critical or "")
        only = ",".join(filter(None, [controller, baseline_of(spec) if spec else None]))
        return f"dfoc run {for_shell(path)} --draw {number} --only {only}"
