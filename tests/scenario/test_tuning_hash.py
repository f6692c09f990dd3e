"""A tuning's hash changes with all that the controller does, and with nothing else."""

import pytest

from cosim.scenario import load_scenario
from cosim.scenario.loading import scenario_text
from cosim.scenario.tuning_hash import tuning_hash


def hash_with(settings, controller="exchange"):
    return tuning_hash(load_scenario("gas-lift", settings), controller)


@pytest.mark.parametrize(
    "settings",
    [
        {"controllers.exchange.kappa": 0.31},
        {"controllers.exchange.ki.well2": 0.0141},
        {"controllers.exchange.network.graph": "ring"},
        {"controllers.exchange.coordinator_sample_time": "2 s"},
        {"sample_time": 0.5},
        {"resources.gas.limit": 7.4},
        {"subsystems.well3.inputs.Qg_set.max": 4.5},
        {"subsystems.well2.measurements.Ql.noise": 0.3},
        {"subsystems.well2.estimator.estimated.K.drift": 0.02},
        {"subsystems.well1.cost": "-21 * Ql"},
        {"signals.valve1.max": 1},
    ],
    ids=str,
)
def test_what_the_controller_uses_changes_it(settings):
    assert hash_with(settings) != hash_with({})


@pytest.mark.parametrize(
    "settings",
    [
        {"duration": 60, "seed": 4, "noise_scale": 2, "title": "Another"},
        {"subsystems.well1.plant.parameters.K0": 0.7e9},
        {"signals.valve2.value": 0.5},
        {"controllers.exchange.network.loss": 0.1},
        {"controllers.dual": False, "controllers.backoff": False},
        {"controllers.exchange.coordinator_sample_time": "1 s"},
        {"faults.lost": {"target": "well1.Qg", "kind": "missing"}},
    ],
    ids=str,
)
def test_the_circumstances_do_not(settings):
    assert hash_with(settings) == hash_with({})


def test_nor_does_the_way_of_writing_it(tmp_path):
    table = dict.fromkeys(("well3", "well1", "well2"), 0.01)
    key = "controllers.exchange.ki"
    assert hash_with({key: table}) == hash_with({key: 0.01})
    assert hash_with({"controllers.backoff.backoff": 0}, "backoff") == hash_with({}, "dual")
    for name in ("gas-lift", "energy-hub"):
        scenario, copy = load_scenario(name), tmp_path / f"{name}.toml"
        copy.write_text(scenario_text(scenario, tmp_path, "data"), encoding="utf-8")
        hashes = [
            [tuning_hash(x, c) for c in x.controllers] for x in (scenario, load_scenario(copy))
        ]
        assert hashes[0] == hashes[1]
        assert len(set(hashes[0])) == len(scenario.controllers)
