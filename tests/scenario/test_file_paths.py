"""A project that is moved or cloned still finds its files."""

import shutil
import tomllib

import pytest

import cosim
from cosim.files import staged
from cosim.scenario import with_settings
from cosim.scenario.file_paths import relative
from cosim.scenario.loading import as_document, scenario_text
from tests.support.toy import TOY

EVERY_KIND_OF_PATH = """
extends = "../toy.toml"
components.fan.plant = "fmus/fan.fmu"
subsystems.b.estimator.plugin = "../filters/mine.py:Mine"
[uncertainty]
"subsystems.a.plant.model".choice = ["Toy.Lag", "fmus/lag.fmu"]
pair = { keys = ["subsystems.b.plant", "noise_scale"], choice = [["fmus/other.fmu", 1]] }
"""


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "première"
    (folder / "studies").mkdir(parents=True)
    for file in (TOY, TOY.with_name("Toy.mo")):
        shutil.copy(file, folder)
    return folder


def save(scenario, folder):
    with staged(folder) as stage:
        text = scenario_text(scenario, stage, "data")
        (stage / "saved.toml").write_text(text, encoding="utf-8")
    return text


def test_a_tuned_scenario_runs_after_its_project_has_moved(project, tmp_path):
    scenario = cosim.load_scenario(project / "toy.toml", {"duration": 10})
    cosim.save(cosim.tune(scenario, only="dual", workers=1), project / "tuned")
    moved = project.rename(tmp_path / "second")
    assert not cosim.run(moved / "tuned" / "scenario.toml", only="dual", workers=1).failures


@pytest.mark.parametrize("out", [".", "studies", "results/today"])
def test_every_kind_of_path_moves_with_the_project(project, tmp_path, out):
    (project / "studies" / "all.toml").write_text(EVERY_KIND_OF_PATH)
    text = save(cosim.load_scenario(project / "studies" / "all.toml"), project / out)
    assert project.name not in text
    (tmp_path / "deeper").mkdir()
    moved = project.rename(tmp_path / "deeper" / "second")
    saved, original = map(
        cosim.load_scenario, [moved / out / "saved.toml", moved / "studies/all.toml"]
    )
    assert as_document(saved) == as_document(original)


def test_only_a_full_path_that_leaves_the_project_stays_so(project, tmp_path):
    library, own = (tmp_path / "Library").resolve(), project / "Toy.mo"
    text = f"extends = 'toy.toml'\nsources = ['{library}', '{own}', '../Beside.mo']"
    (project / "full.toml").write_text(text, encoding="utf-8")
    scenario = with_settings(cosim.load_scenario(project / "full.toml"), {"seed": 2})
    saved = tomllib.loads(save(scenario, project / "out"))
    assert saved["sources"] == [str(library), "../Toy.mo", "../../Beside.mo"]


def test_places_that_share_only_the_root_are_no_project(tmp_path):
    far = f"{tmp_path.anchor}elsewhere/Fan.mo".replace("\\", "/")
    assert relative(far, tmp_path) == far
