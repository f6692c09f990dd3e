"""Playing logs: their timing, their columns and units, and what the estimators see."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim import DfocWarning, InputError
from cosim.scenario import with_settings
from cosim.scenario.signals import Series
from cosim.studies.calibration.logs import _means
from cosim.studies.csv_tables import write_table
from tests.studies.calibration.lags import lag, one_lag, steps, write_log
from tests.support.toy import TOY, run_one, toy

pytestmark = [pytest.mark.usefixtures("inline"), pytest.mark.filterwarnings("error")]

U = steps(120)
Y = lag(U)
MAP = {"logs.variables.a": {"u": "heat", "y": {"column": "level", "unit": "W"}}}


def replayed(tmp_path, columns, settings=None):
    log = write_log(tmp_path / "log.csv", columns)
    return cosim.replay(one_lag(settings), log).logs["log"]


def test_the_plant_starts_at_rest_and_each_input_waits_out_its_dead_time(tmp_path):
    late = lag(np.concatenate([[U[0]] * 3, U[:-3]]))
    log = replayed(tmp_path, {"a.u": U, "a.y": late + 0.02}, {"subsystems.a.inputs.u.delay": 3})
    assert log.open_loop["a.y"].predicted == pytest.approx(late, abs=1e-4)
    assert (log.open_loop["a.y"].rmse, log.open_loop["a.y"].bias) == pytest.approx([0.02] * 2, 1e-3)
    assert log.one_step["a.y"].rmse < 0.02
    assert not log.simulated


def test_a_logged_signal_replaces_the_scenarios_with_its_scale(tmp_path):
    load = steps(120, 40, seed=1)
    settings = {
        "signals.load": {"value": 2, "scale": 3, "offset": 1, "unit": "kW"},
        "subsystems.a.disturbances.d": "load",
        "logs.signals.load": "extra",
    }
    log = replayed(tmp_path, {"a.u": U, "a.y": lag(U, d=load), "extra [W]": 1e3 * load}, settings)
    assert log.open_loop["a.y"].rmse < 1e-4


def test_a_signal_that_the_log_lacks_keeps_its_profile_with_a_warning(tmp_path):
    settings = {"signals.load.points": [[0, 0], [119, 1]], "subsystems.a.disturbances.d": "load"}
    with pytest.warns(DfocWarning, match="no column for the signal load"):
        log = replayed(tmp_path, {"a.u": U, "a.y": lag(U, d=np.arange(120) / 119)}, settings)
    assert log.open_loop["a.y"].rmse < 1e-4


def test_uneven_rows_are_compared_at_their_own_times(tmp_path):
    time = np.concatenate([[0], np.sort(np.random.default_rng(0).uniform(0, 90, 150))])
    time = np.sort(np.append(time, 10))
    exact = 3 - np.exp(-np.maximum(time - 10, 0) / 20)
    columns = {"time": time + 500, "a.u": np.where(time < 10, 2, 3), "a.y": exact}
    with warnings.catch_warnings(action="ignore"):  # of the longest spacings
        log = replayed(tmp_path, columns, {"subsystems.a.plant.parameters.tau": 20})
    # Linear interpolation over 1 s is off by at most y″/8 = 1/(8·20²).
    assert np.abs(log.open_loop["a.y"].predicted - exact).max() < 3.2e-4


def test_a_clock_that_is_a_little_slow_does_not_delay_the_inputs_by_a_sample(tmp_path):
    time = np.append(0, np.arange(1, 120) + 0.002)
    assert replayed(tmp_path, {"time": time, "a.u": U, "a.y": Y}).open_loop["a.y"].rmse < 1e-3


@given(st.lists(st.tuples(st.floats(0, 3), st.floats(-5, 5)), min_size=1, max_size=30))
def test_resampling_keeps_an_inputs_integral(rows):
    lengths, values = np.array(rows).T
    time = np.cumsum(lengths) - lengths[0]
    grid = np.arange(np.ceil(time[-1]) + 1)
    exact = values @ np.diff(time, append=grid[-1] + 1)
    assert _means(Series(time, values, True), grid, 1.0).sum() == pytest.approx(exact, abs=1e-9)


def test_missing_readings_are_left_out_however_long_the_gap(tmp_path):
    holed = np.where((np.arange(120) < 5) | (np.arange(120) // 40 == 1), np.nan, Y)
    log = replayed(tmp_path, {"a.u": U, "a.y": holed})
    assert log.open_loop["a.y"].rmse < 1e-4
    assert log.one_step["a.y"].rmse < 1e-3
    assert not log.failures


def test_a_gap_in_an_input_is_bridged_up_to_the_limit(tmp_path):
    columns = {"a.u": np.where(np.abs(np.arange(120) - 22) < 7, np.nan, U), "a.y": Y}
    with pytest.raises(InputError, match=r"'a\.u' has no value for 14 s .* raise max_gap"):
        replayed(tmp_path, columns)
    with pytest.warns(DfocWarning, match="bridged 1 gap"):
        assert replayed(tmp_path, columns, {"logs.max_gap": "20 s"}).open_loop["a.y"].rmse < 1e-4


def test_start_and_warm_up_choose_what_is_scored(tmp_path):
    columns = {"a.u": U, "a.y": Y + 0.5 * (np.arange(120) < 30)}
    assert replayed(tmp_path, columns).open_loop["a.y"].rmse == pytest.approx(0.25, 1e-3)
    assert replayed(tmp_path, columns, {"logs.warm_up": 30}).open_loop["a.y"].rmse < 1e-4
    later = replayed(tmp_path, columns, {"logs.start": 59}).open_loop["a.y"]
    assert (later.time[[0, -1]].tolist(), later.rmse < 2e-3) == ([0, 60], True)


def test_the_filters_see_the_log_and_not_the_simulated_plant(tmp_path):
    settings = {
        "subsystems.a.plant.parameters.gain": 1.1,
        "subsystems.a.estimator.estimated.d": {"start": 0, "start_std": 1, "drift": 0.01},
    }
    log = replayed(tmp_path, {"a.u": U, "a.y": lag(U, d=0.7)}, settings)
    assert log.estimates["a.d"][-1] == pytest.approx(0.7, abs=1e-3)
    # The cost is ½ (y − 5)², and y follows u with the gain 1 in the filter's model.
    assert log.estimates["a.marginal.supply"][-1] == pytest.approx(5 - lag(U, d=0.7)[-1], abs=1e-2)
    assert log.persistence["a.y"].rmse == pytest.approx(np.sqrt(np.mean(np.diff(Y) ** 2)))

    blind = replayed(tmp_path, {"a.u": U, "a.direct": 2 * U}, settings)
    assert blind.estimates["a.d"][-1] == 0


@pytest.mark.parametrize("delay", [0, 4])
def test_a_runs_own_table_needs_no_map_and_replays_exactly(tmp_path, delay):
    scenario = toy(
        {"duration": 60, "subsystems.*.inputs.u.delay": delay, "record.signals": ["*", "*.noisy"]}
    )
    table = run_one(scenario, "dual", tmp_path)
    noise = table["b.y.noisy"] - table["b.y"]
    assert noise.std() == pytest.approx(0.01, rel=0.3)
    write_table(tmp_path / "dual.csv", table)
    mapped = toy(
        MAP | {"subsystems.*.inputs.u.delay": delay}
    )  # a rig's map must not get in the way
    log = cosim.replay(mapped, tmp_path / "dual.csv").logs["dual"]
    assert log.simulated
    assert log.open_loop["b.y"].measured == pytest.approx(table["b.y.noisy"], abs=1e-10)
    assert log.open_loop["b.y"].predicted == pytest.approx(table["b.y"], abs=1e-7)
    # So the recorded noise is the very noise that the estimators met.
    assert log.estimates["b.marginal.supply"] == pytest.approx(table["b.marginal.supply"], abs=1e-7)


DITHER = {"kind": "dither", "amplitude": {"u": 0.2}, "period": {"u": 20}, "window": 40}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        (TOY, {"subsystems.b.sample_time": 3}),
        (TOY, {"subsystems.b.estimator": DITHER}),
        (TOY, {"subsystems.b.count": 2, "subsystems.b.inputs.u.delay": 2}),
        ("flow-streams", {}),
        # A run records what an input moves at once after that move, but its sensors read before.
        ("utility-plant", {f"subsystems.*.measurements.{n}": False for n in ("gas", "power")}),
    ],
)
def test_every_kind_of_unit_replays_as_it_ran(tmp_path, name, settings):
    scenario = cosim.load_scenario(name, settings | {"noise_scale": 0, "start": "given"})
    scenario = with_settings(scenario, {"duration": 90 * scenario.sample_time})
    with warnings.catch_warnings(action="ignore"):  # of derived gains
        ran = cosim.run(scenario, only=["dual"]).controllers["dual"].table
    write_table(tmp_path / "dual.csv", ran)
    log = cosim.replay(scenario, tmp_path / "dual.csv").logs["dual"]
    for key, trace in log.open_loop.items():
        assert trace.predicted == pytest.approx(ran[key], rel=1e-6, abs=1e-8)
    marginals = [key for key in ran if ".marginal." in key]
    assert marginals
    for key in marginals:
        assert log.estimates[key][-1] == pytest.approx(ran[key][-1], rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("subsystems", [True, False])
def test_a_scenario_needs_no_resource_and_no_subsystem(tmp_path, subsystems):
    settings = {
        "resources": {},
        "signals.load": 3,
        "components.tank": {"plant": "Toy.Integrator", "inputs": {"u": "load"}},
    } | ({"subsystems.a.uses": {}} if subsystems else {"subsystems.a": False})
    columns = {"load": U, "tank.y": np.cumsum(U) - U, "a.u": U, "a.y": Y}
    assert replayed(tmp_path, columns, settings).open_loop["tank.y"].rmse < 1e-6


def test_noisy_columns_are_recorded_only_on_request(tmp_path):
    assert not [name for name in run_one(toy({"duration": 3}), "dual", tmp_path) if "noisy" in name]


@pytest.mark.parametrize(
    ("heading", "factor", "column"),
    [
        ("level", 1e3, {"unit": "W"}),
        ("level [W]", 1e3, {}),
        ("level [W]", 1e3, {"unit": "J/s"}),
        ("level [mA]", 4, {"scale": 0.25}),
    ],
)
def test_units_come_from_the_map_or_the_log(tmp_path, heading, factor, column):
    settings = {"logs.variables.a": {"u": "heat", "y": {"column": "level"} | column}}
    assert (
        replayed(tmp_path, {"heat": U, heading: factor * Y}, settings).open_loop["a.y"].rmse < 1e-4
    )


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"heat": U, "levl": Y}, MAP, "no column 'level', which logs.variables.a.y .* 'levl'"),
        ({"x": U}, MAP, r"(?s)2 problems.*'heat'.*'level'"),
        ({"heat": U, "level [kW]": Y}, MAP, "'level' is in kW, but logs.variables.a.y.unit says W"),
        ({"a.u [m]": U, "a.y": Y}, {}, "is in m, which does not convert to the scenario's kW"),
        ({"a.y": Y}, {}, "no column for the input a.u. Name it"),
        ({"a.u": U}, {}, "holds no variable to compare with"),
        ({"a.u": U, "a.y": np.nan * Y}, {}, "holds no variable to compare with"),
        ({"a.u": U, "a.y": Y}, {"logs.warm_up": "2 min"}, "no longer than logs.warm_up"),
        ({"a.u": U}, {"logs.variables.z.y": "x"}, "unknown unit or component 'z'"),
        ({"a.u": U}, {"logs.variables.a.yy": "x"}, "unknown variable 'yy'; did you mean 'y'"),
        ({"a.u": U}, {"logs.variables.a.d": "x"}, "Feed it with a signal"),
        ({"a.u": U}, {"logs.signals.load": "x"}, "unknown signal 'load'"),
    ],
)
def test_a_log_that_does_not_match_is_refused(tmp_path, columns, settings, message):
    with pytest.raises(InputError, match=message):
        replayed(tmp_path, columns, settings)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a.u": U, "a.y": 1e3 * Y}, r"a\.y is around .* in the log, but .* in the model"),
        ({"a.u": 1e3 * U, "a.y": 1e3 * Y}, "the scenario keeps it from 0 to 10"),
        ({"a.u": U, "a.y": np.where(np.arange(120) == 7, -999, Y)}, "the first -999 at t = 7 s"),
    ],
)
def test_values_that_look_like_another_unit_or_a_fault_are_pointed_out(tmp_path, columns, message):
    with pytest.warns(DfocWarning, match=message):
        replayed(tmp_path, columns)


def test_logs_with_one_stem_keep_apart(tmp_path):
    (tmp_path / "other").mkdir()
    paths = [write_log(f / "log.csv", {"a.u": U, "a.y": Y}) for f in (tmp_path, tmp_path / "other")]
    assert list(cosim.replay(one_lag(), paths).logs) == ["log", "log-2"]
