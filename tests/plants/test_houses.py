"""Expected values come from the paper's linear equations, solved here in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from cosim.compilers import build_fmu
from cosim.fmi import Simulator, read_fmu

NAMES = ["Cs", "Cr", "Ch", "Ce", "Rrs", "Rrh", "Rre", "Rea", "Rra", "Aw", "Ae"]
HOUSES = [
    dict(zip(NAMES, values, strict=True))
    for values in [
        (0.0549, 0.0928, 0.889, 3.32, 1.89, 0.146, 0.897, 4.38, 2.5, 5.75, 3.87),
        (0.0549, 0.0835, 0.889, 2.656, 1.89, 0.146, 0.7176, 3.066, 2, 3.8525, 3.096),
        (0.0549, 0.1114, 0.889, 4.648, 1.89, 0.146, 1.0764, 5.256, 3, 9.2, 5.805),
    ]
]
each_house = pytest.mark.parametrize("house", HOUSES, ids=["house1", "house2", "house3"])


def state_space(house):
    """Return A and B, per hour, for the states (Ts, Tr, Th, Te) and inputs (u, Ta, Phi, q)."""
    s, h, e, w, a = (1 / house[name] for name in ["Rrs", "Rrh", "Rre", "Rea", "Rra"])
    flows = np.array(
        [
            [-s, s, 0, 0, 0, 0, 0, 0],
            [s, -s - h - e - a, h, e, 0, a, house["Aw"] / 1000, 1],
            [0, h, -h, 0, 1, 0, 0, 0],
            [0, e, 0, -e - w, 0, w, house["Ae"] / 1000, 0],
        ]
    )
    rates = flows / [[house[name]] for name in NAMES[:4]]
    return rates[:, :4], rates[:, 4:]


@each_house
@pytest.mark.parametrize(("model", "inputs"), [("House", 3), ("HouseEstimator", 4)])
def test_house_follows_the_matrix_exponential(compiler, house, model, inputs):
    """Stepped as dfoc steps it, which for OpenModelica is through model exchange."""
    names = ["u", "Ta", "Phi", "q"][:inputs]
    a, b = state_space(house)
    gain, transition = -np.linalg.solve(a, b[:, :inputs]), expm(a / 60)
    # A day in which every input jumps across its range every ten minutes.
    levels = np.random.default_rng(1).uniform([0, -10, 0, -2], [25, 15, 600, 2], (144, 4))
    levels = levels[:, :inputs]
    fmu = read_fmu(build_fmu(f"Plants.Buildings.{model}", compiler=compiler).path)
    state = gain @ levels[0]
    simulated, exact = [], []
    with Simulator(fmu, 1, inputs=names, outputs=["Ts", "Tr"]) as simulator:
        simulator.initialise(house, levels[:1])
        for minute, held in enumerate(np.repeat(levels, 10, axis=0)):
            simulator.exchange([held])
            simulator.advance(60.0 * minute, 60.0)
            state = gain @ held + transition @ (state - gain @ held)
            simulated.append(simulator.exchange([held])[0].copy())
            exact.append(state[:2])
    assert_allclose(simulated, exact, rtol=0, atol=1e-4)


@pytest.mark.parametrize("model", ["House", "HouseEstimator", "DetailedHouse"])
def test_houses_default_to_house_1(plant, model):
    assert_allclose(plant(f"Buildings.{model}").start({}).get(*NAMES), list(HOUSES[0].values()))


@each_house
def test_detailed_house_reduces_to_the_simple_one(plant, house):
    """With even shares and linear laws, only the place of the sun in the wall differs."""
    even = {"heatShare": 0.6, "sunShare": 0.6, "radiatorExponent": 1, "leakageExponent": 1}
    values = house | {"Ae": 0, "u": 7, "Ta": -3, "Phi": 200}
    detailed = plant("Buildings.DetailedHouse").start(values | even)
    assert_allclose(detailed["Tr"], plant("Buildings.House").start(values)["Tr"], atol=1e-6)


@each_house
def test_detailed_house_differs_moderately(plant, house):
    def warming(model):
        fmu = plant(f"Buildings.{model}")
        return fmu.start(house | {"u": 11})["Tr"] - fmu.start(house | {"u": 10})["Tr"]

    assert 0.8 < warming("DetailedHouse") / warming("House") < 0.98


def test_radiator_follows_its_power_law(plant):
    for power in (2.5, 10, 25):
        fmu = plant("Buildings.DetailedHouse").start({"u": power, "heatShare": 0.6})
        excess = fmu["living.heater.T"] - fmu["living.room.T"]
        assert_allclose(excess, 0.146 * 10 * (power / 10) ** (1 / 1.3), rtol=2e-4)


@each_house
def test_detailed_house_conserves_energy(plant, house):
    capacities = {"sensor.T": house["Cs"]}
    for zone, share in [("living", 0.6), ("back", 0.4)]:
        capacities[f"{zone}.room.T"] = share * house["Cr"]
        capacities[f"{zone}.heater.T"] = share * house["Ch"]
        capacities |= {f"{zone}.wall.layer[{k}].T": share * house["Ce"] / 3 for k in (1, 2, 3)}
    fmu = plant("Buildings.DetailedHouse").start(house | {"u": 0})
    assert sorted(fmu.states) == sorted(capacities)

    before = fmu.get(*capacities)
    fmu.set({"u": 15, "Phi": 300})
    losses = [0.0]
    for _ in range(720):
        fmu.step(30.0)
        losses.append(fmu["outdoors.port.Q_flow"] / 1000)
    supplied = 6 * (15 + 0.3 * (house["Aw"] + house["Ae"]))
    stored = (fmu.get(*capacities) - before) @ list(capacities.values())
    assert_allclose(stored + np.trapezoid(losses, dx=30 / 3600), supplied, rtol=1e-5)
