"""An architecture from one plug-in file is treated like a built-in one. Values are closed forms."""

import pytest

import cosim
from controllers import Dual
from cosim.report.styles import controller_styles
from tests.support import uniform_price
from tests.support.toy import OPTIMUM, final, toy

PLUGIN = f"{uniform_price.__file__}:UniformPrice"


def with_plugin(plugin=PLUGIN, settings=(), **options):
    table = {"architecture": "custom", "plugin": plugin, "options": options}
    return toy(
        {"controllers": {"mine": table}, "sample_time": 0.5, "noise_scale": 0, **dict(settings)}
    )


def test_it_is_run_with_derived_gains():
    with pytest.warns(cosim.DfocWarning, match=r"mine \(price_rate, rate\)"):
        result = cosim.run(with_plugin(), workers=1)
    inputs = final(result.controllers["mine"].table, "a.u", "b.u", "c.u")
    assert inputs == pytest.approx(OPTIMUM, abs=1e-3)
    assert controller_styles(result.scenario)["mine"].colour == "#123456"


def test_it_is_tuned_and_listed_in_the_gain_sheet(tmp_path):
    tuning = cosim.tune(with_plugin(rate=1.0), workers=1)
    sheet = {(x.gain, x.loop): (x.per_second, x.per_sample, x.unit) for x in tuning.gains}
    assert sheet["rate", "b.u"] == (0.05, 0.025, "kW^2/cost")  # 1/(10 s × 2)
    assert sheet["price_rate", "supply"] == (0.01143, 0.005715, "cost/kW^2")  # 1/(50 s × 1.75)
    assert tuning.time_scales["mine"].separation == pytest.approx(5)
    saved = cosim.load_scenario(cosim.save(tuning, tmp_path))
    assert saved.controllers["mine"].options["rate"] == {"a": 0.1, "b": 0.05, "c": 0.025}


def test_it_gets_margins_that_hold_when_run_alone():
    limit = {"kind": "bounds", "signal": "supply.use", "max": 11.9}
    settings = {"duration": 60, "requirements.limit": limit}
    rates = {"a": 0.1, "b": 0.05, "c": 0.025}
    scenario = with_plugin(settings=settings, rate=rates, price_rate=0.0114)
    judgement = cosim.validate(scenario, runs=1, margins=True, workers=1).controllers["mine"]
    margins = judgement.margins["nominal"]
    assert list(margins) == ["local", "coordinator", "dead_time"]
    assert margins["local"].limited_by == "limit"
    for factor, passes in [(1, True), (1.03, False)]:
        faster = {name: rate * factor * margins["local"].value for name, rate in rates.items()}
        run = cosim.run(with_plugin(settings=settings, rate=faster, price_rate=0.0114), workers=1)
        assert (run.controllers["mine"].table["supply.use"].max() <= 11.9) == passes


def test_a_class_that_no_file_holds_is_passed_as_it_is(tmp_path):
    class Mine(Dual):
        description = Dual.description

    own = with_plugin(Mine, {"duration": 20}, ki=0.05, price_ki=0.01)
    built_in = toy(
        {
            "duration": 20,
            "sample_time": 0.5,
            "noise_scale": 0,
            "controllers.dual.ki": 0.05,
            "controllers.dual.price_ki": 0.01,
        }
    )
    result = cosim.run(own, workers=1)
    assert (
        result.controllers["mine"].cost
        == cosim.run(built_in, only=["dual"], workers=1).controllers["dual"].cost
    )
    cosim.save(result, tmp_path)
    assert cosim.load_results(tmp_path).controllers["mine"].cost == result.controllers["mine"].cost


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": -1}, r"controllers\.mine\.options\.rate: should be a finite number"),
        ({"rate": {"a": 1, "d": 1}}, r"options\.rate: unknown subsystem 'd'"),
        ({"complaint": "unit 1 is off"}, r"unit 1 is off \(.*uniform_price\.py, line \d+\)"),
        ({"complaint": "unit 7 is off"}, "unit 7 is off"),
        (
            {"settings": {"resources.heat.limit": 50, "subsystems.a.uses.heat": "u"}},
            "controllers.mine: there is no price for heat",
        ),
    ],
)
def test_its_mistakes_and_its_own_words_are_passed_on(changes, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(with_plugin(**{"rate": 0.1, "price_rate": 0.01} | changes), workers=1)


def test_a_refusal_names_the_input_and_the_resource():
    settings = {
        "controllers": {"x": {"architecture": "exchange"}},
        "subsystems.c.uses.supply": "-u",
    }
    with pytest.raises(cosim.InputError, match=r"c\.u supplies supply"):
        cosim.run(toy(settings))
