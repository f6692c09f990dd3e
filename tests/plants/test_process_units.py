"""The oil well, the chiller and the reactor, against the steady states of tests/support."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tests.support import steady_states as steady


@pytest.mark.parametrize("own", steady.WELLS)
@pytest.mark.parametrize("lift", [0.1, 1.5, 4])
def test_a_well_starts_at_its_steady_state(plant, own, lift):
    values = dict(zip(["p_reservoir", "rho_oil", "GOR"], own, strict=True))
    fmu = plant("OilField.Well").start(values | {"w_lift": lift})
    oil, wellhead = steady.well(lift, *own)
    expected = [oil, lift + own[2] * oil, wellhead, own[0] - oil / 3.5e-6]
    assert_allclose(fmu.get("w_oil", "w_gas", "p_head", "p_bottom"), expected, rtol=1e-7)


def test_a_well_conserves_its_gas_and_flows_on_when_the_lift_gas_is_cut(plant):
    fmu = plant("OilField.Well").start({})
    held, flows = fmu.get("m_annulus", "m_gas").sum(), []
    fmu.set({"w_lift": 0})
    for _ in range(2000):
        flows.append(0.1 * 3.5e-6 * (150e5 - fmu["p_bottom"]) - fmu["w_gas"])
        fmu.step(2.0)
    change = fmu.get("m_annulus", "m_gas").sum() - held
    assert change == pytest.approx(np.trapezoid(flows, dx=2), rel=1e-3)
    assert fmu["w_oil"] == pytest.approx(steady.well(0, *steady.WELLS[0])[0], rel=1e-3)


@pytest.mark.parametrize(("load", "condenser"), [(0.8e6, 295), (2.8e6, 308)])
def test_a_chiller_draws_gordon_and_ngs_power_and_carnots_without_losses(plant, load, condenser):
    fmu, values = plant("Cooling.Chiller"), {"Q_set": load, "T_condenser": condenser}
    power = steady.chiller_power(load, 9e-6, 150, condenser=condenser)
    assert fmu.start(values | {"R": 9e-6, "S_gen": 150})["P"] == pytest.approx(power, rel=1e-10)
    ideal = fmu.start(values | {"R": 0, "S_gen": 0, "Q_leak": 0})["P"]
    assert load / ideal == pytest.approx(280 / (condenser - 280), rel=1e-10)


@pytest.mark.parametrize("own", steady.REACTORS)
@pytest.mark.parametrize(("feed", "water"), [(2, 0.1), (2, 4), (4, 2), (7, 0.1), (7, 4)])
def test_a_reactor_starts_at_its_steady_state(plant, own, feed, water):
    values = {"F_B": feed, "F_water": water, "F_A": own[0], "M": own[1], "UA": 11e3}
    fmu = plant("Reactors.WilliamsOtto").start(values)
    _, fractions = steady.fractions(feed, fmu["T"], *own)
    assert fmu["T"] == pytest.approx(steady.reactor_temperature(feed, water, *own, 11e3), rel=1e-8)
    assert_allclose(fmu.get("x_P", "x_E", "x_G"), fractions, rtol=1e-6)
    assert fmu.get(*(f"x_{name}" for name in "ABCEPG")).sum() == pytest.approx(1)


def test_a_reactor_without_water_is_adiabatic(plant):
    fmu = plant("Reactors.WilliamsOtto").start({"F_water": 0})
    released = steady.fractions(4, fmu["T"])[0] @ [263.8e3, 158.3e3, 226.3e3]
    assert fmu["T"] - 355 == pytest.approx(released / (4184 * 5.8275), rel=1e-6)


def test_the_kinetics_and_prices_have_the_benchmarks_optimum():
    """Public implementations quote 4.7836 kg/s and 89.647 °C."""
    best = minimize(lambda u: -steady.profit(*u), [4.5, 360], method="Nelder-Mead")
    assert best.x[0] == pytest.approx(4.7836, abs=0.01)
    assert best.x[1] - 273.15 == pytest.approx(89.647, abs=0.1)
