"""The commands and the files that they write."""

import csv
import json
import resource
import shutil
import subprocess
import sys

import fmpy
import numpy as np
import pytest

import cosim
from cosim.studies.csv_tables import read_table, write_table
from tests.support.command import ROOT, dfoc, environment
from tests.support.toy import TOY

SOURCE = ("--source", TOY.with_name("Toy.mo"))


def test_help_imports_nothing_heavy():
    code = "import sys, cosim.cli; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=environment(), text=True)
    assert not {"numpy", "pydantic", "fmpy", "scipy"} & set(loaded.split())
    assert "simulate" in dfoc("--help").stdout


def test_init_run_and_repeat(tmp_path):
    assert "energy-hub" in dfoc("init").stdout
    copy = tmp_path / "mon étude" / "energy-hub.toml"
    assert dfoc("init", "energy-hub", copy.parent).stdout.strip() == str(copy)
    arguments = ("--set", "duration=2 h", "--only", "naive,dual", "--seed", 5)
    printed = dfoc("run", copy, *arguments, cwd=tmp_path).stdout
    assert "FMUs made by: embedded" in printed

    first = tmp_path / "results" / "energy-hub"
    summary = json.loads((first / "summary.json").read_text())
    assert (summary["format"], summary["seed"]) == (1, 5)
    assert list(summary["controllers"]) == ["naive", "dual"]
    assert all(len(fmu["sha256"]) == 64 for fmu in summary["fmus"].values())
    dual = summary["controllers"]["dual"]
    assert list(dual["peak_violation"]) == list(dual["violation_integral"]) == ["power"]
    table = read_table(first / "dual.csv")
    assert next(iter(table)) == "time"
    assert {"house1.u", "house3.Tr", "battery.Q", "power.use", "power.limit", "power.price"} < {
        *table
    }
    assert dual["cost"] == pytest.approx(60 * table["cost"][:-1].sum())
    assert (first / "report.html").is_file()
    assert list((first / "figures").iterdir())

    # The results stand alone: moved, and without the scenario that they came from.
    moved = first.rename(tmp_path / "moved")
    for file in copy.parent.iterdir():
        file.unlink()
    dfoc("run", moved / "scenario.toml", "--out", tmp_path / "again")
    assert (tmp_path / "again" / "dual.csv").read_bytes() == (moved / "dual.csv").read_bytes()
    assert cosim.load_results(moved).controllers["dual"].cost == dual["cost"]


def test_a_users_file_is_never_replaced_unasked(tmp_path):
    mine = cosim.init("gas-lift", tmp_path)
    mine.write_text("mine")
    assert "--force" in dfoc("init", "gas-lift", tmp_path, status=2).stderr
    mine.rename(tmp_path / "scenario.toml")
    assert "would replace" in dfoc("run", TOY, "--out", tmp_path, status=2).stderr
    assert (tmp_path / "scenario.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "gaslift"), "did you mean 'gas-lift'"),
        (("run", TOY, "--only", "duel"), "did you mean 'dual'"),
        (("run", TOY, "--set", "seed"), "KEY=VALUE"),
        (("run", TOY, "--set", "subsystems.a.plant=none.fmu"), "none.fmu"),
        (("inspect", "Plants.GasLift.Wel"), "Plants.GasLift.Well"),
    ],
)
def test_bad_input_gives_status_2_and_a_remedy(arguments, message, tmp_path):
    assert message in dfoc(*arguments, cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "setting",
    [
        "subsystems.a.count=1000000000",
        "duration=1e15",
        "duration=5e7",
        "subsystems.a.cost=" + "(" * 9000,
    ],
    ids=["units", "samples", "recorded", "expression"],
)
def test_past_a_limit_comes_a_refusal_within_a_gigabyte(setting, tmp_path):
    cosim.build("Toy.Lag", sources=[SOURCE[1]])

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))

    done = dfoc("run", TOY, "--set", setting, cwd=tmp_path, status=2, preexec_fn=cap)
    assert "over the limit" in done.stderr or "subsystems.a.cost" in done.stderr


