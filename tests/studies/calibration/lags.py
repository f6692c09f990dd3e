"""The toy problem's lags in closed form, and logs of them."""

import csv

import numpy as np
from scipy.signal import lfilter

from tests.support.toy import toy

ONE_UNIT = {"subsystems.b": False, "subsystems.c": False, "controllers": {}}


def one_lag(settings=None):
    """The toy problem with unit `a` alone."""
    return toy(ONE_UNIT | (settings or {}))


def lag(u, gain=1.0, tau=2.0, d=0.0):
    """Return y at each second for τ y′ = gain·u + d − y, from rest, with u held over a second."""
    target, pole = gain * np.asarray(u, float) + d, np.exp(-1 / tau)
    return target[0] + lfilter([0, 1 - pole], [1, -pole], target - target[0])


def steps(rows, every=15, seed=0):
    """Return an input that jumps between levels from 1 to 5."""
    return np.repeat(np.random.default_rng(seed).uniform(1, 5, rows), every)[:rows]


def coloured(generator, rows, correlation):
    """Return first-order autoregressive noise of unit variance."""
    white = generator.normal(size=rows + 300)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[300:]


def write_log(path, columns):
    """Write columns, with the time in whole seconds unless one of them is the time."""
    if not any(name.startswith("time") for name in columns):
        columns = {"time": np.arange(len(next(iter(columns.values()))))} | columns
    with path.open("w", newline="") as file:
        rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
        csv.writer(file).writerows([list(columns), *rows])
    return path
