"""Swapping plants in, and connecting FMUs to each other."""

import numpy as np
import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from tests.support.toy import run_one, toy

SHORT = {"duration": 30}
IN_WATTS = {"model": "Toy.LagInWatts", "names": {"u": "heat", "y": "level"}}


@pytest.mark.parametrize(
    "swap",
    [
        {"subsystems.b.plant": IN_WATTS},
        {
            "subsystems.b.plant": IN_WATTS,
            "subsystems.b.plant.names.y": {"name": "percent", "scale": 0.01, "offset": -0.05},
        },
        {
            "subsystems.b.units": {"u": "kW", "y": "kW"},
            "subsystems.b.estimator": IN_WATTS
            | {"kind": "ekf", "states": {"level": {"drift": 5, "start_std": 1}}},
        },
    ],
    ids=["units", "scale-and-offset", "estimator"],
)
def test_the_same_model_under_other_names_and_units_gives_the_same_run(swap, tmp_path):
    expected = run_one(toy(SHORT), "dual", tmp_path)
    swapped = run_one(toy(SHORT | swap), "dual", tmp_path)
    for name in ("a.u", "b.u", "b.y", "b.marginal.supply", "cost"):
        assert swapped[name] == pytest.approx(expected[name], abs=1e-5)


def test_every_mismatch_is_reported_at_once_with_near_matches():
    settings = {
        "subsystems.a.plant": {"model": "Toy.LagInWatts", "names": {"u": "haet", "y": "level"}},
        "subsystems.b.plant.parameters.tua": 1,
        "subsystems.b.disturbances.direct": 1,
        "subsystems.b.units.y": "degC",
        "subsystems.c.cost": "(yy - gaol)^2",
        "subsystems.c.disturbances.d": "wind",
        "signals": {"goal": 3, "winds": 1},
    }
    with pytest.raises(cosim.InputError) as caught:
        assemble(toy(settings))
    for expected in (
        "subsystems.a.plant.names.u: Toy.LagInWatts has no input 'haet'; did you mean 'heat'?",
        "subsystems.b.plant.parameters: Toy.Lag has no 'tua'; did you mean 'tau'?",
        "subsystems.b.disturbances.direct: 'direct' of Toy.Lag is no input",
        "'y' is in degC in the scenario, but in kW in Toy.Lag",
        "subsystems.c.cost: Toy.Lag has no variable 'yy'; did you mean 'y'?",
        "no variable 'gaol'; did you mean 'goal'?",
        "subsystems.c.disturbances.d: unknown name 'wind'; did you mean 'winds'?",
    ):
        assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subsystems.a.cost": "(y - b.y)^2"}, "may know only its own unit"),
        ({"subsystems.a.estimator.inputs.d": "direct"}, "unknown reading or signal 'direct'"),
        ({"subsystems.a.disturbances": {}}, "nothing feeds the input 'd'"),
    ],
)
def test_an_estimator_cannot_see_what_its_unit_does_not_know(settings, message):
    with pytest.raises(cosim.InputError, match=message):
        assemble(toy(settings))


def test_an_input_that_nothing_feeds_gives_a_warning():
    with pytest.warns(cosim.DfocWarning, match="components.g: nothing feeds the input.* u"):
        assemble(toy({"components.g.plant": "Toy.Gain"}))


def test_a_constant_feed_takes_the_place_of_the_models_start_value(tmp_path):
    table = run_one(toy({"duration": 2, "components.g": gain(3, 2)}), "dual", tmp_path)
    assert table["g.y"].tolist() == [6, 6, 6]


def gain(k, source):
    return {"plant": {"model": "Toy.Gain", "parameters": {"k": k}}, "inputs": {"u": source}}


def test_values_pass_through_a_chain_within_the_sample_and_before_the_first(tmp_path):
    # Listed against the flow, and ending in a lag that starts at rest for its input.
    components = {
        "lag": {"plant": "Toy.Lag", "inputs": {"u": "third.y", "d": 0}},
        "third": gain(5, "second.y"),
        "second": gain(3, "first.y + a.direct"),
        "first": gain(2, "supply.use"),
    }
    result = run_one(toy(SHORT | {"components": components}), "dual", tmp_path)
    assert result["third.y"] == pytest.approx(15 * (2 * result["supply.use"] + 2 * result["a.u"]))
    assert result["lag.y"][0] == pytest.approx(15 * (2 * 6 + 2 * 2))


