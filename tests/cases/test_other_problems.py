"""The bundled problems that give no gains, and so run on derived ones."""

import pytest

import cosim
from tests.support.toy import final

QUIET = {"noise_scale": 0}

pytestmark = pytest.mark.filterwarnings("ignore:gains were not given")


def test_flow_streams_agree_at_prices_of_either_sign():
    """Each stream ends midway between the two wishes, at the price 2 × (wish − flow)."""
    result = cosim.run(cosim.load_scenario("flow-streams", QUIET))
    for name, run in result.controllers.items():
        flows = final(run.table, "unit1.x", "unit3.x", "unit1.y", "unit2.y", "unit1.z", "unit2.z")
        assert flows == pytest.approx([4, 4, 4, 4, 2.5, 2.5], abs=1e-3), name
    prices = final(result.controllers["dual"].table, *(f"stream_{s}.price" for s in "xyz"))
    assert prices == pytest.approx([-4, 2, 3], abs=1e-3)
    assert any("Niederlinski index is 1.00: the pairing is sound" in x for x in result.advice)


def test_the_utility_plant_ends_at_scipys_optimum():
    """The optimum is SLSQP's on the closed-form steady state, as in tests/plants."""
    scenario = cosim.load_scenario("utility-plant", QUIET)
    runs = cosim.run(scenario, only=["dual", "override", "rto"]).controllers
    inputs = [f"heater{unit}.{name}" for name in ("Q_pump", "Q_burner") for unit in (1, 2, 3)]
    optimum = [407.119, 318.216, 390.878, 148.597, 146.538, 113.300]
    for name, run in runs.items():
        assert final(run.table, *inputs) == pytest.approx(optimum, abs=0.05), name
        ends = final(run.table, "fuel.price", "electricity.price", "heater1.T_flue")
        assert ends == pytest.approx([3.1523, 6.5845, 178], abs=0.02), name


def test_in_the_district_only_dual_exceeds_the_limit():
    """Its first 30 hours at a tenth of its size. The limit falls by 1 kW a house at 26 h."""
    settings = {"subsystems.house.count": 100, "signals.houses": 100, "duration": "30 h"}
    runs = cosim.run(cosim.load_scenario("district", settings)).controllers
    assert runs["dual"].peak_violation["power"] > 10
    for name in ("projected", "exchange"):
        assert runs[name].peak_violation["power"] < 1e-9, name
        assert final(runs[name].table, "power.use") == pytest.approx(950, rel=0.01), name
    assert runs["exchange"].cost == pytest.approx(runs["projected"].cost, rel=0.1)
    assert {"house.Tr.p10", "house.u.max"} <= runs["dual"].table.keys()
    assert len(runs["dual"].table) < 20


def test_primal_is_refused_for_a_unit_with_too_few_inputs():
    settings = {"subsystems.unit3.uses.stream_y": "x"}
    with pytest.raises(cosim.InputError, match="unit3 has too few inputs for stream_x, stream_y"):
        cosim.run(cosim.load_scenario("flow-streams", settings), only="primal")
