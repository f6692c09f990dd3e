"""What residuals that are correlated, in time and between outputs, do to a least-squares fit.

Each output's residual is modelled as autoregressive, with innovations that are correlated between
outputs. The usual Newey–West estimate needs no such model, but it trusts the few rows that alone
decide a parameter, whose residuals the fit has just made small.
"""

from statistics import NormalDist

import numpy as np

from controllers.interface import Array

CONFIDENCE = 0.95
Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
"""Half an interval, in standard errors."""

_HIGHEST_ORDER = 60
_ROWS_PER_ORDER = 10
# Akaike's order is the best for one step ahead, but misses a slow drift under white noise.
_EXTRA_ORDER = 3
_EVIDENCE = 4.0  # a smaller gain in Akaike's criterion is too often chance
_FEWEST_DEGREES = 2.0  # of freedom; Student's factor grows without bound below


def autoregression(series: Array) -> Array:
    """Return the filter (1, −φ1, …, −φp) that whitens a series, by Yule and Walker's method."""
    from scipy import fft, linalg

    count = len(series)
    highest, size = min(count // _ROWS_PER_ORDER, _HIGHEST_ORDER), fft.next_fast_len(2 * count)
    lagged = fft.irfft(np.abs(fft.rfft(series, size)) ** 2, size)[: highest + 1]
    if not lagged[0] > 0:
        return np.ones(1)
    lagged[0] *= 1 + 1e-10  # keeps a smooth series' matrix positive definite
    # The factor's diagonal holds what each order leaves unpredicted.
    left = np.diag(linalg.cholesky(linalg.toeplitz(lagged))) ** 2
    akaike = count * np.log(left) + 2 * np.arange(highest + 1)
    if akaike[0] - akaike.min() < _EVIDENCE:
        return np.ones(1)
    order = min(_EXTRA_ORDER * int(akaike.argmin()), highest)
    return np.append(1.0, -linalg.solve_toeplitz(lagged[:order], lagged[1 : order + 1]))


def gradient_covariance(residuals: Array, jacobian: Array, fitted: Array) -> Array:
    """Return the covariance of Jᵀr over repetitions of one log.

    `residuals` is (rows, outputs), with NaN for a missing value, and `jacobian` is (rows, outputs,
    parameters). `fitted` holds how many parameters' worth each output has given to the fit.
    """
    from scipy.signal import lfilter

    innovations, responses = np.zeros_like(residuals), np.zeros_like(jacobian)
    for output, column in enumerate(residuals.T):
        rows = np.flatnonzero(np.isfinite(column))
        if not column[rows].any() or not jacobian.size:
            continue
        series, whitening = column[rows], autoregression(column[rows])
        order = len(whitening) - 1
        white = lfilter(whitening, [1.0], series)[order:]
        # The rows that are worth one independent value.
        memory = np.mean(white**2) / whitening.sum() ** 2 / np.mean(series**2)
        widening = _widening(len(rows), max(memory, 1.0), order, fitted[output])
        innovations[rows[order:], output] = white * widening / np.sqrt(len(white))
        # An innovation acts on every later residual, so its effect on Jᵀr is summed backwards.
        backwards = jacobian[rows[::-1], output]
        responses[rows[::-1], output] = lfilter([1.0], whitening, backwards, axis=0)
    mixed = (innovations.T @ innovations) @ responses
    return np.asarray(np.tensordot(responses, mixed, axes=((0, 1), (0, 1))))


def _widening(rows: int, memory: float, order: int, fitted: float) -> float:
    """Return the factor on a standard error for what the fit absorbed and for few data."""
    from scipy.special import stdtrit

    independent = rows / memory
    left = max(independent - fitted, 1.0)
    degrees = min(left, rows / order) / 2 if order else left
    student = stdtrit(max(degrees, _FEWEST_DEGREES), (1 + CONFIDENCE) / 2)
    return float(np.sqrt(max(independent / left, 1.0)) * student / Z)
