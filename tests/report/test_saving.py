import base64
import errno
import html
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import cosim
from cosim.report import page


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_real_run_is_saved_and_repeats_from_the_reports_command(tmp_path):
    scenario = cosim.load_scenario("gas-lift", {"duration": "30 s", "seed": 7})
    comparison = cosim.run(scenario, only=["naive", "dual"], workers=1)
    report = cosim.save(comparison, str(tmp_path))
    assert report == tmp_path / "report.html"
    assert {path.name for path in tmp_path.iterdir()} == {
        *(
            "naive.csv",
            "dual.csv",
            "summary.json",
            "optimum",
            "scenario.toml",
            "report.html",
            "figures",
        )
    }
    names = {"resources", "cost", "disturbances", "inputs", "outputs", "prices", "other-outputs"}
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {
        f"{name}{width}.svg" for name in names for width in ("", "-narrow")
    }
    text = report.read_text(encoding="utf-8")
    assert "<dt>Seed</dt><dd>7</dd>" in text
    assert all(fmu["sha256"] in text for fmu in comparison.provenance.fmus.values())

    command = shlex.split(re.search("<pre>(.*)</pre>", text)[1])
    assert command[:2] == ["dfoc", "run"]
    again = cosim.run(tmp_path / command[2], workers=1)
    assert {name: run.cost for name, run in again.controllers.items()} == {
        name: run.cost for name, run in comparison.controllers.items()
    }


def test_text_from_files_is_never_markup(awkward, awkward_report):
    text = awkward_report.read_text(encoding="utf-8")
    assert text.count("<script") == 2  # Plotly's and ours
    assert "<b>" not in text
    assert text.count(html.escape(awkward.scenario.title)) >= 5
    drawings = [base64.b64decode(code) for code in re.findall(r'base64,([^"]*)', text)]
    assert set(drawings) == set(contents(awkward_report.parent / "figures").values())
    trees = [ElementTree.fromstring(drawing) for drawing in drawings]
    assert not any(tree.findall(".//{*}script") for tree in trees)
    assert "$<b>$" in {label.text for tree in trees for label in tree.findall(".//{*}text")}


@pytest.mark.parametrize(("rows", "figures"), [(0, False), (1, True)])
def test_runs_that_fail_at_once_still_give_a_page(made_up, tmp_path, rows, figures):
    report = cosim.save(made_up({"naive": {"stop": rows}, "dual": {"stop": 0}}), tmp_path)
    text = report.read_text(encoding="utf-8")
    assert "No run finished." in text
    assert "dual: well2 crashed at 60 s" in text
    assert ("<img" in text) == figures


def test_a_full_disk_leaves_earlier_results_whole(made_up, tmp_path, monkeypatch):
    cosim.save(made_up({"dual": {"stop": 0}}), tmp_path)
    before = contents(tmp_path)

    def full(chart, width):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(page, "svg", full)
    with pytest.raises(cosim.InputError, match="No space left"):
        cosim.save(made_up({"dual": {}}), tmp_path)
    assert contents(tmp_path) == before


def test_a_users_scenario_is_not_replaced(made_up, tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(cosim.InputError, match="would replace"):
        cosim.save(made_up({"dual": {}}), tmp_path)
    assert list(contents(tmp_path).values()) == [b"mine"]


def test_a_simulation_is_one_csv_file(tmp_path):
    model = cosim.Model("M", Path("M.fmu"), "", "2.0", *[()] * 7)
    simulation = cosim.Simulation(model, {"time": np.arange(2.0), "y": np.array([0.5, 3])}, None)
    path = tmp_path / "new" / "step.csv"
    assert cosim.save(simulation, path) == path
    assert contents(tmp_path) == {path: b"time,y\n0,0.5\n1,3\n"}


def test_anything_else_is_refused(tmp_path):
    with pytest.raises(TypeError, match="not a dict"):
        cosim.save({}, tmp_path)


@pytest.mark.parametrize("name", ["dual.csv", "figures/cost.svg"])
def test_outside_a_folder_of_results_no_file_is_replaced(made_up, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(cosim.InputError, match=f"{name}: results would replace"):
        cosim.save(made_up({"dual": {}}), tmp_path)
    assert list(contents(tmp_path).values()) == [b"mine"]


def test_results_never_replace_a_signals_table(made_up, tmp_path):
    cosim.save(made_up({"dual": {"stop": 0}}), tmp_path)
    settings = {"signals.old": {"file": str(tmp_path / "dual.csv"), "column": "cost"}}
    with pytest.raises(cosim.InputError, match=r"dual\.csv: results would replace"):
        cosim.save(made_up({"dual": {}}, settings=settings), tmp_path)


def test_a_command_in_a_message_is_shown_as_code():
    shown = page.note("Try `dfoc run <name>`, not ` <b>.")
    assert shown == '<p class="note">Try <code>dfoc run &lt;name&gt;</code>, not ` &lt;b&gt;.</p>'
