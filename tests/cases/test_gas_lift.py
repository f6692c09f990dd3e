"""The gas-lift study, against an independent simulation of the same wells, filters and laws.

That one used no Modelica or FMU, and has no code in common with dfoc.
"""

import numpy as np
import pytest

import cosim
from tests.support.toy import run_one

pytestmark = pytest.mark.xdist_group("gas-lift")

SET_POINTS = ("well1.Qg_set", "well2.Qg_set", "well3.Qg_set")
FEEDBACK = ["dual", "override", "primal", "exchange"]


@pytest.fixture(scope="module")
def study():
    return cosim.run("gas-lift")


@pytest.fixture(scope="module")
def noisy(study):
    return study.controllers


def quiet(name, only):
    return cosim.run(cosim.load_scenario(name, {"noise_scale": 0}), only=only).controllers


def excess_after_three_minutes(run):
    late = run.table["time"] >= 180
    return run.table["time"][late] / 60, run.table["gas.use"][late] - 7.5


def ranking(runs):
    return sorted(["backoff", "naive", "override", "primal"], key=lambda name: runs[name].cost)


@pytest.mark.parametrize("name", ["primal", "exchange"])
def test_the_feasible_schemes_never_exceed_the_limit(noisy, name):
    assert sum(noisy[name].table[column] for column in SET_POINTS).max() <= 7.5 + 1e-12
    assert noisy[name].peak_violation["gas"] < 1e-6  # the true rates, to the solver's accuracy


def test_dual_exceeds_the_limit_when_valve_3_reopens(noisy):
    minutes, excess = excess_after_three_minutes(noisy["dual"])
    assert minutes[np.argmax(excess > 0.1)] == pytest.approx(24.9, abs=0.3)
    assert excess.max() == pytest.approx(0.48, abs=0.02)


def test_override_stays_close_to_the_limit(noisy):
    assert excess_after_three_minutes(noisy["override"])[1].max() < 0.1


def test_the_study_is_sound_and_its_optimum_is_that_simulations(study):
    assert study.findings == []
    ends = [study.optimum.table[column][-1] for column in (*SET_POINTS, "gas.price")]
    assert ends == pytest.approx([2.027, 2.306, 3.167, 9.109], abs=1e-3)


def test_the_papers_ranking(noisy):
    assert ranking(noisy) == ["primal", "override", "naive", "backoff"]
    assert noisy["exchange"].cost <= noisy["override"].cost


@pytest.mark.parametrize(
    ("name", "expected"), [("primal", 707), ("dual", 672), ("override", 350), ("backoff", -1851)]
)
def test_cumulative_profit_over_naive(noisy, name, expected):
    """That simulation's mean over ten seeds; one seed's standard deviation is up to 8."""
    profit, naive = (-noisy[key].table["cost"][:-1] for key in (name, "naive"))
    assert (100 * (profit - naive) / naive).sum() == pytest.approx(expected, abs=24)


def test_without_noise_the_loops_end_at_the_optimum():
    for name, run in quiet("gas-lift", [*FEEDBACK, "rto"]).items():
        ends = [run.table[column][-1] for column in (*SET_POINTS, "gas.price")]
        assert ends == pytest.approx([2.027, 2.306, 3.167, 9.109], abs=0.01), name


def test_the_ranking_survives_on_the_drift_flux_plant():
    only = ["naive", "backoff", "override", "primal"]
    runs = cosim.run("gas-lift-drift-flux", only=only).controllers
    assert ranking(runs) == ["primal", "override", "naive", "backoff"]


def test_the_drift_flux_plant_settles_where_the_simple_model_says():
    """There, that simulation has well 1 at 2.04 sL/min and its optimum at 1.89, in a range of 4."""
    result = cosim.run(
        cosim.load_scenario("gas-lift-drift-flux", {"noise_scale": 0}), only=FEEDBACK
    )
    found = [(finding.kind, finding.controller, finding.unit) for finding in result.findings]
    assert {("off_optimum", name, "well1") for name in FEEDBACK} <= set(found)
    best = [result.optimum.table[column][-1] for column in SET_POINTS]
    assert best == pytest.approx([1.89, 2.37, 3.24], abs=0.005)
    for name, run in result.controllers.items():
        assert run.distance == pytest.approx(0.15 / 4, abs=0.01 / 4), name
        ends = [run.table[column][-1] for column in SET_POINTS]
        assert ends == pytest.approx([2.04, 2.31, 3.15], abs=0.01), name


def test_modifier_adaptation_finds_the_drift_flux_plants_own_optimum(tmp_path):
    """The optimum is that simulation's, to the two decimals that it gives."""
    probing = {"amplitude.Qg_set": 0.15, "period.Qg_set": 200, "window": 600, "rate": 0.001}
    settings = {f"subsystems.*.estimator.modifier.{key}": value for key, value in probing.items()}
    settings |= {"duration": "2 h", "signals.valve1": 0.8, "signals.valve3": 0.6, "noise_scale": 0}
    table = run_one(cosim.load_scenario("gas-lift-drift-flux", settings), "primal", tmp_path)
    means = [table[column][-600:].mean() for column in SET_POINTS]
    assert means == pytest.approx([1.89, 2.37, 3.24], abs=0.02)
