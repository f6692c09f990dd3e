"""Tuning a scenario, and running one that lacks gains."""

from dataclasses import astuple

import numpy as np
import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.pool import Workers
from cosim.master.tasks.linearisation import Linearisation
from cosim.scenario.controller_settings import ControllerSettings, all_settings
from cosim.studies.derivation import Tuner
from cosim.studies.time_scales import time_scales
from tests.support.toy import OPTIMUM, TOY, final, run_one, toy

ARCHITECTURES = ("dual", "override", "primal", "projected", "peer", "exchange")
CURVATURE = np.array([1, 2, 4])
DITHER = {"kind": "dither", "amplitude": {"u": 0.1}, "period": {"u": 20}, "window": 60}


def gains(scenario, controller, gain):
    return ControllerSettings(scenario, controller).array(gain).ravel()


def scales_of(scenario):
    with Workers(1, timeout=30) as pool:
        assembly = assemble(scenario)
        return time_scales(assembly, Tuner(assembly, pool))


def bare(*names):
    return {"controllers": {name: {"architecture": name} for name in names}}


@pytest.fixture(scope="module")
def hub():
    return cosim.tune("energy-hub")


@pytest.fixture(scope="module")
def all_tuned():
    return cosim.tune(toy(bare(*ARCHITECTURES) | {"noise_scale": 0, "duration": 800}))


def test_the_houses_get_the_gains_of_simc_by_hand(hub):
    """By hand: the slow pole cancels the slow zero, τc is 10 min and the price takes 50 min."""
    kp, ki = np.array([1.94, 2.61, 1.58]), np.array([0.048, 0.082, 0.035]) / 60
    halved = [0.5, 0.5, 1]
    for controller, gain, expected in [
        *((name, "kp", kp) for name in ("naive", "dual", "override", "exchange")),
        *((name, "ki", ki) for name in ("naive", "dual", "override", "exchange")),
        ("dual", "kaw", ki / kp),
        ("primal", "kp", kp * halved),
        ("primal", "ki", ki * halved),
        ("dual", "price_ki", 0.034 / 60),
        ("override", "price_ki", 0.034 / 60),
        ("override", "override_kp", 0),
        ("override", "override_ki", 0.5 / 60),
        ("override", "override_kaw", 0.5 / 60),
        ("exchange", "price_ki", 0.1 / 60),
        ("exchange", "kappa", 1),
    ]:
        found = gains(hub.scenario, controller, gain)
        assert found == pytest.approx(expected, rel=0.1), (controller, gain)
    assert hub.scenario.controllers["backoff"].backoff == 1


def test_the_tuned_override_keeps_the_hubs_limit(hub):
    """The paper's gains exceed it by 25 kWh, at a discomfort of 1164 K²h; naive has 2962."""
    run = cosim.run(hub.scenario, only=["override"]).controllers["override"]
    assert run.violation_integral["power"] / 3600 < 3
    assert run.cost / 3600 < 1300


def test_the_tuned_wells_settle_and_beat_naive():
    """The optimum is SciPy's on the closed-form steady state, as in tests/plants/reference."""
    names = ["naive", "dual", "override", "primal", "exchange"]
    tuning = cosim.tune("gas-lift", only=names)
    assert tuning.scenario.controllers["override"].track_override
    runs = cosim.run(tuning.scenario, only=names).controllers
    for name in names[1:]:
        assert runs[name].cost < runs["naive"].cost, name
        ends = [runs[name].table[f"well{index}.Qg"][-60:].mean() for index in (1, 2, 3)]
        assert ends == pytest.approx([2.027, 2.306, 3.167], abs=0.06), name


@pytest.mark.parametrize("name", ["gas-lift-drift-flux", "energy-hub-detailed", "district"])
def test_the_other_bundled_scenarios_tune_unchanged(name):
    tuning = cosim.tune(name)
    scenario = tuning.scenario
    assert not any(item.missing() for item in all_settings(scenario))
    assert tuning.time_scales["dual"].separation == pytest.approx(5)


