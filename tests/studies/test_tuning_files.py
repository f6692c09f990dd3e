"""What `dfoc tune` writes, and what it leaves alone."""

import csv
import json
from dataclasses import replace

import pytest

import cosim
from cosim.report.tuning_tables import gains_table
from cosim.scenario import with_settings
from tests.support.command import dfoc
from tests.support.toy import TOY, run_one


@pytest.fixture(scope="module")
def tuning():
    return cosim.tune("energy-hub", only=["dual"])


@pytest.fixture(scope="module")
def another(tuning):
    return replace(tuning, scenario=with_settings(tuning.scenario, {"seed": 7}), gains=[])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_prints_the_gains_and_writes_a_scenario_that_runs(tmp_path):
    printed = dfoc("tune", TOY, "--separation", 4, "--set", "duration=30", cwd=tmp_path).stdout
    folder = tmp_path / "results" / "toy-tune"
    assert "0.09091 /s" in printed  # 1/(11 s) at a curvature of 1
    assert "kW²/cost" in printed
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["controllers"]["dual"]["time_scales"]["separation"] == pytest.approx(4)
    assert summary["controllers"]["dual"]["gains"]["ki"]["a"] == 0.09091
    assert (
        run_one(cosim.load_scenario(folder / "scenario.toml"), "dual", tmp_path)["time"][-1] == 30
    )
    refused = dfoc("run", TOY, "--out", folder, status=2)
    assert "would replace this file" in refused.stderr


def test_a_moved_folder_still_loads_and_its_table_has_the_scenarios_gains(tuning, tmp_path):
    cosim.save(tuning, tmp_path / "first")
    folder = (tmp_path / "first").rename(tmp_path / "moved")
    scenario = cosim.load_scenario(folder / "scenario.toml")
    assert scenario.signals["ambient"].file.startswith(str(folder))
    assert scenario.controllers == tuning.scenario.controllers
    with (folder / "gains.csv").open() as file:
        rows = {(row["gain"], row["loop"]): row for row in csv.DictReader(file)}
    row, ki = rows["ki", "house2.u"], scenario.controllers["dual"].ki["house2"]
    assert (float(row["per_second"]), row["unit"], row["sample_time"]) == (ki, "kW^2/K2", "60")
    assert float(row["per_sample"]) == pytest.approx(60 * ki)


def test_a_toml_path_gets_the_table_beside_it(tuning, tmp_path):
    assert cosim.save(tuning, tmp_path / "rig.toml") == tmp_path / "rig.toml"
    assert {path.name for path in tmp_path.iterdir()} == {"rig.toml", "rig-gains.csv", "data"}
    assert cosim.load_scenario(tmp_path / "rig.toml").controllers == tuning.scenario.controllers


@pytest.mark.parametrize("out", [".", "rig.toml"])
def test_an_earlier_tuning_is_kept_unless_it_is_the_same(tuning, another, tmp_path, out):
    path = cosim.save(tuning, tmp_path / out)
    assert cosim.save(tuning, tmp_path / out) == path
    with pytest.raises(cosim.InputError, match=f"{path.name} exists"):
        cosim.save(another, tmp_path / out)


@pytest.mark.parametrize("edited", ["scenario.toml", "gains.csv", "data/*"])
def test_an_edited_file_is_replaced_only_by_force(tuning, another, tmp_path, edited):
    cosim.save(tuning, tmp_path)
    with next(tmp_path.glob(edited)).open("a") as file:
        file.write("# mine\n")
    before = contents(tmp_path)
    with pytest.raises(cosim.InputError, match="--force"):
        cosim.save(another, tmp_path)
    assert contents(tmp_path) == before
    assert cosim.load_scenario(cosim.save(another, tmp_path, force=True)).seed == 7


@pytest.mark.parametrize("name", ["scenario.toml", "gains.csv", "summary.json"])
def test_somebody_elses_file_is_kept(tuning, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(cosim.InputError, match=f"{name} exists"):
        cosim.save(tuning, tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_a_file_is_no_folder(tuning, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"a folder or a \.toml file"):
        cosim.save(tuning, tmp_path / "notes", force=True)


def test_a_large_fleet_is_printed_as_a_range(tuning):
    gain = next(gain for gain in tuning.gains if gain.gain == "ki")
    fleet = [replace(gain, loop=f"h[{k}].u", per_second=k, per_sample=60 * k) for k in range(1, 21)]
    _, rows = gains_table(replace(tuning, gains=fleet))
    assert rows == [["dual", "ki", "h[*].u", "1 to 20 /s", "60 to 1200", "kW²/K²", "60 s"]]
