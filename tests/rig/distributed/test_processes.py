"""`dfoc rig run --unit` as users run it: processes, mosquitto and the virtual rig.

Each step waits for an outcome, and none for a time. The optimum is the toy problem's KKT point.
"""

import contextlib
import csv
import json
import random
import subprocess
import threading

import numpy as np
import pytest

import cosim
from cosim.scenario.loading import scenario_text
from tests.rig.distributed.bench import LIMIT, UNITS, scenario
from tests.rig.distributed.mosquitto import Mosquitto, until
from tests.support.command import DFOC, environment
from tests.support.rigs import emulated, free_port
from tests.support.toy import OPTIMUM

pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
pytest.importorskip("pymodbus", reason="pymodbus is not installed")
SPEED = 3


def tags(broker):
    return {
        "url": f"modbus://127.0.0.1:{free_port()}",
        "word_order": "high_first",
        "broker": {"url": broker, "topic": "toy", "safe_limit": {"supply": 4}, "timeout": 10},
        "heartbeats": {x: {"write": f"holding:{100 + i}:uint16"} for i, x in enumerate(UNITS)},
        "automatic": {x: f"coil:{i}" for i, x in enumerate(UNITS)},
        "signals": {"wish": "input:20:float64", "supplied": "input:24:float64"},
        "variables": {
            x: {
                "y": f"input:{4 * i}:float64",
                "u": {
                    "write": f"holding:{4 * i}:float64",
                    "read_back": f"holding:{20 + 4 * i}:float64",
                },
            }
            for i, x in enumerate(UNITS)
        },
    }


class Site:
    """Keeps the highest sum of commands after any write. Unit a's target is `wish`."""

    def __init__(self, folder, controller, stack):
        self.folder, self.controller, self.processes = folder, controller, {}
        self.broker = stack.enter_context(Mosquitto(folder))
        self.scenario = scenario(
            {
                "signals": {"wish": 5.0, "supplied": LIMIT},
                "resources.supply.limit": "supplied",
                "subsystems.a.cost": "0.5 * (y - wish)^2",
                "subsystems.*.measurements.y.noise": 0.001,
                "rig": tags(self.broker.url),
            }
        )
        (folder / "toy.toml").write_text(scenario_text(self.scenario, folder, "data"))
        emulator = stack.enter_context(emulated(self.scenario, SPEED))
        self.rig, self.wish, self.peak, done = emulator.rig, 5.0, 0.0, threading.Event()
        write, value = self.rig.write, self.rig.plants.value

        def watched(values):
            refused = write(values)
            self.peak = max(self.peak, self.commands.sum())
            return refused

        self.rig.write = watched
        self.rig.plants.value = lambda name: self.wish if name == "wish" else value(name)
        clock = threading.Thread(target=emulator.run, args=[done.is_set])
        clock.start()
        stack.callback(clock.join)
        stack.callback(done.set)
        stack.callback(lambda: [self.kill(name) for name in list(self.processes)])

    @property
    def commands(self):
        return np.array([self.rig.values[f"holding:{4 * i}:float64"] for i in range(3)])

    def start(self, *names):
        for name in names:
            options = f"--controller {self.controller} --unit {name} --write --resume --out {name}"
            with (self.folder / f"{name}.txt").open("w") as out:
                self.processes[name] = subprocess.Popen(
                    [*DFOC, "rig", "run", "toy.toml", *options.split()],
                    cwd=self.folder,
                    env=environment(),
                    stdout=out,
                    stderr=out,
                )

    def kill(self, name):
        (process := self.processes.pop(name)).kill()
        process.wait()

    def said(self, name):
        return (self.folder / f"{name}.txt").read_text()

    def until(self, condition):
        def alive_and():
            for name, process in self.processes.items():
                assert process.poll() is None, self.said(name)
            return condition()

        until(alive_and)

    def wait(self, samples):
        end = self.rig.plants.tick + samples
        self.until(lambda: self.rig.plants.tick >= end)

    def settle(self):
        self.until(lambda: np.abs(self.commands - OPTIMUM).max() < 0.01)

    def stop(self, name):
        self.processes[name].terminate()
        assert self.processes[name].wait() == 0, self.said(name)

    def events(self, name):
        with (self.folder / name / "events.csv").open() as file:
            return [tuple(row[1:]) for row in csv.reader(file)]


def storm(site, dice, rounds):
    """While shares move, restart the broker and kill a unit, which may lose its ledger."""
    for number in range(rounds):
        victim, site.wish = dice.choice(UNITS), 9.0 if number % 2 else 1.0
        site.wait(dice.randrange(1, 8))
        site.broker.kill()
        site.wait(dice.randrange(1, 8))
        site.broker.start()
        site.until(lambda: (site.commands[0] > 3.5) if site.wish > 5 else (site.commands[0] < 2))
        site.wait(dice.randrange(4))
        site.kill(victim)
        if number % 2 == 0:
            (site.folder / victim / "ledger.json").unlink()
        site.wish = 10 - site.wish
        site.start(victim)
        site.until(lambda name=victim: f"{name} is active" in site.said(name))
        site.wait(dice.randrange(4))
    site.wish = 5.0


def test_exchange_keeps_the_limit_through_kills_and_reaches_the_optimum(tmp_path):
    with contextlib.ExitStack() as stack:
        site = Site(tmp_path, "exchange", stack)
        site.start(*UNITS)
        site.until(lambda: site.commands.sum() > 8)
        storm(site, random.Random(1), rounds=1)
        site.settle()
        site.stop("c")
    assert LIMIT - 0.05 < site.peak <= LIMIT + 1e-9
    events = site.events("c")
    assert ("c", "waiting", "its neighbours have not all told it what it owns") in events
    assert ("the coordination", "impaired", f"{site.broker.url} cannot be reached") in events
    assert "with c active in" in site.said("c")
    log = cosim.load_results(tmp_path / "c").table
    assert not any(name.startswith(("a.", "b.", "wish")) for name in log)
    assert log["supply.limit"][-1] == pytest.approx(OPTIMUM[2], abs=0.1)
    assert log["messages.malformed"][-1] == log["messages.foreign"][-1] == 0


def test_dual_reaches_the_optimum_though_its_coordinator_is_killed(tmp_path):
    with contextlib.ExitStack() as stack:
        site = Site(tmp_path, "dual", stack)
        site.start(*UNITS, "coordinator")
        site.until(lambda: site.commands.sum() > 7)
        site.kill("coordinator")
        site.until(lambda: "impaired: it has no price" in site.said("a"))
        site.start("coordinator")
        site.settle()
        site.stop("coordinator")
    log = cosim.load_results(tmp_path / "coordinator").table
    assert log["supply.price"][-1] == pytest.approx(2, abs=0.1)
    assert json.loads((tmp_path / "coordinator/summary.json").read_text())["fmus"] == {}
