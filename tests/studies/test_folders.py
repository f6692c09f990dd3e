"""A results folder holds one study of one scenario, and nobody else's file is lost to it."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.studies.folders import default_folder, staged_results
from cosim.studies.summary import Provenance, write_summary

pytestmark = pytest.mark.filterwarnings("error::cosim.errors.DfocWarning")

STORED = Path(__file__).parents[1] / "stored" / "format-1" / "results"
OUT = Path("out")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in "ab":
        Path(folder).mkdir()
        for name in ("scenario.toml", "rig.toml"):
            Path(folder, name).write_text('extends = "gas-lift"\n')


def save(source, folder=None, *names, study="run", settings=None, logs=(), **options):
    """Write a study whose files hold their scenario's source."""
    scenario = cosim.load_scenario(source, settings)
    folder = folder or default_folder(scenario, study, "" if study == "run" else study)
    with staged_results(folder, scenario, logs, **options) as stage:
        write_summary(stage, study, scenario, Provenance({}, {}), {})
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(f"{source} {settings}")
    return folder.as_posix()


def listing(folder):
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*")}
    return names - {"summary.json", "scenario.toml"}


def test_each_scenario_has_a_default_folder_of_its_own():
    sources = ["a/scenario.toml", "b/scenario.toml", "a/rig.toml", "b/rig.toml", "gas-lift"]
    folders = [f"results/{name}" for name in ("scenario", "b", "rig", "b-rig", "gas-lift")]
    assert [save(source) for source in sources] == folders
    assert [save(source, settings={"seed": 3}) for source in sources] == folders
    assert save("b/scenario.toml", study="validate") == "results/scenario-validate"
    assert save("results/b/scenario.toml") == "results/b-2"
    shutil.rmtree("results/scenario")
    assert save("b/scenario.toml") == "results/b"


def test_a_study_takes_the_place_of_another_aloud_and_as_a_whole():
    save("a/rig.toml", OUT, "naive.csv", "dual.csv", "figures/cost.svg")
    (OUT / "notes.txt").write_text("mine")
    save("a/rig.toml", OUT, "dual.csv", "figures/cost.svg")
    assert listing(OUT) == {"dual.csv", "figures", "figures/cost.svg", "notes.txt"}
    with pytest.warns(cosim.DfocWarning, match=r"results of `dfoc run` for .*a.rig\.toml, which"):
        save("b/rig.toml", OUT, "dual.csv", "figures/cost.svg")
    with pytest.warns(cosim.DfocWarning, match="`dfoc run`"):
        save("b/rig.toml", OUT, "runs.csv", study="validate")
    assert listing(OUT) == {"runs.csv", "notes.txt"}
    with pytest.raises(cosim.InputError, match="--force"):
        save("b/rig.toml", OUT, "gains.csv", study="tune", force=False)
    with pytest.warns(cosim.DfocWarning, match="`dfoc validate`"):
        save("b/rig.toml", OUT, "gains.csv", study="tune", force=True)
    assert listing(OUT) == {"gains.csv", "notes.txt"}


@pytest.mark.parametrize("name", ["naive.csv", "dual.csv", "scenario.toml"])
def test_a_file_that_was_added_or_edited_is_not_replaced(name):
    save("a/rig.toml", OUT, "dual.csv")
    with (OUT / name).open("a") as file:
        file.write("# mine")
    with pytest.raises(cosim.InputError, match=f"{name}: results would replace"):
        save("a/rig.toml", OUT, "naive.csv", "dual.csv")
    assert (OUT / name).read_text().endswith("# mine")


def test_an_edited_file_and_a_log_are_not_cleared_away():
    save("a/rig.toml", OUT, "naive.csv", "dual.csv")
    with pytest.raises(cosim.InputError, match=r"dual\.csv: results would replace"):
        save("a/rig.toml", OUT, study="replay", logs=[OUT / "dual.csv"])
    (OUT / "naive.csv").write_text("mine")
    save("a/rig.toml", OUT)
    assert listing(OUT) == {"naive.csv"}


def test_a_folders_own_scenario_may_be_edited_and_run_in_place_after_a_move():
    save("a/rig.toml", OUT, "dual.csv")
    path = OUT.rename("b/moved") / "scenario.toml"
    path.write_text(path.read_text().replace('title = "rig"', 'title = "Mine"'))
    save(path, path.parent, "dual.csv")
    assert cosim.load_scenario(path).title == "Mine"


def test_a_copy_of_a_resolved_scenario_is_the_users():
    OUT.mkdir()
    shutil.copy(STORED / "scenario.toml", OUT)
    with pytest.raises(cosim.InputError, match="results would replace"):
        save("a/rig.toml", OUT)


def test_a_folder_of_version_0_1_0_is_run_again_in_place():
    shutil.copytree(STORED, OUT, copy_function=shutil.copyfile)
    shutil.copy(OUT / "dual.csv", OUT / "naive.csv")  # as an earlier run there left it
    (OUT / "primal.csv").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"primal\.csv: results would replace"):
        save(OUT / "scenario.toml", OUT, "primal.csv")
    save(OUT / "scenario.toml", OUT, "dual.csv", "naive.csv")
    assert listing(OUT) == {"dual.csv", "naive.csv", "primal.csv"}


def test_the_same_tuning_needs_no_force_although_its_summary_is_older():
    save("a/rig.toml", OUT, "gains.csv", study="tune", force=False)
    (OUT / "summary.json").write_text('{"format": 1, "study": "tune", "title": "rig"}')
    save("a/rig.toml", OUT, "gains.csv", study="tune", force=False)
    assert "gains.csv" in (OUT / "summary.json").read_text()


def test_a_simulation_replaces_only_another():
    model = cosim.Model("M", Path("M.fmu"), "", "2.0", *[()] * 7)
    first = cosim.Simulation(model, {"time": np.arange(2.0), "y": np.array([1 / 3, 3])}, None)
    path = cosim.save(first, "step.csv")
    cosim.save(replace(first, table={"time": np.zeros(1)}), path)
    path.write_text("time,u\n0.0,1.50\n")
    with pytest.raises(cosim.InputError, match="--force"):
        cosim.save(first, path)
    assert cosim.save(first, path, force=True).read_text().startswith("time,y")
