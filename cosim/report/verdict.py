"""What a comparison comes to, in a few sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from cosim.report.quantities import listing, number, quantity
from cosim.report.scores import Score, baseline, scores
from cosim.scenario.controller_settings import (
    description_of,
)
from cosim.studies.comparison import Comparison

_SAME_COST = 1e-7  # relative; closer costs differ only by the solvers' noise


@dataclass(frozen=True)
class Verdict:
    """The conclusion that leads a report."""

    tone: Literal["good", "mixed", "bad"]
    headline: str
    details: Sequence[str] = ()


def winners(scored: dict[str, Score]) -> list[str]:
    """Return the cheapest of the controllers that keep every limit: one, unless there is a tie."""
    costs = {name: score.mean_cost for name, score in scored.items() if score.keeps_limits}
    lowest = min(costs.values(), default=0.0)
    return [name for name, cost in costs.items() if cost - lowest <= _SAME_COST * abs(lowest)]


def comparison_verdict(comparison: Comparison) -> Verdict:
    """Name the best controller, those that break a limit, and those that failed."""
    scored, failed = scores(comparison), list(comparison.failures)
    if not scored:
        return Verdict("bad", "No run finished.", [f"{listing(failed)} failed."] if failed else [])
    details = list(_breaches(comparison, scored))
    if failed:
        details.append(f"{listing(failed)} failed before the end.")
    if not (best := winners(scored)):
        who = "No controller that finished" if failed else "No controller"
        return Verdict("bad", f"{who} keeps every limit.", details)

    # RTO is a yardstick: whoever reads this is choosing among the distributed controllers.
    specs = comparison.scenario.controllers
    distributed = {
        name: s for name, s in scored.items() if description_of(specs[name]).role != "optimiser"
    }
    if not distributed.keys() & best and (next_best := winners(distributed)):
        gain = _against_naive(comparison, scored, next_best)
        details.insert(0, f"Without central optimisation, the best is {listing(next_best)}{gain}.")
    doubts = list(_doubts(comparison, best))
    tone: Literal["good", "mixed"] = "mixed" if failed or doubts else "good"
    return Verdict(tone, _headline(comparison, scored), [*doubts, *details])


def _doubts(comparison: Comparison, best: Sequence[str]) -> Iterator[str]:
    """Point to findings on the winners or the problem, and to requirements that winners fail."""
    concerned = {finding.controller for finding in comparison.findings}
    if doubted := [name for name in best if concerned & {name, None}]:
        yield f"Read the findings below before relying on {listing(doubted)}."
    for name in best:
        if failed := [k for k, x in comparison.controllers[name].requirements.items() if not x.met]:
            yield f"{name} fails the requirement{'s' * (len(failed) > 1)} {listing(failed)}."


def _headline(comparison: Comparison, scored: dict[str, Score]) -> str:
    best = winners(scored)
    gain = _against_naive(comparison, scored, best)
    if len(scored) == 1:
        cost = quantity(scored[best[0]].mean_cost, comparison.scenario.cost_unit, 4)
        return f"{best[0]} keeps every limit, at a mean cost of {cost}."
    if sum(score.keeps_limits for score in scored.values()) == 1:
        return f"Only {best[0]} keeps every limit{gain}."
    verb = "has" if len(best) == 1 else "share"
    return f"{listing(best)} {verb} the lowest cost of the controllers that keep every limit{gain}."


def _against_naive(comparison: Comparison, scored: dict[str, Score], best: Sequence[str]) -> str:
    naive = baseline(comparison)
    if naive is None or naive in best or not (reference := scored[naive].mean_cost):
        return ""
    gain = 100 * (reference - scored[best[0]].mean_cost) / abs(reference)
    return f", {number(abs(gain), 2)}\u00a0% {'better' if gain > 0 else 'worse'} than {naive}"


def _breaches(comparison: Comparison, scored: dict[str, Score]) -> Iterator[str]:
    for key, resource in comparison.scenario.resources.items():
        if peaks := {name: score.peak[key] for name, score in scored.items() if score.peak[key]}:
            kind = "balance" if resource.equality else "demand" if resource.at_least else "limit"
            yield _breach(f"The {key} {kind}", peaks, resource.unit)
    for key in dict.fromkeys(key for score in scored.values() for key in score.local):
        if peaks := {name: score.local[key] for name, score in scored.items() if score.local[key]}:
            yield _breach(f"The local constraint {key}", peaks, "")


def _breach(limit: str, peaks: dict[str, float], unit: str) -> str:
    worst, *others = sorted(peaks, key=lambda name: -peaks[name])
    culprits = [
        f"{worst} (by up to {quantity(peaks[worst], unit)})",
        *(f"{name} ({quantity(peaks[name], unit)})" for name in others),
    ]
    return f"{limit} is broken by {listing(culprits)}."
