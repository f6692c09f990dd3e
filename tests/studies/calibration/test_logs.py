"""Logs as rigs and historians write them. All hold y = 2 (1 − exp(−(t − 100 s) / 50 s))."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import scipy.io
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.master.assembly.assembly import assemble
from cosim.studies.calibration.logs import read_logs

pytestmark = [
    pytest.mark.usefixtures("inline"),
    pytest.mark.filterwarnings("error::cosim.errors.DfocWarning"),
]

MODEL = """model Lag
  parameter Real tau(unit = "s") = 30;
  input Real u(unit = "m3/d");
  output Real y(unit = "Pa", start = 0, fixed = true);
equation
  tau * der(y) = 2 * u - y;
end Lag;
"""
# With no cost, estimator, resource or controller.
SCENARIO = """format = 1
duration = "400 s"
sample_time = "2 s"
compiler = "embedded"
sources = ["Lag.mo"]
subsystems.lag = { plant = "Lag", inputs.u = { min = 0, max = 2 }, measurements.y.noise = 0.003 }
fit.parameters.lag.tau = {}
logs.variables.lag = { u = "u", y = "y" }
"""
TIME = np.arange(0.0, 400, 10)


def u(time):
    return 1.0 * (time >= 100)


def y(time):
    noise = np.random.default_rng(1).normal(0, 0.003, len(time))
    return 2 * u(time) * (1 - np.exp((100 - time) / 50)) + noise


def stamps(time):
    return pd.Timestamp("2025-03-14 08:00") + pd.to_timedelta(time, "s")


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lag")
    (folder / "Lag.mo").write_text(MODEL)
    (folder / "lag.toml").write_text(SCENARIO)
    return folder / "lag.toml"


def tagged(tag, time, values):
    return pd.DataFrame({"tag": tag, "time": stamps(time), "value": values, "quality": "Good"})


WIDE = pd.DataFrame({"created_at": stamps(TIME), "u": u(TIME), "y": y(TIME)})
LOGS = {
    "row counter": WIDE.rename_axis("id").to_csv(),
    "pandas": pd.DataFrame({"Relative time [s]": TIME, "u": u(TIME), "y": y(TIME)}).to_csv(),
    "words": WIDE.assign(y=[*y(TIME)[:12], "I/O Timeout", "Bad", *y(TIME)[14:]]).to_csv(),
    "a time for each": pd.DataFrame(
        {"u Time": stamps(TIME), "u": u(TIME), "y Time": stamps(TIME + 8), "y": y(TIME + 8)}
    ).to_csv(sep=";", decimal=",", index=False),
    "long, newest first": pd.concat(
        [
            tagged("u", TIME, u(TIME)),
            tagged("y", 0.8 * TIME + 1, y(0.8 * TIME + 1)),
            tagged("y", np.array([150]), [-1]).assign(quality="Bad"),
            tagged("unused", TIME - 5000, TIME),
        ]
    )
    .sort_values("time", ascending=False)
    .to_csv(index=False),
}


@pytest.mark.parametrize("text", LOGS.values(), ids=LOGS)
def test_a_fit_finds_the_time_constant(scenario, tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    result = cosim.fit(scenario, str(tmp_path / "log.csv"))
    assert result.parameters["lag.tau"].value == pytest.approx(50, abs=0.4)
    assert result.logs["log"].times[0].step == 10


def test_the_summary_and_the_report_say_which_time_was_used(scenario, tmp_path):
    arrays = {"time_min": TIME / 60, "u": u(TIME), "y": y(TIME)}
    result = cosim.replay(scenario, [WIDE, arrays])
    assert (
        result.logs["log"].open_loop["lag.y"].rmse == result.logs["log-2"].open_loop["lag.y"].rmse
    )
    report = cosim.save(result, tmp_path).read_text(encoding="utf-8")
    assert "time_min&#x27;, in min: 40 rows over 6.5 min, in steps of 10 s" in report
    (time,) = json.loads((tmp_path / "summary.json").read_text())["logs"]["log"]["times"]
    assert time == {
        "column": "created_at",
        "unit": "timestamps",
        "unit_assumed": False,
        "rows": 40,
        "span": 390,
        "step": 10,
    }
    with pytest.raises(cosim.InputError, match="<log-2>: is the same as <log>"):
        cosim.fit(scenario, [WIDE, WIDE.copy()])


def test_a_presumed_time_is_among_the_remarks(scenario):
    with pytest.warns(cosim.DfocWarning, match="<log>: no column is named like a time"):
        result = cosim.replay(scenario, {"x": TIME, "u": u(TIME), "y": y(TIME)})
    assert "'x', is taken for it" in result.remarks[0]


def test_units_of_the_file_and_of_the_map(scenario):
    def read(heading, unit=None):
        settings = {"logs.variables.lag.y": {"column": "y", "unit": unit}} if unit else {}
        data = {"time": TIME, "u [bbl/d]": 0 * TIME + 1000, heading: 0 * TIME + 10}
        (log,) = read_logs(assemble(cosim.load_scenario(scenario, settings)), data)
        return log.tape.inputs["lag.u"][0], log.measured["lag.y"][0]

    expected = pytest.approx((158.987294928, 102325))
    assert read("y [mbar G]") == expected
    assert read("y [mbar G]", "mbarg") == expected
    assert read("y [Druck rel.]", "mbarg") == expected
    with pytest.raises(cosim.InputError, match=r"is in bar, but .*unit says mbarg"):
        read("y [bar]", "mbarg")


def test_gas_lift_reads_the_rigs_matlab_layout_like_its_csv_layout(tmp_path):
    """The rows are those of the rig's own list of channels, which counts from 1."""
    rows = np.random.default_rng(2).uniform(1, 2, (35, 60))
    rows[1], rows[28:31] = np.arange(15, 75), rows[28:31] / 100
    columns = {"time_s": rows[1] - 15}
    for well in range(3):
        columns |= {
            f"gas_setpoint_{well + 1}_slpm": rows[2 + 2 * well],
            f"gas_rate_{well + 1}_slpm": rows[3 + 2 * well],
            f"liquid_rate_{well + 1}_lpm": rows[9 + 2 * well],
            f"top_pressure_{well + 1}_mbarg": rows[18 + 2 * well],
            f"valve_opening_{well + 1}_frac": (rows[28 + well] - 0.004) / 0.016,
        }
    data = np.array([{"B": rows[1:], "time": rows[1] / 60}, {"B": rows[:25, :6]}])
    scipy.io.savemat(tmp_path / "run.mat", {"DATA": data})
    logs = read_logs(assemble(cosim.load_scenario("gas-lift")), [tmp_path / "run.mat", columns])
    first, second = (log.tape.signals | log.tape.inputs | log.measured for log in logs)
    assert len(first) == 15
    for name, values in first.items():
        assert values == pytest.approx(second[name], rel=1e-12)


