"""Fitting FMUs to logs made in closed form, and the scenario that comes of it."""

import numpy as np
import pytest

import cosim
from cosim import DfocWarning, InputError, SimulationError
from cosim.scenario import with_settings
from cosim.studies.validation.quantities import quantities_of, sample
from tests.studies.calibration.lags import coloured, lag, one_lag, steps, write_log
from tests.support.toy import toy

pytestmark = [pytest.mark.usefixtures("inline"), pytest.mark.filterwarnings("error")]

U = steps(150)
BOTH = {"fit.parameters": {"*": {"gain": {}, "tau": {"max": 20}}}}
GAIN, TAU = (f"subsystems.a.plant.parameters.{name}" for name in ("gain", "tau"))


def noisy(values, seed=0):
    return values + 0.01 * np.random.default_rng(seed).normal(size=len(values))


@pytest.fixture
def log(tmp_path):
    return write_log(tmp_path / "log.csv", {"a.u": U, "a.y": noisy(lag(U, 1.3, 3))})


def test_exact_data_give_the_exact_parameters(tmp_path):
    log = write_log(tmp_path / "log.csv", {"a.u": U, "a.y": lag(U, 1.3, 3)})
    result = cosim.fit(one_lag(BOTH), log)
    assert result.scenario.subsystems["a"].plant.parameters == pytest.approx(
        {"gain": 1.3, "tau": 3}, rel=1e-4
    )
    assert (result.converged, result.unidentifiable) == (True, [])
    assert (
        result.logs["log"].open_loop["a.y"].rmse
        < 1e-4
        < 0.5
        < result.logs["log"].before["a.y"].rmse
    )


def test_intervals_cover_the_truth_with_coloured_noise_and_noisy_inputs(tmp_path):
    generator, inside = np.random.default_rng(1), []
    scenario = toy(BOTH | {"subsystems.*.measurements.y.noise": 0.03})
    for trial in range(25):
        truth, columns = {}, {}
        for unit in "abc":
            gain, tau = generator.uniform([0.7, 1.5], [1.3, 3])
            u = steps(300, seed=trial)
            truth |= {f"{unit}.gain": gain, f"{unit}.tau": tau}
            columns[f"{unit}.u"] = u + 0.02 * generator.normal(size=300)
            columns[f"{unit}.y"] = lag(u, gain, tau) + 0.03 * coloured(generator, 300, 0.7)
        found = cosim.fit(scenario, write_log(tmp_path / "log.csv", columns)).parameters
        inside += [
            found[k].interval[0] <= value <= found[k].interval[1] for k, value in truth.items()
        ]
    print(f"coverage of {len(inside)} intervals: {np.mean(inside):.1%}")
    assert 0.90 <= np.mean(inside) <= 0.99  # 95 %, give or take 2.5 binomial deviations


def test_a_fit_sees_that_the_noise_grows_with_the_reading(tmp_path):
    u = np.where(np.arange(1000) % 100 < 85, 0.5, 5.0)
    clean = lag(u, 1.3)
    measured = clean * (1 + 0.004 * np.random.default_rng(0).normal(size=len(u)))
    log = write_log(tmp_path / "log.csv", {"a.u": u, "a.y": measured})
    found = cosim.fit(one_lag({"fit.parameters.a.gain": {}}), log).parameters["a.gain"]
    # For y = gain·x, least squares has the variance Σ x²σ² / (Σ x²)².
    exact = 1.3 * 0.004 * np.sqrt(np.sum(clean**4)) / np.sum(clean**2)
    assert found.standard_error == pytest.approx(exact, rel=0.15)


def test_a_second_log_identifies_what_the_first_cannot(tmp_path, log):
    still = write_log(tmp_path / "still.csv", {"a.u": 0 * U + 2, "a.y": noisy(0 * U + 2.6, 1)})
    with pytest.warns(DfocWarning, match=r"a\.tau is unidentifiable: the logs hardly depend on it"):
        alone = cosim.fit(one_lag(BOTH | {GAIN: 1.28}), still)
    assert alone.unidentifiable == ["a.tau"]
    assert alone.parameters["a.tau"].value == 2
    assert alone.parameters["a.tau"].standard_error >= 2
    assert alone.parameters["a.gain"].value == pytest.approx(1.3, abs=2e-3)
    both = cosim.fit(one_lag(BOTH | {GAIN: 1.28}), [still, log])
    assert both.parameters["a.tau"].value == pytest.approx(3, abs=0.03)


def test_the_members_of_a_fleet_share_one_value(tmp_path):
    columns = {"a[1].u": U, "a[2].u": U, "a[1].y": lag(U, 1.0), "a[2].y": lag(U, 1.002)}
    settings = {"subsystems.a.count": 2, "fit.parameters.a.gain": {}}
    fleet = cosim.fit(one_lag(settings), write_log(tmp_path / "fleet.csv", columns))
    assert fleet.parameters["a.gain"].value == pytest.approx(1.001, abs=1e-5)


