"""The energy-hub study, against closed-form optima and an independent NumPy simulation.

That simulation has the paper's house equations and control laws, and shares no code with dfoc.
"""

import numpy as np
import pytest
from scipy.optimize import brentq

import cosim
from cosim.master.runtime.process_image import Run
from tests.support.toy import final, run_batch

pytestmark = pytest.mark.xdist_group("energy-hub")

HEATERS = ("house1.u", "house2.u", "house3.u")


@pytest.fixture(scope="module")
def week():
    scenario = cosim.load_scenario("energy-hub", {"noise_scale": 0})
    return cosim.run(scenario, only=["naive", "dual", "override", "primal", "rto", "exchange"])


@pytest.mark.parametrize(
    ("name", "peak_kw", "violation_kwh", "discomfort_k2h", "price_at_30_h"),
    [
        ("rto", 0, 0, 1954, 25.0),
        ("naive", 0, 0, 2962, None),
        ("dual", 5.64, 87.7, 833, 13.1),
        ("override", 5.38, 23.8, 1164, 16.3),
        ("primal", 0, 0, 1222, 16.55),
        ("exchange", 0, 0, 1236, 16.4),
    ],
)
def test_the_week(week, name, peak_kw, violation_kwh, discomfort_k2h, price_at_30_h):
    run = week.controllers[name]
    found = (run.peak_violation["power"], run.violation_integral["power"] / 3600, run.cost / 3600)
    assert found == pytest.approx((peak_kw, violation_kwh, discomfort_k2h), rel=0.05, abs=1e-6)
    if price_at_30_h:
        assert run.table["power.price"][30 * 60] == pytest.approx(price_at_30_h, rel=0.05)


def test_exchange_is_as_comfortable_as_primal(week):
    runs = week.controllers
    assert runs["exchange"].cost == pytest.approx(runs["primal"].cost, rel=0.02)


def test_the_batterys_energy_balance_closes(week):
    for run in week.controllers.values():
        table = run.table
        net_kwh = np.cumsum(0.3 * table["irradiance"] - table["power.use"])[:-1] / 60
        stored = table["battery.Q"] + table["battery.spilled"] - table["battery.unserved"]
        assert stored[1:] - 1200 == pytest.approx(net_kwh, abs=1e-3)


# Ambient in °C, irradiance in W/m², limit in kW and house 1's set-point in °C.
CASES = {
    "A": (0, 0, 32, 22),
    "B": (8, 300, 32, 22),
    "C": (0, 0, 32, 16),
    "D": (10, 500, 32, 22),
    "E": (10, 500, 4, 22),
    "F": (8, 0, 12, 10),
}


def optimum(ambient, irradiance, limit, setpoint):
    """Return the heater powers and the price, from Tr = Ta + k u + σ Φ."""
    k, sigma = np.array([[1.69635, 1.30839, 2.03562], [15.20295, 8.32307, 28.53580]])
    wish = (np.array([setpoint, 22, 22]) - ambient - sigma * irradiance / 1000) / k

    def powers(price):
        return np.clip(wish - price / (2 * k**2), 0, 25)

    price = 0 if powers(0).sum() <= limit else brentq(lambda p: powers(p).sum() - limit, 0, 100)
    return [*powers(price), price]


def constant_weather(ambient, irradiance, limit, setpoint):
    values = {"ambient": ambient, "irradiance": irradiance, "supply": limit, "setpoint1": setpoint}
    settings = {f"signals.{name}": value for name, value in values.items()}
    settings |= {"noise_scale": 0, "duration": "96 h", "start": "given", "record.every": "96 h"}
    return cosim.load_scenario("energy-hub", settings | {"subsystems.*.inputs.u.start": limit / 3})


@pytest.mark.parametrize("name", ["dual", "override", "primal", "exchange"])
def test_constant_weather_ends_at_the_optimum(name, tmp_path):
    runs = [Run(0, constant_weather(*case)) for case in CASES.values()]
    tables = run_batch(runs[0].scenario, name, tmp_path, runs)
    for (label, case), table in zip(CASES.items(), tables, strict=True):
        *powers, price = optimum(*case)
        error = np.abs(final(table, *HEATERS) - powers).max()
        if (name, label) == ("primal", "E"):  # its last unit is at a bound while the limit binds
            assert error > 0.2
        else:
            assert error < 1e-3, label
            if name != "primal":  # a unit at a bound keeps a marginal cost of its own
                assert table["power.price"][-1] == pytest.approx(price, abs=2e-3), label


def test_primal_is_warned_of_in_case_e():
    scenario = constant_weather(*CASES["E"]).model_copy(update={"duration": 600.0})
    remark = cosim.run(scenario, only=["primal"]).advice[0]
    assert "its last unit, house3, sits at a bound while power is short" in remark


def test_the_tuning_holds_on_the_detailed_houses():
    scenario = cosim.load_scenario("energy-hub-detailed", {"duration": "48 h"})
    runs = cosim.run(scenario, only=["naive", "primal", "exchange"]).controllers
    for name in ("primal", "exchange"):
        assert runs[name].peak_violation["power"] < 1e-9
        assert runs[name].cost < runs["naive"].cost
