"""The sample loop on the toy problem, whose lags and optimum are known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.sampling import DelayLine
from tests.support.toy import OPTIMUM, final, run_batch, run_one, toy

QUIET = {"noise_scale": 0}
INPUTS = ("a.u", "b.u", "c.u")
LOCAL = {"ki": {"a": 0.12, "b": 0.06, "c": 0.03}}
CONTROLLERS = {
    "dual": LOCAL | {"price_ki": 0.015, "price_kp": 0.05},
    "override": LOCAL | {"price_ki": 0.02, "critical": {"supply": ["a"]}, "override_ki": 0.5},
    "primal": {"ki": 0.02, "last": "b"},
    "projected": LOCAL,
    "peer": {"ki": 0.02, "network": {"graph": "ring"}},
    "exchange": LOCAL
    | {"price_ki": 0.1, "kappa": 1, "network": {"loss": 0.3, "max_delay": 2, "duplication": 0.1}},
    "rto": {},
}


@pytest.mark.parametrize("architecture", CONTROLLERS)
@pytest.mark.parametrize("multirate", [False, True])
def test_every_architecture_reaches_the_optimum_from_a_scenario(architecture, multirate, tmp_path):
    table = {"architecture": architecture, **CONTROLLERS[architecture]}
    settings = QUIET | {"controllers.x": table, "duration": 900}
    if multirate:
        settings |= {"subsystems.b.sample_time": 3, "controllers.x.coordinator_sample_time": 2}
    result = run_one(toy(settings), "x", tmp_path)
    assert final(result, *INPUTS) == pytest.approx(OPTIMUM, abs=2e-3)
    assert result["supply.price"][-1] == pytest.approx(2, abs=5e-3)


def test_a_slow_unit_moves_only_at_its_own_samples(tmp_path):
    result = run_one(toy({"subsystems.b.sample_time": 5, "duration": 50}), "dual", tmp_path)
    moved = result["time"][1:][np.diff(result["b.u"]) != 0]
    assert moved.tolist() == list(range(5, 51, 5))


def test_the_order_within_a_sample(tmp_path):
    """Row k holds the outputs at t_k and the input decided from them, which acts `delay` later."""
    settings = {
        "duration": 12,
        "subsystems.a.inputs.u.delay": 3,
        "signals.limit": {"points": [[0, 6], [5, 6], [5, 3]]},
        "resources.supply.limit": "limit",
        "controllers.x.architecture": "naive",
    }
    result = run_one(toy(settings), "x", tmp_path)
    time = result["time"]
    assert time.tolist() == list(range(13))
    assert result["b.u"].tolist() == result["a.u"].tolist() == [2] * 5 + [1] * 8
    assert result["a.u.applied"].tolist() == [2] * 8 + [1] * 5
    assert result["b.direct"].tolist() == [4] * 5 + [2] * 8
    assert result["supply.use"].tolist() == [6] * 5 + [4] * 3 + [3] * 5
    for unit, start in (("a", 8), ("b", 5)):
        lag = 1 + np.exp(-np.maximum(time - start, 0) / 2)
        assert result[f"{unit}.y"] == pytest.approx(lag, abs=1e-5)


def test_metrics_are_sums_over_the_samples_however_few_are_recorded():
    settings = {"sample_time": 0.5, "duration": 400, "controllers.dual.price_start": 0}
    full = cosim.run(toy(settings), only=["dual"]).controllers["dual"]
    excess = np.maximum(full.table["supply.use"] - 8.5, 0)
    assert full.table["supply.price"][0] < 0.1
    assert full.cost == pytest.approx(0.5 * full.table["cost"][:-1].sum(), rel=1e-12)
    assert full.peak_violation == {"supply": excess.max()}
    assert full.violation_integral["supply"] == pytest.approx(0.5 * excess[:-1].sum(), rel=1e-12)

    few = toy(settings | {"record": {"signals": ["*.y"], "every": 50}})
    sparse = cosim.run(few, only=["dual"]).controllers["dual"]
    assert (sparse.cost, sparse.peak_violation) == (full.cost, full.peak_violation)
    totals = ["time", "cost", "supply.use", "supply.limit", "supply.price"]
    assert list(sparse.table) == [*totals, "a.y", "b.y", "c.y"]
    assert np.array_equal(sparse.table["b.y"], full.table["b.y"][::100])


def test_a_run_does_not_depend_on_its_batch(tmp_path):
    base = {
        "duration": 60,
        "controllers.x": {"architecture": "exchange", **CONTROLLERS["exchange"]},
    }
    variations = [
        {},
        {"subsystems.a.plant.parameters.tau": 3, "subsystems.b.inputs.u.delay": 2},
        {"noise_scale": 2, "resources.supply.limit": 8, "controllers.x.network.loss": 0.6},
    ]
    runs = [Run(number, toy(base | change)) for number, change in enumerate(variations)]
    together = run_batch(toy(base), "x", tmp_path, runs)
    for run, expected in zip(runs, together, strict=True):
        (alone,) = run_batch(toy(base), "x", tmp_path, [run])
        assert all(np.array_equal(alone[name], expected[name]) for name in expected)
    assert len({table["cost"][-1] for table in together}) == 3


def test_the_seed_alone_decides_the_noise():
    scenario = toy({"duration": 40})
    both = cosim.run(scenario, workers=2).controllers["primal"].table
    alone = cosim.run(scenario, only=["primal"], workers=1).controllers["primal"].table
    other = cosim.run(toy({"duration": 40, "seed": 1}), only=["primal"]).controllers["primal"].table
    assert all(np.array_equal(both[name], alone[name]) for name in both)
    assert not np.array_equal(both["a.u"], other["a.u"])


def test_sensors_have_the_stated_noise_and_results_the_true_values(tmp_path):
    # This filter trusts only its sensor, so its marginal cost H (r − y) shows the reading.
    settings = {
        "subsystems.*.estimator.states.y.drift": 100,
        "subsystems.*.measurements.y.noise": 0.2,
        "controllers.x.architecture": "naive",
        "resources.supply.limit": 6,
        "duration": 2000,
    }
    result = run_one(toy(settings), "x", tmp_path)
    noise = np.array([5 - result["a.marginal.supply"], 4 - result["b.marginal.supply"] / 2]) - 2
    assert result["a.y"] == pytest.approx(2)
    assert noise.std(axis=1) == pytest.approx(0.2, rel=0.05)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.07
    assert abs(np.corrcoef(noise[0, 1:], noise[0, :-1])[0, 1]) < 0.07


def test_starting_at_the_optimum_nothing_moves(tmp_path):
    result = run_one(toy(QUIET | {"start": "optimum", "duration": 20}), "dual", tmp_path)
    assert np.ptp([result[name] for name in (*INPUTS, "a.y", "supply.price")], axis=1).max() < 1e-6
    assert final(result, *INPUTS) == pytest.approx(OPTIMUM)


def test_a_fleet_is_one_group_that_varies_and_is_recorded_as_bands(tmp_path):
    settings = QUIET | {
        "subsystems.c.count": 41,
        "subsystems.c.constants.goal": 3,
        "subsystems.c.cost": "2 * (y - goal)^2",
        "subsystems.c.vary.goal.uniform": [2, 4],
        "resources.supply.limit": 1000,
        "record.signals": ["c.u", "c[*].y"],
        "duration": 200,
        "controllers.dual.price_start": 0,
    }
    assert [len(group.members) for group in assemble(toy(settings)).groups] == [2, 41]
    result = run_one(toy(settings), "dual", tmp_path)
    goals = np.sort([result[f"c[{index}].y"][-1] for index in range(1, 42)])
    assert 2 < goals[0] < 2.3 < 3.7 < goals[-1] < 4
    bands = final(result, *(f"c.u.{band}" for band in ("min", "p10", "p50", "p90", "max")))
    assert bands == pytest.approx(goals[[0, 4, 20, 36, 40]], abs=1e-4)


def test_units_that_differ_in_shape_are_coordinated_together(tmp_path):
    """With y ≤ 2.5 in a, stationarity gives u = (2.5, 10/3, 8/3) at the price 4/3."""
    settings = QUIET | {
        "duration": 1500,
        "subsystems.a.constraints.cap": "y - 2.5",
        "subsystems.b.uses.supply": "direct / 2",
        "controllers.dual.constraint_ki": 0.02,
        "controllers.rto.architecture": "rto",
    }
    assert len(assemble(toy(settings)).groups) == 3
    for name, duration in (("dual", 1500), ("rto", 5)):
        result = run_one(toy(settings | {"duration": duration}), name, tmp_path)
        assert final(result, *INPUTS) == pytest.approx([2.5, 10 / 3, 8 / 3], abs=1e-3)
        assert result["supply.price"][-1] == pytest.approx(4 / 3, abs=2e-3)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=4))
def test_a_delay_line_delays_each_element_by_its_own_count(delays):
    line = DelayLine(np.array(delays, dtype=float), np.full(len(delays), -1.0))
    for tick in range(12):
        due = line.push(np.full(len(delays), float(tick)))
        assert due.tolist() == [max(tick - delay, -1) for delay in delays]
