"""The filter and its steady state, against a textbook filter and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from controllers.discretise import exponential_euler
from controllers.estimators.ekf import Ekf
from controllers.estimators.steady_state import SteadyState
from controllers.linalg import inverse
from tests.controllers.estimator_models import (
    HOUSE_GAIN,
    HOUSE_SOLAR_GAIN,
    WELL_PRICES,
    WELL_START,
    FunctionModel,
    house_filter,
    readings,
    well_filter,
    well_readings,
)

WELL_GAINS = [0.3916, 0.3410, 0.3725]  # dQl/dQg of an independent model of the wells
NIGHT = np.tile([10.0, 0.0, 0.0, 22.0], (1, 3, 1))


def small_filter(function, start, *, states=1, objective=lambda y: (y, y), **changes):
    settings = {"sample_time": 1.0, "start_std": 1.0, "drift": 0.1, "noise": 0.1} | changes
    model = FunctionModel(function, objective, columns=np.shape(start)[-1] + 1)
    return Ekf(model, states=states, inputs=1, resources=1, start=start, **settings)


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from(["exact", "implicit_euler"]))
def test_a_linear_model_gives_the_textbook_kalman_filter(seed, nx, discretisation):
    """The point is (x, θ, u, d). The textbook takes all measurements that exist in one update."""
    rng, step, size, ny = np.random.default_rng(seed), 0.7, nx + 1, 3
    matrix = rng.normal(size=(nx + ny, nx + 3))
    matrix[:nx, :nx] -= 5 * np.eye(nx)
    drift, noise = rng.uniform(0.1, 1, size), rng.uniform(0.1, 1, ny)
    ekf = small_filter(
        lambda *point: np.tensordot(matrix, point, 1),
        np.zeros(size),
        states=nx,
        objective=lambda *outputs: outputs,
        sample_time=step,
        drift=drift,
        noise=noise,
        discretisation=discretisation,
    )
    whole = step * np.vstack((matrix[:nx], np.zeros((3, nx + 3))))
    flow = expm(whole) if discretisation == "exact" else np.linalg.inv(np.eye(nx + 3) - whole)
    mean, covariance, disturbance = np.zeros(size), np.eye(size), None
    for _ in range(8):
        known, measured = rng.normal(size=2), rng.choice([1, np.nan], ny) * rng.normal(size=ny)
        if disturbance is not None:
            mean = flow[:size] @ np.r_[mean, known[0], disturbance]
            covariance = flow[:size, :size] @ covariance @ flow[:size, :size].T
            covariance += step * np.diag(drift**2)
        disturbance, seen = known[1], ~np.isnan(measured)
        predicted, c = matrix[nx:] @ np.r_[mean, known], matrix[nx:, :size][seen]
        gain = covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + np.diag(noise[seen] ** 2))
        mean = mean + gain @ (measured - predicted)[seen]
        covariance = covariance - gain @ c @ covariance

        gradients = ekf.step(readings(measured[None, None], known[None, None]))
        assert_allclose(ekf.point[0, 0], np.r_[mean, known], atol=1e-9)
        assert_allclose(ekf.state["covariance"][0, 0], covariance, atol=1e-9)
        assert_allclose(ekf.predicted[0, 0], predicted, atol=1e-9)
        assert_allclose(ekf.outputs[0, 0], matrix[nx:] @ np.r_[mean, known], atol=1e-9)
    assert_array_equal(ekf.objective, ekf.outputs)
    settled = np.linalg.solve(matrix[:nx, :nx], -matrix[:nx, size])
    found = [gradients.cost.item(), gradients.use.item(), gradients.constraint.item()]
    assert_allclose(found, matrix[nx:, :nx] @ settled + matrix[nx:, size])


def test_the_houses_converged_gain_and_gradient():
    ekf = house_filter()
    for _ in range(2500):
        gradients = ekf.step(readings(np.full((1, 3, 1), 18.0), NIGHT))
    gain = ekf.state["covariance"][0, 0, :, 0] / 0.02**2  # K = P⁺ Cᵀ / R
    # From an independent NumPy filter of the same house.
    assert_allclose(gain, [0.1623, 0.2184, 0.1427, 0.0152, 0.9152], atol=1e-4)
    assert_allclose(gradients.cost[0, :, 0], 2 * HOUSE_GAIN * (18 - 22), rtol=1e-5)
    assert_allclose(gradients.use, 1)
    assert_allclose(ekf.estimate[0, :, 4], 18 / HOUSE_GAIN - 10, atol=1e-3)  # the missing heat


@pytest.mark.parametrize("discretisation", ["exact", "implicit_euler"])
@pytest.mark.parametrize(("error", "samples", "tolerance"), [(1, 1, 2e-4), (3, 38, 0.01)])
def test_the_wells_gradients(discretisation, error, samples, tolerance):
    ekf = well_filter(start=WELL_START * [1, 1, error, 1], discretisation=discretisation)
    for _ in range(samples):
        gradients = ekf.step(well_readings())
    assert_allclose(-gradients.cost[0, :, 0] / WELL_PRICES, WELL_GAINS, rtol=tolerance)
    assert_allclose(ekf.estimate[0], WELL_START, rtol=2 * tolerance)


def test_a_logarithmic_input_has_a_relative_variance():
    """y = θ at θ = 100 ± 10 %, read as 120 ± 10, moves ln θ by half of 20 %."""
    ekf = small_filter(
        lambda theta, u: [theta], [100.0], states=0, logarithmic=[True], start_std=0.1, noise=10
    )
    ekf.step(readings([[[120.0]]], [[[0.0]]]))
    assert_allclose(ekf.estimate, 100 * np.exp(0.1))


def test_a_static_model_without_measurements():
    ekf = small_filter(lambda u: [u**3], np.empty(0), states=0, noise=np.empty(0))
    for u in (1.0, 2.0):
        assert_allclose(ekf.step(readings(np.empty((1, 1, 0)), [[[u]]])).cost, 3 * u**2)
    steady = SteadyState(ekf).evaluate(np.full((1, 1, 1), 3.0))
    assert_allclose([steady.objective[0, 0, 0], steady.gradients.cost.item()], [27, 27])


def test_the_discretisation_follows_a_changing_jacobian():
    ekf = small_filter(lambda x, u, d: [u - d * x, x], [1.0])
    for rate in (1.0, 1.001, 3.0, 3.0):
        gradients = ekf.step(readings([[[np.nan]]], [[[0.0, rate]]]))
        assert_allclose(gradients.cost, 1 / rate)
    assert_allclose(ekf.estimate, np.exp(-5.001))


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_missing_model_input_holds_its_last_value(missing):
    complete, gappy = house_filter(), house_filter()
    for known in (NIGHT, np.add(NIGHT, [missing, missing, 0, 0])):
        expected = complete.step(readings(np.full((1, 3, 1), 18.0), NIGHT))
        found = gappy.step(readings(np.full((1, 3, 1), 18.0), known))
        assert_array_equal(found.cost, expected.cost)


def test_an_input_missing_from_the_start_delays_only_that_unit():
    prompt, late = house_filter(), house_filter()
    sensors, first = np.full((1, 3, 1), 17.0), NIGHT.copy()
    first[0, 0, 1] = np.nan
    expected = prompt.step(readings(sensors, NIGHT)).cost
    found = late.step(readings(sensors, first)).cost
    assert np.isnan(found[0, 0]).all()
    assert_array_equal(found[0, 1:], expected[0, 1:])
    assert_array_equal(late.step(readings(sensors, NIGHT)).cost[0, 0], expected[0, 0])


def test_a_reading_that_breaks_the_model_is_forgotten():
    ekf = small_filter(lambda x, u: [u - np.sqrt(x), x], np.ones((1, 2, 1)))
    ekf.step(readings([[[1.0], [1.0]]], np.ones((1, 2, 1))))
    gradients = ekf.step(readings([[[-50.0], [1.0]]], np.ones((1, 2, 1))))
    assert_allclose(gradients.cost.ravel(), [np.nan, 2])
    assert_allclose(ekf.estimate, 1)
    assert_allclose(ekf.step(readings([[[1.0], [1.0]]], np.ones((1, 2, 1)))).cost, 2)


def test_an_integrator_has_no_gradient_but_is_still_filtered():
    ekf = small_filter(lambda x, u, leak: [u - leak * x, x], np.zeros((1, 2, 1)))
    for _ in range(3):
        gradients = ekf.step(readings(np.full((1, 2, 1), np.nan), [[[1.0, 0.0], [1.0, 2.0]]]))
    assert_allclose(gradients.cost.ravel(), [np.nan, 0.5])
    assert_allclose(ekf.estimate[0, 0], 2)
    steady = SteadyState(ekf).evaluate(np.ones((1, 2, 1)))
    assert_allclose(steady.objective[0, :, 0], [np.nan, 0.5])


def test_exact_sensors_and_an_exact_model_are_allowed():
    ekf = small_filter(lambda x, u: [u - x, x], [0.0], noise=0, drift=0)
    for _ in range(3):
        assert_allclose(ekf.step(readings([[[2.0]]], [[[2.0]]])).cost, 1)
        assert_allclose(ekf.estimate, 2)


@pytest.mark.parametrize("discretisation", ["exact", "implicit_euler"])
def test_a_run_does_not_depend_on_its_batch(discretisation):
    rng, rest = np.random.default_rng(0), well_readings(5)
    sensors = rest.measurements + rng.normal(0, [0.25, 250], (20, 5, 3, 2))
    sensors[rng.random(sensors.shape) < 0.2] = np.nan
    gas = rest.model_inputs + rng.normal(0, 0.3, (20, 5, 3, 1))

    def history(runs):
        ekf = well_filter(start=WELL_START, discretisation=discretisation)
        steps = zip(sensors[:, runs], gas[:, runs], strict=True)
        return np.array([ekf.step(readings(*step)).cost for step in steps])

    assert_array_equal(history([3]), history(slice(None))[:, [3]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"discretisation": "euler"}, "'exact' or 'implicit_euler'"),
        ({"sample_time": 0}, "sample_time"),
        ({"drift": -1}, "drift"),
        ({"noise": np.nan}, "noise"),
        ({"noise": [1, 1, 1]}, "do not fit"),
        ({"scale": 0}, "scale"),
        ({"states": 5}, "at least 5"),
        ({"start": -WELL_START}, "logarithm"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        well_filter(**change).step(well_readings())


def test_the_houses_steady_state():
    ekf = house_filter(start=[0, 0, 0, 0, 0.5])
    steady = SteadyState(ekf)
    with pytest.raises(ValueError, match="step"):
        steady.evaluate(np.ones((1, 3, 1)))
    ekf.step(readings(np.full((1, 3, 1), np.nan), np.tile([0, 3, 0.2, 22], (1, 3, 1))))
    found = steady.evaluate(np.full((1, 3, 1), 7.0))
    room = 3 + HOUSE_GAIN * 7.5 + HOUSE_SOLAR_GAIN * 0.2
    assert_allclose(found.point[0, :, 1], room)
    assert_allclose(found.objective[0].T, [(room - 22) ** 2, [7, 7, 7]])
    assert_allclose(found.gradients.cost.ravel(), 2 * HOUSE_GAIN * (room - 22))


def test_the_wells_steady_state_is_found_from_far_away():
    ekf = well_filter()
    ekf.step(well_readings())
    steady = SteadyState(ekf)
    for gas in (20.0, 0.1, 5.0, 1.0):
        below, found, above = (
            steady.evaluate(np.full((1, 3, 1), gas + d)) for d in (-1e-4, 0, 1e-4)
        )
        assert_allclose(ekf.model.evaluate(found.point)[..., :2] / WELL_START[:, :2], 0, atol=1e-7)
        slope = (above.objective - below.objective)[..., :1] / 2e-4
        assert_allclose(found.gradients.cost, slope, rtol=1e-5)


def test_damping_rescues_newtons_method_and_a_failure_does_not_last():
    """Plain Newton diverges on arctan from beyond 1.39. There is no root for u > π/2."""
    ekf = small_filter(lambda x, u: [u - np.arctan(x), x], [10.0])
    ekf.step(readings([[[np.nan]]], [[[0.0]]]))
    steady = SteadyState(ekf)
    found = [steady.evaluate(np.full((1, 1, 1), u)).point[0, 0, 0] for u in (0.1, 2.0, -1.0)]
    assert_allclose(found, [np.tan(0.1), np.nan, np.tan(-1)])


def test_a_warm_start_outside_the_models_domain_falls_back_on_the_estimate():
    ekf = small_filter(lambda x, u: [u - np.sqrt(x), x], [1.0])
    ekf.step(readings([[[1.0]]], [[[1.0]]]))
    steady = SteadyState(ekf)
    steady.state = {"solution": np.full((1, 1, 1), -1.0)}
    assert_allclose(steady.evaluate(np.full((1, 1, 1), 3.0)).objective, 9)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_the_exponential_step_matches_scipy_from_slow_to_stiff(seed, size):
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(6, size, size)) - 5 * np.eye(size)
    matrices *= np.array([0, 1e-9, 0.01, 1, 100, 1e6])[:, None, None]
    for matrix, found in zip(matrices, exponential_euler(matrices, 2.0), strict=True):
        whole = np.block([[matrix, np.eye(size)], [np.zeros((size, 2 * size))]])
        expected = expm(2 * whole)[:size, size:]
        assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("size", [2, 3, 5])
def test_singular_matrices_give_nan_whatever_their_units(size):
    rng = np.random.default_rng(size)
    matrices = rng.normal(size=(4, size, size))
    matrices[1], matrices[2, 0, 0] = 0, np.nan
    matrices[3, 0] = matrices[3, 1:].sum(axis=0) / 3  # singular but for rounding
    units = np.logspace(-8, 8, size)
    found = inverse(matrices * units) * units[:, None]
    assert_allclose(found[0], np.linalg.inv(matrices[0]))
    assert np.isnan(found[1:]).all()


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-6])
def test_two_nearly_exact_sensors_on_one_state_agree_on_it(noise):
    """H P Hᵀ + R is then singular to rounding. The estimate must be the common reading."""
    ekf = small_filter(
        lambda x, u: [u - x, x, x], [0.0], start_std=10, noise=noise, objective=lambda y, _: (y, y)
    )
    ekf.step(readings([[[3.0, 3.0]]], [[[3.0]]]))
    assert_allclose(ekf.estimate, 3, rtol=1e-9)
    assert 0 <= ekf.state["covariance"].item() < 1e-11
