"""Expected values are the toy problem's KKT points, or the one-process `Exchange`'s own bits."""

import errno
import json
import os
import random
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers import Exchange
from cosim.errors import InputError
from cosim.rig.distributed.exchange import ExchangeNode
from tests.rig.distributed.bench import LIMIT, READ_LIMIT, Process, Rig, deliver, plans, run
from tests.support.toy import OPTIMUM

pytestmark = pytest.mark.usefixtures("quick_disk")
ROUNDING = 1e-9


def started(settings=None, folder=None, rig=None, **options):
    rig, each = rig or Rig(), plans("exchange", settings, **options)
    return rig, each, [Process(x, rig, folder and folder / x.name) for x in each]


@pytest.mark.parametrize(
    "more",
    [
        {"controllers.exchange.curvature": 1.5, "controllers.exchange.uptake": 0.2},
        {"controllers.exchange.network.graph": "ring", "controllers.exchange.kp": 0.05},
        {"controllers.exchange.coordinator_sample_time": 1.5, "subsystems.b.sample_time": 1},
    ],
)
def test_in_lock_step_the_processes_give_the_bits_of_one(more):
    rig, each, processes = started({"controllers.exchange.price_start": 1.5} | more)
    for _ in range(3):  # they meet before their first readings
        for process in processes:
            process.listen()
        deliver(processes, [(x.name, x.node.speak(True)) for x in processes])
    twin, plan = Rig(), each[0]
    whole = Exchange(plan.whole.problem, **plan.keywords(plan.whole))
    whole.start(twin.observe([0, 1, 2]), plan.starts, plan.first_price)
    for _ in range(150):
        run(processes, 1)
        twin.inputs = whole.step(twin.observe([0, 1, 2])).inputs.ravel()
        assert rig.inputs.tolist() == twin.inputs.tolist()
    assert rig.inputs == pytest.approx(OPTIMUM, abs=0.05)
    assert not any(x.node.mailbox.dropped.total() or x.node.trouble() for x in processes)


class Storm:
    """Processes at their own pace, on a network and disks that do their worst."""

    def __init__(self, folder, seed, graph, max_rate, loss, delay, kills):
        more = {"controllers.exchange.network.graph": graph}
        more |= {"subsystems.*.inputs.u.max_rate": max_rate} if max_rate else {}
        self.rig, self.plans, self.processes = started(more, folder, timeout=20.0)
        self.folder, self.dice = folder, random.Random(seed)
        self.loss, self.delay, self.kills = loss, delay, kills
        self.under_way, self.backups, self.forgetful = [], {}, set()

    def turn(self, now):
        dice, place = self.dice, self.dice.randrange(3)
        if dice.random() < 0.03:  # so that large shares keep moving
            self.rig.target = np.array([dice.choice([0.0, 10.0]) for _ in range(3)])
        process = self.processes[place]
        due = [x for x in self.under_way if x[0] <= now and x[1] == place]
        self.under_way = [x for x in self.under_way if x not in due]
        process.inbox += [message for _, _, message in due]
        killed_after = dice.choice(["deciding", "writing", "saving", "telling"])
        killed_after = killed_after if dice.random() < self.kills else None
        self._sample(process, now, killed_after)
        if process.node.ready:
            self.forgetful.discard(process.name)
        if killed_after:
            self._restart(process)

    def _sample(self, process, now, killed_after):
        dice, command = self.dice, process.decide()
        if killed_after == "deciding":
            return
        confirmed = dice.random() > 0.1
        if confirmed or dice.random() < 0.5:  # a write that timed out may still have been taken
            process.write(command)
        if killed_after == "writing":
            return
        message = process.name, process.node.speak(confirmed)
        for other in self.processes if killed_after != "saving" else ():
            for _ in range(dice.choice([1, 1, 2]) * (other.name in process.node.mailbox.peers)):
                if dice.random() >= self.loss:
                    late = dice.choice([0, dice.uniform(0, self.delay)])
                    self.under_way.append((now + late, other.place, message))

    def _restart(self, process):
        name, path = process.name, self.folder / process.name
        fate, backup = self.dice.choice(["kept", "lost", "old"]), self.backups.get(name)
        if path.exists():
            self.backups.setdefault(name, path.read_bytes())
            # Of two neighbours, one must remember.
            if fate != "kept" and self.forgetful.isdisjoint(process.node.mailbox.peers):
                path.write_bytes(backup) if fate == "old" and backup else path.unlink()
                self.forgetful.add(name)
        self.processes[process.place] = Process(self.plans[process.place], self.rig, path)


