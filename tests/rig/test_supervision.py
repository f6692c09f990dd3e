"""A deployment under a rig's faults, on the toy's lags in closed form.

Without unit a, the other two share 8.5 − u_a at u = (4, 3) − λ/(2, 4).
"""

import json
import math
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.rig.deployment import Deployment
from tests.support.toy import OPTIMUM, TOY, run_one, toy

STEP, LIMIT, UNITS = 0.5, 8.5, "abc"
LOOPS = {"ki": {"a": 0.12, "b": 0.06, "c": 0.03}}
CONTROLLERS = {
    "naive": {},
    "dual": LOOPS | {"price_ki": 0.015},
    "override": LOOPS | {"price_ki": 0.03, "critical": {"supply": ["a"]}, "override_ki": 0.3},
    "primal": {"ki": 0.02, "last": "a"},
    "projected": LOOPS,
    "peer": {"ki": 0.02, "network": {"graph": [["b", "a"], ["a", "c"]]}},
    "exchange": LOOPS
    | {"price_ki": 0.1, "kappa": 1, "network": {"graph": [["b", "a"], ["a", "c"]]}},
    "rto": {},
}
FEASIBLE = ("naive", "primal", "projected", "peer", "exchange")
METERED = {f"subsystems.{unit}.measurements.u": {"noise": 0.01} for unit in UNITS}


def scenario_of(name, changes=()):
    controllers = {name: CONTROLLERS[name] | {"architecture": name}}
    return toy({"sample_time": STEP, "controllers": controllers, **dict(changes)})


def deployed(name, changes=(), state=None):
    return Deployment(assemble(scenario_of(name, changes), simulated=False), name, {}, state)


class Rig:
    def __init__(self, control):
        self.control, self.u, self.y = control, np.full(3, 2.0), np.full(3, 2.0)

    def run(self, samples, readings=(), held=None, gain=1, told=True, read_backs=True):
        """Return the (samples, units) true inputs. `held` is where an operator keeps unit a."""
        trace = []
        for _ in range(samples):
            self.u[0] = self.u[0] if held is None else held
            values = {
                f"{unit}.{key}": getattr(self, key)[i]
                for i, unit in enumerate(UNITS)
                for key in "uy"
            }
            applied = {f"{unit}.u": values[f"{unit}.u"] for unit in UNITS} if read_backs else None
            automatic = {"a": held is None} if told else None
            commands = self.control.step(
                values | {"limit": LIMIT} | dict(readings), applied, automatic
            )
            self.u = np.array(list(commands.values())) * [gain, 1, 1]
            self.u[0] = self.u[0] if held is None else held
            self.y += (self.u - self.y) * -math.expm1(-STEP / 2)
            trace.append(self.u.copy())
        return np.array(trace)


def modes(control):
    return [control.status[unit].mode for unit in UNITS]