def test_a_build_that_fails_gives_status_3(tmp_path):
    (tmp_path / "Bad.mo").write_text("model Bad\n  Real x\nequation\n  x = 1;\nend Bad;\n")
    assert "Bad.mo" in dfoc("build", "Bad", "--source", tmp_path / "Bad.mo", status=3).stderr


def test_build_and_inspect_a_users_model(tmp_path):
    path = dfoc("build", "Toy.Lag", *SOURCE, "--out", tmp_path).stdout.strip()
    assert fmpy.read_model_description(path).modelName == "Toy.Lag"
    listing = dfoc("inspect", path).stdout
    assert all(word in listing for word in ("Inputs", "direct", "tau", "kW", "model exchange"))


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_simulate_follows_a_step_in_a_table(interface, tmp_path):
    """A lag of 4 s with gain 3 answers a step of 1 kW at t = 2 s with 3 (1 − e^(−(t − 2)/4))."""
    table = tmp_path / "input.csv"
    table.write_text("Time [s];U [W]\n0;0\n2;0\n2;1000,0\n10;1000\n")
    dfoc(
        *("simulate", "Toy.Lag", *SOURCE, "--stop", 10, "--step", 0.1, "--interface", interface),
        *("--input", table, "--set", "tau=4", "--set", "gain=3", "--set", "d=1"),
        *("--out", tmp_path / "out.csv"),
    )
    result = read_table(tmp_path / "out.csv")
    assert set(result) == {"time", "y", "direct"}
    assert result["time"].tolist() == [k / 10 for k in range(101)]
    expected = 1 + 3 * (1 - np.exp(-np.maximum(result["time"] - 2, 0) / 4))
    assert result["y"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": {"tua": 1}}, "did you mean 'tau'"),
        ({"values": {"direct": 1}}, "--set direct"),
        ({"step": 3}, "no multiple"),
        ({"step": 1e-9}, "over the limit"),
        ({"stop": "soon"}, "--stop"),
    ],
)
def test_simulate_refuses_what_it_cannot_honour(arguments, message):
    model = cosim.build("Toy.Lag", sources=[SOURCE[1]])
    with pytest.raises(cosim.InputError, match=message):
        cosim.simulate(model, **({"stop": 10, "step": 1} | arguments))


def test_a_foreign_variable_name_cannot_become_a_spreadsheet_formula(tmp_path):
    names = ["time", "=1+1", "@SUM(A1)", "x[1,2]"]
    write_table(tmp_path / "t.csv", dict.fromkeys(names, np.zeros(1)))
    with (tmp_path / "t.csv").open(newline="") as file:
        assert next(csv.reader(file)) == ["time", "'=1+1", "'@SUM(A1)", "x[1,2]"]


def test_a_broken_local_constraint_is_reported_and_a_changed_model_noticed(tmp_path):
    """Under naive control y rises to a third of 8.5, which is 0.333 over its cap."""
    source = tmp_path / "Toy.mo"
    source.write_text(SOURCE[1].read_text())
    settings = {"sources": [str(source)], "duration": 60, "record.signals": []}
    settings |= {"controllers": {"naive": {"architecture": "naive"}}}
    scenario = cosim.load_scenario(TOY, settings | {"subsystems.b.constraints.cap": "y - 2.5"})
    cosim.save(cosim.run(scenario), tmp_path / "first")
    stored = cosim.load_results(tmp_path / "first").controllers["naive"]
    assert stored.constraint_violation == pytest.approx({"cap": 1 / 3}, abs=1e-5)
    source.write_text(source.read_text().replace("direct = 2 * u", "direct = 3 * u"))
    legacy = {"PYTHONIOENCODING": "ascii"}
    done = dfoc("run", tmp_path / "first" / "scenario.toml", cwd=tmp_path, env=legacy)
    assert "Peak cap" in done.stdout
    assert "the FMU of Toy.Lag is not the one behind" in done.stderr


@pytest.mark.parametrize("damage", [lambda text: text[:-40], lambda text: text.title()])
def test_results_that_were_changed_since_are_refused(damage, tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1/results", tmp_path / "results")
    (folder / "dual.csv").write_text(damage((folder / "dual.csv").read_text()))
    with pytest.raises(cosim.InputError, match=r"dual\.csv.*Run it again"):
        cosim.load_results(folder)
