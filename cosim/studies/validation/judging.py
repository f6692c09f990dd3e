"""From the metrics of the runs to a verdict on one controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.measures import measures_of
from cosim.master.metrics.requirements import metric_of
from cosim.scenario.validation_checks import baseline_of, requirements_of
from cosim.studies.validation.statistics import CONFIDENCE, Influence, pass_rate_bound, runs_to_show

Metrics = Mapping[str, Mapping[str, Array]]
"""By controller and metric, over the same runs; NaN where a run failed."""


@dataclass(frozen=True)
class Rate:
    """Which runs passed."""

    met: NDArray[np.bool_] = field(repr=False)
    """For each run."""

    @property
    def passes(self) -> int:
        return int(self.met.sum())

    @property
    def pass_rate(self) -> float:
        return self.passes / len(self.met)

    @property
    def pass_rate_bound(self) -> float:
        """The true pass rate is at least this, with 95 % confidence (Clopper-Pearson)."""
        return pass_rate_bound(self.passes, len(self.met))


@dataclass(frozen=True)
class Check(Rate):
    """One requirement on one controller."""

    passed: bool
    """Whether the share of runs that it asks for met it, with its `confidence` if it has one."""
    values: Array = field(repr=False)
    """What was measured in each run; NaN where the run, or its baseline's, failed."""
    excess: Array = field(repr=False)
    """How far each run is from meeting it: at most 0 where it does, infinite where NaN."""
    runs_needed: int | None = None
    """Where the runs reach `pass_rate` but are too few to show it: how many it takes, if no further
    one fails."""
    influences: list[Influence] = field(default_factory=list)
    """The uncertainties that matter most to it."""

    @property
    def worst_run(self) -> int:
        return int(self.excess.argmax())

    @property
    def median(self) -> float | None:
        """Of the runs that have a value."""
        known = self.values[np.isfinite(self.values)]
        return float(np.median(known)) if known.size else None

    @property
    def worst(self) -> float | None:
        """Of the runs that have a value."""
        known = np.isfinite(self.values)
        return float(self.values[known][self.excess[known].argmax()]) if known.any() else None


def checks_of(assembly: Assembly, controller: str, metrics: Metrics) -> dict[str, Check]:
    """Return each requirement that applies to a controller, held against its runs."""
    checks, measures = {}, measures_of(assembly)
    for name, spec in requirements_of(assembly.scenario, controller).items():
        values = metrics[controller][metric_of(name)]
        with np.errstate(all="ignore"):
            if baseline := baseline_of(spec):
                reference = metrics[baseline][metric_of(name)]
                values = np.where(values == reference, 0, (values - reference) / np.abs(reference))
            excess = measures[name].excess(values)
        excess[np.isnan(excess)] = np.inf
        met = excess <= 0
        passed, needed = bool(met.mean() >= spec.pass_rate), None
        if passed and spec.pass_rate < 1:
            least = runs_to_show(spec.pass_rate, int((~met).sum()), spec.confidence or CONFIDENCE)
            if least > len(met):
                passed, needed = spec.confidence is None, least
        checks[name] = Check(met, passed, values, excess, needed)
    return checks


def critical(checks: Mapping[str, Check]) -> str | None:
    """Return the requirement that is failed most, or else is nearest to failing.

    Nearness is the worst run's excess in standard deviations over the runs, which has no unit.
    """

    def nearness(check: Check) -> float:
        known = check.excess[np.isfinite(check.excess)]
        with np.errstate(all="ignore"):
            if known.size and np.ptp(known) > 0:
                return float(np.nan_to_num(known.max() / known.std()))
        return np.inf if (known > 0).any() else -np.inf

    return min(
        checks,
        key=lambda name: (checks[name].passed, checks[name].passes, -nearness(checks[name])),
        default=None,
    )
