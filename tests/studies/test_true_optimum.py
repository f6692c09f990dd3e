"""Runs are scored against the true optimum, and say when they miss it. Values are closed forms."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cosim
from cosim.master.metrics.convergence import _is_moving
from cosim.report.comparison_charts import comparison_charts
from cosim.report.optimum_tables import compliance_table, compliance_text, optimum_table
from cosim.report.requirement_wording import finding
from cosim.report.verdict import comparison_verdict
from tests.support.toy import TOY, toy

QUIET = {"noise_scale": 0, "sample_time": 0.5}


def run(settings, only=("dual",)):
    return cosim.run(toy(QUIET | settings), only=only, workers=1)


def kinds(result):
    ours = ("off_optimum", "not_settled", "constraint_violated", "infeasible_limit")
    return [(x.kind, x.controller, x.unit) for x in result.findings if x.kind in ours]


def power(cooling, resistance):
    return (cooling + 200 * 280 + 1e5 * 22 / 302) * 302 / (280 - resistance * cooling) - cooling


def loss_of_an_equal_split(resistance):
    def total(first):
        return power(first, 4e-6) + power(4e6 - first, resistance)

    best = minimize_scalar(total, bounds=(1.2e6, 2.8e6), options={"xatol": 1e-3})
    return total(2e6) / best.fun - 1


def chillers(settings=()):
    """Both estimators have a's resistance, so they split the load equally, whatever b's is."""
    model = {"model": "Steady.Chiller", "parameters": {"Rth": 4e-6}}
    unit = {
        "plant": model,
        "estimator": {"kind": "ekf", **model},
        "inputs": {"Qset": {"min": 0.8e6, "max": 2.8e6, "start": 2e6}},
        "measurements": {"Q": {"noise": 2e4}},
        "cost": "P",
        "uses": {"supply": "Qset"},
    }
    worse = unit | {"plant": model | {"parameters": {"Rth": 9e-6}}}
    return toy(
        {
            "sources": [str(TOY.with_name("Steady.mo"))],
            "duration": "20 min",
            "sample_time": 20,
            "cost_unit": "W",
            "resources.supply": {"limit": 4e6, "unit": "W", "equality": True},
            "subsystems": {"a": unit, "b": worse},
            "controllers": {name: {"architecture": name} for name in ("naive", "rto")},
            "requirements.share": {"kind": "loss", "max": "3 %", "controllers": ["rto"]},
            "requirements.mean": {"kind": "loss", "max": "36 kW", "start": "5 min"},
            **dict(settings),
        }
    )


def test_a_wrong_model_loses_what_the_closed_form_says(tmp_path):
    result = cosim.run(chillers(), workers=1)
    rto = result.controllers["rto"]
    assert rto.loss / result.optimum.cost == pytest.approx(loss_of_an_equal_split(9e-6), rel=1e-6)
    assert optimum_table(result)[1][1] == ["rto", "35023", "5.5", "39.05"]
    assert compliance_table(result)[1][1] == ["rto", "FAIL 5.52 %", "35020 W"]
    assert [kind[:2] for kind in kinds(result)] == [("off_optimum", "rto")]
    assert "That costs 5.5 % more" in result.findings[-1].message
    assert comparison_verdict(result).tone == "mixed"
    inputs = next(chart for chart in comparison_charts(result) if chart.name == "inputs")
    drawn = inputs.panels[0].curves[-1]
    assert (drawn.style.label, drawn.values[0]) == (
        "true optimum",
        pytest.approx(2.781e6, rel=1e-4),
    )

    cosim.save(result, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert summary["controllers"]["rto"]["loss"] == rto.cost - summary["optimum"]["cost"]
    loaded = cosim.load_results(tmp_path)
    assert loaded.optimum.table["a.Qset"] == pytest.approx(result.optimum.table["a.Qset"])
    for table in (optimum_table, compliance_table):
        assert table(loaded) == table(result)


def test_a_validation_finds_the_optimum_of_each_draw():
    key = "subsystems.b.plant.parameters.Rth"
    settings = {"uncertainty": {key: {"uniform": [4e-6, 12e-6]}}}
    settings["requirements.quick"] = {"kind": "settling_time", "max": "1 min"}
    validation = cosim.validate(chillers(settings), runs=5, only=["rto"], workers=1)
    check = validation.controllers["rto"].requirements["share"]
    expected = np.array([loss_of_an_equal_split(x) for x in validation.draws[key]])
    assert check.values == pytest.approx(expected, rel=1e-5)
    assert check.met.tolist() == (expected <= 0.03).tolist()
    assert 0 < check.passes < 5
    assert "the inputs never settle near the true optimum" in finding(validation, "rto", "quick")
    again = cosim.run(chillers(settings | {"draw": 3}), only=["rto"], workers=1)
    assert again.controllers["rto"].requirements["share"].value == check.values[3]


def test_a_requirement_without_an_optimum_is_refused_and_a_run_goes_ahead():
    settings = {
        "find_optimum": False,
        "requirements.elsewhere": {"kind": "cost", "against": "x", "max": 0},
    }
    result = cosim.run(chillers(settings), only=["naive"], workers=1)
    assert (result.optimum.cost, result.controllers["naive"].loss) == (None, None)
    assert "cannot show elsewhere" in compliance_text(result)
    with pytest.raises(cosim.InputError, match=r"requirements.mean: needs the true optimum"):
        cosim.validate(chillers({"find_optimum": False}), runs=1, workers=1)


def test_the_settling_time_of_a_first_order_loop_and_its_time_in_violation():
    """With a slack limit, each sample takes ki H T = 2 % off a's distance from its set-point."""
    settings = {
        "duration": 200,
        "signals.goal": {"points": [[100, 2], [100, 7]]},
        "subsystems.a.cost": "0.5 * (u - goal)^2",
        "subsystems.a.constraints.low": "4 - u",
        "subsystems.a.inputs.u.start": 2,
        "resources.supply.limit": 30,
        "controllers.dual": {"architecture": "naive", "ki": 0.04},
        "requirements.quick": {"kind": "settling_time", "max": "1 min", "band": 0.1},
        "requirements.brief": {"kind": "constraint_violation_time", "max": "10 s", "start": 100},
    }
    result = run(settings)
    own, error = result.controllers["dual"], 5 * 0.98 ** np.arange(1, 201)
    assert own.table["a.u"][200:400] == pytest.approx(7 - error)
    assert own.settling_time == 0.5 * (error > 0.2).sum()
    assert own.requirements["quick"].value == 0.5 * (error > 1).sum()
    assert own.requirements["brief"].value == 0.5 * (error > 3).sum()
    assert [x.met for x in own.requirements.values()] == [True, False]
    assert own.constraint_violation_time == {"low": 100 + 0.5 * (error > 3).sum()}
    late = 0.5 * np.maximum(error - 3, 0).sum()
    assert own.constraint_violation_integral["low"] == pytest.approx(200 + late)


