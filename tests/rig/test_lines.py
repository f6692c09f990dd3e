"""`dfoc rig serve`: its answers are those of a deployment that is given the same numbers."""

import contextlib
import json
import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.master.assembly.assembly import assemble
from cosim.rig import lines
from cosim.rig.deployment import Deployment
from cosim.rig.logbook import Logbook, log_columns
from tests.support.toy import toy

READINGS = {"a.y": 2.0, "b.y": None, "c.y": 3.25}
APPLIED = {"a.u": 2.0, "b.u": 1.5, "c.u": 3.0}
AUTOMATIC = {"a": True, "b": False, "c": True}


@contextlib.contextmanager
def opened(folder):
    assembly = assemble(toy({"sample_time": 0.5}), simulated=False)
    with Deployment(assembly, "dual", {}, None) as control:
        columns = log_columns(assembly, control.readings, control.inputs, control.status)
        with contextlib.closing(Logbook(folder, columns, control, 0.5)) as logbook:
            yield lines.Dialogue(control, logbook), control, logbook


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    with opened(tmp_path_factory.mktemp("lines")) as (_, control, _):
        control.step(dict.fromkeys(READINGS, 2.0))
        return control.step(READINGS, APPLIED, AUTOMATIC)


@pytest.mark.parametrize(
    ("line", "separator"),
    [
        ("2 NaN 3.25  2 1.5 3 1 0 1", " "),
        ("2.0,,3.25E+0,2,1.5,3,1,0,1\r", ","),
        ("2\t\t3.25\t2\t1.5\t3\t1.000000\t0.000000\t1.000000", "\t"),
    ],
)
def test_a_line_of_numbers(line, separator, expected, tmp_path):
    with opened(tmp_path) as (dialogue, _, _):
        dialogue.answer("2 2 2")
        answer = [float(cell) for cell in dialogue.answer(line).split(separator)]
    assert answer == [*expected.values(), 1, 0, 1]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("", "got 0 numbers"),
        ("2 2", "got 2 numbers. Send 3 readings; 6 with the read-backs; or 9"),
        ("2,0\t2,1\t2,2", "'2,0' is no number. Use a decimal point"),
        ("2,0 2,1 2,2", "no number"),
        ("2 2 2 2 2 2 1 0.5 1", "automatic: b is 0.5"),
        ('{"a.y": 2', "not JSON"),
        ('{"a.y": 2}', "the readings lack b.y, c.y"),
        ('{"a.y": 2, "b.y": [], "c.y": 1' + "0" * 400 + "}", "Give a number"),
        ('{"readings": {}, "aplied": {}}', "give only the objects"),
    ],
)
def test_a_bad_line_is_answered_and_is_no_sample(line, complaint, expected, tmp_path):
    with opened(tmp_path) as (dialogue, _, logbook):
        dialogue.answer(json.dumps(dict.fromkeys(READINGS, 2)))
        assert (answer := dialogue.answer(line)).startswith("error: ")
        assert complaint in answer
        tables = {"readings": READINGS, "applied": APPLIED, "automatic": AUTOMATIC}
        answer = json.loads(dialogue.answer(json.dumps(tables)))
    assert (answer["inputs"], logbook.row["time"]) == (expected, 0.5)
    assert answer["status"]["b"] == {"mode": "held", "reason": "it is in manual"}


class Echo:
    def answer(self, line):
        return line.strip()


@given(st.lists(st.integers(1, 15), unique=True).map(sorted))
def test_lines_may_come_in_any_pieces_and_an_unfinished_one_is_dropped(cuts):
    text, answers = b"1 2\r\n3 4\n5 6\n7 8", []
    pieces = iter([text[a:b] for a, b in zip([0, *cuts], [*cuts, 16], strict=True)] + [b""])
    lines.converse(Echo(), pieces.__next__, answers.append, lambda: False)
    assert answers == [b"1 2\r\n", b"3 4\n", b"5 6\n"]


def test_the_controller_goes_on_from_one_client_to_the_next(tmp_path):
    stop, answers = threading.Event(), []
    with opened(tmp_path) as (dialogue, _, logbook), lines.listening(0) as server:
        assert server.getsockname()[0] == "127.0.0.1"
        thread = threading.Thread(target=lines.serve_clients, args=(dialogue, server, stop.is_set))
        thread.start()
        try:
            for line in (b"?\n", b"2 2 2\n", b"2 2 2\n"):
                with socket.create_connection(server.getsockname()) as client:
                    client.sendall(line)
                    with client.makefile() as reader:
                        answers.append(reader.readline())
        finally:
            stop.set()
            thread.join()
    assert json.loads(answers[0])["readings"] == list(READINGS)
    assert (logbook.row["time"], float(answers[2].split()[0])) == (0.5, logbook.row["a.u"])
