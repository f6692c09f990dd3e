"""The Modbus link against Debian's libmodbus, and the virtual rig against mbpoll."""

import contextlib
import re
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.rig.links import modbus, open_link
from cosim.rig.links.registers import blocks, parse_register
from tests.support import rigs
from tests.support.rigs import ScriptedClock, largest_move, most_used, run_over, states
from tests.support.toy import toy

PATIENT = 60.0  # s for an answer, which no machine should need


def mbpoll(port, options, *values, status=0):
    """Read once or write, counting from 0, and return the numbers that were read."""
    rigs.need(shutil.which("mbpoll"), "mbpoll")
    command = ["mbpoll", "-0", "-1", "-o", "10", "-p", port, *options.split(), "127.0.0.1", *values]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert bool(done.returncode) == bool(status), done.stdout + done.stderr
    return [float(x) for x in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


class Plc(rigs.Peer):
    def __init__(self, program):
        self.port = rigs.free_port()
        super().__init__(program, self.port)

    def start(self):
        super().start()
        self.answer()

    def load(self, *set_points, order="-B"):
        mbpoll(self.port, f"-t 4:float {order} -r 0", *set_points)
        mbpoll(self.port, "-t 0 -r 0", 1, 1, 1, 1)

    def scenario(self, settings=None):
        return toy({"rig": rigs.modbus_map(self.port)} | (settings or {}))


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    rigs.need(shutil.which("cc") and Path("/usr/include/modbus").is_dir(), "libmodbus-dev")
    built, source = tmp_path_factory.mktemp("peer") / "plc", Path(__file__).with_name("peers")
    subprocess.run(["cc", source / "plc.c", "-lmodbus", "-o", built], check=True)
    return built


@pytest.fixture
def plc(program):
    (server := Plc(program)).start()
    yield server
    server.kill()


def run(scenario, folder, samples, script=None):
    clock = ScriptedClock(1.0, script)
    clock.allowed = PATIENT
    return run_over(scenario, "primal", folder, samples, clock=clock)


@pytest.mark.parametrize(("order", "flag"), [("high_first", "-B"), ("low_first", "")])
def test_it_controls_in_either_word_order(order, flag, plc, tmp_path):
    plc.load(2.2, 2.8, 3.5, order=flag)
    log, events = run(plc.scenario({"rig.word_order": order}), tmp_path, 8)
    assert {event.state for event in events} == {"good", "active"}
    assert log["a.y"][0] == np.float32(2.2)
    written = mbpoll(plc.port, f"-t 4:float {flag} -r 0 -c 3")
    assert written == pytest.approx([log[f"{x}.u"][-1] for x in "abc"], abs=1e-5)
    assert written[0] > 2.4


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"rig.word_order": "low_first"}, "b.y: .* only its swapped words make a number"),
        ({"rig.variables.c.y": "input:6:float32"}, "c.y: .* no such address"),
        ({"rig.variables.c.u.write": "input:30:float32"}, "c.u: "),
        ({"rig.variables.a.u.write": "holding:0:int16"}, "moves in steps of 1, more than"),
    ],
)
def test_a_wrong_map_is_refused_before_any_write(settings, complaint, plc, tmp_path):
    plc.load(2.2, 2.5, 3.5)
    with pytest.raises(cosim.InputError, match=complaint):
        run(plc.scenario(settings), tmp_path, 3)
    assert mbpoll(plc.port, "-t 4:float -B -r 0 -c 4") == [2.2, 2.5, 3.5, 0]


def test_an_address_that_is_one_off_is_not_read_as_zero_but_a_decayed_filter_is(plc):
    plc.load(2.5, 3, 1e-44)
    tags = ["input:1:float32", "input:4:float32"]
    with contextlib.closing(open_link(plc.scenario().rig)) as link:
        link.connect(tags)
        off, decayed = link.read(tags, PATIENT).values()
    assert (off.status, decayed.status) == ("WrongWordOrder", "Good")


def test_an_exception_in_reply_to_a_write_holds_that_unit_alone(plc, tmp_path):
    plc.load(2, 3, 3.5)
    script = {at: lambda x=x: mbpoll(plc.port, "-t 0 -r 4", x) for at, x in ((3, 1), (6, 0))}
    log, events = run(plc.scenario(), tmp_path, 14, script)
    held = ("held", "the write of c.u was refused (ILLEGAL_VALUE)")
    assert states(events, "c") == [("active", ""), held, ("active", "")]
    assert states(events, "a") == [("active", "")]
    assert most_used(log) <= 8.5 + 1e-6


