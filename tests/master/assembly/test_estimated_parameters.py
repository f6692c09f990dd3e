"""A filter estimates a model's parameter. The optimum is a closed form."""

import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.scenario import with_settings
from tests.support.toy import TOY, final, run_one, toy

MODEL = """
model Heater "The toy's lag, with its gain in a tiny unit and behind other parameters"
  parameter Real R(min = 1e-6) = 4e-6;
  parameter Real tau = 2;
  parameter Integer n = 1;
  parameter Real cells = 1 annotation(Evaluate = true);
  parameter Real gain = R/4e-6*n*cells;
  final parameter Real rate = gain/tau;
  input Real u(unit = "kW");
  input Real d(unit = "kW");
  output Real y(unit = "kW", start = 2*gain, fixed = true);
equation
  der(y) = rate*u + (d - y)/tau;
end Heater;
"""


def heated(folder, estimated):
    (folder / "Heater.mo").write_text(MODEL)
    estimator = {"kind": "ekf", "model": "Heater", "parameters": "plant", "estimated": estimated}
    return toy(
        {
            "sample_time": 0.5,
            "sources": [str(TOY.with_name("Toy.mo")), str(folder / "Heater.mo")],
            "subsystems.a.plant": {"model": "Heater", "parameters": {"R": 8e-6, "tau": 3}},
            "subsystems.a.estimator": estimator | {"states": {"y": {"start_std": 3}}},
            "record.signals": ["*", "*.estimate"],
        }
    )


def test_a_parameter_is_found_and_those_bound_to_it_follow(tmp_path):
    """With a gain of 2, u = (5/2, 4, 3) − λ (1/4, 1/2, 1/4) adds up to 8.5 at λ = 1."""
    scenario = heated(tmp_path, {"R": {"start": 5e-6, "start_std": 3e-6, "drift": 1e-9}})
    table = run_one(scenario, "dual", tmp_path)
    assert table["a.R.estimate"][-1] == pytest.approx(8e-6, rel=2e-3)
    assert final(table, "a.u", "b.u", "c.u") == pytest.approx([2.25, 3.5, 2.75], abs=0.01)


def test_an_estimate_keeps_its_variables_min(tmp_path):
    scenario = heated(tmp_path, {"R": {"start": 5e-6, "start_std": 3e-6, "drift": 1e-6}})
    fault = {"target": "a.y", "kind": "false", "value": -5}
    table = run_one(with_settings(scenario, {"faults.x": fault, "duration": 20}), "dual", tmp_path)
    assert table["a.R.estimate"].min() == 1e-6


@pytest.mark.parametrize(
    ("name", "message"),
    [("n", "no Real parameter"), ("cells", "settable parameters"), ("rate", "settable parameters")],
)
def test_what_cannot_vary_is_refused(name, message, tmp_path):
    with pytest.raises(cosim.DfocError, match=message):
        assemble(heated(tmp_path, {name: {"start": 1, "start_std": 1, "drift": 0}}))