def test_each_error_counts_by_its_weight_over_its_noise_squared(tmp_path):
    """One gain feeds two outputs that disagree, so the fit is their weighted mean."""
    settings = {
        "components.copy": {"plant": "Toy.Gain", "inputs": {"u": "a.y"}},
        "fit.parameters.a.gain": {},
        "fit.outputs": {"a": {"y": 3}, "copy": {"y": 1}},
    }
    copy = lag(U, 1.004)
    log = write_log(tmp_path / "log.csv", {"a.u": U, "a.y": lag(U), "copy.y": copy})
    weights = [3 / 0.01**2, 1 / (np.mean(np.diff(copy) ** 2) / 2)]
    found = cosim.fit(one_lag(settings), log).parameters["a.gain"].value
    unasked = cosim.fit(one_lag(settings | {"fit.outputs": {}}), log)  # no sensor reads the copy
    assert unasked.parameters["a.gain"].value == pytest.approx(1, abs=1e-6)
    assert found - 1 == pytest.approx(np.average([0, 0.004], weights=weights), rel=0.1)


def test_a_bound_that_stops_the_fit_and_a_poor_fit_are_warned_of(log):
    with pytest.warns(DfocWarning) as caught:
        result = cosim.fit(one_lag(BOTH | {"fit.parameters.a.gain.max": 1.2}), log)
    assert result.remarks == [str(warning.message) for warning in caught]
    assert "a.gain ended on its bound, 1.2" in result.remarks[0]
    assert "a.y is still off by" in result.remarks[1]
    assert result.parameters["a.gain"].interval[1] == 1.2


def test_estimators_follow_their_plants_unless_told_not_to(log):
    result = cosim.fit(one_lag(BOTH), log)
    unit = result.scenario.subsystems["a"]
    assert unit.estimator.parameters == unit.plant.parameters
    apart = cosim.fit(one_lag(BOTH | {"fit.update_estimators": False}), log)
    assert (apart.scenario.subsystems["a"].estimator.parameters, apart.estimator_settings) == (
        {},
        {},
    )


def test_the_fit_replaces_the_uncertainty_of_its_parameters_alone(tmp_path):
    columns = {f"{unit}.u": U for unit in "abc"} | {"a.y": noisy(lag(U, 1.3, 3))}
    entries = {
        GAIN: {"uniform": [5, 6]},
        "subsystems.*.plant.parameters.tau": {"uniform": [7, 8]},
        "subsystems.a.plant.model": {"choice": ["Toy.Lag"]},
        "noise_scale": {"uniform": [1, 2]},
    }
    scenario = toy({"uncertainty": entries, "fit.parameters.a": {"gain": {}, "tau": {}}})
    log = write_log(tmp_path / "log.csv", columns)
    with pytest.warns(DfocWarning, match="swaps in plants that this fit has not calibrated"):
        result = cosim.fit(scenario, log)
    assert list(result.scenario.uncertainty) == [*list(entries)[1::2], "fit"]

    quantities = quantities_of(result.scenario)
    drawn = sample(result.scenario, quantities, np.arange(4000)).T
    draws = dict(zip((quantity.name for quantity in quantities), drawn, strict=True))
    assert draws["subsystems.b.plant.parameters.tau"].min() >= 7
    assert [draws[GAIN].mean(), draws[TAU].mean()] == pytest.approx([1.3, 3], rel=0.01)
    spread = np.sqrt(np.diag(result.covariance))
    scale = np.outer(spread, spread)
    assert np.cov(draws[GAIN], draws[TAU]) / scale == pytest.approx(
        result.covariance / scale, abs=0.1
    )

    assert list(cosim.fit(result.scenario, log).scenario.uncertainty)[2:] == ["fit"]
    gain_only = with_settings(result.scenario, {"fit.parameters.a.tau": False})
    assert list(cosim.fit(gain_only, log).scenario.uncertainty)[2:] == ["fit", "fit-2"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "fit.parameters: names nothing to fit"),
        ({"fit.parameters.a.gian": {}}, "a.gian: .* did you mean 'gain'"),
        ({"fit.parameters.aa.gain": {}}, "unknown subsystem or component 'aa'"),
        ({"fit.parameters.a.u": {}}, "only a real parameter"),
        ({"fit.parameters.a.gain.min": 2}, "starts at 1, which is not between 2 and inf"),
        ({"fit.parameters.a.gain": {"min": 2, "max": 2}}, "must be below max"),
        ({"fit.parameters.a.gain": {}, GAIN: 0}, "starts at 0"),
        (BOTH | {"fit.outputs.a.yy": 1}, "unknown variable 'yy'"),
        (BOTH | {"fit.outputs.a.direct": 1}, "no log has a.direct"),
        (BOTH | {"fit.outputs.a.y": 0}, "every weight is 0"),
        (BOTH | {"logs.warm_up": 148}, "2 values cannot fit 2 parameters"),
    ],
)
def test_a_fit_that_makes_no_sense_is_refused(log, settings, message):
    with pytest.raises(InputError, match=message):
        cosim.fit(one_lag(settings), log)


def test_one_log_does_not_count_twice(log):
    with pytest.raises(InputError, match="counting it twice"):
        cosim.fit(one_lag(BOTH), [log, log])


def test_a_plant_that_fails_at_the_start_is_named(log):
    with pytest.raises(SimulationError, match=r"log\.csv: the plant of a failed at t = "):
        cosim.fit(one_lag({"fit.parameters.a.gain": {}, TAU: 0}), log)
