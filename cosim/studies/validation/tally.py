"""What is kept of the runs: a few numbers each, and bands whose size has a bound."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from operator import getitem
from typing import Self

import numpy as np

from controllers.interface import Array
from cosim.master.metrics.meters import Totals
from cosim.master.metrics.recording import BANDS
from cosim.master.metrics.requirements import meter_maker, metric_of
from cosim.master.metrics.tracking import MeterMaker
from cosim.master.tasks.jobs import Outcome
from cosim.scenario import Scenario
from cosim.scenario.validation_checks import baseline_of, requirements_of
from cosim.studies.validation.flags import Flag, flags_of, merged
from cosim.studies.validation.quantities import Numbers

PERCENTILE_RUNS = 200
"""The percentiles of a band are of the runs numbered below this; its extremes are of all."""

_VIOLATIONS = ("peak_violation", "violation_integral")


def measured(scenario: Scenario, controller: str) -> list[str]:
    """Return the requirements that a controller's runs are measured for, if only as a baseline."""
    own = requirements_of(scenario, controller)
    return [n for n, s in scenario.requirements.items() if n in own or baseline_of(s) == controller]


def meters_for(scenario: Scenario, controller: str) -> list[MeterMaker]:
    names = measured(scenario, controller)
    return [Totals, *(meter_maker(scenario, name) for name in names)]


def metrics_of(scenario: Scenario, outcomes: Sequence[Outcome]) -> dict[str, Array]:
    """Return each metric over some runs of one controller; NaN where a run failed."""
    keys: list[tuple[str, ...]] = [("cost",)]
    keys += [(kind, resource) for resource in scenario.resources for kind in _VIOLATIONS]
    keys += [(metric_of(name),) for name in measured(scenario, outcomes[0].controller)]
    return {
        ".".join(key): np.array(
            [
                np.nan if outcome.failure else functools.reduce(getitem, key, outcome.metrics)
                for outcome in outcomes
            ]
        )
        for key in keys
    }


@dataclass(frozen=True)
class FinishedRuns:
    """Some finished runs of one controller."""

    controller: str
    numbers: Numbers
    failures: list[str]
    """For each run; empty where it reached the end."""
    metrics: dict[str, Array]
    traces: Array
    """(runs, buckets, columns) of those that reached the end and count for the percentiles."""
    extremes: Array
    """(2, buckets, columns): the lowest and highest of all that reached the end, if any did."""
    flags: list[Flag]

    @classmethod
    def of(cls, scenario: Scenario, outcomes: Sequence[Outcome]) -> Self:
        outlines = {o.number: o.metrics["outline"] for o in outcomes if not o.failure}
        stacked = np.array(list(outlines.values()))
        return cls(
            controller=outcomes[0].controller,
            numbers=np.array([outcome.number for outcome in outcomes]),
            # What follows the first line is a printout, which depends on who shared the process.
            failures=[(outcome.failure or "").partition("\n")[0] for outcome in outcomes],
            metrics=metrics_of(scenario, outcomes),
            traces=np.array([item[0] for n, item in outlines.items() if n < PERCENTILE_RUNS]),
            extremes=_extremes(stacked[:, 1:]) if outlines else np.empty(0),
            flags=flags_of(outcomes),
        )


def _extremes(pairs: Array) -> Array:
    return np.array([pairs[:, 0].min(axis=0), pairs[:, 1].max(axis=0)])


class Tally:
    """The runs of one controller. The order in which batches are added leaves no trace."""

    def __init__(self, runs: int) -> None:
        self.done = np.zeros(runs, dtype=bool)
        self.metrics: dict[str, Array] = {}
        self.failures: dict[int, str] = {}
        self.flags: list[Flag] = []
        self._traces: list[Array] = []
        self._extremes: list[Array] = []

    def add(self, batch: FinishedRuns) -> None:
        if self.done[batch.numbers].any():  # two validations shared a journal
            return
        self.done[batch.numbers] = True
        for name, values in batch.metrics.items():
            self.metrics.setdefault(name, np.full(len(self.done), np.nan))[batch.numbers] = values
        failures = zip(batch.numbers.tolist(), batch.failures, strict=True)
        self.failures |= {number: failure for number, failure in failures if failure}
        self.flags = merged([*self.flags, *batch.flags])
        self._traces += list(batch.traces)
        if batch.extremes.size:
            self._extremes = [_extremes(np.array([*self._extremes, batch.extremes]))]

    def bands(self, columns: Sequence[str]) -> dict[str, dict[str, Array]]:
        """Return min, p10, p50, p90 and max over the runs, by column; nothing if all failed."""
        if not self._traces:
            return {}
        ordered = np.sort(self._traces, axis=0)
        bands = {key: ordered[round(share * (len(ordered) - 1))] for key, share in BANDS.items()}
        bands["min"], bands["max"] = self._extremes[0]
        return {
            name: {key: values[:, index].astype(float) for key, values in bands.items()}
            for index, name in enumerate(columns)
        }
