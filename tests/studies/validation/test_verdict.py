"""Verdicts on the toy problem, whose outcomes follow from closed forms."""

import csv
import json
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w

import cosim
from cosim.master.runtime.process_image import Run
from tests.support.command import dfoc
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import TOY, run_batch, toy

GAIN = "subsystems.a.plant.parameters.gain"
STUDY = {
    "format": 1,
    "extends": str(TOY),
    "duration": 300,
    "controllers": {"naive": {"architecture": "naive"}},
    "uncertainty": {
        GAIN: {"uniform": [0.8, 1.2]},
        "subsystems.*.inputs.u.delay": {"uniform": [0, 2], "together": True},
        "subsystems.c.plant": {"choice": ["Toy.Lag", {"model": "Toy.Lag", "interface": "me"}]},
        "controllers.*.price_start": {"uniform": [0, 1]},
        "noise_scale": {"scale": [0.5, 2]},
    },
    "requirements": {
        "limit": {"kind": "peak_violation", "max": 0},
        "pays": {"kind": "cost", "against": "naive", "max": 0, "start": 200},
    },
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("validation")
    (folder / "study.toml").write_text(tomli_w.dumps(STUDY))
    arguments = ["--runs", 12, "--only", "dual,primal", "--workers", 1, "--out", "a b"]
    done = dfoc("validate", "study.toml", *arguments, cwd=folder, status=1)
    with (folder / "a b" / "runs.csv").open() as file:
        return folder / "a b", done.stdout, list(csv.DictReader(file))


def test_the_command_says_no_and_writes_every_file(results):
    folder, printed, rows = results
    assert "primal passes; dual fails" in printed
    files = {"figures", "junit.xml", "report.html", "runs.csv", "scenario.toml", "summary.json"}
    assert {path.name for path in folder.iterdir()} == files | {"bands.csv"}
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["passed"], summary["baselines"]) == (False, ["naive"])
    assert {name: c["passes"] for name, c in summary["controllers"].items()} == {
        "dual": 0,
        "primal": 12,
    }
    assert summary["controllers"]["primal"]["pass_rate_bound"] == pytest.approx(0.05 ** (1 / 12))
    assert summary["controllers"]["dual"]["time_scales"]["separation"] > 1
    assert [row["passed"] for row in rows] == ["0"] * 12 + ["1"] * 12 + [""] * 12
    page = (folder / "report.html").read_text()
    assert page.index("primal passes; dual fails") < page.index("<table>") < page.index("<figure>")


def test_junit_has_a_case_for_each_requirement_of_each_judged_controller(results):
    root = ElementTree.parse(results[0] / "junit.xml").getroot()
    cases = {(c.get("classname"), c.get("name")): c.find("failure") for c in root.iter("testcase")}
    assert (root.get("tests"), root.get("failures")) == ("4", "1")
    assert "peak supply violation reached" in cases.pop(("dual", "limit")).get("message")
    assert list(cases.values()) == [None] * 3


def test_the_printed_command_repeats_the_worst_run_to_the_last_bit(results):
    folder, printed, rows = results
    (line,) = [line for line in printed.splitlines() if line.startswith("dual's worst run: dfoc")]
    dfoc(*shlex.split(line.partition(": dfoc")[2]), "--out", "alone", cwd=folder.parent)
    alone = cosim.load_results(folder.parent / "alone")
    worst = max(rows[:12], key=lambda row: float(row["peak_violation.supply"]))
    assert alone.scenario.draw == int(worst["run"])
    again = cosim.run(alone.scenario, workers=1)
    for run in (alone.controllers["dual"], again.controllers["dual"]):
        assert run.cost == float(worst["cost"])
        assert run.peak_violation["supply"] == float(worst["requirement.limit"])
        assert run.violation_integral["supply"] == float(worst["violation_integral.supply"])


def test_pass_rates_influences_and_bands_follow_the_closed_form():
    # Naive holds u at a third of the supply, so y ends at gain × 8.5/3.
    level = {"kind": "bounds", "signal": "a.y", "max": 1.1 * 8.5 / 3}
    settings = {
        "duration": 60,
        "controllers": {"naive": {"architecture": "naive"}},
        "uncertainty": {GAIN: {"uniform": [0.8, 1.2]}, "noise_scale": {"uniform": [0, 2]}},
        "requirements": {"most": level | {"pass_rate": 0.6}, "all": level},
    }
    validation = cosim.validate(toy(settings), runs=260, workers=1)
    gain, judged = validation.draws[GAIN], validation.controllers["naive"]
    assert np.array_equal(judged.met, gain <= 1.1)
    assert [check.passed for check in judged.requirements.values()] == [True, False]
    assert (judged.passed, judged.critical, judged.worst_run) == (False, "all", gain.argmax())
    assert [(i.key, i.worse, i.share) for i in judged.influences] == [(GAIN, "high", 1)]
    bands = {key: x[-1] * 3 / 8.5 for key, x in validation.results["naive"].bands["a.y"].items()}
    first = np.quantile(gain[:200], [0.1, 0.5, 0.9], method="nearest")
    assert list(bands.values()) == pytest.approx([gain.min(), *first, gain.max()], rel=1e-5)


