"""`dfoc fit` and `dfoc replay` as a user runs them, and what they leave on disk."""

import json
import shutil

import pytest

import cosim
from cosim import InputError, SimulationError
from tests.studies.calibration.lags import lag, one_lag, steps, write_log
from tests.support.command import dfoc
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import toy

U = steps(100)


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def test_a_simulated_log_calibrates_a_scenario_that_replays_and_runs(tmp_path):
    """The log is of gas-lift itself, so the truth is its parameters."""
    record = 'record.signals=["valve*","*.Qg_set","*.noisy"]'
    shorter = ["--set", "duration=300", "--set", 'signals.*.time_unit="s"']
    ramps = ["--set", "signals.valve1.points=[[60,0.8],[200,0.3]]"]
    dfoc(
        "run",
        "gas-lift",
        "--only",
        "dual",
        *shorter,
        *ramps,
        "--set",
        record,
        "--out",
        "simulated",
        cwd=tmp_path,
    )
    wrong = ["--set", "subsystems.*.plant.parameters.K0=0.9e9"]
    done = dfoc("fit", "gas-lift", "simulated/dual.csv", *wrong, "--out", "fit", cwd=tmp_path)
    assert "warning: well2.K1 is unidentifiable" in done.stderr
    assert "dual (simulated)" in done.stdout
    fitted = summary(tmp_path / "fit")
    assert fitted["unidentifiable"] == ["well2.K0", "well2.K1"]
    for name, truth in {"K0": 0.649e9, "K1": 0.211e9, "theta_top": 0.658e8}.items():
        found = fitted["parameters"]["well1"][name]
        assert abs(found["value"] - truth) < 3 * found["standard_error"] < 0.15 * truth
    # The filters track K, which the plant computes; at the opening 0.4 it is K0 + K1.
    well = cosim.load_scenario(tmp_path / "fit" / "scenario.toml").subsystems["well2"]
    total = well.plant.parameters["K0"] + well.plant.parameters["K1"]
    assert well.estimator.estimated["K"].start == pytest.approx(total)
    assert total == pytest.approx(1.016e9, rel=0.02)

    dfoc("replay", "fit/scenario.toml", "simulated/dual.csv", cwd=tmp_path)
    folder = tmp_path / "results" / "scenario-replay"
    assert summary(folder)["logs"]["dual"]["rmse"] == fitted["logs"]["dual"]["rmse"]
    assert fitted["logs"]["dual"]["rmse"]["well1"]["Ql"] == pytest.approx(0.25, rel=0.12)
    assert "9 of 9 measurements are predicted" in (folder / "report.html").read_text(
        encoding="utf-8"
    )
    assert (folder / "figures" / "dual-estimates.svg").is_file()


def test_a_log_of_another_rig_gets_every_missing_column_named(tmp_path):
    write_log(tmp_path / "log.csv", {"liquid_rate_1": U})
    done = dfoc("replay", "gas-lift", "log.csv", cwd=tmp_path, status=2)
    assert "15 problems" in done.stderr
    assert "no column 'liquid_rate_1_lpm', which logs.variables.well1.Ql names" in done.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("out", ["mine.toml", "."])
def test_a_users_scenario_is_protected_before_the_fit_begins(tmp_path, out):
    for name in ("mine.toml", "scenario.toml"):
        (tmp_path / name).write_text("# mine")
    done = dfoc("fit", "gas-lift", "absent.csv", "--out", out, cwd=tmp_path, status=2)
    assert "pass --force" in done.stderr
    assert {path.read_text() for path in tmp_path.iterdir()} == {"# mine"}


@pytest.fixture
def calibration(tmp_path, inline):
    (tmp_path / "rig").mkdir()
    profile = write_log(tmp_path / "rig" / "profile.csv", {"load": 0 * U})
    settings = {"duration": 50, "signals.load.file": str(profile), "fit.parameters.a.gain": {}}
    log = write_log(tmp_path / "log.csv", {"a.u": U, "a.y": lag(U, 1.1)})
    return cosim.fit(one_lag(settings), log)


def test_the_calibrated_file_stands_alone_and_needs_force_to_be_replaced(tmp_path, calibration):
    path = cosim.save(calibration, tmp_path / "out" / "cal.toml")
    path.write_text("# mine")
    with pytest.raises(InputError, match="--force"):
        cosim.save(calibration, path)
    cosim.save(calibration, path, force=True)
    shutil.rmtree(tmp_path / "rig")
    moved = shutil.move(path.parent, tmp_path / "moved") / "cal.toml"
    scenario = cosim.load_scenario(moved)
    assert scenario.uncertainty == calibration.scenario.uncertainty
    assert cosim.replay(scenario, tmp_path / "log.csv").logs["log"].open_loop["a.y"].rmse < 1e-4


def test_a_folders_scenario_is_never_replaced_unasked(tmp_path, calibration):
    folder = tmp_path / "out"
    assert cosim.save(calibration, folder) == folder / "report.html"
    with pytest.raises(InputError, match="results would replace"):
        cosim.save(cosim.replay(calibration.scenario, tmp_path / "log.csv"), folder)
    with (folder / "scenario.toml").open("a") as file:
        file.write("# a note\n")
    with pytest.raises(InputError, match="--force"):
        cosim.save(calibration, folder)
    assert (folder / "scenario.toml").read_text().endswith("# a note\n")


def test_results_never_replace_a_log(tmp_path, inline):
    paths = [tmp_path / "log.csv", tmp_path / "log-predicted.csv"]
    before = [write_log(path, {"a.u": U, "a.y": lag(U)}).read_bytes() for path in paths]
    with pytest.raises(InputError, match=r"log-predicted\.csv: results would replace"):
        cosim.save(cosim.replay(one_lag(), paths), tmp_path)
    assert [path.read_bytes() for path in paths] == before


def test_the_number_of_workers_leaves_no_trace(tmp_path):
    columns = {f"{unit}.{n}": x for unit in "abc" for n, x in (("u", U), ("y", lag(U, 1.2, 3)))}
    log = write_log(tmp_path / "log.csv", columns)
    scenario = toy({"fit.parameters": {"*": {"gain": {}, "tau": {}}}})
    one, two = (cosim.fit(scenario, log, workers=count) for count in (1, 2))
    assert one.parameters == two.parameters


def test_an_fmu_that_crashes_is_named_with_its_log(tmp_path):
    settings = {
        "subsystems.a.plant": str(tiny_fmu(tmp_path, "crash")),
        "subsystems.a.plant.parameters.fail_at": 7.5,
        "subsystems.a.disturbances": {},
        "subsystems.a.estimator.inputs.d": 0,
    }
    log = write_log(tmp_path / "log.csv", {"a.u": U, "a.y": lag(U)})
    with pytest.raises(SimulationError, match=r"log\.csv: the plant of a crashed at t = 7 s"):
        cosim.replay(one_lag(settings), log)