def test_the_server_frozen_and_then_killed_and_restarted_with_zeros(plc, tmp_path, monkeypatch):
    def wait_for(seconds):
        clock.allowed = seconds
        monkeypatch.setattr(modbus, "CONNECTING", seconds)

    script = {
        3: lambda: (plc.freeze(), wait_for(0.05)),
        5: lambda: (plc.thaw(), wait_for(PATIENT)),
        8: plc.kill,
        12: plc.start,
        22: lambda: plc.load(1.5, 3, 4),
    }
    plc.load(2, 3, 3.5)
    clock = ScriptedClock(1.0, script)
    wait_for(PATIENT)
    log, events = run_over(plc.scenario(), "primal", tmp_path, 32, clock=clock)
    assert [(x.time, *x[2:]) for x in events if x.subject == "the link"] == [
        (0, "good", ""),
        (3, "lost", "no answer in time"),
        (5, "good", ""),
        (8, "lost", "cannot connect (Connection refused)"),
        (12, "lost", "every register reads 0, as after a restart of the server"),
        (22, "good", ""),
    ]
    assert log["a.u"][22] == 1.5
    assert log["a.is_active"][-1] == 1
    assert largest_move(log) < 0.16  # ki × the spread of the gradients, at its largest
    assert most_used(log) <= 8.5 + 1e-6


def test_a_program_of_ones_own_can_drive_the_virtual_rig():
    port = rigs.free_port()
    settings = {"noise_scale": 0, "sample_time": 0.5, "rig.heartbeat.timeout": 1.5}
    with rigs.emulated(toy({"rig": rigs.modbus_map(port)} | settings)):
        mbpoll(port, "-t 4:float -B -r 0", 3, 2, 12)
        for beat in (1, 2):
            mbpoll(port, "-t 4 -r 6", beat)
        # The toy is a lag of 2 s, and the rig keeps a command within its bounds.
        expected = [2 + step * (1 - np.exp(-1 / 2)) for step in (1, 0, 8)]
        assert mbpoll(port, "-t 3:float -B -r 0 -c 3") == pytest.approx(expected, abs=1e-4)
        assert mbpoll(port, "-t 0 -r 0 -c 3") == [1, 1, 1]
        for _ in range(3):
            mbpoll(port, "-t 4 -r 6", 2)
        assert mbpoll(port, "-t 0 -r 0 -c 3") == [0, 0, 0]
        mbpoll(port, "-t 4:float -B -r 0", 1)
        assert mbpoll(port, "-t 4:float -B -r 8") == [3]  # shed, so it takes no command
        mbpoll(port, "-t 4 -r 0", 5, status=1)  # half a number
        mbpoll(port, "-t 4 -r 7", 5, status=1)  # the echo is the rig's
        mbpoll(port, "-t 3 -r 6", status=1)
        mbpoll(port, "-a 2 -t 3 -r 0", status=1)


FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}


@given(st.sampled_from(list(FORMATS)), st.binary(min_size=8, max_size=8))
def test_registers_are_packed_as_struct_packs_them(kind, bits):
    raw = bits[: struct.calcsize(FORMATS[kind])]
    (value,), words = (
        struct.unpack(f">{FORMATS[kind]}", raw),
        struct.unpack(f">{len(raw) // 2}H", raw),
    )
    for order, expected in (("high_first", words), ("low_first", words[::-1])):
        register = parse_register(f"holding:0:{kind}", order)
        assert np.array_equal(register.unpack(expected), value, equal_nan=True)
        assert np.isnan(value) or tuple(register.pack(float(value))) == expected


@given(st.sets(st.integers(0, 200)), st.integers(0, 150))
def test_a_request_has_no_gap_and_at_most_125_registers(scattered, adjacent):
    places = scattered | set(range(adjacent))
    registers = [parse_register(f"input:{2 * x}:float32", "high_first") for x in places]
    found = blocks(registers, 125)
    assert sorted(x.address for block in found for x in block) == sorted(2 * x for x in places)
    assert all(2 * len(block) == block[-1].end - block[0].address <= 125 for block in found)
    assert not adjacent or len(found[0]) >= min(adjacent, 62)