def test_a_signal_takes_one_tag_of_a_long_table(scenario, tmp_path):
    pd.concat([tagged("FI101", TIME, 5), tagged("TI101", TIME, 80)]).to_csv(tmp_path / "long.csv")

    def signal(column):
        settings = {
            "duration": 60,
            "signals.q": {"file": str(tmp_path / "long.csv"), "column": column},
        }
        return assemble(cosim.load_scenario(scenario, settings)).tables["q"]

    assert set(signal("FI101").values) == {5}
    with pytest.raises(cosim.InputError, match="mixes the tags of column 'tag'"):
        signal("value")


def test_a_controller_still_needs_a_cost_and_an_estimator(scenario):
    with pytest.raises(
        cosim.InputError, match=r"lag\.cost: is missing.*\n.*lag\.estimator: is miss"
    ):
        cosim.load_scenario(scenario, {"controllers.naive.architecture": "naive"})


def test_inspect_prints_a_map_that_fits(scenario, tmp_path):
    log = tmp_path / "log.dat"
    columns = {"n": range(40), "Run time [min]": TIME / 60, "u": u(TIME), "y [Pa]": y(TIME)}
    pd.DataFrame(columns | {"note": "fine", "m [ton]": 1}).to_csv(log, index=False)
    printed = CliRunner().invoke(app, ["inspect", str(log)], catch_exceptions=False).stdout
    assert "Time: column 'Run time [min]', in min: 40 rows over 6.5 min" in printed
    assert "'fine' is not a number" in printed
    assert "unit not understood" in printed
    logs = tomllib.loads(printed[printed.index("\n[logs]") :])["logs"]
    entries = logs["variables"].pop("UNIT")
    logs["variables"]["lag"] = {name: entries[name] for name in "uy"}
    result = cosim.fit(cosim.load_scenario(scenario, {"logs": logs}), log)
    assert result.parameters["lag.tau"].value == pytest.approx(50, abs=0.4)
