"""Expected values come from an ideal battery, whose charge is a clipped sum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose


def run(battery, irradiance, demand, minutes):
    """Hold the inputs and return (Q, spilled, unserved) after each minute."""
    battery.set({"Phi": irradiance, "D": demand})
    rows = []
    for _ in range(minutes):
        battery.step(60.0)
        rows.append(battery.get("Q", "spilled", "unserved"))
    return np.transpose(rows)


def test_battery_is_lossless_away_from_its_ends(plant):
    battery = plant("Buildings.SolarBattery").start({})
    charge, spilled, unserved = run(battery, 500, 30, 360)
    assert_allclose(battery["Ps"], 150)
    assert_allclose(charge, 1200 + 2 * np.arange(1, 361), rtol=1e-9)
    assert not spilled.any()
    assert not unserved.any()


def test_battery_fills_then_empties(plant):
    battery = plant("Buildings.SolarBattery").start({})
    assert_allclose(run(battery, 500, 30, 600)[:, -1], [2000, 400, 0], atol=1e-3)
    assert_allclose(run(battery, 0, 250, 600)[:, -1], [0, 400, 500], atol=1e-3)
    assert_allclose(run(battery, 500, 30, 60)[:, -1], [120, 400, 500], atol=1e-3)


@pytest.mark.parametrize(("asked", "charge"), [(-5, 0), (300, 300), (1200, 1000)])
def test_initial_charge_fits_the_battery(plant, asked, charge):
    battery = plant("Buildings.SolarBattery").start({"capacity": 1000, "Q_start": asked})
    assert battery["Q"] == charge


@given(
    capacity=st.floats(5, 2000),
    fill=st.floats(0, 1),
    spells=st.lists(st.tuples(st.floats(0, 1000), st.floats(0, 300)), min_size=1, max_size=6),
)
def test_balance_closes_and_charge_stays_within_limits(plant, capacity, fill, spells):
    start = ideal = fill * capacity
    battery = plant("Buildings.SolarBattery").start({"capacity": capacity, "Q_start": start})
    net = 0.0
    for irradiance, demand in spells:
        charge, spilled, unserved = run(battery, irradiance, demand, 30)
        gained = (0.3 * irradiance - demand) * np.arange(1, 31) / 60
        assert np.all((charge >= 0) & (charge <= capacity))
        assert_allclose(charge + spilled - unserved, start + net + gained, rtol=0, atol=1e-4)
        net += gained[-1]
        ideal = np.clip(ideal + gained[-1], 0, capacity)
        assert abs(charge[-1] - ideal) <= capacity / 1000
