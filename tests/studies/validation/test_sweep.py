"""The sweep of single faults on the toy problem, at a sample time of 2 s.

Its optimum is u = (3, 3, 2.5) under a limit of 8.5 kW. Naive holds each input at 8.5/3.
"""

import csv
import json
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w

import cosim
from cosim.cli import options
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.pool import Workers
from cosim.studies.validation import batching
from cosim.studies.validation.sweep.catalogue import catalogue_of
from tests.support.command import dfoc
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import TOY, toy

START, END, SHARE = 160, 320, 8.5 / 3
STUDY = {
    "duration": 640,
    "sample_time": 2,
    "find_optimum": False,
    "signals": {"most": {"value": 8.5, "unit": "kW", "min": 1, "max": 21}},
    "resources": {"supply": {"limit": "most"}},
    "subsystems": {"a": {"measurements": {"y": {"min": -10, "max": 30}}}},
    "controllers": {"naive": {"architecture": "naive"}},
    "faults": {"own": {"target": "b.u", "kind": "manual", "value": 10}},
    "requirements": {
        "limit": {"kind": "peak_violation", "max": 0.1},
        "calm": {"kind": "travel", "signal": "*.u", "max": 0},
        "pays": {"kind": "cost", "against": "naive", "max": 0, "faults": ["late", "c.y bias +*"]},
    },
}
SMALL = {"duration": 80, "controllers": {"naive": {"architecture": "naive"}}, "find_optimum": False}

pytestmark = pytest.mark.xdist_group("sweep")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "study.toml").write_text(tomli_w.dumps({"format": 1, "extends": str(TOY)} | STUDY))
    arguments = ["--faults", "--only", "primal,naive", "--workers", 1, "--out", "a b"]
    done = dfoc("validate", "study.toml", *arguments, cwd=folder, status=1)
    return folder / "a b", done.stdout, cosim.load_results(folder / "a b")


def test_every_reading_and_input_is_struck_with_sizes_from_the_scenario(swept):
    sweep = swept[2].faults
    assert (swept[2].runs, sweep.start, sweep.end) == (0, START, END)
    kinds = {}
    for name, fault in sweep.faults.items():
        kinds.setdefault(fault.target, []).append(name.removeprefix(f"{fault.target} "))
    assert list(kinds) == ["a.y", "b.y", "c.y", "most", "a.u", "b.u", "c.u"]
    false = ["missing", "false -9999", "false 0"]
    assert kinds["a.y"] == [*false, "bias +2", "bias -2", "frozen", "late 20 s"]
    assert kinds["most"] == [*false, "bias +1", "bias -1"]  # a constant cannot freeze
    assert kinds["c.u"] == ["manual 1", "manual 9", "jammed", "gain 0.8", "gain 1.2"]
    assert len(sweep.trials) == 2 * (len(sweep.faults) + 1)


def test_the_figures_follow_the_closed_form(swept):
    naive = swept[2].faults.of("naive")
    assert naive["no fault"].peak_violation == {"supply": 0}  # the scenario's own fault is left out
    assert naive["most bias +1"].peak_violation["supply"] == pytest.approx(1)
    assert naive["a.u gain 1.2"].peak_violation["supply"] == pytest.approx(0.2 * SHARE)
    # Σ ½ H (u − r)² with H = (1, 2, 4) and r = (5, 4, 3). The lag moves a few seconds' worth.
    rates = [np.dot([0.5, 1, 2], (u - np.array([5, 4, 3])) ** 2) for u in (SHARE, SHARE - 1 / 3)]
    assert naive["most bias -1"].loss == pytest.approx((rates[1] - rates[0]) * 160, rel=0.02)
    assert naive["a.y late 20 s"].loss == 0
    assert naive["most bias -1"].time_to_recover == 0


def test_detection_and_recovery_follow_the_supervisors_rules(swept):
    sweep = swept[2].faults
    found = {
        name: (x.detected_by, x.detected_in, x.time_to_detect, x.time_to_recover)
        for name, x in sweep.of("naive").items()
    }
    assert found["b.u manual 1"] == ("unit_held", "b", 0, 0)
    # Held at the eleventh sample without a reading, and back at the fifth with one.
    assert found["a.y missing"] == found["a.y false -9999"] == ("unit_held", "a", 20, 8)
    # Filters are checked every 25 samples: at 48 s, 98 s and so on.
    assert found["c.u gain 1.2"][:3] == ("filter_mismatch", "c.y", 198 - START)
    assert found["most bias +1"][:3] == (None, None, None)
    assert "most bias +1" in sweep.undetected
    assert not {"no fault", "a.y missing", "c.u gain 1.2"} & set(sweep.undetected)
    assert "the worst first: most bias +1" in swept[1]


