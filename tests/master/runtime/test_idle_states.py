"""A meter in an estimator's model. The optimum is the closed form in toy.toml."""

import pytest

import cosim
from tests.support.toy import OPTIMUM, final, run_one, toy

METERED = {
    "sample_time": 2,
    "subsystems.*.plant": "Toy.MeteredLag",
    "subsystems.*.estimator.model": "Toy.MeteredLag",
    "controllers.rto": {"architecture": "rto"},
}


@pytest.mark.parametrize("controller", ["dual", "rto"])
@pytest.mark.parametrize("start", ["given", "optimum"])
def test_a_state_that_nothing_depends_on_is_no_obstacle(controller, start, tmp_path):
    table = run_one(toy(METERED | {"start": start}), controller, tmp_path)
    assert final(table, "a.u", "b.u", "c.u") == pytest.approx(OPTIMUM, abs=0.02)


def test_it_does_not_change_the_derived_gains():
    plain, metered = (cosim.tune(toy(x)).scenario for x in ({"sample_time": 2}, METERED))
    for gain in ("ki", "price_ki"):
        expected = getattr(plain.controllers["dual"], gain)
        assert getattr(metered.controllers["dual"], gain) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("start", ["given", "optimum"])
def test_a_state_that_leaves_no_steady_state_is_named(start):
    scenario = toy(METERED | {"start": start, "subsystems.b.cost": "(E - 4)^2"})
    failure = cosim.run(scenario, only="dual").controllers["dual"].failure
    assert "estimator of b" in failure
    assert "no steady state: E can drift" in failure
