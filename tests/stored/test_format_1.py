"""Files that version 0.1.0 wrote. Never write them again: every version must open them as they are.

The expected values are those that the files hold, or that 0.1.0 went on to compute.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import cosim

FOLDER = Path(__file__).with_name("format-1")
SCENARIO = FOLDER / "results" / "scenario.toml"


def test_results_open_whole_and_their_scenario_repeats_them():
    stored = cosim.load_results(FOLDER / "results")
    assert stored.controllers["dual"].cost == -1082.4607909067267
    assert stored.controllers["dual"].table["well1.Qg_set"][-1] == 2.43684887491
    assert stored.columns["gas.use"].unit == "sL/min"
    assert stored.scenario.requirements["wear"].max == 20
    assert stored.scenario.uncertainty["noise_scale"].scale == [0.6, 1.6]
    for name, run in cosim.run(SCENARIO, workers=1).controllers.items():
        for column, values in stored.controllers[name].table.items():
            assert run.table[column] == pytest.approx(values, rel=1e-6), (name, column)


def test_a_deployment_carries_on():
    well = {"Qg": 2.5, "Ql": 7.2, "p_top": 102400}
    readings = {f"well{unit}.{name}": value for unit in (1, 2, 3) for name, value in well.items()}
    with cosim.deploy(SCENARIO, "exchange", state=FOLDER / "deployment.json") as control:
        inputs = control.step(readings)
    assert list(inputs.values()) == pytest.approx([2.274533376, 2.457007117, 2.625382230])


def test_a_tuning_opens_whole():
    stored = cosim.load_results(FOLDER / "tuning")
    assert list(stored.time_scales) == ["dual", "primal"]
    (gain,) = [
        gain for gain in stored.gains if (gain.controller, gain.gain) == ("dual", "price_ki")
    ]
    assert gain.per_second == pytest.approx(stored.scenario.controllers["dual"].price_ki)


def test_a_validation_opens_with_all_but_its_bands():
    stored, summary = cosim.load_results(FOLDER / "validation"), summary_of("validation")
    judged, written = stored.controllers["dual"], summary["controllers"]["dual"]
    assert (stored.runs, stored.passed, judged.passes) == (10, True, 10)
    for name, expected in written["requirements"].items():
        assert {key: getattr(judged.requirements[name], key) for key in expected} == expected
    assert {key: x[judged.worst_run] for key, x in stored.draws.items()} == written["worst_run"][
        "draw"
    ]
    assert stored.command("dual") == written["worst_run"]["command"]
    assert stored.results["naive"].bands == {}


def test_a_fit_opens_with_all_but_the_starting_predictions():
    stored, summary = cosim.load_results(FOLDER / "fit"), summary_of("fit")
    assert stored.parameters["well1.K0"].value == summary["parameters"]["well1"]["K0"]["value"]
    assert stored.covariance.tolist() == summary["covariance"]["matrix"]
    after, before = (
        getattr(stored.logs["monday"], key)["well1.Ql"] for key in ("open_loop", "before")
    )
    errors = (after.measured - after.predicted)[after.time >= 5]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(after.rmse)
    assert before.rmse == summary["logs"]["monday"]["rmse_before"]["well1"]["Ql"]
    assert np.isnan(before.predicted).all()


def test_a_replay_opens_with_all_but_the_filters_readings():
    log, written = cosim.load_results(FOLDER / "replay").logs["monday"], summary_of("replay")
    assert (
        log.one_step["well2.Ql"].rmse == written["logs"]["monday"]["one_step_rmse"]["well2"]["Ql"]
    )
    assert np.isfinite(log.one_step["well2.Ql"].predicted[2:]).all()
    assert log.open_loop["well2.Ql"].noise > 0
    assert log.units["well1.marginal.gas"] == "cost/(sL/min)"
    assert log.estimates.keys() == log.units.keys()


@pytest.mark.parametrize("name", ["results", "tuning", "validation", "fit", "replay"])
def test_old_results_can_be_shown_and_saved_again(name, tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.report.page.svg", lambda chart, width: "")
    stored = cosim.load_results(FOLDER / name)
    assert stored.plot().data
    assert "<table>" in stored._repr_html_()
    assert cosim.load_results(cosim.save(stored, tmp_path)).to_pandas().equals(stored.to_pandas())


def summary_of(name):
    return json.loads((FOLDER / name / "summary.json").read_text(encoding="utf-8"))