def test_limits_are_held_to_every_fault_and_other_requirements_to_those_they_name(swept):
    sweep = swept[2].faults
    primal, naive = sweep.of("primal"), sweep.of("naive")
    pays = {name for name, trial in primal.items() if "pays" in trial.values}
    assert pays == {"no fault", "c.y bias +0.1", *(f"{unit}.y late 20 s" for unit in "abc")}
    late, reference = primal["a.y late 20 s"], naive["a.y late 20 s"].cost
    assert late.values["pays"] == pytest.approx((late.cost - reference) / reference)
    for trial in sweep.trials:
        assert "calm" not in trial.values
        assert ("limit" in trial.broken) == (trial.peak_violation["supply"] > 0.1)
    peaks = [trial.peak_violation["supply"] for trial in sweep.trials]
    assert peaks == sorted(peaks, reverse=True)


@pytest.mark.parametrize("fault", ["b.u manual 9", "most bias +1"])
def test_the_command_repeats_a_trial_to_the_last_bit(swept, fault):
    folder, _, validation = swept
    with (folder / "faults.csv").open() as file:
        rows = {(row["controller"], row["fault"]): row for row in csv.DictReader(file)}
    row = rows["primal", fault]
    *words, setting = shlex.split(row["command"])
    assert words == ["dfoc", "run", "scenario.toml", "--only", "primal", "--set"]
    scenario = cosim.load_scenario(folder / "scenario.toml", options.assignments([setting]))
    alone = cosim.run(scenario, only=["primal"], workers=1).controllers["primal"]
    assert alone.cost == float(row["cost"]) == validation.faults.of("primal")[fault].cost
    assert float(row["loss"]) == alone.cost - float(rows["primal", "no fault"]["cost"])
    excess = (alone.table["supply.use"] - 8.5)[alone.table["time"] >= START].max()
    assert float(row["peak_violation.supply"]) == pytest.approx(max(excess, 0), abs=1e-9)


def test_every_file_tells_the_same(swept):
    folder, printed, validation = swept
    failed = {(x.controller, x.fault) for x in validation.faults.trials if not x.passed}
    cases = ElementTree.parse(folder / "junit.xml").getroot().iter("testcase")
    assert failed == {
        (case.get("classname").removesuffix(".faults"), case.get("name"))
        for case in cases
        if case.find("failure") is not None
    }
    summary = json.loads((folder / "summary.json").read_text())
    judged = summary["faults"]["controllers"]
    assert failed == {(name, x) for name in judged for x in judged[name]["fails_under"]} != set()
    assert not summary["passed"]
    for text in (printed, (folder / "report.html").read_text(), repr(validation)):
        assert "Under 41 single faults, primal and naive fail." in text
    assert not (folder / "runs.csv").exists()


def test_batches_and_an_interrupt_leave_no_trace(tmp_path, monkeypatch):
    limit = {"kind": "peak_violation", "max": 0, "faults": ["missing"]}
    scenario = toy(SMALL | {"requirements.limit": limit})
    whole = cosim.validate(scenario, runs=2, faults=True, workers=1)
    assert (whole.passed, whole.runs, len(whole.faults.trials)) == (True, 2, 37)

    def interrupt(_):
        if len(list(tmp_path.glob("*.json"))) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(batching, "_MOST_UNITS", 30)
    with pytest.raises(KeyboardInterrupt):
        cosim.validate(scenario, faults=True, workers=1, resume=tmp_path, progress=interrupt)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.json")}
    assert cosim.validate(scenario, faults=True, workers=1, resume=tmp_path).faults == whole.faults
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_a_fleet_is_struck_at_its_ends_and_a_choice_of_no_fault_is_refused():
    scenario = toy(SMALL | {"subsystems.b.count": 50})
    with Workers(1, timeout=30) as pool:
        faults = catalogue_of(assemble(scenario), pool).faults
    assert {x.target.partition(".")[0] for x in faults.values()} == {"a", "b[1]", "b[50]", "c"}
    assert faults["a.y bias +0.1"].value == 0.1  # 5 % of y at the start, for want of a range
    limit = {"kind": "peak_violation", "max": 0, "faults": ["mising"]}
    with pytest.raises(cosim.InputError, match=r"requirements\.limit\.faults.*'missing'"):
        cosim.validate(toy(SMALL | {"requirements.limit": limit}), faults=True, workers=1)
    with pytest.raises(cosim.InputError, match="should be true, false, or a list"):
        toy({"requirements.limit": limit | {"faults": "missing"}})


def test_a_run_that_stops_fails_with_no_requirement(tmp_path):
    settings = {
        "duration": 20,
        "subsystems.b.plant": {
            "model": str(tiny_fmu(tmp_path, "nan")),
            "parameters": {"fail_at": 8},
        },
        "subsystems.b.disturbances": {},
        "subsystems.b.estimator.inputs.d": 0,
    }
    with pytest.warns(cosim.DfocWarning, match="no requirement holds primal under faults"):
        validation = cosim.validate(toy(settings), faults=True, only=["primal"], workers=1)
    assert not validation.passed
    assert all(trial.failure and trial.loss is None for trial in validation.faults.trials)
    assert validation.faults.undetected == []  # nothing is known of them
    assert "even without one" in cosim.save(validation, tmp_path / "out").read_text()
    assert cosim.load_results(tmp_path / "out").faults == validation.faults
