"""Expected values come from the closed-form steady state and SciPy's SLSQP on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import minimize

OUTPUTS = ["T_warm", "T_hot", "T_flue", "gas", "power"]
HEATERS = [
    {"R_flue": 0.7, "warmDraw": 1.5, "carnotShare": 0.5, "stackLoss": 15, "draw": 1.0},
    {"R_flue": 0.6, "warmDraw": 1.0, "carnotShare": 0.42, "stackLoss": 22, "draw": 1.2},
    {"R_flue": 0.8, "warmDraw": 2.0, "carnotShare": 0.55, "stackLoss": 10, "draw": 0.8},
]


def steady_outputs(heater, pump, burner, extra=0.0):
    warm = 12 + pump / (4.19 * (heater["draw"] + heater["warmDraw"]))
    hot = warm + (burner + extra) / (4.19 * heater["draw"])
    flue = hot + heater["R_flue"] * burner
    gas = burner + heater["stackLoss"] * ((flue - 10) / 150) ** 1.5
    performance = heater["carnotShare"] * (warm + 5 + 273.15) / (warm + 5 - 10)
    return warm, hot, flue, gas, pump / performance


@pytest.mark.parametrize("heater", HEATERS)
@pytest.mark.parametrize(("pump", "burner"), [(200, 50), (200, 250), (550, 50), (550, 250)])
def test_steady_state_has_its_closed_form(plant, heater, pump, burner):
    values = heater | {"Q_pump": pump, "Q_burner": burner}
    real = plant("Utilities.WaterHeater").start(values)
    assert_allclose(real.get(*OUTPUTS), steady_outputs(heater, pump, burner), rtol=1e-8)
    model = plant("Utilities.WaterHeaterEstimator").start(values | {"q": -12})
    assert_allclose(model.get(*OUTPUTS), steady_outputs(heater, pump, burner, -12), rtol=1e-8)


def test_temperatures_follow_the_matrix_exponential(plant):
    flows = np.array(
        [[-4.19 * 2.5, 0, 0], [4.19, -4.19 - 1 / 0.7, 1 / 0.7], [0, 1 / 0.7, -1 / 0.7]]
    )
    rates = flows / [[4.19 * 75], [4.19 * 25], [20]]
    first, last = (np.array(steady_outputs(HEATERS[0], *u)[:3]) for u in [(350, 130), (450, 90)])
    fmu = plant("Utilities.WaterHeater").start({})
    fmu.set({"Q_pump": 450, "Q_burner": 90})
    for _ in range(30):
        fmu.step(5.0)
        exact = last + expm(rates * fmu.time) @ (first - last)
        assert_allclose(fmu.get(*OUTPUTS[:3]), exact, rtol=1e-5)


@pytest.mark.parametrize(
    ("draw", "duties", "multipliers"),
    [
        (1.0, [367.360, 136.221, 326.032, 155.521, 404.374, 115.050], [2.2539, 4.7473, 0, 0, 0]),
        (1.3, [407.119, 148.597, 318.216, 146.538, 390.878, 113.3], [3.1523, 6.5845, 0.5104, 0, 0]),
    ],
)
def test_fmus_have_the_documented_optimum(plant, draw, duties, multipliers):
    heaters = [HEATERS[0] | {"draw": draw}, *HEATERS[1:]]
    fmu = plant("Utilities.WaterHeater")

    def cost_and_slacks(inputs):
        units = zip(heaters, inputs[::2], inputs[1::2], strict=True)
        warm, hot, flue, gas, power = np.transpose(
            [fmu.start(h | {"Q_pump": p, "Q_burner": b}).get(*OUTPUTS) for h, p, b in units]
        )
        cost = np.sum(2 * (warm - 50) ** 2 + (hot - 85) ** 2)
        return np.array([cost, 460 - gas.sum(), 290 - power.sum(), *(178 - flue)])

    best = minimize(
        lambda inputs: cost_and_slacks(inputs)[0],
        [350, 130, 320, 150, 400, 110],
        method="SLSQP",
        jac="3-point",
        constraints={"type": "ineq", "fun": lambda inputs: cost_and_slacks(inputs)[1:]},
        options={"ftol": 1e-9},
    )
    assert_allclose(best.x, duties, atol=2e-3)
    assert_allclose(best.multipliers, multipliers, atol=2e-4)
