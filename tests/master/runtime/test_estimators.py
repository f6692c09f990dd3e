"""Estimators and architectures, built in or the user's own, as a scenario selects them."""

import pytest

import cosim
from cosim.master.runtime.process_image import Run
from tests.support.toy import OPTIMUM, final, run_batch, run_one, toy

INPUTS = ("a.u", "b.u", "c.u")
PROBING = {"amplitude": {"u": 0.1}, "period": {"u": 40}, "window": 80}
SLOW = {
    "noise_scale": 0,
    "duration": 8000,
    "subsystems.*.plant.parameters.tau": 0.2,
    "controllers.dual.ki": {"a": 0.004, "b": 0.002, "c": 0.001},
    "controllers.dual.price_ki": 0.0006,
}


def settled(table):
    return [table[name][-80:].mean() for name in INPUTS]


def test_dither_finds_the_optimum_without_a_model(tmp_path):
    scenario = toy(SLOW | {"subsystems.*.estimator": {"kind": "dither", **PROBING}})
    assert settled(run_one(scenario, "dual", tmp_path)) == pytest.approx(OPTIMUM, abs=0.01)


def test_a_dither_stays_within_the_inputs_bounds(tmp_path):
    """Each input has less room than the dither's amplitude of 0.1, on both sides."""
    narrow = {"min": 1.95, "max": 2.05, "start": 2}
    settings = {"subsystems.*.estimator": {"kind": "dither", **PROBING}, "duration": 60}
    table = run_one(toy(settings | {"subsystems.*.inputs.u": narrow}), "dual", tmp_path)
    assert [(table[name].min(), table[name].max()) for name in INPUTS] == [(1.95, 2.05)] * 3


def test_a_filter_assumes_the_nominal_dead_time_whatever_a_run_draws(tmp_path):
    """These filters ignore their sensors, so the true dead time cannot reach the inputs."""
    deaf = {
        "duration": 40,
        "subsystems.*.estimator.states.y": {"drift": 0, "start_std": 0},
        "controllers.dual.price_ki": 0,
    }
    nominal, late = (toy(deaf | {"subsystems.*.inputs.u.delay": delay}) for delay in (2, 6))
    expected, found = run_batch(nominal, "dual", tmp_path, [Run(0, nominal), Run(0, late)])
    assert found["a.u"] == pytest.approx(expected["a.u"], abs=1e-12)
    assert found["a.u.applied"][6:] == pytest.approx(found["a.u"][:-6])
    assert run_one(late, "dual", tmp_path)["a.u"] != pytest.approx(expected["a.u"], abs=0.01)


def test_modifier_adaptation_corrects_a_wrong_model(tmp_path):
    """The model of a has half the true gain, so its gradient is half the true one.

    Stationarity with H = (1/2, 2, 4) gives λ = 14/11 and u = (27/11, 37/11, 59/22).
    """
    wrong = SLOW | {
        "subsystems.*.estimator.parameters.tau": 0.2,
        "subsystems.*.estimator.states.y.drift": 10,
        "subsystems.a.estimator.parameters.gain": 0.5,
    }
    biased = settled(run_one(toy(wrong), "dual", tmp_path))
    assert biased == pytest.approx([27 / 11, 37 / 11, 59 / 22], abs=0.01)
    scenario = toy(wrong | {"subsystems.*.estimator.modifier": PROBING | {"rate": 0.005}})
    assert settled(run_one(scenario, "dual", tmp_path)) == pytest.approx(OPTIMUM, abs=0.01)


PLUGINS = """
import numpy as np
from controllers import Controller, Decision, Ekf, Estimator, Gradients

class Fixed(Controller):
    def __init__(self, problem, *, value, until=1e9):
        self.value, self.until, self.state = value, until, {"tick": np.array(0)}
    def start(self, observation, inputs, price=None):
        self.shape = inputs.shape
    def step(self, observation):
        self.state["tick"] += 1
        if self.state["tick"] > self.until:
            raise RuntimeError("enough")
        return Decision(np.full(self.shape, self.value), np.zeros((1, 1, 1)))

class Formula(Estimator):
    def __init__(self, *, sample_time, resources, curvature, goal):
        self.curvature, self.goal, self.state = curvature, goal, {}
    def step(self, readings):
        slope = self.curvature * (readings.measurements - self.goal)
        return Gradients(slope, np.ones((*slope.shape, 1)), np.zeros((*slope.shape, 0)))

class Flat(Ekf):
    def step(self, readings):
        found = super().step(readings)
        return Gradients(0 * found.cost, found.use, found.constraint)
"""


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGINS)
    return lambda name: f"{tmp_path / 'mine.py'}:{name}"


def test_own_estimators_plug_in(plugin, tmp_path):
    own = {"kind": "custom", "plugin": plugin("Formula"), "options": {"curvature": 2, "goal": 4}}
    result = run_one(toy({"noise_scale": 0, "subsystems.b.estimator": own}), "dual", tmp_path)
    assert final(result, *INPUTS) == pytest.approx(OPTIMUM, abs=1e-3)
    flat = toy({"duration": 5, "subsystems.b.estimator.plugin": plugin("Flat")})
    assert not run_one(flat, "dual", tmp_path)["b.marginal.supply"].any()


def test_an_own_architecture_plugs_in_and_its_mistake_costs_only_its_run(plugin):
    mine = {"architecture": "custom", "plugin": plugin("Fixed")}
    settings = {
        "duration": 10,
        "controllers.mine": mine | {"options": {"value": 1.5}},
        "controllers.raises": mine | {"options": {"value": 1.5, "until": 4}},
    }
    result = cosim.run(toy(settings), only=["mine", "raises"], workers=1)
    assert set(result.controllers["mine"].table["b.u"]) == {1.5}
    assert list(result.failures) == ["raises"]
    assert "t = 4 s: RuntimeError: enough" in result.failures["raises"]
    assert "mine.py, line" in result.failures["raises"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("Fixd", "did you mean 'Fixed'"), ("Flat", "subclass of"), ("Fixed", "Check `options`")],
)
def test_a_wrong_plugin_is_explained(plugin, name, message, tmp_path):
    scenario = toy({"controllers.x": {"architecture": "custom", "plugin": plugin(name)}})
    with pytest.raises(cosim.InputError, match=message):
        run_one(scenario, "x", tmp_path)