def test_the_toy_gets_the_closed_form_gains(all_tuned):
    """H/(2 s + 1) with θ = 1 sample and τc = 10: ki = 1/(11 H) and kp = 2 ki."""
    assert gains(all_tuned.scenario, "dual", "ki") == pytest.approx(1 / (11 * CURVATURE), 1e-3)
    assert gains(all_tuned.scenario, "dual", "kp") == pytest.approx(2 / (11 * CURVATURE), 1e-3)
    assert all_tuned.scenario.controllers["override"].critical["supply"] in (["a.u"], ["b.u"])


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_each_tuned_architecture_reaches_the_toys_optimum(all_tuned, name, tmp_path):
    table = run_one(all_tuned.scenario, name, tmp_path)
    assert final(table, "a.u", "b.u", "c.u") == pytest.approx(OPTIMUM, abs=0.02)


def test_time_scales_of_the_written_gains_are_those_that_tune_reported(all_tuned):
    for name, scales in scales_of(all_tuned.scenario).items():
        found, reported = np.array([astuple(scales), astuple(all_tuned.time_scales[name])], float)
        assert found == pytest.approx(reported, rel=2e-3, nan_ok=True)


def test_time_scales_of_given_gains():
    """1/ω solves ω √(1 + (2ω)²) = ki H = 0.12, and the price takes 1/(price_ki Σ 1/H)."""
    scales = scales_of(toy({"controllers.rto.architecture": "rto"}))
    assert scales["dual"].local == pytest.approx(8.558, rel=5e-3)
    assert scales["dual"].coordinator == pytest.approx(1 / (0.015 * 1.75))
    assert scales["primal"].local is None
    assert not any(astuple(scales["rto"]))
    assert scales_of(toy({"subsystems.a.estimator": DITHER}))["dual"].local is None


def test_dead_times_periods_and_the_separation_set_the_gains():
    settings = {
        "subsystems.a.inputs.u.delay": 6,
        "subsystems.b.sample_time": 4,
        "controllers.dual.coordinator_sample_time": 8,
    }
    tuning = cosim.tune(toy(settings), only=["dual"], separation=8)
    # a has θ = 7 s and τc = 3 θ, b has θ = 4 s and τc = 10 periods; their lag of 2 s is added.
    times = np.array([21 + 7 + 2, 40 + 4 + 2, 11])
    assert gains(tuning.scenario, "dual", "ki") == pytest.approx(1 / (CURVATURE * times), 1e-3)
    assert tuning.time_scales["dual"].separation == pytest.approx(8)
    assert tuning.scenario.controllers["primal"].ki == 0.02
    listed = {(gain.gain, gain.loop): gain for gain in tuning.gains}
    for key, period, unit in [
        (("ki", "a.u"), 1, "kW^2/cost"),
        (("ki", "b.u"), 4, "kW^2/cost"),
        (("price_ki", "supply"), 8, "cost/kW^2"),
    ]:
        assert (listed[key].sample_time, listed[key].unit) == (period, unit)
        assert listed[key].per_sample == pytest.approx(period * listed[key].per_second)
    assert listed["kp", "c.u"].per_sample == listed["kp", "c.u"].per_second


def test_an_actuator_that_only_the_plant_has_counts_as_dead_time():
    """The model reads y, which lags u by 9 s: in samples, 1/(e^(1/9) − 1) = 8.51 s on average."""
    settings = bare("dual") | {
        "subsystems.*.plant": {"model": "Toy.Lag", "parameters": {"tau": 9}},
        "subsystems.*.estimator": {"kind": "ekf", "model": "Toy.Gain", "manipulated": {"u": "y"}},
        "subsystems.*.estimator.names": {"y": "u"},
    }
    delay = 8.509 + 1
    found = gains(cosim.tune(toy(settings)).scenario, "dual", "ki")
    assert found == pytest.approx(1 / (CURVATURE * 4 * delay), rel=5e-3)


def test_gains_suit_the_steepest_cost_that_the_signals_bring():
    settings = bare("dual") | {
        "signals.weight": {"points": [[0, 1], [100, 6]]},
        "subsystems.a.cost": "0.5 * weight * (y - 5)^2",
    }
    found = gains(cosim.tune(toy(settings)).scenario, "dual", "ki")
    assert found == pytest.approx(1 / (11 * np.array([6, 2, 4])), 1e-3)


