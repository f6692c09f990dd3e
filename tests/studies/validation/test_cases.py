"""Validation says no where the case studies' own analysis does."""

import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.metrics.measures import measure_problems
from cosim.report.requirement_wording import finding
from cosim.scenario import bundled_scenarios, with_settings
from cosim.scenario.validation_checks import requirement_problems
from cosim.studies.validation.draws import Draws, scaled


def failed(validation):
    return {
        name: [key for key, check in judged.requirements.items() if not check.passed]
        for name, judged in validation.controllers.items()
    }


def test_gas_lift_passes_primal_and_fails_dual_and_the_printed_override_gain():
    scenario = cosim.load_scenario("gas-lift", {"controllers.override.price_ki": 0.00368})
    validation = cosim.validate(scenario, runs=4, only=["primal", "dual", "override"], workers=1)
    assert failed(validation) == {
        "dual": ["peak_violation", "violation_integral"],
        "override": ["beats_naive"],
        "primal": [],
    }


def test_energy_hub_is_unstable_with_its_gains_read_per_second():
    names = ["dual", "override", "primal"]
    scenario = cosim.load_scenario("energy-hub", {"duration": "24 h"})
    sound = cosim.validate(scenario, runs=2, only=names, workers=1)
    assert not any("stable" in keys for keys in failed(sound).values())
    per_second = {
        f"controllers.{name}.{gain}": scaled(value, 60)
        for name in names
        for gain, value in scenario.controllers[name]
        if gain.endswith(("ki", "kaw")) and value
    }
    validation = cosim.validate(with_settings(scenario, per_second), runs=2, only=names, workers=1)
    for name in names:
        stable = validation.controllers[name].requirements["stable"]
        assert not stable.passed
        assert 10 < stable.worst <= 12.5  # most of a heater's range of 25 kW
        assert "unstable" in finding(validation, name, "stable")


@pytest.mark.parametrize("name", ["gas-lift", "energy-hub"])
def test_each_run_of_every_architecture_repeats_alone_to_the_last_bit(name):
    scenario = cosim.load_scenario(name)
    scenario = with_settings(scenario, {"duration": 40 * scenario.sample_time, "requirements": {}})
    with pytest.warns(cosim.DfocWarning, match="no requirement"):
        validation = cosim.validate(scenario, runs=21, workers=1)
    alone = cosim.run(with_settings(scenario, {"draw": 13}), workers=1).controllers
    costs = {name: runs.metrics["cost"][13] for name, runs in validation.results.items()}
    assert {name: run.cost for name, run in alone.items()} == costs


@pytest.mark.parametrize("name", bundled_scenarios())
def test_the_tables_of_every_bundled_scenario_fit_its_plants(name):
    scenario = cosim.load_scenario(name)
    assert list(requirement_problems(scenario)) == []
    assert list(measure_problems(Draws(assemble(scenario), range(3)).variants)) == []
