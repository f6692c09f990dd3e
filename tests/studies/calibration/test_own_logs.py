"""A run's own table replays exactly and gives back its plants, wherever the run started."""

import shutil

import pytest

import cosim
from cosim.studies.comparison import write_comparison
from cosim.studies.csv_tables import write_table
from tests.support.toy import run_one, toy

pytestmark = [pytest.mark.usefixtures("inline"), pytest.mark.filterwarnings("error")]

# The optimum has u = (3, 3, 2.5), which naive caps at 8.5/3 in its first row.
NAIVE = {
    "duration": 20,
    "sample_time": 0.5,
    "start": "optimum",
    "controllers": {"naive": {"architecture": "naive"}},
    "fit.parameters.a": {"gain": {}, "tau": {}},
}
TRUTH = {"gain": 1.03, "tau": 3}
RIG = {"subsystems.a.plant.parameters": TRUTH}


def worst_error(scenario, log):
    (replayed,) = cosim.replay(scenario, log).logs.values()
    return max(trace.rmse for trace in replayed.open_loop.values())


def test_a_table_on_its_own_starts_from_the_scenarios_optimum(tmp_path):
    write_table(log := tmp_path / "log.csv", run_one(toy(NAIVE | RIG), "naive", tmp_path))
    assert worst_error(toy(NAIVE | RIG), log) < 1e-6
    fitted = cosim.fit(toy(NAIVE), log).scenario.subsystems["a"].plant.parameters
    assert fitted == pytest.approx(TRUTH, rel=1e-3)


def test_the_summary_beside_a_table_tells_its_start_to_any_scenario(tmp_path):
    comparison = cosim.run(toy(NAIVE | RIG), workers=1)
    write_comparison(comparison, tmp_path)
    log = tmp_path / "naive.csv"
    start = cosim.load_results(tmp_path).start_inputs
    assert start == pytest.approx({"a.u": 3, "b.u": 3, "c.u": 2.5}, abs=1e-4)
    calibrated = cosim.fit(toy(NAIVE), log).scenario  # whose estimators have another optimum
    assert worst_error(calibrated, log) < 1e-4
    given = toy(NAIVE | RIG | {"start": "given"})
    assert worst_error(given, log) < 1e-6
    assert worst_error(given, shutil.copy(log, tmp_path / "another.csv")) > 0.1


def test_a_thinned_table_is_warned_of(tmp_path):
    scenario = toy({"duration": 40, "record.every": 4})
    write_table(log := tmp_path / "log.csv", run_one(scenario, "dual", tmp_path))
    with pytest.warns(cosim.DfocWarning, match="a row every 4 s, but the controller moves every 1"):
        cosim.replay(scenario, log)