@pytest.mark.parametrize("name", [name for name in CONTROLLERS if name != "naive"])
def test_the_others_optimise_while_a_unit_is_in_manual_and_it_returns_without_a_bump(name):
    with deployed(name) as control:
        assert modes(control) == ["waiting"] * 3
        rig, samples = Rig(control), 20 if name == "rto" else 700
        rig.run(samples // 2)
        held = rig.run(samples, held=4.5)
        assert (modes(control), control.status["a"].reason) == (
            ["held", "active", "active"],
            "it is in manual",
        )
        assert held[-1] == pytest.approx([4.5, 2, 2], abs=0.02)
        back = rig.run(samples)
        assert back[-1] == pytest.approx(OPTIMUM, abs=0.03)
        if name != "rto":  # which goes straight to the optimum
            assert back[0] == pytest.approx(held[-1], abs=0.25)
        if name in FEASIBLE:
            assert np.r_[held, back].sum(axis=1).max() <= LIMIT + 1e-9
    log = [(x.time, x.mode) for x in control.mode_changes if x.unit == "a"]
    assert log == [(0, "active"), (samples * STEP / 2, "held"), (1.5 * samples * STEP, "active")]


@pytest.mark.parametrize("read_backs", [True, False])
def test_an_actuator_that_does_not_follow_is_found_and_so_is_its_return(read_backs):
    with deployed("primal", METERED | {"subsystems.*.inputs.u.tolerance": 0.05}) as control:
        rig = Rig(control)
        rig.run(300)
        stuck = rig.run(100, held=1.0, told=False, read_backs=read_backs)
        assert control.status["a"].reason == "a.u does not follow its commands"
        assert LIMIT - 1.5 < stuck[-1].sum() <= LIMIT + 1e-9
        back = rig.run(40, told=False, read_backs=read_backs)
        assert modes(control) == ["active"] * 3
        assert back.sum(axis=1).max() <= LIMIT + 1e-9


def test_an_actuator_that_gives_more_is_corrected_from_the_meter():
    with deployed("primal", METERED) as control:
        trace = Rig(control).run(700, gain=1.2, read_backs=False)
    assert trace[-1].sum() == pytest.approx(LIMIT, abs=0.01)
    assert trace[-1] == pytest.approx(OPTIMUM, abs=0.03)


@pytest.mark.parametrize("name", ["dual", "override", "primal", "exchange", "rto"])
def test_nobody_rises_while_a_use_is_unknown(name):
    with deployed(name, METERED) as control:
        rig = Rig(control)
        before = rig.run(3)
        blind = rig.run(40, {"b.u": None})
        assert control.status["b"].reason == "b.u is missing"
        assert np.diff(np.r_[before[-1:], blind], axis=0).max() <= 0
        assert rig.run(60)[-1].sum() > blind[-1].sum() or name == "rto"


@pytest.mark.parametrize("name", ["dual", "override", "exchange"])
def test_a_price_does_not_wind_up_under_a_limit_that_cannot_be_met(name):
    changes = {
        "signals.limit": LIMIT,
        "resources.supply.limit": "limit",
        "subsystems.*.inputs.u.min": 2,
    }
    with deployed(name, changes) as control:
        rig = Rig(control)
        rig.run(500, {"limit": 1.0})
        price = control.prices["supply"]
        assert rig.run(300, {"limit": 1.0}).max() == 2
        assert control.prices["supply"] == pytest.approx(price, rel=0.02)


def test_in_shadow_the_commands_stay_at_the_read_backs():
    with deployed("dual") as control:
        standing, readings = (
            {"a.u": 1.0, "b.u": 3.0, "c.u": 4.0},
            {"a.y": 1.0, "b.y": 3.0, "c.y": 4.0},
        )
        for _ in range(100):
            assert control.step(readings, standing, dict.fromkeys(UNITS, False)) == standing
        assert modes(control) == ["shadow"] * 3
        assert control.estimates == pytest.approx(readings)
        assert control.step(readings, standing) == pytest.approx(standing, abs=0.3)
        assert modes(control) == ["active"] * 3


EVENTS = st.tuples(
    st.integers(1, 14),
    st.lists(st.none() | st.floats(0, 6), min_size=3, max_size=3),
    st.dictionaries(
        st.sampled_from([f"{unit}.{key}" for unit in UNITS for key in "uy"]),
        st.sampled_from([None, -9999.0, math.inf, 1e300]),
        max_size=2,
    ),
    st.floats(4, 14),
)


@pytest.mark.parametrize("name", [name for name in CONTROLLERS if name != "rto"])
@given(events=st.lists(EVENTS, max_size=6))
@settings(max_examples=12)
def test_commands_keep_their_bounds_and_rates_and_a_feasible_scheme_what_is_left(name, events):
    rate = 0.2
    changes = METERED | {
        "signals.limit": LIMIT,
        "resources.supply.limit": "limit",
        "subsystems.*.inputs.u.max_rate": rate,
        "subsystems.*.measurements.u.min": -1,
        "subsystems.*.measurements.u.max": 11,
    }
    u = np.full(3, 2.0)
    with deployed(name, changes) as control:
        for samples, operator, false, limit in [(1, [None] * 3, {}, LIMIT), *events]:
            automatic = np.array([value is None for value in operator])
            for _ in range(samples):
                u = np.where(automatic, u, np.array(operator, float))
                readings = {
                    f"{unit}.{key}": x for unit, x in zip(UNITS, u, strict=True) for key in "uy"
                }
                applied = {name: readings[name] for name in control.inputs}
                told = dict(zip(UNITS, automatic.tolist(), strict=True))
                new = np.array(
                    list(control.step(readings | false | {"limit": limit}, applied, told).values())
                )
                free = np.array(modes(control)) == "active"
                assert ((new >= 0) & (new <= 10)).all()
                assert (new - u).max() <= rate * STEP + 1e-9
                left = max(limit - u[~free].sum(), 0)
                if name in FEASIBLE:
                    assert new[free].sum() <= left + 1e-9
                if name not in FEASIBLE or u[free].sum() <= left:
                    assert (u - new).max() <= rate * STEP + 1e-9
                u = new


@pytest.mark.parametrize("name", ["dual", "primal"])
def test_a_rate_limit_slows_the_way_to_the_optimum_and_winds_nothing_up(name):
    with deployed(name, {"subsystems.*.inputs.u.max_rate": 0.01}) as control:
        trace = Rig(control).run(1100)
    assert np.abs(np.diff(trace, axis=0)).max() == pytest.approx(0.01 * STEP)
    assert trace[-1] == pytest.approx(OPTIMUM, abs=0.02)


@pytest.mark.parametrize("name", ["override", "exchange"])
def test_a_deployment_repeats_a_run_with_faults_even_across_a_restart(name, tmp_path):
    faults = {
        "operator": {"target": "a.u", "kind": "manual", "value": 5, "start": 10, "end": 30},
        "lost": {"target": "b.y", "kind": "missing", "start": 15, "end": 35},
    }
    changes = {"faults": faults, "duration": 50, "record.signals": ["*", "*.noisy"]}
    table = run_one(scenario_of(name, changes), name, tmp_path)

    def feed(control, rows):
        for row in rows:
            manual = 10 <= row * STEP < 30
            readings = {key: table[f"{key}.noisy"][row] for key in control.readings}
            inputs = control.step(readings, {"a.u": 5} if manual else None, {"a": not manual})
            assert inputs == pytest.approx({key: table[key][row] for key in inputs}, abs=1e-9)

    with deployed(name) as control:
        feed(control, range(50))
        control.save(tmp_path / "state.json")
    with deployed(name, state=tmp_path / "state.json") as control:
        assert modes(control) == ["held", "held", "active"]
        feed(control, range(50, 101))


def test_a_restart_takes_over_from_the_read_backs(tmp_path):
    with deployed("dual") as control:
        rig = Rig(control)
        rig.run(300)
        control.save(tmp_path / "state.json")
    saved = json.loads((tmp_path / "state.json").read_text())
    old = {
        key: part
        for key, part in saved["parts"].items()
        if key.startswith(("l", "c", "g", "se", "e", "st"))
    }
    (tmp_path / "old.json").write_text(json.dumps(saved | {"parts": old}))
    for file in ("state.json", "old.json"):
        with deployed("dual", state=tmp_path / file) as rig.control:
            rig.u = np.array([1.0, 2, 4])
            assert rig.run(1)[0] == pytest.approx([1, 2, 4], abs=0.1)


def test_a_deployment_builds_no_plant(tmp_path):
    shutil.copy(TOY.with_name("Toy.mo"), tmp_path)
    (tmp_path / "rig.toml").write_text(
        TOY.read_text().replace('plant = "Toy.Lag"', 'plant = "Gone.Plant"')
    )
    with cosim.deploy(tmp_path / "rig.toml", "primal") as control:
        assert Rig(control).run(600)[-1] == pytest.approx(OPTIMUM, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"applied": {"a.U": 1}}, "applied: unknown input 'a.U'; did you mean 'a.u'"),
        ({"applied": {"a.u": "open"}}, "the read-back a.u is 'open'"),
        ({"automatic": {"d": True}}, "automatic: unknown unit 'd'"),
        ({"automatic": {"a": "no"}}, "automatic: a is 'no'. Give True or False"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with deployed("dual") as control, pytest.raises(cosim.InputError, match=message):
        control.step(dict.fromkeys(control.readings, 2.0), **arguments)
