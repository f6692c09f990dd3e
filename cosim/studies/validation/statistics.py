"""What a sample of runs allows one to say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.interface import Array
from cosim.studies.validation.quantities import Quantity

CONFIDENCE = 0.95

_MOST_INFLUENCES = 5
_ONE_WAY = 0.5  # of what a quantity explains: if a straight line does less, both ends are alike


def pass_rate_bound(passes: int, runs: int) -> float:
    """Return the one-sided Clopper-Pearson lower bound on the true pass rate."""
    from scipy.special import betaincinv

    return float(betaincinv(passes, runs - passes + 1, 1 - CONFIDENCE)) if passes else 0.0


@dataclass(frozen=True)
class Influence:
    """How much one uncertain quantity decides a requirement."""

    key: str
    share: float
    """Of the variance of the runs' ranks, from 0 to 1."""
    worse: str
    """Where it does harm: "high", "low", "either end", "the middle" or "choice N"."""


def influences(quantities: Sequence[Quantity], drawn: Array, excess: Array) -> list[Influence]:
    """Return the quantities that explain more of `excess` than chance would, strongest first.

    Ranks keep a diverged run from drowning the others. They are fitted by a parabola in the
    quantity's rank, or a mean for each choice, and tested by F with Bonferroni's correction.
    """
    from scipy.special import fdtrc

    ranks, found = _ranks(excess), []
    for quantity, values in zip(quantities, drawn.T, strict=True):
        if quantity.spec.choice:
            levels = np.unique(values)
            design = (values[:, None] == levels).astype(float)
        else:
            design = np.vander(_ranks(values), 3)
        weights, _, terms, _ = np.linalg.lstsq(design, ranks)
        if not ranks.any() or not 1 < terms < len(ranks):
            continue
        share = min(float(np.sum((design @ weights) ** 2) / np.sum(ranks**2)), 1.0)
        ratio = share / (terms - 1) / max(1 - share, 1e-12) * (len(ranks) - terms)
        if fdtrc(terms - 1, len(ranks) - terms, ratio) * len(quantities) > 1 - CONFIDENCE:
            continue
        if quantity.spec.choice:
            worse = f"choice {levels[weights.argmax()] + 1:.0f}"
        elif (slope := np.corrcoef(design[:, 1], ranks)[0, 1]) ** 2 >= _ONE_WAY * share:
            worse = "high" if slope > 0 else "low"
        else:
            worse = "either end" if weights[0] > 0 else "the middle"
        found.append(Influence(quantity.name, round(share, 3), worse))
    return sorted(found, key=lambda influence: -influence.share)[:_MOST_INFLUENCES]


def _ranks(values: Array) -> Array:
    """Return ranks from -1/2 to 1/2, the same for equal values."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse] / len(values) - 0.5)
