"""Tag maps for the toy problem, and a controller and a virtual rig in the test's own process."""

import contextlib
import math
import os
import signal
import socket
import subprocess

import numpy as np
import pytest

from cosim.master.assembly.assembly import assemble
from cosim.rig.clock import Clock
from cosim.rig.deployment import Deployment
from cosim.rig.emulator.serving import open_emulator
from cosim.rig.links import open_link
from cosim.rig.logbook import Logbook, log_columns
from cosim.rig.runner import Runner, connect
from cosim.rig.tags import TagMap
from cosim.studies.rig.results import read_logbook

UNITS = "abc"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def opcua_map(port=None):
    return {
        "url": f"opc.tcp://127.0.0.1:{port or free_port()}",
        "security": "none",
        "heartbeat": {"write": "ns=1;s=Beat", "echo": "ns=1;s=Echo"},
        "automatic": {x: f"ns=1;s={x}.Remote" for x in UNITS},
        "variables": {
            x: {
                "y": f"ns=1;s={x}.PV",
                "u": {"write": f"ns=1;s={x}.RSP", "read_back": f"ns=1;s={x}.SP"},
            }
            for x in UNITS
        },
    }


def modbus_map(port=None):
    return {
        "url": f"modbus://127.0.0.1:{port or free_port()}",
        "word_order": "high_first",
        "heartbeat": {"write": "holding:6:uint16", "echo": "holding:7:uint16"},
        "automatic": {x: f"coil:{i}" for i, x in enumerate(UNITS)},
        "variables": {
            x: {
                "y": f"input:{2 * i}:float32",
                "u": {
                    "write": f"holding:{2 * i}:float32",
                    "read_back": f"holding:{8 + 2 * i}:float32",
                },
            }
            for i, x in enumerate(UNITS)
        },
    }


def emulated(scenario, speed=math.inf, **options):
    """Serve a virtual rig. Unless it is in lock-step, time passes only by its `advance`."""
    return open_emulator(assemble(scenario), speed, **options)


class ScriptedClock(Clock):
    """Time that passes only when the runner sleeps or a test says so. Before each sample it calls
    `each` and then that sample's entry in `script`. A server gets `allowed` real seconds."""

    def __init__(self, period, script=None, each=lambda: None):
        super().__init__(period, lambda: self.time, self.spend)
        self.time, self.allowed, self._script, self._each = 0.0, None, script or {}, each

    def spend(self, seconds):
        self.time += max(seconds, 1e-9)

    def wait(self, stopped):
        before, going = self.sample, super().wait(stopped)
        for sample in range(before + 1, self.sample + 1):
            if sample:
                self._each()
            self._script.get(sample, lambda: None)()
        return going

    def left(self):
        return self.allowed or super().left()

    @property
    def patience(self):
        return self.allowed or self.period


def run_over(scenario, controller, folder, samples, *, link=None, state=None, **options):
    """Run a controller as `dfoc rig run` does, and return its log and its events."""
    assembly, options = assemble(scenario, simulated=False), {"writing": True} | options
    tags = TagMap(assembly)
    with (
        contextlib.closing(link or open_link(scenario.rig)) as link,
        Deployment(assembly, controller, {}, state) as control,
    ):
        infos = connect(link, tags, writing=options["writing"])
        columns = log_columns(assembly, tags.readings, tags.ports, tags.units)
        with contextlib.closing(Logbook(folder, columns, control, scenario.sample_time)) as logbook:
            Runner(control, tags, link, infos, logbook, **options).run(samples)
    return read_logbook(folder, list(columns))


def need(present, what):
    if not present:
        pytest.skip(f"{what} is not installed")


class Peer:
    """A server in a process of its own, whose answers are lines that start with "peer"."""

    def __init__(self, *command):
        self._command = list(map(str, command))

    def start(self):
        self.process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def answer(self):
        return next(line for line in self.process.stdout if line.startswith("peer"))[4:]

    def kill(self):
        with self.process:
            self.process.kill()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


def states(events, subject):
    return [(event.state, event.reason) for event in events if event.subject == subject]


def largest_move(log):
    """Return the largest step from a sample's read-back to the set-point that it wrote."""
    return np.nanmax([np.abs(log[f"{x}.u"] - log[f"{x}.u.read_back"]) for x in UNITS])


def most_used(log):
    return np.nanmax(sum(log[f"{x}.u.read_back"] for x in UNITS))
