import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.errors import InputError
from cosim.rig.distributed.mailbox import Mailbox


def mailbox(name, peer, tuning="one"):
    fields = {"fields": ["need", "given"], "totals": ["given"], "resources": 1}
    return Mailbox(name, [peer], tuning=tuning, patience=4, **fields)


def say(box, given=0.1, need=np.nan):
    letter = {"need": np.array([need]), "given": np.array([given])}
    return box.name, box.write({box.peers[0]: letter})


def meet(first, second):
    for _ in range(3):
        there, back = say(first), say(second)
        first.sort([back]), second.sort([there])
    assert first.has_met(second.name)
    assert second.has_met(first.name)
    assert not first.dropped.total()
    assert not second.dropped.total()


@pytest.fixture
def pair():
    a, b = mailbox("a", "b"), mailbox("b", "a")
    meet(a, b)
    return a, b


@given(st.floats(0, 1e99), st.floats(-1e99, 1e99))
def test_numbers_arrive_to_the_bit(total, need):
    meet(a := mailbox("a", "b"), b := mailbox("b", "a"))
    letter = a.sort([say(b, total, need)])["b"]
    assert (letter["given"].item(), letter["need"].item()) == (total, need)


def test_a_repeated_overtaken_or_late_message_is_stale(pair):
    a, b = pair
    first, second, late = say(b, 0.1), say(b, 0.2), say(b, 0.3)
    assert a.sort([second, second, first])["b"]["given"] == [0.2]
    for _ in range(4):
        say(a)
    assert a.sort([late]) == {}
    assert a.dropped == {"stale": 3, "malformed": 0, "foreign": 0}
    assert a.silence() == "b does not answer"
    b.sort([say(a)])
    assert a.sort([say(b)])
    assert not a.silence()


def test_what_a_killed_process_left_under_way_is_never_believed(pair):
    a, b = pair
    left = [say(b, 0.9), say(b, 0.9)]
    meet(a, reborn := mailbox("b", "a"))
    assert a.sort(left) == {}
    meet(a, reborn)
    assert a.sort([say(reborn, 0.2)])["b"]["given"] == [0.2]


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        ("{", "", "malformed"),
        ('"format":1', '"format":2', "malformed"),
        ("[0.1]", "[NaN]", "malformed"),
        ("[0.1]", "[1e999]", "malformed"),
        ("[0.1]", "[null]", "malformed"),
        ("[0.1]", "[-0.1]", "malformed"),
        ("[0.1]", '["0.1"]', "malformed"),
        ("[0.1]", "[0.1,0.1]", "malformed"),
        ("[0.1]", "[" * 5000, "malformed"),
        ('"need"', '"other"', "malformed"),
        ('"tuning":"one"', '"tuning":"two"', "foreign"),
        ('"sender":"b"', '"sender":"c"', "foreign"),
        ('"to":{"a"', '"to":{"c"', "foreign"),
    ],
    ids=lambda text: text[:16],
)
def test_a_bad_message_is_dropped_and_counted(pair, old, new, kind):
    a, b = pair
    owner, payload = say(b)
    assert old.encode() in payload
    assert a.sort([(owner, payload.replace(old.encode(), new.encode(), 1))]) == {}
    assert +a.dropped == {kind: 1}
    assert a.sort([(owner, payload)])


@given(st.binary(max_size=40) | st.recursive(st.none(), st.lists).map(json.dumps).map(str.encode))
def test_noise_is_malformed(payload):
    box = mailbox("a", "b")
    assert box.sort([("b", payload)]) == {}
    assert +box.dropped == {"malformed": 1}


def test_another_tuning_is_named():
    box = mailbox("a", "b")
    box.sort([say(mailbox("b", "a", "two"))])
    assert box.silence() == "b runs another tuning"


def test_of_two_processes_under_one_name_the_younger_stops(pair):
    elder, younger = pair[0], mailbox("a", "b")
    elder.sort([say(elder), say(younger)])
    assert +elder.dropped == {"foreign": 1}
    with pytest.raises(InputError, match="another process already runs as a"):
        younger.sort([say(elder)])
