"""A filter under steps, outliers and bounds, against a textbook Kalman filter and known truths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from controllers import Ekf, load_state, save_state
from tests.controllers.estimator_models import (
    WELL_START,
    FunctionModel,
    readings,
    well_filter,
    well_readings,
)


def lag_filter(step=0.5, **changes):
    """10 dy/dt = k u + d − y, which is linear in y, k and d once u is known."""
    model = FunctionModel(lambda y, k, d, u: [(k * u + d - y) / 10, y], lambda y: (y, y), columns=4)
    settings = {
        "start": [0, 1, 0],
        "start_std": [1e-3, 100, 100],
        "drift": [0.05, 0.1, 0.1],
        "noise": 0.01,
    }
    return Ekf(model, sample_time=step, states=1, inputs=1, resources=1, **settings | changes)


@given(st.integers(0, 10**6), st.sampled_from([0.5, 1.0, 7.0]))
def test_a_gain_is_estimated_as_by_a_kalman_filter_however_the_input_jumps(seed, step):
    rng, ekf, a = np.random.default_rng(seed), lag_filter(step), np.exp(-step / 10)
    ekf.step(readings([[[np.nan]]], [[[2.0]]]))
    truth, mean, covariance = 0.0, np.array([0.0, 1, 0]), np.diag([1e-6, 1e4, 1e4])
    for u in rng.choice([1.0, 5.0], 40):
        truth = a * truth + (1 - a) * u
        y = truth + rng.normal(0, 0.01)
        flow = np.array([[a, (1 - a) * u, 1 - a], [0, 1, 0], [0, 0, 1]])
        mean, covariance = flow @ mean, flow @ covariance @ flow.T
        covariance += step * np.diag([0.05, 0.1, 0.1]) ** 2
        variance, error = covariance[0, 0] + 1e-4, y - mean[0]
        gain = covariance[:, 0] / variance
        mean, covariance = mean + gain * error, covariance - np.outer(gain, covariance[0])
        ekf.step(readings([[[y]]], [[[u]]]))
        assert_allclose(ekf.estimate[0, 0], mean, atol=1e-6)
        assert_allclose(ekf.std[0, 0], np.sqrt(np.diag(covariance)), rtol=1e-4)
        assert_allclose(ekf.innovations.item(), error / np.sqrt(variance), atol=1e-5)


def guarded_wells(runs=1):
    ekf = well_filter(runs)
    ekf.guard(gate=6)
    for _ in range(30):
        ekf.step(well_readings(runs))
    return ekf


def with_liquid(value, runs=1):
    rest = well_readings(runs)
    measurements = rest.measurements.copy()
    measurements[0, 0, 0] = value
    return replace(rest, measurements=measurements)


@pytest.mark.parametrize("false", [-9999, 9999, -99, 0, 1e300])
def test_two_false_readings_count_as_missing_ones(false):
    fooled, deaf = guarded_wells(), guarded_wells()
    for _ in range(2):
        assert_array_equal(
            fooled.step(with_liquid(false)).cost, deaf.step(with_liquid(np.nan)).cost
        )
        assert fooled.skipped.sum() == fooled.skipped[0, 0, 0] == 1


def test_a_real_step_is_tracked():
    """The inlet resistances go up fourfold, and the wells are read at their new steady state."""
    ekf, choked = guarded_wells(), well_filter(start=WELL_START * [1, 1, 4, 1], noise=1e9)
    for _ in range(200):
        choked.step(well_readings())
    after = replace(well_readings(), measurements=choked.outputs[..., :2])
    for _ in range(150):
        ekf.step(after)
    assert_allclose(ekf.estimate[0, :, 2], 4 * WELL_START[:, 2], rtol=0.01)


@pytest.mark.parametrize("false", [-9999, -99, 60, 9999])
def test_a_filter_recovers_from_a_lasting_false_reading_and_spares_its_batch(false):
    ekf, alone = guarded_wells(runs=2), guarded_wells()
    for sample in range(160):
        ekf.step(with_liquid(false, 2) if sample < 60 else well_readings(2))
        alone.step(well_readings())
    assert_allclose(ekf.estimate[0], WELL_START, rtol=0.02)
    assert_array_equal(ekf.estimate[1], alone.estimate[0])


def test_a_filter_that_trusts_its_sensor_too_much_is_neither_starved_nor_restarted():
    rng, ekf, skipped = np.random.default_rng(0), lag_filter(drift=1e-4, noise=1e-4), 0
    ekf.guard(gate=6)
    for y in rng.normal(0, 0.01, 300):
        ekf.step(readings([[[y]]], [[[0.0]]]))
        skipped += ekf.skipped is not None
        assert ekf.restarted is None
    assert skipped < 10


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=20))
def test_estimates_stay_within_their_bounds(values):
    ekf = lag_filter(logarithmic=[True, False], start_std=1)
    lower, upper = np.array([[-1, 0.5, -np.inf], [3, 2, 0.1]])
    ekf.guard(lower=lower, upper=upper)
    for y in values:
        ekf.step(readings([[[y]]], [[[2.0]]]))
        assert ((lower - 1e-12 <= ekf.estimate) & (ekf.estimate <= upper + 1e-12)).all()


def test_doubt_survives_saving(tmp_path):
    first, second = guarded_wells(), well_filter()
    second.guard(gate=6)
    first.step(with_liquid(4.0))
    save_state(tmp_path / "state.json", {"filter": first})
    load_state(tmp_path / "state.json", {"filter": second})
    for _ in range(4):
        assert_array_equal(first.step(with_liquid(4.0)).cost, second.step(with_liquid(4.0)).cost)
