"""How a sensor's noise depends on its reading, as the residuals of a fit show it."""

from typing import NamedTuple

import numpy as np

from controllers.interface import Array

_ROUNDS = 20  # of reweighting
_LEAST_VARIANCE = 1e-12  # of the mean


class NoiseLevels(NamedTuple):
    """Each array is over the rows."""

    spread: Array
    """The standard deviation; 0 where there is no noise."""
    degrees: Array
    """The degrees of freedom behind that estimate."""
    evidence: float
    """Twice the log-likelihood gained over a constant spread."""


def noise_levels(errors: Array, readings: Array) -> NoiseLevels:
    """Fit the variance of `errors` as a function of the noise-free `readings`.

    It is a sum, with weights that are not negative, of a constant and of powers of the reading's
    size and of its distance from either end of its range. That covers noise in per cent of the
    reading, counting noise, and a meter that is noisier at the bottom of its scale.
    """
    from scipy.optimize import nnls

    rise = (readings - readings.min()) / np.ptp(readings)
    size = np.abs(readings) / np.abs(readings).max()
    terms = np.column_stack([rise**0, size, size**2, rise, rise**2, rise**4, (1 - rise) ** 2])
    terms = np.column_stack([terms, 1 - rise, (1 - rise) ** 8])
    squares = errors**2 / (mean := np.mean(errors**2))
    variance = np.ones(len(errors))
    for _ in range(_ROUNDS):  # a square's own standard deviation is in proportion to its mean
        scaled = terms / variance[:, None]
        norms = np.linalg.norm(scaled, axis=0)
        weights = nnls(scaled / norms, squares / variance, maxiter=1000)[0] / norms
        # Half steps, since a variance that falls to zero at once could never recover.
        fitted = terms @ weights
        if np.allclose(fitted, variance, rtol=0.03, atol=_LEAST_VARIANCE):
            break
        variance = np.maximum(
            np.sqrt(variance * np.maximum(fitted, variance / 1e4)), _LEAST_VARIANCE
        )
    noisy = (squares > 0) | (variance > 1e-6)
    ratios = (squares / variance)[noisy]
    variance, ratios = variance * ratios.mean(), ratios / ratios.mean()
    basis = np.linalg.qr(terms[:, weights > 0] / variance[:, None])[0]
    # Errors with heavy tails look uneven by chance more often than normal ones.
    evidence = -np.log(variance).sum() * 2 / max(ratios.var(), 2.0)
    degrees = 1 / np.maximum((basis**2).sum(axis=1), 1 / len(errors))
    return NoiseLevels(np.sqrt(variance * mean) * noisy, degrees, float(evidence))