@settings(max_examples=6)
@given(
    seed=st.integers(0, 2**32),
    graph=st.sampled_from(["line", "ring"]),
    max_rate=st.sampled_from([None, 0.4]),
    loss=st.sampled_from([0, 0.2, 0.5]),
    delay=st.sampled_from([0, 10, 100]),
    kills=st.sampled_from([0.01, 0.04]),
)
def test_the_commands_keep_the_limit_under_any_loss_delay_repeat_and_kill(**weather):
    with tempfile.TemporaryDirectory() as folder:
        storm = Storm(Path(folder), **weather)
        for now in range(500):
            storm.turn(now)
        assert storm.rig.peak <= LIMIT + ROUNDING
        storm.rig.target = Rig().target
        run(storm.processes, 130)
    # No share was lost on the way.
    assert storm.rig.peak <= LIMIT + ROUNDING
    assert storm.rig.inputs == pytest.approx(OPTIMUM, abs=0.1)


@pytest.mark.parametrize("ledger", ["kept", "lost", "old"])
def test_a_restarted_unit_does_not_own_again_what_it_gave_away(tmp_path, ledger):
    rig, each, processes = started(folder=tmp_path)
    rig.target[:] = 0.0, 10.0, 10.0
    run(processes, 8)
    early = (tmp_path / "a").read_bytes()
    run(processes, 60)
    assert rig.inputs[0] == 0.5
    assert rig.inputs[1:].sum() > 7  # more than their first shares allow
    if ledger != "kept":
        (tmp_path / "a").write_bytes(early) if ledger == "old" else (tmp_path / "a").unlink()
    rig.target[0], processes[0] = 10.0, Process(each[0], rig, tmp_path / "a")
    run(processes[:1], 10)
    assert rig.inputs[0] == 0.5
    assert processes[0].node.trouble() == "b does not answer"
    rig.target[1:] = 6.0
    run(processes, 60)
    assert rig.peak <= LIMIT + ROUNDING
    assert rig.inputs[0] > 0.6


def test_a_gift_that_was_under_way_when_its_giver_forgot_it_is_never_credited():
    rig, each, processes = started()
    rig.target[:] = 10.0, 0.0, 0.0
    run(processes, 60)
    rig.target[:], held_up = (0.0, 10.0, 10.0), []
    run(processes[1:], 3)
    for _ in range(3):  # a hears b, and gives, but the broker holds its messages up
        deliver(processes, [x.sample() for x in processes[1:]])
        held_up.append(processes[0].sample())
    rig.target[0], processes[0] = 10.0, Process(each[0], rig)
    run(processes, 8)
    deliver(processes, held_up)
    processes[1].listen()
    taken = processes[1].node.ledger.state["taken"][0]
    assert taken <= processes[0].node.ledger.state["given"][0]
    assert taken < json.loads(held_up[-1][1])["to"]["b"]["values"]["given"]


def test_a_unit_that_has_lost_its_rig_draws_no_share():
    rig, _, processes = started()
    rig.target[0] = 10.0
    run(processes, 6)
    for _ in range(40):
        processes[0].listen()
        unsure = "a", processes[0].node.speak(False)
        deliver(processes, [unsure, *(x.sample() for x in processes[1:])])
    assert rig.inputs[1:].sum() > 4


def test_a_power_cut_to_all_needs_the_ledgers(tmp_path):
    rig, each, processes = started(folder=tmp_path)
    rig.target[:] = 0.0, 0.0, 10.0
    run(processes, 100)
    before = rig.inputs.copy()
    run([Process(plan, rig, tmp_path / plan.name) for plan in each], 6)
    assert rig.inputs == pytest.approx(before, abs=0.01)
    assert before[2] > 7


