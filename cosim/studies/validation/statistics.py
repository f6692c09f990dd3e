"""What a sample of runs allows one to say."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.interface import Array
from cosim.studies.validation.quantities import Quantity

CONFIDENCE = 0.95

_MOST_INFLUENCES = 5
_FEWEST_RUNS = 10  # fewer ranks fit perfectly by chance more often than the F test knows
_LEAST_SHARE = 0.02  # many runs make even a trifle significant
_ONE_WAY = 0.25  # slope over curvature; with less, the vertex is in the middle quarter of the range
_ROUNDING = 1e-9


def pass_rate_bound(passes: int, runs: int, confidence: float = CONFIDENCE) -> float:
    """Return the one-sided Clopper-Pearson lower bound on the true pass rate."""
    from scipy.special import betaincinv

    return float(betaincinv(passes, runs - passes + 1, 1 - confidence)) if passes else 0.0


def runs_to_show(pass_rate: float, failures: int, confidence: float) -> int:
    """Return the fewest runs whose bound reaches a pass rate below 1, with these `failures`."""

    def shows(passes: int) -> bool:
        return pass_rate_bound(passes, passes + failures, confidence) >= pass_rate

    most = 1
    while not shows(most) and most < 2**60:
        most *= 2
    return failures + bisect.bisect_left(range(most), True, key=shows)


@dataclass(frozen=True)
class Influence:
    """How much one uncertain quantity decides a requirement."""

    key: str
    share: float
    """Of the variance of the runs' ranks, from 0 to 1, beyond what stronger ones explain."""
    worse: str
    """Where it does harm: "high", "low", "either end", "the middle" or "choice N"."""


def influences(quantities: Sequence[Quantity], drawn: Array, excess: Array) -> list[Influence]:
    """Return the quantities that explain more of `excess` than chance would, strongest first.

    This is stepwise regression on ranks, which keep a diverged run from drowning the others. Each
    step adds the quantity that explains most of what is left, if it passes an F test with
    Bonferroni's correction.
    """
    if len(excess) < _FEWEST_RUNS:
        return []
    left, found = _ranks(excess), list[Influence]()
    total, basis = float(left @ left), np.full((len(left), 1), len(left) ** -0.5)
    pairs = zip(quantities, drawn.T, strict=True)
    terms = {index: _terms(quantity, values) for index, (quantity, values) in enumerate(pairs)}
    while terms and len(found) < _MOST_INFLUENCES and left @ left > _ROUNDING * total:
        news = {index: _beyond(basis, columns) for index, columns in terms.items()}
        best = min(news, key=lambda index: _chance(left, news[index], basis.shape[1]))
        if _chance(left, news[best], basis.shape[1]) * len(quantities) > 1 - CONFIDENCE:
            break
        explained = news[best] @ (news[best].T @ left)
        worse = _where_worse(quantities[best], drawn[:, best], left)
        share = round(float(explained @ explained) / total, 3)
        if share < _LEAST_SHARE:
            break
        found.append(Influence(quantities[best].name, share, worse))
        left, basis = left - explained, np.hstack([basis, news[best]])
        del terms[best]
    return sorted(found, key=lambda influence: -influence.share)


def _terms(quantity: Quantity, values: Array) -> Array:
    """Return a mean for each choice, or else a parabola, since both ends of a range may harm."""
    if quantity.spec.choice:
        return np.asarray(values[:, None] == np.unique(values), dtype=float)
    return np.asarray(np.vander(_ranks(values), 3), dtype=float)


def _beyond(basis: Array, columns: Array) -> Array:
    """Return orthonormal columns for what `columns` add to an orthonormal basis."""
    axes, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return np.asarray(axes[:, sizes > _ROUNDING], dtype=float)


def _chance(left: Array, new: Array, used: int) -> float:
    """Return the probability that columns of noise would explain as much as `new`."""
    from scipy.special import betainc

    added = new.shape[1]
    if not added or (free := len(left) - used - added) < 1:
        return 1.0
    unexplained = max(1 - float(np.sum((new.T @ left) ** 2) / (left @ left)), 0.0)
    return float(betainc(free / 2, added / 2, unexplained))


def _where_worse(quantity: Quantity, values: Array, left: Array) -> str:
    weights = np.linalg.lstsq(_terms(quantity, values), left)[0]
    if quantity.spec.choice:
        return f"choice {np.unique(values)[weights.argmax()] + 1:.0f}"
    if abs(weights[1]) >= _ONE_WAY * abs(weights[0]):
        return "high" if weights[1] > 0 else "low"
    return "either end" if weights[0] > 0 else "the middle"


def _ranks(values: Array) -> Array:
    """Return ranks from -1/2 to 1/2, the same for equal values."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse] / len(values) - 0.5)