def test_a_limit_can_follow_a_component(tmp_path):
    settings = SHORT | {
        "components.store": {"plant": "Toy.Integrator", "inputs": {"u": "supply.use"}},
        "resources.supply.limit": "9 - store.y / 100",
        "controllers.x.architecture": "naive",
    }
    # Each sample uses the whole limit, which then falls by a hundredth of itself.
    assert run_one(toy(settings), "x", tmp_path)["supply.limit"] == pytest.approx(
        9 * 0.99 ** np.arange(31)
    )


def test_an_algebraic_loop_between_fmus_is_named():
    components = {"p": gain(1, "q.y"), "q": gain(1, "p.y")}
    with pytest.raises(cosim.InputError, match=r"algebraic loop.*p\.u -> p\.y") as caught:
        assemble(toy({"components": components}))
    assert "q.u -> q.y" in str(caught.value)


def test_each_fmu_exchanges_values_at_its_own_step(tmp_path):
    """An integrator of a clock that it reads every h sums a staircase: t (t − h)/2."""

    def integrator(source, step):
        return {"plant": {"model": "Toy.Integrator", "step": step}, "inputs": {"u": source}}

    components = {
        "clock": integrator(1, 0.125),
        "fine": integrator("clock.y", 0.125),
        "coarse": integrator("clock.y", 0.5),
    }
    result = run_one(toy({"duration": 4, "components": components}), "dual", tmp_path)
    time = result["time"]
    assert result["fine.y"] == pytest.approx(time * (time - 0.125) / 2, abs=1e-8)
    assert result["coarse.y"] == pytest.approx(time * (time - 0.5) / 2, abs=1e-8)


WATTS = {"components.w": {"plant": "Toy.LagInWatts", "inputs": {"heat": 500, "d": 0}}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subsystems.a.disturbances.d": "w.level"}, "d is in kW, but w.level, which feeds it"),
        ({"subsystems.a.estimator.inputs.d": "w.level"}, "d is in kW, but w.level, which feeds it"),
        ({"resources.supply.limit": "w.level"}, "w.level is in W, but the resource in kW"),
        ({"resources.supply.unit": "MW"}, "a.uses.supply: u is in kW, but the resource in MW"),
    ],
)
def test_a_value_never_changes_its_unit_silently(settings, message):
    with pytest.raises(cosim.InputError, match=message):
        assemble(toy(WATTS | settings))


def test_the_remedy_converts_a_connection(tmp_path):
    """500 W on top of the input of 2 kW give a level of 2.5 kW."""
    settings = {"subsystems.a.disturbances.d": "w.level", "subsystems.a.units.d": "W"}
    assert run_one(toy(SHORT | WATTS | settings), "dual", tmp_path)["a.y"][0] == pytest.approx(2.5)


def test_a_difference_of_two_units_gives_a_warning():
    settings = {"signals.goal": {"value": 5000, "unit": "W"}, "subsystems.a.cost": "(y - goal)^2"}
    with pytest.warns(cosim.DfocWarning, match="y is in kW and goal in W"):
        assemble(toy(settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resources.supply.unit": "kg/s"}, "u is in kW, but the resource in kg/s"),
        ({"signals.x": {"value": 40, "column_unit": "%"}}, "column_unit would do nothing"),
        ({"signals.x": {"value": 1, "start": []}}, "signals.x.start"),
        ({"signals.x": 1, "subsystems.a.constants.x": 2}, "a signal or a measurement has that"),
        ({"subsystems.a.constants.direct": 2}, "the plant has an output of that name"),
        ({"subsystems.a.plant.parameters.tau": True}, "tau: is no boolean"),
        ({"subsystems.a.plant.parameters.d": 1}, "is an input that the scenario feeds"),
        ({"subsystems.a.estimator.options.x": 1}, "options would do nothing"),
    ],
)
def test_what_would_be_ignored_or_misread_is_refused(settings, message):
    with pytest.raises(cosim.InputError, match=message):
        assemble(toy(settings))
