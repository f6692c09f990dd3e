"""Skogestad's half rule, which leaves one lag and a dead time, and his SIMC rule for those."""

from dataclasses import dataclass

import numpy as np

from controllers.interface import Array
from controllers.tuning.linear import Linear

_MOST_SPEED_UP = 5.0
"""A loop is at most this much faster than its lag, which bounds how it amplifies noise."""
_NEIGHBOURING = 1.6
"""A lead cancels a shorter lag only if it is within this factor, or if no longer one is left."""


@dataclass(frozen=True)
class FirstOrder:
    """gain · exp(−delay s)/(lag s + 1), for each loop; times are in seconds."""

    gain: Array
    lag: Array
    delay: Array


def half_rule(system: Linear, period: Array, horizon: Array) -> FirstOrder:
    """Reduce the path from each input to the output of the same index. All arrays are (N, n).

    `period` is the time between the loop's updates. `horizon` is about its closed-loop time
    constant: the reduction is made to fit there, so `gain` need not be the steady one.
    """
    gain = np.diagonal(system.gain, axis1=1, axis2=2)
    inverse = np.linalg.inv(system.a)
    # In terms of 1/s a system's feedthrough is its steady gain, so its zeros are eigenvalues.
    into, out_of = (inverse @ system.b).mT, system.c @ inverse
    coupling = into[..., None] * out_of[..., None, :] / _nonzero(gain)[..., None, None]
    zeros = -np.linalg.eigvals(inverse[:, None] + coupling).real
    lags = np.abs(np.linalg.eigvals(inverse))[:, None] + np.zeros_like(zeros)
    factor, lags = _cancel(np.maximum(zeros, 0.0), lags, horizon[..., None])

    lags = -np.sort(-lags, axis=-1)
    half_second = lags[..., 1:2].sum(axis=-1) / 2
    inverse_response = np.maximum(-zeros, 0.0).sum(axis=-1)
    delay = inverse_response + half_second + lags[..., 2:].sum(axis=-1)
    # Holding an input delays it by half a period, and no loop learns anything in less than one.
    delay = system.delay + np.maximum(delay + period / 2, period)
    return FirstOrder(gain * factor, lags[..., 0] + half_second, delay)


def _cancel(leads: Array, lags: Array, horizon: Array) -> tuple[Array, Array]:
    """Cancel each lead against a neighbouring lag. Return the factor on the gain, and the lags."""
    factor, lags = np.ones(horizon.shape), lags.copy()
    for lead in np.moveaxis(-np.sort(-leads, axis=-1), -1, 0)[..., None]:
        longer = np.where(lags >= lead, lags, np.inf).min(axis=-1, keepdims=True)
        shorter = np.where(lags < lead, lags, 0.0).max(axis=-1, keepdims=True)
        close = (lead < _NEIGHBOURING * shorter) & (lead**2 < shorter * np.minimum(longer, 1e100))
        lag = np.where(np.isinf(longer) | close, shorter, longer)
        # A pair far slower than the loop acts as the gain lead/lag, and a fast one as lag − lead.
        kept = np.minimum(np.maximum(5 * horizon, lead), lag)
        as_gain = np.maximum(lead, horizon) / np.maximum(lag, horizon)
        real = lead > 1e-3 * horizon  # the others are zeros at infinity, blurred by rounding
        factor *= np.where(real, np.where(lead > lag, as_gain, kept / _nonzero(lag)), 1.0)
        index = np.argmax(lags == lag, axis=-1, keepdims=True)
        rest = np.where(real, np.maximum(kept - lead, 0.0), lag)
        paired = np.take_along_axis(lags, index, axis=-1) == lag
        np.put_along_axis(lags, index, np.where(paired, rest, lags[..., :1]), axis=-1)
    return factor[..., 0], lags


def simc(model: FirstOrder, fastest: Array, delays: float) -> tuple[Array, Array]:
    """Return kp, and ki per second; both are 0 where the gain is.

    The closed-loop time constant is no shorter than `fastest` or than `delays` dead times.
    """
    # Proportional action on a lag shorter than the dead time would add noise and little else.
    short = model.lag < model.delay
    lag, delay = np.where(short, 0.0, model.lag), model.delay + short * model.lag
    time = np.maximum(np.maximum(fastest, delays * model.delay), lag / _MOST_SPEED_UP) + delay
    ki = (model.gain != 0) / (_nonzero(np.abs(model.gain)) * time)
    return ki * lag, ki * np.maximum(lag / (4 * time), 1.0)


def _nonzero(values: Array) -> Array:
    return np.where(values == 0, 1.0, values)
