"""The statistics of a fit, on models in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cosim.studies.calibration.regression import Unknowns, solve
from cosim.studies.calibration.residuals import Z, autoregression, gradient_covariance
from tests.studies.calibration.coverage import coverage
from tests.studies.calibration.lags import coloured

TIME = np.linspace(0, 1, 400)
RAMP = np.column_stack([np.ones_like(TIME), np.clip(3 * TIME - 1, 0, 1)])


def linear(design, measured):
    return lambda sets, _: [(sets @ design.T - measured)[..., None]]


def unknowns(start, lower=0.0, upper=np.inf):
    return Unknowns(*np.broadcast_arrays(np.array(start, float), lower, upper))


def errors(solution):
    return np.sqrt(np.diag(solution.covariance))


def test_white_noise_gives_the_textbook_line_and_errors():
    generator, alike = np.random.default_rng(1), []
    for _ in range(40):
        measured = RAMP @ [5, 3] + 0.1 * generator.normal(size=len(TIME))
        line = stats.linregress(RAMP[:, 1], measured)
        found = solve(linear(RAMP, measured), unknowns([7, 2]))
        assert found.values == pytest.approx([line.intercept, line.slope], rel=1e-6)
        assert found.converged
        assert found.identifiable.all()
        alike.append(errors(found) == pytest.approx([line.intercept_stderr, line.stderr], rel=0.01))
    assert np.mean(alike) >= 0.85  # now and then white noise looks correlated


def test_the_error_of_a_mean_grows_as_theory_says_under_autocorrelation():
    # Var(mean) = (1 + ρ)/(1 − ρ)/n for unit variance, which is 9/n here.
    rows = 50_000
    residuals = coloured(np.random.default_rng(2), rows, 0.8)[:, None]
    variance = gradient_covariance(residuals, np.full((rows, 1, 1), 1 / rows), np.ones(1))
    assert variance[0, 0] == pytest.approx(9 / rows, rel=0.1)
    assert autoregression(residuals[:, 0])[:2] == pytest.approx([1, -0.8], abs=0.02)


def test_two_sensors_with_the_same_noise_are_no_better_than_one():
    noise = np.random.default_rng(3).normal(size=(400, 1))
    one = gradient_covariance(noise, np.full((400, 1, 1), 1.0), np.zeros(1))
    two = gradient_covariance(np.hstack([noise, noise]), np.full((400, 2, 1), 0.5), np.zeros(2))
    assert two == pytest.approx(one)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_intervals_cover_the_truth_at_about_the_stated_rate(correlation):
    generator, truth, inside = np.random.default_rng(4), np.array([5.0, 3.0]), []
    for _ in range(200):
        measured = RAMP @ truth + 0.1 * coloured(generator, len(TIME), correlation)
        found = solve(linear(RAMP, measured), unknowns(1.3 * truth))
        inside.append(np.abs(found.values - truth) <= Z * errors(found))
    print(f"coverage at a correlation of {correlation}: {np.mean(inside):.1%}")
    # Errors that ignored the correlation would cover 74 % at 0.5, and 35 % at 0.9.
    assert 0.90 <= np.mean(inside) <= 0.98


@pytest.mark.parametrize("case", ["2 % of the reading", "2 %, correlated"])
def test_intervals_cover_the_truth_when_noise_grows_with_the_reading(case):
    # Errors that took the noise for even would hold the gain in 71 % of the fits.
    assert coverage(case, 80) == pytest.approx([0.95, 0.95], abs=0.06)  # 2.5 binomial deviations


@given(st.floats(-6, 6), st.sampled_from([1, -1]))
def test_uneven_noise_gives_the_closed_form_error_at_any_scale(exponent, sign):
    # The gain is the difference of two means, each with its own noise.
    high, scale = np.arange(4000) % 10 == 0, sign * 10.0**exponent
    design = scale * np.column_stack([high**0, high])
    measured = design @ [5, 15] * (1 + 0.02 * np.random.default_rng(8).normal(size=4000))
    found = solve(linear(design, measured), unknowns([7, 9]), [measured[:, None]])
    assert errors(found) == pytest.approx([0.1 / 60, np.hypot(0.1 / 60, 0.4 / 20)], rel=0.1)


def test_a_slow_drift_under_white_noise_is_mostly_allowed_for():
    generator, inside = np.random.default_rng(7), []
    time = np.linspace(0, 1, 1200)
    basis = np.linalg.qr(np.column_stack([time**0, np.clip(3 * time - 1, 0, 1)]))[0]
    for _ in range(200):
        noise = coloured(generator, 1200, 0.98) + 2 * generator.normal(size=1200)
        miss = noise @ basis
        variance = gradient_covariance(
            (noise - basis @ miss)[:, None], basis[:, None], np.array([2])
        )
        inside.append(np.abs(miss) <= Z * np.sqrt(np.diag(variance)))
    print(f"coverage under a slow drift: {np.mean(inside):.1%}")
    assert np.mean(inside) >= 0.8  # short of the stated rate, as docs/calibration.md says


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_of_two_parameters_with_one_effect_the_smaller_is_held_and_their_sum_stays_known(noise):
    design = RAMP[:, [0, 0, 1]]
    measured = design @ [7, 3, 2] + noise * np.random.default_rng(5).normal(size=len(TIME))
    found = solve(linear(design, measured), unknowns([9, 4, 1]))
    assert found.held.tolist() == [False, True, False]
    assert found.identifiable.tolist() == [False, False, True]
    assert found.values == pytest.approx([6, 4, 2], abs=0.03)
    assert errors(found)[1] >= 4  # nothing is known of it
    assert found.covariance[:2, :2].sum() < 0.02**2


def test_a_solvers_error_is_not_taken_for_an_effect():
    def model(sets, _):
        jitter = 1e-7 * np.sin(1e7 * sets[:, 1:] + 1e3 * TIME)
        return [(sets[:, :1] - 5 + jitter)[..., None]]

    found = solve(model, unknowns([7, 2]))
    assert found.identifiable.tolist() == [True, False]
    assert found.values == pytest.approx([5, 2])


def test_an_offset_near_zero_is_identifiable():
    measured = RAMP @ [0, 3] + 0.1 * np.random.default_rng(6).normal(size=len(TIME))
    found = solve(linear(RAMP, measured), unknowns([0, 2], [-1, 0], [1, np.inf]))
    assert found.identifiable.all()
    assert found.values == pytest.approx([0, 3], abs=0.03)


def test_nothing_identifiable_leaves_everything_at_its_start():
    found = solve(linear(0 * RAMP, RAMP[:, 1]), unknowns([1, 2], 0, 3))
    assert found.held.all()
    assert found.values.tolist() == [1, 2]
    assert errors(found) == pytest.approx([1, 1])  # the RMS distance to a uniform draw on (0, 3)


def test_a_step_to_where_the_model_fails_is_taken_back():
    failed = []

    def model(sets, needed):
        failed.append((sets > 2.6).any())
        return [np.where(sets > 2.6, np.inf, sets**6 - 2.5**6 + 0 * TIME)[..., None]]

    assert solve(model, unknowns([1.5])).values == pytest.approx([2.5])
    assert any(failed)


@given(st.floats(-12, 12), st.floats(0.3, 3), st.floats(1.05, 4))
def test_the_answer_is_the_truth_or_the_bound_at_any_scale(exponent, truth, upper):
    scale, tried = 10.0**exponent, []

    def model(sets, _):
        tried.append(sets)
        return [(sets / scale - truth + 1e-3 * np.sin(997 * TIME))[..., None]]

    found = solve(model, unknowns([scale], 0.2 * scale, upper * scale))
    assert found.values / scale == pytest.approx([min(truth, upper)], abs=1e-3)
    assert 0.2 * scale <= np.vstack(tried).min() <= np.vstack(tried).max() <= upper * scale
    if abs(truth - upper) > 0.01:
        assert found.at_bound[0] == (truth > upper)


def test_a_start_a_hundred_times_off_is_not_taken_for_a_poor_log():
    """The first search strays to where the time constant has no effect any more."""
    measured = 3 * (1 - np.exp(-TIME / 0.2)) + 0.01 * np.random.default_rng(0).normal(size=400)

    def model(sets, _):
        return [(sets[:, :1] * (1 - np.exp(-TIME / sets[:, 1:])) - measured)[..., None]]

    for start in ([300, 0.3], [3e4, 0.3], [3, 1e-4]):
        found = solve(model, unknowns(start, lower=1e-9))
        assert found.values == pytest.approx([3, 0.2], rel=0.01)
        assert found.identifiable.all()