def test_a_failed_run_fails_every_requirement_and_is_the_worst(tmp_path):
    key = "subsystems.b.plant.parameters.fail_at"
    settings = {
        "duration": 20,
        "subsystems.b.plant": str(tiny_fmu(tmp_path, "nan")),
        "subsystems.b.disturbances": {},
        "subsystems.b.estimator.inputs.d": 0,
        "uncertainty": {key: {"choice": [99, 99, 5]}},
        "requirements.easy": {"kind": "cost", "against": "dual", "max": 100},
    }
    validation = cosim.validate(toy(settings), runs=12, only=["primal"], workers=1)
    failing = np.flatnonzero(validation.draws[key] == 3)
    judged = validation.controllers["primal"]
    assert list(validation.results["primal"].failures) == failing.tolist()
    assert (judged.passed, judged.passes, judged.worst_run) == (
        False,
        12 - len(failing),
        failing[0],
    )
    assert "the plant of b failed" in cosim.save(validation, tmp_path / "out").read_text()


def test_a_plug_ins_exception_costs_only_its_own_run_and_fails_who_is_held_against_it(tmp_path):
    (tmp_path / "fussy.py").write_text(
        "from controllers import Naive\n"
        "class Fussy(Naive):\n"
        "    def step(self, observation):\n"
        "        assert (observation.limit < 8.8).all()\n"
        "        return super().step(observation)\n"
    )
    settings = {
        "duration": 10,
        "controllers.fussy": {"architecture": "custom", "plugin": f"{tmp_path}/fussy.py:Fussy"},
        "uncertainty": {"resources.supply.limit": {"uniform": [8, 9]}},
        "requirements.easy": {"kind": "cost", "against": "fussy", "max": 100},
    }
    with pytest.warns(cosim.DfocWarning, match="no requirement applies to fussy"):
        validation = cosim.validate(toy(settings), runs=10, only=["primal", "fussy"], workers=1)
    sound = validation.draws["resources.supply.limit"] < 8.8
    assert 0 < sound.sum() < 10
    for judged in validation.controllers.values():
        assert not judged.passed
        assert np.array_equal(judged.met, sound)


def test_margins_are_where_a_run_by_itself_starts_to_fail(tmp_path):
    settings = {
        "duration": 300,
        "controllers.primal": False,
        "subsystems.*.inputs.u.delay": 2,
        "requirements.calm": {"kind": "travel", "signal": "*.u", "max": 4},
    }
    judged = cosim.validate(toy(settings), runs=2, margins=True, workers=1).controllers["dual"]
    margins = judged.margins["nominal"]
    assert list(judged.margins) == ["nominal", "worst"]
    assert list(margins) == ["local", "coordinator", "dead_time"]

    def travel(changes):
        # As one run of the nominal scenario, whose filters know nothing of a longer dead time.
        (table,) = run_batch(toy(settings), "dual", tmp_path, [Run(0, toy(settings | changes))])
        return max(np.abs(np.diff(table[f"{unit}.u"])).sum() for unit in "abc")

    step, gains = 2 ** (1 / 32), {"a": 0.12, "b": 0.06, "c": 0.03}
    changes = {
        "local": lambda x: {"controllers.dual.ki": {u: k * x for u, k in gains.items()}},
        "coordinator": lambda x: {"controllers.dual.price_ki": 0.015 * x},
        "dead_time": lambda x: {"subsystems.*.inputs.u.delay": 2 + x},
    }
    for layer, margin in margins.items():
        beyond = margin.value + 1 if layer == "dead_time" else margin.value * step
        assert margin.limited_by == "calm"
        assert travel(changes[layer](margin.value)) <= 4 < travel(changes[layer](beyond))


def test_every_mistake_in_the_tables_comes_at_once():
    requirements = {
        "a": {"kind": "cost", "against": "duel", "max": 0},
        "b": {"kind": "peak_violation", "resource": "suply", "max": 0, "start": "1 h"},
        "c": {"kind": "oscillation", "signal": "a.u", "period": 200, "max": 1},
    }
    scenario = toy({"requirements": requirements, "uncertainty": {"seed": {"choice": [1]}}})
    with pytest.raises(cosim.InputError, match="5 problems") as caught:
        cosim.validate(scenario, runs=1)
    for words in ("mean 'dual'", "mean 'supply'", "leaves nothing", "takes 902 s", "cannot vary"):
        assert words in str(caught.value)


def test_a_signal_that_matches_nothing_is_refused():
    scenario = toy({"requirements.r": {"kind": "bounds", "signal": "a.yy", "max": 1}})
    with pytest.raises(cosim.InputError, match=r"unknown column 'a\.yy'; did you mean 'a\.y'"):
        cosim.validate(scenario, runs=1, workers=1)
