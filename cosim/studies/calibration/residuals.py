"""What residuals that are uneven, and correlated in time and between outputs, do to a fit.

Each output's residual is modelled as a spread that depends on the reading, times an autoregressive
series whose innovations are correlated between outputs.

The usual Newey–West estimate needs no such model, but it trusts the few rows that alone
decide a parameter, whose residuals the fit has just made small.
"""

from statistics import NormalDist

import numpy as np

from controllers.interface import Array
from cosim.studies.calibration.noise_levels import NoiseLevels, noise_levels

CONFIDENCE = 0.95
Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
"""Half an interval, in standard errors."""

_HIGHEST_ORDER = 60
_ROWS_PER_ORDER = 10
# Akaike's order is the best for one step ahead, but misses a slow drift under white noise.
_EXTRA_ORDER = 3
_EVIDENCE = 4.0  # a smaller gain in Akaike's criterion is too often chance
_UNEVEN = 7.0  # evidence that even noise gives in about one log of a hundred
_FEWEST_ROWS = 20  # to tell uneven noise by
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


def evened(residuals: Array, jacobian: Array, readings: Array) -> tuple[Array, Array]:
    """Return residuals of even spread, and a Jacobian that makes up for it, so Jᵀr is as it was.

    `readings` are the fitted values, shaped as `residuals`. Where few rows show the spread, the
    Jacobian is widened by Student's factor. An output whose noise is even stays as it is.
    """
    residuals, jacobian = residuals.copy(), jacobian.copy()
    for output, column in enumerate(residuals.T):
        rows = np.flatnonzero(np.isfinite(column))
        series, level = column[rows], readings[rows, output]
        if len(rows) < _FEWEST_ROWS or not series.any() or not np.ptp(level):
            continue
        if (found := _levels(series, level)).evidence > _UNEVEN:
            # The fit's own error, which the noisy rows cause, would pass for noise in quiet ones.
            slopes, weights = jacobian[rows, output], _inverse(found.spread)
            error = np.linalg.lstsq(slopes * weights[:, None], series * weights, rcond=1e-6)[0]
            series = series - slopes @ error
            spread, degrees, _ = _levels(series, level) if series.any() else found
            column[rows] = series / np.where(spread > 0, spread, np.nan)
            jacobian[rows, output] *= (spread * _student(degrees - 1))[:, None]
    return residuals, jacobian


def _levels(series: Array, readings: Array) -> NoiseLevels:
    """Return the spread of the innovations, since correlated errors swell and fade by chance."""
    from scipy.signal import lfilter

    rough = noise_levels(series, readings).spread
    even = series * _inverse(rough)
    whitening = autoregression(even)
    white, order = lfilter(whitening, [1.0], even), len(whitening) - 1
    white[:order] *= np.sqrt(np.mean(white[order:] ** 2) / np.mean(even**2))  # not yet whitened
    return noise_levels(white * rough, readings)


def _inverse(spread: Array) -> Array:
    return np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)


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
    independent = rows / memory
    left = max(independent - fitted, 1.0)
    degrees = min(left, rows / order) / 2 if order else left
    return float(np.sqrt(max(independent / left, 1.0)) * _student(degrees))


def _student(degrees: Array | float) -> Array:
    """Return by what factor an interval widens when its spread is itself an estimate."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(np.maximum(degrees, _FEWEST_DEGREES), (1 + CONFIDENCE) / 2) / Z)
