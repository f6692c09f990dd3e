"""From measured tunings to the figures that a search reports."""

from collections.abc import Sequence

import numpy as np

from controllers.interface import Array
from cosim.master.metrics.requirements import metric_of
from cosim.studies.search.evolution import Tried
from cosim.studies.search.results import Candidate, Met, Score
from cosim.studies.search.trials import NOMINAL, Measured
from cosim.studies.validation.margins import RUN_FAILED


def score_of(fresh: Measured, nominal: Measured) -> Score:
    """Return a tuning's score, given it on the fresh draws and on the nominal plant's cases."""
    ended = np.array([not failure for failure in fresh.failures])
    plain = nominal.cases.index(NOMINAL)
    cost, nominal_cost = fresh.metrics["cost"].mean(), nominal.metrics["cost"][plain]
    return Score(
        passes=int(np.all([ended, *(check.met for check in fresh.checks.values())], axis=0).sum()),
        requirements={
            name: Met(check.passed, check.passes, check.worst, check.runs_needed)
            for name, check in fresh.checks.items()
        },
        stopped=[
            f"run {number}: {failure}"
            for number, failure in zip(fresh.cases, fresh.failures, strict=True)
            if failure
        ],
        margins={
            str(case): [RUN_FAILED]
            if nominal.failures[row]
            else [name for name, check in nominal.checks.items() if not check.met[row]]
            for row, case in enumerate(nominal.cases)
            if row != plain
        },
        mean_cost=_known(cost),
        nominal_cost=_known(nominal_cost),
        mean_gain={name: _gain(cost, x.mean()) for name, x in fresh.baselines.items()},
        nominal_gain={name: _gain(nominal_cost, x[plain]) for name, x in nominal.baselines.items()},
    )


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _gain(cost: float, reference: float) -> float | None:
    return _known((reference - cost) / abs(reference)) if reference else None


def candidates_of(tried: Sequence[Tried], start: Measured, winner: Measured) -> list[Candidate]:
    """Return the tunings that were tried, with costs that compare though their draws differ."""
    costs = start.metrics["cost"]
    level = _mean(costs[start.drawn])
    luck = dict(zip(start.cases, np.nan_to_num(costs - level), strict=True))
    candidates = []
    for item in tried:
        own = item.measured
        values = {
            name: _mean(metric[own.drawn])
            for name, metric in own.metrics.items()
            if name.startswith("violation_integral.")
        }
        for name, check in own.checks.items():
            values[metric_of(name)] = float(check.values[check.worst_run])
        role = "start" * (own.settings == start.settings)
        candidates.append(
            Candidate(
                item.generation,
                "winner" if own.settings == winner.settings else role,
                len(own.cases),
                _mean((own.metrics["cost"] - [luck[case] for case in own.cases])[own.drawn]),
                item.failing + [RUN_FAILED] * any(own.failures),
                values,
                {key: value for key, value in own.settings.items() if value is not None},
            )
        )
    return candidates


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
