"""Tag maps for the toy problem, and a controller and a virtual rig in the test's own process."""

import contextlib
import math
import socket

from cosim.master.assembly.assembly import assemble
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
