"""How often a fit's intervals hold the truth under uneven noise, on models in closed form.

`python -m tests.studies.calibration.coverage` prints the table of docs/calibration.md.
"""

import numpy as np

from cosim.studies.calibration.regression import Unknowns, solve
from cosim.studies.calibration.residuals import Z
from tests.studies.calibration.lags import coloured

ROWS = np.arange(400)


def step_test(share):
    return lambda p: p[..., :1] + p[..., 1:] * 3 * (100 * (1 - share) <= ROWS % 100)


def decay(p):
    return p[..., :1] * np.exp(-ROWS / (30 * p[..., 1:]))


def ramp(p):
    return p[..., :1] + p[..., 1:] * ROWS / 30


def pulse(p):
    return p[..., :1] * (ROWS >= 300) * (1 - np.exp(-np.abs(ROWS - 300) / (10 * p[..., 1:])))


# The model, the noise's standard deviation at a reading, and its lag-1 correlation.
CASES = {
    "even noise": (step_test(0.15), lambda y: 0.14, 0),
    "even noise, correlated": (step_test(0.15), lambda y: 0.14, 0.9),
    "2 % of the reading": (step_test(0.15), lambda y: 0.02 * y, 0),
    "2 %, high in 12 rows": (step_test(0.03), lambda y: 0.02 * y, 0),
    "2 %, correlated": (step_test(0.15), lambda y: 0.02 * y, 0.7),
    "2 %, on a decay over two decades": (decay, lambda y: 0.02 * y, 0),
    "2 %, from a reading of zero": (pulse, lambda y: 0.02 * y, 0),
    "as the root of the reading": (ramp, lambda y: 0.05 * np.sqrt(y), 0),
    "falling with the reading": (ramp, lambda y: 2 / y, 0),
}


def coverage(case, fits):
    """Return, for each of two parameters, the share of intervals that hold it."""
    (model, spread, correlation), truth = CASES[case], np.array([5.0, 3.0])
    generator, clean, inside = np.random.default_rng(0), model(truth), []
    for _ in range(fits):
        measured = clean + spread(clean) * coloured(generator, len(ROWS), correlation)
        found = solve(
            lambda sets, _, measured=measured: [(model(sets) - measured)[..., None]],
            Unknowns(1.2 * truth, 0 * truth + 1e-3, np.inf * truth),
            [measured[:, None]],
        )
        inside.append(np.abs(found.values - truth) <= Z * np.sqrt(np.diag(found.covariance)))
    return np.mean(inside, axis=0)


if __name__ == "__main__":
    for name in CASES:
        print(f"{name}: " + " and ".join(f"{share:.1%}" for share in coverage(name, 400)))