def test_slow_and_unstable_loops_have_not_settled_and_a_back_off_is_no_fault():
    gains = {"architecture": "dual", "ki": {"a": 0.12, "b": 0.06, "c": 0.03}, "price_ki": 0.015}
    controllers = {
        "sound": gains,
        "slow": gains | {"price_ki": 5e-4, "price_start": 5},
        "wild": gains | {"ki": 10},
        "backoff": gains | {"backoff": 2},
    }
    result = run({"controllers": controllers, "noise_scale": 1, "duration": 300}, only=None)
    assert [kind[:2] for kind in kinds(result)] == [
        ("not_settled", "slow"),
        ("not_settled", "wild"),
    ]
    slow, wild = (x.message for x in result.findings if x.kind == "not_settled")
    assert "still moving" in slow
    assert "keeps swinging" in wild


@pytest.mark.parametrize(
    ("error", "moving"),
    [
        (lambda t: 0.6 * np.exp(-t / 30) + 0.2 * np.exp(-t / 3), True),  # a slow mode behind a fast
        (lambda t: 0.6 + 0.02 * t, True),
        (lambda t: 0.6 + 0.02 * np.exp(-t / 2), False),
        (lambda t: 0.6 + 0.02 * np.cos(3 * t), False),
    ],
)
def test_an_input_that_drifts_steadily_has_not_settled(error, moving):
    assert _is_moving(error(np.arange(6) * 0.9)) == moving


def test_a_constraint_that_the_model_misjudges_is_kept_by_those_who_measure_it():
    """The model holds y at 2, which the plant's gain of 1.25 would make 2.5.

    So the optimum has u = 1.6. With no gain on the constraint, a loop leaves it broken.
    """
    settings = {
        "subsystems.a.plant": {"model": "Toy.Lag", "parameters": {"gain": 1.25}},
        "subsystems.b.plant": "Toy.Lag",
        "subsystems.c.plant": "Toy.Lag",
        "subsystems.a.constraints.top": "y - 2",
        "subsystems.b.constraints": {},
        "subsystems.c.constraints": {},
        "controllers.rto.architecture": "rto",
        "controllers.dual.constraint_ki": 0.2,
        "controllers.primal.constraint_ki": 0,
        "subsystems.a.estimator.states.y.drift": 0.5,
        "noise_scale": 1,
        "duration": 300,
    }
    result = run(settings, only=["dual", "rto", "primal"])
    assert result.controllers["rto"].table["a.u"][-100:].mean() == pytest.approx(1.6, abs=0.005)
    assert {x.controller for x in result.findings} == {"primal"}
    broken = result.controllers["primal"].table["a.y"][-30:].mean() - 2
    assert any(
        f"top of a is left broken, by {broken:.2f}"[:-1] in x.message for x in result.findings
    )


def test_equally_good_inputs_are_not_off_the_optimum():
    """Any split of the supply costs the same, and the loops keep the one that they start with."""
    settings = {
        "subsystems.*.cost": "-y",
        "subsystems.a.inputs.u.start": 6,
        "controllers.dual.ki": 0.02,
        "controllers.primal.ki": 0.02,
        "duration": 100,
    }
    result = run(settings, only=["primal"])
    assert result.optimum.cost == pytest.approx(-850)
    assert kinds(result) == []
