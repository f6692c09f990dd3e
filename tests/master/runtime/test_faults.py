"""Each kind of fault against its definition, on the toy at a sample time of 0.5 s."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cosim
from cosim.errors import DfocWarning
from cosim.master.runtime.process_image import Run
from cosim.scenario import with_settings
from tests.support.toy import run_batch, run_one, toy

BASE = {"duration": 20, "sample_time": 0.5, "noise_scale": 0, "record.signals": ["*", "*.noisy"]}
DURING = slice(10, 20)


def faulty(target, kind, value=None, changes=()):
    fault = {"target": target, "kind": kind, "start": "5 s", "end": 10}
    return toy(
        BASE | dict(changes) | {"faults.x": fault | ({} if value is None else {"value": value})}
    )


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        ("missing", None, lambda y: np.nan),
        ("frozen", None, lambda y: y[9]),
        ("false", 7.5, lambda y: 7.5),
        ("bias", -0.25, lambda y: y[DURING] - 0.25),
        ("late", "1.5 s", lambda y: y[7:17]),
    ],
)
def test_a_fault_of_a_reading(kind, value, expected, tmp_path):
    table = run_one(faulty("b.y", kind, value), "dual", tmp_path)
    reading = table["b.y"].copy()
    reading[DURING] = expected(table["b.y"])
    assert_allclose(table["b.y.noisy"], reading)
    assert_array_equal(table["a.y.noisy"], table["a.y"])


@pytest.mark.parametrize(
    ("kind", "value", "shift", "expected"),
    [
        ("manual", 4, 2, lambda u: 4),
        ("manual", None, 2, lambda u: u[9]),
        ("jammed", None, 0, lambda u: u[7]),
        ("gain", 1.5, 0, lambda u: 1.5 * u[8:18]),
    ],
)
def test_a_fault_of_an_input_with_a_dead_time(kind, value, shift, expected, tmp_path):
    table = run_one(
        faulty("b.u", kind, value, {"subsystems.b.inputs.u.delay": 1}), "dual", tmp_path
    )
    applied = np.r_[2, 2, table["b.u"][:-2]]
    applied[10 + shift : 20 + shift] = expected(table["b.u"])
    assert_allclose(table["b.u.applied"], applied)


def test_a_fault_of_a_signal_misleads_the_controller_and_not_the_plant(tmp_path):
    changes = {"signals.most": 8.5, "resources.supply.limit": "most"}
    table = run_one(faulty("most", "false", 3, changes), "primal", tmp_path)
    assert set(table["most"]) == set(table["supply.limit"]) == {8.5}
    assert table["supply.use"][DURING].max() == pytest.approx(3)
    screened = run_one(
        faulty("most", "false", 3, changes | {"signals.most": {"value": 8.5, "min": 4}}),
        "primal",
        tmp_path,
    )
    assert_array_equal(screened["a.u"], run_one(toy(BASE | changes), "primal", tmp_path)["a.u"])


@pytest.mark.parametrize("controller", ["dual", "primal"])
def test_a_run_gives_the_same_bits_alone_and_among_other_faults(controller, tmp_path):
    base = toy(
        BASE
        | {
            "noise_scale": 1,
            "subsystems.*.measurements.y.stale": 1,
            "subsystems.a.inputs.u.max_rate": 0.1,
        }
    )
    faults = [
        ("a.u", "manual", 6, 2),
        ("a.u", "manual", 1, 4),
        ("*.y", "missing", None, 3),
        ("c.y", "false", 50, 1),
    ]
    runs = [Run(0, base)]
    for number, (target, kind, value, start) in enumerate(faults):
        fault = {"target": target, "kind": kind, "value": value, "start": start, "end": start + 8}
        runs.append(Run(number, with_settings(base, {"faults.x": fault})))
    for run, table in zip(runs, run_batch(base, controller, tmp_path, runs), strict=True):
        (alone,) = run_batch(base, controller, tmp_path, [run])
        for name, values in alone.items():
            assert_array_equal(table[name], values, name)


def test_a_hold_is_a_finding():
    comparison = cosim.run(faulty("b.u", "manual"), only=["dual"], workers=1)
    (found,) = [x for x in comparison.findings if x.kind == "unit_held"]
    assert (found.controller, found.unit) == ("dual", "b")
    assert "b was held from t = 5 s to 10 s, because it is in manual" in found.message


def test_the_time_and_the_size_of_a_fault_can_be_drawn():
    uncertainty = {"faults.x.start": {"uniform": [1, 9]}, "faults.x.value": {"uniform": [5, 9]}}
    changes = {
        "uncertainty": uncertainty,
        "requirements.top": {"kind": "bounds", "signal": "b.u", "max": 7},
    }
    validation = cosim.validate(
        faulty("b.u", "manual", 4, changes), runs=6, only=["dual"], workers=1
    )
    values = validation.controllers["dual"].requirements["top"].values
    assert_array_equal(values, validation.draws["faults.x.value"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (("b.Y", "missing"), r"faults.x.target: unknown reading 'b.Y'; did you mean 'b.y'"),
        (("b.y", "jammed"), "a jammed fault strikes an input, and b.y is not that"),
        (("b.y", "bias"), "a bias fault needs `value`"),
        (("b.y", "frozen", 3), "`value` would do nothing"),
        (("b.y", "late", "0.1 s"), "faults.x.value: give a delay of 1 to"),
    ],
)
def test_a_fault_that_would_do_nothing_is_refused(fault, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(faulty(*fault), workers=1)


def test_a_signal_that_leaves_its_range_holds_the_unit_whose_cost_names_it():
    want = {"points": [[0, 5], [5, 5], [5, 7]], "max": 6}
    scenario = toy(BASE | {"signals.want": want, "subsystems.a.cost": "0.5 * (y - want)^2"})
    with pytest.warns(DfocWarning, match="want is out of range although no fault"):
        result = cosim.run(scenario, only=["dual"], workers=1)
    assert not result.failures
    (held,) = (finding for finding in result.findings if "was held" in finding.message)
    assert held.unit == "a"
    assert "no reading of want" in held.message
