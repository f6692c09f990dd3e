"""Expected values come from independent implementations of the wells: see reference/README.md."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

PUBLISHED = [
    {"theta_res": 0.415347e9, "theta_top": 0.630337e8},
    {"theta_res": 0.162722e9, "theta_top": 0.671189e8},
    {"theta_res": 0.264356e9, "theta_top": 0.721516e8},
]
CALIBRATED = [
    {"K0": 0.649e9, "K1": 0.211e9, "theta_top": 0.658e8},
    {"K0": 0.751e9, "K1": 0.265e9, "theta_top": 0.671e8},
    {"K0": 0.693e9, "K1": 0.318e9, "theta_top": 0.746e8},
]
DRIFT_FLUX = [
    {"K0": 0.500e9, "K1": 0.166e9, "theta_top": 0.673e8},
    {"K0": 0.580e9, "K1": 0.207e9, "theta_top": 0.687e8},
    {"K0": 0.532e9, "K1": 0.248e9, "theta_top": 0.763e8},
]
WELLS = {
    "published": ("GasLift.PublishedWell", PUBLISHED),
    "calibrated": ("GasLift.Well", CALIBRATED),
    "drift flux": ("GasLift.DriftFluxWell", DRIFT_FLUX),
}
OPENINGS = (0.8, 0.4, 0.6)
PRICES = np.array([20, 25, 30])


def reference(file, parameter_set=None):
    with (Path(__file__).parent / "reference" / file).open() as lines:
        rows = [r for r in csv.DictReader(lines) if r.pop("parameter_set", None) == parameter_set]
    assert rows
    return [{column: float(text) for column, text in row.items()} for row in rows]


def steady_well(plant, kind, index, opening, gas):
    model, parameters = WELLS[kind]
    return plant(model).start(parameters[index] | {"valve": opening, "Qg_set": gas})


def best_split(plant, kind, openings):
    """Return the gas rates, price and profit at the optimum of the FMUs' own steady states."""

    def profits(gas):
        wells = zip(range(3), openings, gas, strict=True)
        return PRICES * [steady_well(plant, kind, *well)["Ql"] for well in wells]

    best = minimize(
        lambda gas: -profits(gas).sum(),
        [2.5, 2.5, 2.5],
        jac=lambda gas: (profits(gas - 1e-3) - profits(gas + 1e-3)) / 2e-3,
        bounds=[(1, 5)] * 3,
        constraints={"type": "ineq", "fun": lambda gas: 7.5 - gas.sum()},
        options={"ftol": 1e-10},
    )
    return best.x, -best.jac.mean(), -best.fun


@pytest.mark.parametrize("kind", ["published", "calibrated"])
def test_wells_start_at_the_reference_steady_states(plant, kind):
    columns = {
        "Qg": "gas_rate_slpm",
        "Ql": "liquid_rate_lpm",
        "p_top": "top_pressure_pa_abs",
        "riser.p_b": "bottom_pressure_pa_abs",
        "riser.mg": "gas_mass_kg",
        "riser.ml": "liquid_mass_kg",
    }
    for row in reference("steady_state.csv", kind):
        point = int(row["well"]) - 1, row["valve_opening"], row["gas_rate_slpm"]
        well = steady_well(plant, kind, *point)
        assert_allclose(well.get(*columns), [row[c] for c in columns.values()], rtol=1e-4)
        # The atmosphere is 99 % of the absolute pressure and would hide an error in the rest.
        assert_allclose(well["p_top"] - 101e3, row["top_pressure_pa_abs"] - 101e3, rtol=1e-4)


def riser_gradient(riser):
    """Return dQl/dQg = -C inv(A) B from central differences of the model-exchange equations."""
    centre = riser.get(*riser.states, "Qg")

    def evaluate(point):
        riser.fmu.setContinuousStates(np.ctypeslib.as_ctypes(point[:2]), 2)
        riser.set({"Qg": point[2]})
        liquid, rates = riser["Ql"], np.zeros(2)
        riser.fmu.getDerivatives(np.ctypeslib.as_ctypes(rates), 2)
        return np.append(rates, liquid)

    steps = np.diag(1e-7 * centre)
    jacobian = np.transpose([evaluate(centre + h) - evaluate(centre - h) for h in steps])
    jacobian /= 2 * steps.diagonal()
    return -jacobian[2, :2] @ np.linalg.solve(jacobian[:2, :2], jacobian[:2, 2])