def test_each_member_of_a_fleet_gets_its_own_gains():
    settings = bare("dual") | {
        "subsystems.a.count": 20,
        "subsystems.a.constants.weight": 1,
        "subsystems.a.vary.weight.uniform": [1, 2],
        "subsystems.a.cost": "0.5 * weight * (y - 5)^2",
    }
    tuning = cosim.tune(toy(settings))
    curvature = 1 / (11 * gains(tuning.scenario, "dual", "ki"))
    assert len(set(curvature[:20])) == 20
    assert 1 <= curvature[:20].min() < curvature[:20].max() <= 2
    price_time = 1 / (gains(tuning.scenario, "dual", "price_ki") * np.sum(1 / curvature))
    assert price_time == pytest.approx(5 * tuning.time_scales["dual"].local, rel=1e-3)


def test_no_loop_is_lost_to_a_fixed_input_or_to_an_optimum_at_the_bounds():
    settings = {"subsystems.a.inputs.u": {"min": 2, "max": 2}, "subsystems.*.cost": "(y + 1)^2"}
    controllers = cosim.tune(toy(bare("peer", "override") | settings)).scenario.controllers
    assert controllers["peer"].ki > 0
    assert controllers["override"].critical == {"supply": ["b.u"]}


def test_a_run_derives_the_missing_gains_says_so_and_repeats_exactly(tmp_path):
    scenario = toy(bare("dual") | {"controllers.dual.ki": 0.03, "duration": 60})
    with pytest.warns(cosim.DfocWarning, match=r"derived them for dual \(price_ki\)\."):
        first = cosim.run(scenario)
    assert (first.scenario.controllers["dual"].ki, first.scenario.controllers["dual"].kp) == (
        0.03,
        0,
    )
    again = cosim.run(first.scenario)
    assert again.controllers["dual"].cost == first.controllers["dual"].cost


def test_without_an_optimum_the_start_serves_with_a_warning():
    with pytest.warns(cosim.DfocWarning, match="no steady optimum"):
        tuning = cosim.tune(toy({"subsystems.a.uses.supply": "y + 9"}))
    assert gains(tuning.scenario, "dual", "ki") == pytest.approx(1 / (11 * CURVATURE), 1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subsystems.b.estimator": DITHER}, 'b has none. Give it kind = "ekf", or give the gains'),
        ({"subsystems.b.cost": "-y^2"}, "for b: its cost does not curve upwards"),
        ({"subsystems.c.estimator.parameters.tau": -2}, "for c: its model is not stable"),
        ({"subsystems.c.estimator.model": "Toy.Integrator"}, "of c: .* steady state: y can drift"),
        ({"subsystems.a.uses.supply": "y"} | bare("peer"), "needs every use to be a known"),
    ],
)
def test_what_cannot_be_tuned_is_refused(settings, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.tune(toy(settings))


def test_a_run_without_models_asks_for_the_gains():
    with pytest.raises(cosim.InputError, match=r"dual lacks ki, price_ki: .* or give the gains"):
        cosim.run(toy(bare("dual") | {"subsystems.b.estimator": DITHER}))


def test_a_plug_in_is_left_alone():
    scenario = toy({"controllers.mine": {"architecture": "custom", "plugin": "json:JSONDecoder"}})
    with pytest.raises(cosim.InputError, match="no tuning rules for mine"):
        cosim.tune(scenario, only=["mine"])
    with pytest.warns(cosim.DfocWarning, match="mine is a plug-in"):
        assert cosim.tune(scenario).scenario.controllers["mine"] == scenario.controllers["mine"]


@pytest.mark.parametrize("separation", [0.5, -1, float("nan"), float("inf")])
def test_a_separation_out_of_range_is_refused(separation):
    with pytest.raises(cosim.InputError, match="--separation: must be from 1 to 1000"):
        cosim.tune(TOY, separation=separation)


def test_one_linearisation_serves_the_derived_gains_and_their_time_scales(monkeypatch):
    tasks, submit = [], Workers.submit
    monkeypatch.setattr(Workers, "submit", lambda pool, x: (tasks.append(x), submit(pool, x)))
    with pytest.warns(cosim.DfocWarning, match="derived"):
        comparison = cosim.run(toy(bare("dual") | {"duration": 20}), only=["dual"], workers=1)
    assert sum(isinstance(task, Linearisation) for task in tasks) == 1
    assert comparison.time_scales["dual"] == scales_of(comparison.scenario)["dual"]
