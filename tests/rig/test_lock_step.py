"""Over a real socket and in lock-step, a controller decides what it decides in `dfoc run`."""

import numpy as np
import pytest

import cosim
from tests.support.rigs import emulated, free_port, modbus_map, opcua_map, run_over
from tests.support.toy import run_one, toy

FAULTS = {
    "lost": {"target": "a.y", "kind": "missing", "start": 5, "end": 14},
    "operator": {"target": "b.u", "kind": "manual", "value": 4, "start": 22, "end": 30},
    "wrong": {"target": "available", "kind": "bias", "value": -0.5, "start": 35, "end": 40},
}
AWKWARD = {
    "duration": 50,
    "sample_time": 0.5,
    "signals.available": {"points": [[0, 8.5], [30, 7]]},
    "resources.supply.limit": "available",
    "subsystems.a.inputs.u.delay": 1.5,
    "subsystems.c.sample_time": 2,
    "faults": FAULTS,
}


def inputs_of(table):
    return np.array([x for name, x in table.items() if name.endswith((".u", ".Qg_set"))])


def test_the_bundled_map_gives_the_same_bits_over_opc_ua(tmp_path):
    controller, url = "override", f"opc.tcp://127.0.0.1:{free_port()}"
    scenario = cosim.load_scenario("gas-lift", {"duration": 120, "rig.url": url})
    with emulated(scenario):
        log, _ = run_over(scenario, controller, tmp_path, 121)
    expected = inputs_of(run_one(scenario, controller, tmp_path))
    assert np.ptp(expected, axis=1).min() > 0.1
    assert np.array_equal(inputs_of(log), expected)


@pytest.mark.parametrize(
    ("controller", "rig", "within"),
    [("dual", opcua_map, 0), ("dual", modbus_map, 1e-4), ("primal", modbus_map, 1e-4)],
)
def test_so_do_faults_dead_time_and_a_tags_rate(controller, rig, within, tmp_path):
    limit = "ns=3;i=7" if rig is opcua_map else "input:20:float64"
    settings = {"rig": rig(), "rig.signals.available": limit, "rig.variables.a.u.max_rate": 0.04}
    scenario = toy(AWKWARD | settings)
    with emulated(scenario):
        log, events = run_over(scenario, controller, tmp_path, 101)
    expected = run_one(scenario, controller, tmp_path)
    assert np.abs(inputs_of(log) - inputs_of(expected)).max() <= within
    assert np.array_equal(log["time"], expected["time"])
    assert np.abs(np.diff(log["a.u"][:40])).max() == pytest.approx(0.04 * 0.5)
    assert (22, "b", "held", "it is in manual") in events
    status = "BadSensorFailure" if rig is opcua_map else "NotFinite"
    assert (5, scenario.rig.variables["a"]["y"].tag, "bad", status) in events