@pytest.mark.parametrize("kind", ["published", "calibrated"])
def test_linearised_riser_gives_the_reference_gradients(plant, kind):
    for row in reference("steady_state.csv", kind):
        gas = row["gas_rate_slpm"]
        well = steady_well(plant, kind, int(row["well"]) - 1, row["valve_opening"], gas)
        inputs = {"Qg": gas, "K": well["K"], "theta_top": well["theta_top"]}
        gradient = riser_gradient(plant("GasLift.Riser", "me").start(inputs))
        assert_allclose(gradient, row["dql_dqg_lpm_per_slpm"], rtol=1e-4)


@pytest.mark.parametrize("index", range(3))
def test_riser_follows_the_reference_step_response(plant, index):
    well = PUBLISHED[index]
    riser = plant("GasLift.Riser").start(
        {"Qg": 2.5, "K": well["theta_res"] / OPENINGS[index] ** 2, "theta_top": well["theta_top"]}
    )
    riser.set({"Qg": 3.5})
    rows = [row for row in reference("step_response.csv") if row["well"] == index + 1]
    assert len(rows) == 10
    for row in rows:
        if row["time_s"] > 0:
            riser.step(row["time_s"] - riser.time)
        expected = row["liquid_rate_lpm"], row["top_pressure_pa_abs"]
        assert_allclose(riser.get("Ql", "p_top"), expected, rtol=1e-4)


@pytest.mark.parametrize("kind", ["published", "calibrated"])
def test_wells_have_the_reference_optima(plant, kind):
    for row in reference("optimum.csv", kind):
        gas, price, profit = best_split(plant, kind, [row[f"valve_{i}"] for i in (1, 2, 3)])
        assert_allclose(gas, [row[f"gas_{i}_slpm"] for i in (1, 2, 3)], rtol=1e-4)
        assert_allclose([price, profit], [row["price_per_slpm"], row["profit"]], rtol=1e-4)


@pytest.mark.parametrize("model", ["FlowController", "Well", "PublishedWell", "DriftFluxWell"])
def test_gas_follows_its_set_point_with_a_first_order_lag(plant, model):
    unit = plant(f"GasLift.{model}").start({"Qg_set": 2.0, "tau_fic": 1.5})
    unit.set({"Qg_set": 3.0})
    for _ in range(6):
        unit.step(1.0)
        assert_allclose(unit["Qg"], 3 - np.exp(-unit.time / 1.5), rtol=1e-4)


@pytest.mark.parametrize("kind", WELLS)
@pytest.mark.parametrize(("opening", "gas"), [(0.25, 1.0), (0.25, 5.0), (1.0, 1.0), (1.0, 5.0)])
def test_wells_settle_where_they_would_start(plant, kind, opening, gas):
    expected = steady_well(plant, kind, 0, opening, gas).get("Ql", "p_top")
    well = steady_well(plant, kind, 0, 0.8, 2.5)
    well.set({"valve": opening, "Qg_set": gas})
    for _ in range(30):
        well.step(10.0)
    assert_allclose(well.get("Ql", "p_top"), expected, rtol=1e-4)


def test_drift_flux_wells_have_an_independent_models_rates_and_optimum(plant):
    # The tolerances are half the last digit given by a separate implementation of these equations.
    rates = [steady_well(plant, "drift flux", i, OPENINGS[i], 2.5)["Ql"] for i in range(3)]
    assert_allclose(rates, [7.783, 6.538, 7.401], atol=5e-4)
    gas, price, _ = best_split(plant, "drift flux", OPENINGS)
    assert_allclose([*gas, price], [1.89, 2.37, 3.24, 7.23], atol=5e-3)


def test_drift_flux_well_conserves_gas(plant):
    well = plant("GasLift.DriftFluxWell").start({})
    fractions = [f"alpha[{k}]" for k in range(1, 11)]
    lengths = np.repeat([1.8 / 4, 2.2 / 6], [4, 6])
    before = lengths @ well.get(*fractions)
    well.set({"Qg_set": 4.0})
    net_inflow = [0.0]
    for _ in range(400):
        well.step(0.05)
        net_inflow.append(well["jg_in"] - well["jg[10]"])
    gained = lengths @ well.get(*fractions) - before
    assert gained > 0.2
    assert_allclose(gained, np.trapezoid(net_inflow, dx=0.05), rtol=1e-3)
