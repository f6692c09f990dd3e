"""Draws from a fit keep what the log fixes. Each log is 1 − exp(−t/τ), with τ = 50 s."""

import numpy as np
import pytest

import cosim
from cosim.studies.calibration.regression import Unknowns, solve
from cosim.studies.calibration.valleys import SAMPLES, valleys
from tests.studies.calibration.lags import write_log

TIME = np.arange(0, 200, 5.0)


def response(tau):
    return 1 - np.exp(-TIME / np.asarray(tau)[..., None])


def drawn(time_constants, start, lower=1e-9, upper=np.inf, noise=0.004):
    """Return the valleys of a fit with an output for each function of the parameters."""
    generator = np.random.default_rng(0)
    measured = [response(50) + noise * generator.normal(size=len(TIME)) for _ in time_constants]

    def model(sets, _):
        errors = [
            response(tau(*sets.T)) - y for tau, y in zip(time_constants, measured, strict=True)
        ]
        return [np.stack(errors, axis=-1) / 0.004]

    unknowns = Unknowns(*np.broadcast_arrays(np.array(start, float), lower, upper))
    return valleys(model, unknowns, solve(model, unknowns))


@pytest.mark.parametrize("noise", [0, 0.004])
@pytest.mark.parametrize(
    ("tau", "start"),
    [
        (lambda r, c: r * c, [2, 20]),
        (lambda r, c: r * c, [2e-6, 2e7]),
        (lambda v, q: v / q**2, [80, 2]),
        (lambda r, m, c: r * m * c, [2, 4, 5]),
        (lambda a, b, c: (a + b) * c, [1, 2, 20]),
        (lambda a, b: np.hypot(a, b), [40, 20]),
        (lambda a, b: a * b / (a + b), [80, 150]),
    ],
    ids=["product", "scaled", "ratio", "three", "sum times", "circle", "parallel"],
)
def test_parameters_vary_widely_and_the_time_constant_does_not(tau, start, noise):
    (valley,) = drawn([tau], start, noise=noise)
    samples = valley.samples
    assert len(samples) > SAMPLES / 3
    assert tau(*samples.T) == pytest.approx(50, rel=0.015)
    assert (np.ptp(np.log(samples), axis=0) > 0.5).all()


def test_the_product_keeps_the_spread_that_the_noise_gives_it():
    (valley,) = drawn([lambda r, c: r * c], [2, 20], [0.5, 5], [10, 100], noise=0.02)
    slope = TIME / 50**2 * np.exp(-TIME / 50)
    assert valley.samples.prod(axis=1).std() == pytest.approx(0.02 / np.linalg.norm(slope), rel=0.3)
    assert (valley.samples >= [0.5, 5]).all()
    assert (valley.samples <= [10, 100]).all()


def test_only_curved_groups_are_sampled_each_apart():
    time_constants = [lambda *p: p[0] * p[1], lambda *p: p[2] + p[3], lambda *p: p[4] / p[5] ** 2]
    product, ratio = drawn(time_constants, [2, 20, 30, 10, 80, 2])
    assert [np.flatnonzero(v.members).tolist() for v in (product, ratio)] == [[0, 1], [4, 5]]
    assert ratio.samples[:, 0] / ratio.samples[:, 1] ** 2 == pytest.approx(50, rel=0.015)


def test_a_limit_that_the_log_never_reached_is_not_drawn_below_what_it_did_reach():
    (valley,) = drawn([lambda tau, most: np.minimum(tau, most)], [40, 100])
    assert valley.samples.min(axis=1) == pytest.approx(50, rel=0.015)


@pytest.mark.usefixtures("inline")
def test_a_validation_of_a_fit_responds_as_the_log_did(tmp_path, monkeypatch):
    (tmp_path / "RC.mo").write_text(
        "model RC parameter Real R = 2; parameter Real C = 20; input Real Ta;\n"
        "output Real T(start = 0, fixed = true); equation C * der(T) = (Ta - T) / R; end RC;"
    )
    (tmp_path / "rc.toml").write_text("""
        format = 1
        duration = 50
        sample_time = 2.5
        sources = ["RC.mo"]
        resources.r.limit = 5
        controllers.naive.architecture = "naive"
        fit.parameters.a = { R = { min = 0.5, max = 10 }, C = { min = 5, max = 100 } }
        requirements.r = { kind = "bounds", signal = "a.T", start = 47, min = 0.6, max = 0.64 }
        [subsystems.a]
        plant = "RC"
        inputs.Ta = { min = 0, max = 1, start = 1 }
        measurements.T.noise = 0.004
        cost = "-T"
        uses.r = "Ta"
        estimator = { kind = "ekf", model = "RC" }
    """)
    measured = response(50) + 0.004 * np.random.default_rng(1).normal(size=len(TIME))
    log = write_log(tmp_path / "log.csv", {"time": TIME, "a.Ta": TIME**0, "a.T": measured})
    with pytest.warns(cosim.DfocWarning, match="unidentifiable"):
        calibrated = cosim.save(cosim.fit(tmp_path / "rc.toml", log), tmp_path / "calibrated.toml")
    monkeypatch.undo()
    validation = cosim.validate(calibrated, runs=60, workers=1)
    r, c = (validation.draws[f"subsystems.a.plant.parameters.{name}"] for name in "RC")
    assert validation.passed
    assert r * c == pytest.approx(50, rel=0.015)
    assert r.max() > 4 * r.min()