def test_two_neighbours_that_both_forget_are_named_and_heal(tmp_path):
    rig, each, processes = started(folder=tmp_path)
    rig.target[:] = 0.0, 0.0, 10.0
    run(processes, 100)
    processes[:2] = [Process(plan, rig) for plan in each[:2]]
    run(processes, 4)
    assert "both lost their ledgers" in processes[1].node.trouble()
    rig.target = Rig().target
    run(processes, 200)
    assert rig.inputs == pytest.approx(OPTIMUM, abs=0.01)
    assert not processes[1].node.trouble()


@pytest.mark.parametrize("position", [5.0, 1.0])
def test_a_unit_in_manual_claims_what_it_uses_and_passes_on_the_rest(position):
    rig, _, processes = started()
    run(processes, 100)
    rig.manual[1], rig.inputs[1] = True, position
    run(processes, 200)
    price = (5 + 3 - (LIMIT - position)) / (1 + 1 / 4)  # of a and c alone
    assert rig.inputs[[0, 2]] == pytest.approx([5 - price, 3 - price / 4], abs=0.01)
    rig.manual[1], rig.peak = False, 0.0
    run(processes, 1)
    step = 0.3 * 0.5 * (2 * (position - 4) + price)  # ki Δt (γ + λ), from where it stands
    assert rig.inputs[1] == pytest.approx(min(position - step, position), abs=0.05)
    run(processes, 150)
    assert rig.inputs == pytest.approx(OPTIMUM, abs=0.01)
    assert rig.peak < LIMIT + 0.01


def test_a_surplus_on_a_meter_comes_off_that_units_share():
    rig, _, processes = started()
    rig.error[0] = 0.7
    run(processes, 250)
    assert rig.inputs == pytest.approx([2.6, 2.8, 2.4], abs=0.01)  # the price is 2.4


def test_a_falling_limit_beats_the_rate_and_a_stale_one_falls_back():
    rig, _, processes = started(
        READ_LIMIT | {"subsystems.*.inputs.u.max_rate": 0.2}, safe_limit={"supply": 4.0}
    )
    run(processes, 100)
    assert rig.inputs.sum() > LIMIT - 0.1
    rig.limit = 6.0
    run(processes, 1)
    assert rig.inputs.sum() <= 6 + ROUNDING
    rig.limit = np.nan
    run(processes, 5)
    assert rig.inputs.sum() > 5.5
    assert not processes[0].node.trouble()
    run(processes, 1)
    assert rig.inputs.sum() <= 4 + ROUNDING
    assert processes[0].node.trouble() == "the limit of supply is stale, so `safe_limit` holds"


def test_a_full_disk_stops_a_unit_before_it_uses_or_tells_anything(tmp_path, monkeypatch):
    def full(handle):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    rig, _, processes = started(folder=tmp_path)
    run(processes, 12)
    kept = (tmp_path / "c").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"c: cannot be written \(No space.*Free some space"):
        processes[2].sample()
    assert (tmp_path / "c").read_bytes() == kept
    assert rig.peak <= LIMIT + ROUNDING


def test_a_ledger_must_be_this_units_own(tmp_path):
    _, each, processes = started(folder=tmp_path)
    run(processes, 20)
    retuned = plans("exchange", {"controllers.exchange.kappa": 1})[0]
    owned = processes[0].node.ledger.cover
    assert ExchangeNode(retuned, tmp_path / "a").ledger.cover == pytest.approx(owned)
    for plan in (each[2], plans("exchange", {"subsystems.b.inputs.u.start": 3})[0]):
        with pytest.raises(InputError, match="stop every unit, delete this file for each"):
            ExchangeNode(plan, tmp_path / "a")
    (tmp_path / "a").write_text("{")
    with pytest.raises(InputError, match=r"a: this file is damaged.*Delete it"):
        ExchangeNode(each[0], tmp_path / "a")
