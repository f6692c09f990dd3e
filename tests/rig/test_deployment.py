"""A controller in the user's own loop, against dfoc's own run of it and the toy's closed form."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.assembly.readings import needed_readings
from cosim.rig.deployment import Deployment
from tests.support.toy import OPTIMUM, run_one, toy

PROBING = {"amplitude": {"u": 0.1}, "period": {"u": 8}, "window": 16, "rate": 0.01}
AWKWARD = {
    "duration": 60,
    "signals.available": {"points": [[0, 8.5], [30, 7]]},
    "resources.supply.limit": "available",
    "subsystems.a.inputs.u.delay": 3,
    "subsystems.b.sample_time": 4,
    "subsystems.b.measurements.y.max": 2.5,
    "subsystems.c.estimator.modifier": PROBING,
    "controllers.rto.architecture": "rto",
    "controllers.exchange": {
        "architecture": "exchange",
        "ki": 0.05,
        "price_ki": 0.1,
        "kappa": 1,
        "network": {"loss": 0.3, "max_delay": 2},
    },
    "record.signals": ["*", "*.noisy"],
}


def deployed(scenario, controller, state=None):
    """As `cosim.deploy`, without the worker that checks the gains."""
    return Deployment(assemble(scenario, simulated=False), controller, {}, state)


def feed(control, table, rows):
    """Give the deployment the readings of a recorded run, and return its inputs."""
    columns = {name: table.get(f"{name}.noisy", table.get(name)) for name in control.readings}
    return [control.step({name: values[row] for name, values in columns.items()}) for row in rows]


class Lags:
    """The toy's plants, in closed form."""

    def __init__(self):
        self.readings = dict.fromkeys(("a.y", "b.y", "c.y"), 2.0)

    def apply(self, inputs):
        for name, value in self.readings.items():
            goal = inputs[name.replace("y", "u")]
            self.readings[name] = goal + (value - goal) * math.exp(-1 / 2)


@pytest.mark.parametrize("name", ["dual", "primal", "exchange", "rto"])
def test_a_deployment_repeats_a_run_even_across_a_restart(name, tmp_path):
    scenario = toy(AWKWARD)
    table = run_one(scenario, name, tmp_path)
    with deployed(scenario, name) as control:
        whole = feed(control, table, range(61))
    for column in control.inputs:
        assert [inputs[column] for inputs in whole] == pytest.approx(table[column], abs=1e-9)
    with deployed(scenario, name) as control:
        before = feed(control, table, range(34))
        control.save(tmp_path / "state.json")
    with deployed(scenario, name, tmp_path / "state.json") as control:
        assert before + feed(control, table, range(34, 61)) == whole


def test_an_own_loop_reaches_the_optimum_through_missing_readings():
    plant, random = Lags(), np.random.default_rng(1)
    with cosim.deploy(toy(), "primal", inputs={"a.u": 1}) as control:
        assert control.step(dict.fromkeys(control.readings)) == {"a.u": 1, "b.u": 2, "c.u": 2}
        for _ in range(600):
            readings = {k: v if random.random() > 0.3 else None for k, v in plant.readings.items()}
            plant.apply(control.step(readings))
    assert list(control.inputs.values()) == pytest.approx(OPTIMUM, abs=1e-3)
    assert control.prices == pytest.approx({"supply": 2}, abs=1e-3)


@given(st.sampled_from(["dual", "primal"]), st.lists(st.tuples(*[st.floats()] * 3), max_size=8))
def test_no_reading_however_wild_takes_an_input_out_of_its_bounds(name, samples):
    with deployed(toy(), name) as control:
        for sample in [(2, 2, 2), *samples]:
            inputs = control.step(dict(zip(control.readings, sample, strict=True)))
            assert all(0 <= value <= 10 for value in inputs.values())


def test_a_rig_is_asked_only_for_what_the_controllers_use():
    wells = [f"well{unit}.{name}" for unit in (1, 2, 3) for name in ("Qg", "Ql", "p_top")]
    assert list(needed_readings(assemble(cosim.load_scenario("gas-lift")))) == wells
    assert set(needed_readings(assemble(cosim.load_scenario("energy-hub")))) == {
        *("house1.Ts", "house2.Ts", "house3.Ts", "setpoint1", "setpoint2", "setpoint3"),
        *("ambient", "irradiance", "supply"),
    }


def test_mistakes_are_explained(tmp_path):
    with pytest.raises(cosim.InputError, match=r"(?s)did you mean 'a.u'.*b.u is 11. Give a value"):
        Deployment(assemble(toy()), "dual", {"a.U": 1, "b.u": 11}, None)
    with deployed(toy(), "dual") as control:
        with pytest.raises(cosim.InputError, match=r"the readings lack b\.y, c\.y"):
            control.step({"a.y": 1, "b.Y": 2})
        with pytest.raises(cosim.InputError, match=r"the reading b\.y is 'n/a'"):
            control.step(Lags().readings | {"b.y": "n/a"})
        control.step(Lags().readings)
        control.save(tmp_path / "dual.json")
    with pytest.raises(cosim.InputError, match=r"dual\.json.*class = Dual, but here it is Primal"):
        deployed(toy(), "primal", tmp_path / "dual.json")
    with pytest.raises(cosim.InputError, match=r"No such file.*none\.json"):
        deployed(toy(), "dual", tmp_path / "none.json")


def test_a_reading_outside_its_sensors_range_counts_as_missing():
    def inputs_after(reading):
        with deployed(toy({"subsystems.*.measurements.y.min": 1.97}), "dual") as control:
            control.step(Lags().readings)
            return control.step(Lags().readings | {"a.y": reading})

    assert inputs_after(1.96) == inputs_after(None) != inputs_after(1.98)


ESTIMATED = {"start": 1, "start_std": 0.1, "drift": 0.01}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sample_time": 2}, "'sample_time' was 1.0 when saved, and is now 2.0"),
        ({"subsystems.a.estimator.estimated.d.logarithmic": True}, "estimate ln d"),
        ({}, "'place of subsystem c' was 3 when saved, and is now 1"),
    ],
)
def test_a_state_whose_numbers_would_mean_something_else_is_refused(settings, message, tmp_path):
    common = {"subsystems.a.estimator.estimated.d": ESTIMATED}
    with deployed(toy(common), "dual") as control:
        control.step(Lags().readings)
        control.save(tmp_path / "state.json")
    changed = toy(common | settings)
    if not settings:
        changed = changed.model_copy(
            update={"subsystems": dict(reversed(changed.subsystems.items()))}
        )
    with pytest.raises(cosim.InputError, match=message):
        deployed(changed, "dual", tmp_path / "state.json")
