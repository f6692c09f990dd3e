"""The gas-lift rig, with still valves, under a fault from 200 to 600 s.

The optima are found here by SciPy, on the wells' steady state as the plant's own FMU gives it.
"""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cosim
from controllers.supervision.actuators import Actuators
from cosim.master.runtime.control import actuator_settings
from cosim.master.runtime.process_image import Run
from cosim.scenario import with_settings
from cosim.scenario.formulation import problem_of
from tests.conftest import RIG_LOGS
from tests.support.toy import run_batch

LIMIT, MOST, OPTIMUM = 7.5, 7.65, [2.02, 2.31, 3.17]
STILL = {
    "duration": 1200,
    "signals.valve1": {"unit": "1", "value": 0.8},
    "signals.valve3": {"unit": "1", "value": 0.6},
}
OF_READINGS = [
    *((f"well{unit}.Qg", kind) for unit in (1, 3) for kind in ("missing", "frozen")),
    *((f"well1.{name}", "false", -9999) for name in ("Qg", "Ql", "p_top")),
    ("*", "frozen"),
]
# Well 3 is primal's last unit and override's critical one, and well 2 joins exchange's line.
OF_ACTUATORS = [
    *((f"well{unit}.Qg_set", "manual", value) for unit in (1, 2, 3) for value in (3.5, 1.5)),
    *((f"well{unit}.Qg_set", "jammed") for unit in (1, 2, 3)),
    ("well1.Qg_set", "gain", 1.2),
]


@pytest.fixture(scope="module")
def free_optimum():
    """Return a function from a held well and its gas to the best gas for the other two."""
    scenario, gas, profits = cosim.load_scenario("gas-lift"), np.linspace(1, 5, 17), []
    steps = {"time": 100.0 * np.arange(18).repeat(2)[1:-1], "Qg_set": gas.repeat(2)}
    for unit, valve, price in zip(
        scenario.subsystems.values(), (0.8, 0.4, 0.6), (20, 25, 30), strict=True
    ):
        values = unit.plant.parameters | {"valve": valve}
        table = cosim.simulate(
            unit.plant.model, stop=1700, step=100, values=values, inputs=steps
        ).table
        profits.append(np.polynomial.Polynomial.fit(gas, price * table["Ql"][1:], 6))

    def best(held, value):
        first, second = (profit for unit, profit in enumerate(profits) if unit != held)
        rest = LIMIT - value
        share = minimize_scalar(lambda u: -first(u) - second(rest - u), bounds=(1, rest - 1)).x
        return [share, rest - share]

    return best


@pytest.mark.xdist_group("rig faults")
@pytest.mark.parametrize("controller", ["dual", "override", "primal", "exchange"])
def test_the_limit_holds_and_the_optimum_returns(controller, free_optimum, tmp_path):
    scenario, faults, runs = cosim.load_scenario("gas-lift", STILL), OF_READINGS + OF_ACTUATORS, []
    for fault in faults:
        table = dict(zip(("target", "kind", "value"), fault, strict=False)) | {
            "start": 200,
            "end": 600,
        }
        runs.append(Run(0, with_settings(scenario, {"faults.one": table})))
    for fault, table in zip(faults, run_batch(scenario, controller, tmp_path, runs), strict=True):
        gas = np.array([table[f"well{unit}.Qg"] for unit in (1, 2, 3)])
        assert gas.sum(axis=0)[200 if fault in OF_READINGS else 230 :].max() < MOST, fault
        assert gas[:, -1] == pytest.approx(OPTIMUM, abs=0.1), fault
        if fault[1] in ("manual", "jammed"):
            held, meanwhile = int(fault[0][4]) - 1, gas[:, 550:600].mean(axis=1)
            best = free_optimum(held, meanwhile[held])
            assert np.delete(meanwhile, held) == pytest.approx(best, abs=0.1), fault


@pytest.mark.parametrize("ranges", [True, False])
def test_one_false_reading_moves_no_input_by_2_percent_of_its_range(ranges, tmp_path):
    bare = {"Qg": {"noise": 0.02}, "Ql": {"noise": 0.25}, "p_top": {"noise": 250}}
    settings = STILL | {"duration": 200} | ({} if ranges else {"subsystems.*.measurements": bare})
    scenario = cosim.load_scenario("gas-lift", settings)
    runs = [Run(0, scenario)] + [
        Run(0, with_settings(scenario, {"faults.one": fault | {"start": 100, "end": 101}}))
        for name in ("well1.Qg", "well1.Ql", "well3.Ql", "well1.p_top")
        for value in (-9999, -99, 9999)
        for fault in [{"target": name, "kind": "false", "value": value}]
    ]
    for controller in ("override", "primal"):
        sound, *upset = run_batch(scenario, controller, tmp_path, runs)
        for table in upset:
            assert (
                max(np.abs(table[x] - sound[x]).max() for x in sound if x.endswith("_set")) < 0.08
            )


@pytest.mark.rig_data
@pytest.mark.parametrize("log", ["fixed_gas", "ropa_1", "drto_2", "ssrto_1"])
def test_the_rigs_real_logs_hold_no_unit(log):
    """The screens see the readings in shadow, and the actuator check sees the rig's set-points."""
    table, wells = np.genfromtxt(RIG_LOGS / f"{log}.csv", delimiter=",", names=True), "123"
    gas, set_points = (
        np.stack([table[f"gas_{kind}_{well}_slpm"] for well in wells], axis=1)[:, None, :, None]
        for kind in ("rate", "setpoint")
    )
    scenario = cosim.load_scenario("gas-lift")
    problem = problem_of(scenario)
    actuators = Actuators(problem, actuator_settings(scenario, problem), set_points[0])
    for measured, commands in zip(gas, set_points, strict=True):
        assert not actuators.check(np.nan * measured, measured, np.zeros((1, 3), bool), 1.0).any()
        actuators.note(commands)
    with cosim.deploy(scenario, "primal") as control:
        for row in table:
            readings = {}
            for well in wells:
                readings[f"well{well}.Qg"] = row[f"gas_rate_{well}_slpm"]
                readings[f"well{well}.Ql"] = row[f"liquid_rate_{well}_lpm"]
                readings[f"well{well}.p_top"] = 101325 + 100 * row[f"top_pressure_{well}_mbarg"]
            control.step(readings, automatic=dict.fromkeys(scenario.subsystems, False))
    assert {change.mode for change in control.mode_changes} == {"shadow"}


def test_an_optimiser_gives_the_same_bits_whatever_is_held_in_other_runs(tmp_path):
    scenario = cosim.load_scenario("gas-lift", {"duration": 12})
    fault = {"kind": "manual", "value": 4.6, "start": 3, "end": 8}
    runs = [Run(0, scenario)] + [
        Run(0, with_settings(scenario, {"faults.one": fault | {"target": f"well{unit}.Qg_set"}}))
        for unit in (1, 3)
    ]
    together = [table["cost"].copy() for table in run_batch(scenario, "rto", tmp_path, runs)]
    for run, cost in zip(runs, together, strict=True):
        assert np.array_equal(run_batch(scenario, "rto", tmp_path, [run])[0]["cost"], cost)
