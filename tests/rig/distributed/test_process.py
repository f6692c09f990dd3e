"""A unit's deployment, built from its own part of a scenario, against `dfoc run` of the whole."""

import contextlib

import numpy as np
import pytest

import cosim
from cosim.errors import InputError
from cosim.master.assembly.assembly import assemble
from cosim.master.runtime.process_image import Run
from cosim.rig.distributed.deployment import CoordinatorDeployment, UnitDeployment
from cosim.rig.distributed.dual import DualNode
from cosim.rig.distributed.exchange import ExchangeNode
from cosim.rig.distributed.plan import COORDINATOR, Plan
from cosim.rig.distributed.process import Process
from cosim.rig.emulator.plants import open_plants
from tests.rig.distributed.bench import READ_LIMIT, scenario
from tests.support.rigs import opcua_map
from tests.support.toy import run_one

BROKER = {"url": "mqtt://127.0.0.1:1883", "topic": "toy"}
TWO_RESOURCES = READ_LIMIT | {
    "duration": 40,
    "signals.supplied": {"points": [[0, 8.5], [20, 8.5], [20, 7]]},
    "resources.supply.limit": "supplied",
    "resources.water": {"limit": 4.5, "unit": "kW"},
    "subsystems.c.uses.water": "2 * u",
    "subsystems.*.inputs.u.start": 0.5,
    "subsystems.b.inputs.u.delay": 1,
    "controllers.exchange.price_start": 1.0,
}


@pytest.mark.parametrize(
    "load",
    [
        lambda: cosim.load_scenario(
            "gas-lift", {"duration": 90, "controllers.exchange.price_start": 9}
        ),
        lambda: scenario(TWO_RESOURCES),
    ],
    ids=["gas-lift", "two resources"],
)
def test_in_lock_step_the_units_decide_what_the_simulation_does(load, tmp_path):
    whole = load()
    safe, expected = dict.fromkeys(whole.resources, 0.0), run_one(whole, "exchange", tmp_path)
    plans = [Plan(whole, "exchange", unit, safe_limit=safe) for unit in whole.unit_names]
    nodes, said = [ExchangeNode(plan, None) for plan in plans], []
    rounding = 1e-12 if plans[0].limit_readings else 0  # the first shares then know no limit

    def listen():
        for node in nodes:
            node.listen([x for x in said if x[0] in node.mailbox.peers])

    def speak():
        said[:] = [(node.mailbox.name, node.speak(True)) for node in nodes]

    for _ in range(3):  # they meet before their first readings
        listen(), speak()
    with contextlib.ExitStack() as stack:
        plants = stack.enter_context(open_plants(assemble(whole), Run(0, whole)))
        units = [
            stack.enter_context(
                UnitDeployment(assemble(plan.own.scenario, simulated=False), "exchange", node, None)
            )
            for plan, node in zip(plans, nodes, strict=True)
        ]
        for tick in range(whole.ticks):
            listen()
            read = {name: plants.value(name) for unit in units for name in unit.readings}
            inputs = {name: x for unit in units for name, x in unit.step(read).items()}
            speak()
            simulated = {name: expected[name][tick] for name in inputs}
            assert inputs == pytest.approx(simulated, abs=rounding, rel=0)
            plants.step(inputs)
    assert min(np.ptp(expected[name]) for name in inputs) > 0.1


def dual_apart(whole, samples, safe_limit=None):
    """Yield each sample's inputs and the coordinator's totals, with the processes in turn."""
    *plans, own = (
        Plan(whole, "dual", x, None, safe_limit) for x in [*whole.unit_names, COORDINATOR]
    )
    with contextlib.ExitStack() as stack:
        plants = stack.enter_context(open_plants(assembly := assemble(whole), Run(0, whole)))
        coordinator, units = CoordinatorDeployment(assembly, own), []
        for plan in plans:
            alone = assemble(plan.own.scenario, simulated=False)
            units.append(stack.enter_context(UnitDeployment(alone, "dual", DualNode(plan), None)))
        for tick in range(samples):
            inputs, coordinator.delivered = {}, []
            for unit in units:
                unit.node.listen([(COORDINATOR, coordinator.message)] if tick else [])
                inputs |= unit.step({name: plants.value(name) for name in unit.readings})
                coordinator.delivered.append((unit.node.mailbox.name, unit.node.speak(True)))
            coordinator.step({name: plants.value(name) for name in coordinator.readings})
            plants.step(inputs)
            yield plants.set_points, coordinator.totals


def test_dual_meets_a_demand_that_is_read():
    more = {"signals.supplied": 13.75, "resources.supply.at_least": True, "noise_scale": 0}
    *_, (inputs, totals) = dual_apart(scenario(READ_LIMIT | more), 220, {"supply": 15})
    assert list(inputs.values()) == pytest.approx([6, 4.5, 3.25], abs=0.02)  # u = r + λ/H
    found = [totals[f"supply.{key}"] for key in ("use", "limit", "price")]
    assert found == pytest.approx([13.75, 13.75, 1], abs=0.03)


def test_a_process_needs_no_other_units_model_or_tags():
    rig = opcua_map() | {"broker": BROKER | {"safe_limit": {"supply": 4}}}
    rig |= {"variables": {"a": rig["variables"]["a"]}, "signals": {"supplied": "ns=1;s=Max"}}
    more = {
        "subsystems.b.estimator.model": "Toy.Absent",
        "subsystems.a.disturbances.d": "0.1 * c.y",
        "subsystems.a.estimator.inputs.d": 0,
    }
    whole = scenario(READ_LIMIT | more | {"rig": rig})
    assert set(Process(whole, "exchange", "a").tags.readings) == {"a.y", "supplied"}
    assert set(Process(whole, "dual", "a").tags.readings) == {"a.y"}
    coordinator = Process(whole, "dual", "coordinator")
    assert set(coordinator.tags.readings) == {"supplied"}
    assert not coordinator.assembly.models


@pytest.mark.parametrize(
    ("controller", "unit", "settings", "message"),
    [
        ("primal", "a", {}, "only exchange and dual .* this is primal"),
        ("exchange", "coordinator", {}, "there is no 'coordinator'; choose from a, b, c"),
        ("dual", "a", {"rig.broker": False}, "rig.broker: is missing"),
        ("dual", "a", {"rig.broker.timeout": 1}, "timeout: give at least 1.5 s"),
        ("dual", "a", {"rig.broker.url": "mqtt://me:sesame@127.0.0.1:1"}, "DFOC_MQTT_PASSWORD"),
        ("dual", "a", {"rig.broker.url": "mqtt://127.0.0.1"}, "mqtts://HOST:PORT"),
        ("dual", "a", {"rig.broker.topic": "toy/#"}, "rig.broker.topic: should be"),
        ("dual", "a", {"rig.broker.safe_limit.suply": 1}, "did you mean 'supply'"),
        ("dual", "a", READ_LIMIT, "safe_limit.supply: is missing"),
        ("dual", "a", {"resources.supply.limit": "9 - time / 1e4"}, "depends on `time`"),
        ("dual", "a", {"subsystems.b.count": 2}, "a fleet runs in one process"),
        ("dual", "a", {"subsystems.b.estimator.parameters": "plant"}, "must be spelt out"),
    ],
)
def test_what_cannot_run_apart_is_refused(controller, unit, settings, message):
    with pytest.raises(InputError, match=message) as caught:
        Process(scenario({"rig": opcua_map() | {"broker": BROKER}} | settings), controller, unit)
    assert "sesame" not in str(caught.value)
