"""Expected values are closed forms: first-order lags, and the optimum of a sum of squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

LAGS = {"Unit1": {"x": 5, "y": 5, "z": 8}, "Unit2": {"y": 8, "z": 5}, "Unit3": {"x": 10}}
# The sign with which a unit's copy of a stream enters that stream's balance.
SIGNS = {"Unit1": {"x": 1, "y": 1, "z": -1}, "Unit2": {"y": -1, "z": 1}, "Unit3": {"x": -1}}
FLOWS = {"x": 4, "y": 4, "z": 2.5}
PRICES = {"x": -4, "y": 2, "z": 3}


@pytest.mark.parametrize("unit", LAGS)
def test_streams_lag_their_set_points(plant, unit):
    lags = LAGS[unit]
    fmu = plant(f"Streams.{unit}").start({})
    fmu.set({f"{stream}_set": 5 for stream in lags})
    for _ in range(10):
        fmu.step(2.0)
        exact = [5 - 2 * np.exp(-fmu.time / lag) for lag in lags.values()]
        assert_allclose(fmu.get(*lags), exact, rtol=1e-5)


@pytest.mark.parametrize("unit", SIGNS)
def test_each_unit_is_stationary_at_the_optimal_flows_and_prices(plant, unit):
    fmu = plant(f"Streams.{unit}")
    optimum = {f"{stream}_set": FLOWS[stream] for stream in SIGNS[unit]}
    for stream, sign in SIGNS[unit].items():
        above, below = (
            fmu.start(optimum | {f"{stream}_set": FLOWS[stream] + move})["J"] for move in (1, -1)
        )
        assert (above - below) / 2 == pytest.approx(-sign * PRICES[stream])
