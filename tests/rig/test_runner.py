"""The runner against the virtual rig's logic, with no socket between them and a scripted clock."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.runtime.process_image import Run
from cosim.rig.clock import Clock
from cosim.rig.deployment import Deployment
from cosim.rig.emulator.plants import open_plants
from cosim.rig.emulator.virtual_rig import VirtualRig
from cosim.rig.heartbeat import Heartbeat
from cosim.rig.links.interface import LinkError, TagInfo, Value, as_held
from cosim.rig.tags import TagMap
from cosim.scenario.schema.rig import HeartbeatTags
from tests.support.rigs import UNITS, ScriptedClock, opcua_map, run_over
from tests.support.toy import OPTIMUM, toy

STEP, LIMIT = 0.5, 8.5
BEAT = "ns=1;s=Beat"
LARGEST_MOVE = 0.05
"""Primal moves by ki × the spread of the gradients × STEP, which is 0.02 × 5 × 0.5 at the most."""


class Bench:
    """A link straight into a virtual rig, with a server's faults. It notes what the rig sees."""

    speed, connected = 1.0, False

    def __init__(self, scenario, rig, folder):
        self.scenario, self.rig, self.folder = scenario, rig, folder
        self.writes, self.reads, self.events, self.history = [], [], [], []
        self.down, self.refusing, self.statuses, self.types, self.frozen = False, {}, {}, {}, None
        self.slow_read, self.ignored, self.mute = 0.0, set(), False
        rig.on_event = self.events.append

    def run(self, samples, script=None, controller="primal", **options):
        self.clock = ScriptedClock(self.scenario.sample_time, script, self.advance)
        self.log, self.logged = run_over(
            self.scenario, controller, self.folder, samples, link=self, clock=self.clock, **options
        )
        return self.log

    def advance(self):
        self.rig.advance()
        self.history.append(list(self.rig.plants.set_points.values()))

    def set(self, **changes):
        return lambda: vars(self).update(changes)

    def beats(self):
        """Return the samples in which the heartbeat advanced."""
        written = [(sample, x[BEAT]) for sample, x in self.writes if x.get(BEAT)]
        before = [0, *(value for _, value in written)]
        return [sample for (sample, x), old in zip(written, before, strict=False) if x != old]

    def states(self, subject):
        return [(round(x.time / STEP), *x[2:]) for x in self.logged if x.subject == subject]

    def is_safe(self):
        seen = np.array(self.history)
        return (
            seen.sum(axis=1).max() <= LIMIT + 1e-9
            and np.abs(np.diff(seen, axis=0)).max() < LARGEST_MOVE
        )

    def connect(self, tags):
        self._answer(connecting=True)
        return {tag: TagInfo(self.types.get(tag, "float64")) for tag in tags}

    def read(self, tags, timeout):
        self._answer()
        self.reads.append(self.clock.sample)
        self.clock.spend(self.slow_read)
        values = {tag: Value((self.frozen or self.rig.values)[tag]) for tag in tags}
        return values | {tag: Value(math.nan, status) for tag, status in self.statuses.items()}

    def write(self, values, timeout):
        self._answer()
        if self.mute:
            raise LinkError("no answer in time")
        self.writes.append((self.clock.sample, dict(values)))
        dropped = {*self.refusing, *self.ignored}
        if not self.frozen:
            self.rig.write({tag: x for tag, x in values.items() if tag not in dropped})
        return {tag: why for tag, why in self.refusing.items() if tag in values}

    def _answer(self, connecting=False):
        self.connected = not self.down and (connecting or self.connected)
        if not self.connected:
            raise LinkError("cannot connect")

    def close(self):
        self.connected = False


@pytest.fixture
def bench(tmp_path):
    with contextlib.ExitStack() as stack:

        def make(changes=None, bundled=None, **options):
            starts = {
                f"subsystems.{x}.inputs.u.start": u for x, u in zip(UNITS, (2, 3, 3.5), strict=True)
            }
            own = {"sample_time": STEP, "rig": opcua_map(4840)} | starts | (changes or {})
            scenario = cosim.load_scenario(bundled, changes) if bundled else toy(own)
            plants = stack.enter_context(
                open_plants(assembly := assemble(scenario), Run(0, scenario))
            )
            return Bench(scenario, VirtualRig(plants, TagMap(assembly), **options), tmp_path)

        yield make


def test_a_sound_run_has_one_read_and_one_write_a_sample_and_hands_back(bench):
    rig = bench()
    rig.run(120)
    assert rig.reads == list(range(120))
    assert [sample for sample, _ in rig.writes] == [*range(120), 119]
    assert rig.beats() == list(range(1, 120))  # the first has no whole cycle behind it
    assert max(x.get(BEAT, 0) for _, x in rig.writes) == 100
    assert rig.writes[-1][1] == {BEAT: 0}
    assert {x[2:] for x in rig.events} == {("local", "its controller has handed back")}
    assert rig.is_safe()
    assert len(rig.logged) == 4  # the link, and three units


def test_falls_are_written_before_rises_and_the_heartbeat_last(bench):
    rig = bench()
    rig.run(20)
    for (_, before), (_, after) in zip(rig.writes[1:18], rig.writes[2:19], strict=True):
        *tags, last = after
        rises = [after[tag] > before[tag] for tag in tags]
        assert (last, rises, set(rises)) == (BEAT, sorted(rises), {False, True})


def test_without_writing_it_advises_the_closed_form_optimum_and_writes_nothing(bench):
    rig = bench()
    log = rig.run(25, writing=False)
    assert not rig.writes
    assert [log[f"{x}.u.advice"][-1] for x in UNITS] == pytest.approx(OPTIMUM, abs=1e-6)
    assert set(log["c.u"]) == {3.5}
    assert np.isnan(log["supply.price"]).all()
    assert rig.states("a") == [(0, "shadow", "this run only reads")]


def test_it_starts_from_the_read_backs_when_the_rig_enables_it(bench):
    rig = bench(manual=True)
    by_hand = {"ns=1;s=a.SP": 1.0, "ns=1;s=b.SP": 4.0}
    enable = dict.fromkeys((f"ns=1;s={x}.Remote" for x in UNITS), 1.0)
    log = rig.run(40, {3: lambda: rig.rig.write(by_hand), 20: lambda: rig.rig.write(enable)})
    assert rig.states("a") == [(0, "shadow", "the rig has not enabled it"), (20, "active", "")]
    assert rig.beats() == list(range(1, 40))  # a rig may enable only a controller that is alive
    # The rig's remote set-point stood at 2, and would have taken effect had it not been kept up.
    assert log["a.u.read_back"][20] == 1.0
    assert np.abs(np.diff(rig.history[4:], axis=0)).max() < 0.1


def test_an_operators_own_tag_is_left_alone_in_manual(bench):
    tags = opcua_map(4840)
    del tags["variables"]["a"]["u"]["read_back"]
    rig = bench({"rig": tags})
    log = rig.run(30, {10: lambda: rig.rig.write({"ns=1;s=a.Remote": 0, "ns=1;s=a.RSP": 11})})
    assert max(sample for sample, x in rig.writes if "ns=1;s=a.RSP" in x) == 9
    assert log["a.u"][-1] == 11  # past its bound, as the plant has it
    assert log["b.u"][-1] == log["c.u"][-1] == 0


def test_late_data_are_dropped_and_nothing_is_caught_up(bench):
    rig = bench()
    log = rig.run(20, {5: rig.set(slow_read=3.6 * STEP), 6: rig.set(slow_read=0)})
    assert rig.reads == [*range(6), *range(9, 20)]
    assert [sample for sample, _ in rig.writes][4:6] == [4, 9]
    assert rig.beats() == [1, 2, 3, 4, *range(10, 20)]
    assert np.isnan(log["a.y"][5])
    assert log["time"][6] == 9 * STEP
    assert rig.clock.time == pytest.approx(19 * STEP)  # no drift
    assert rig.is_safe()


def test_a_step_that_ends_too_late_is_not_written_or_built_on(bench, monkeypatch):
    rig, step = bench(), Deployment.step

    def slow(*arguments):
        rig.clock.spend(1.1 * STEP * (5 <= rig.clock.sample < 15))
        return step(*arguments)

    monkeypatch.setattr(Deployment, "step", slow)
    rig.run(30)
    assert not [sample for sample, _ in rig.writes if 5 <= sample < 15]
    assert rig.states("the step")[0] == (
        5,
        "late",
        "it ended after its sample, so nothing was written",
    )
    assert rig.is_safe()


def test_writes_that_get_no_answer_do_not_add_up_to_a_bump(bench):
    rig = bench()
    rig.run(30, {3: rig.set(mute=True), 11: rig.set(mute=False)})
    assert rig.is_safe()
    assert rig.beats() == [1, 2, *range(12, 30)]


def test_a_lost_write_does_not_forget_the_commands_in_the_dead_time(bench):
    rig = bench({"subsystems.*.inputs.Qg_set.delay": "12 s"}, bundled="gas-lift")
    rig.run(45, {20: rig.set(mute=True), 21: rig.set(mute=False)})
    assert rig.log["well1.Qg"][21] - rig.log["well1.Qg_set"][21] > 0.2  # twice the tolerance
    assert rig.states("well1") == [(0, "active", "")]


@pytest.mark.parametrize("controller", ["primal", "dual"])
def test_an_outage_is_shed_and_control_returns_from_where_the_rig_then_stands(bench, controller):
    rig = bench()

    def own_logic():
        rig.rig.write({"ns=1;s=a.Remote": 0, "ns=1;s=a.SP": 1.0})
        rig.rig.write({"ns=1;s=a.Remote": 1})

    script = {10: rig.set(down=True), 25: own_logic, 40: rig.set(down=False)}
    rig.run(70, script, controller)
    assert rig.states("the link") == [
        (0, "good", ""),
        (10, "lost", "cannot connect"),
        (40, "good", ""),
    ]
    assert rig.events[0] == (20 * STEP, "a", "local", "the heartbeat has stopped")
    assert rig.states("a")[1:] == [
        (40, "held", "its filter is catching up with the rig"),
        (45, "active", ""),
    ]
    assert rig.history[44][0] == 1.0
    assert 0 < rig.history[45][0] - 1.0 < 0.6


def test_a_refused_write_is_taken_back_and_holds_its_unit_alone(bench):
    rig = bench()
    script = {10: rig.set(refusing={"ns=1;s=c.RSP": "BadNotWritable"}), 30: rig.set(refusing={})}
    log = rig.run(50, script)
    # Unit c was to fall, and a to rise into the room that this would have left.
    assert rig.history[10] == rig.history[9]
    assert rig.is_safe()
    why = "the write of c.u was refused (BadNotWritable)"
    assert rig.states("c") == [(0, "active", ""), (11, "held", why), (35, "active", "")]
    assert rig.beats() == [x for x in range(1, 50) if x != 11]
    assert np.ptp(log["a.u"][12:30]) > 0.01


def test_when_every_write_is_refused_the_heartbeat_stops_until_the_rig_takes_over(bench):
    rig = bench()
    rig.run(24, {10: rig.set(refusing={f"ns=1;s={x}.RSP": "BadUserAccessDenied" for x in UNITS})})
    assert rig.beats() == list(range(1, 11))
    assert rig.events[0][2:] == ("local", "the heartbeat has stopped")


def test_a_write_that_succeeds_to_no_effect_shows_in_the_read_back(bench):
    rig = bench({"subsystems.c.inputs.u.tolerance": 0.02})
    log = rig.run(50, {5: rig.set(ignored={"ns=1;s=c.RSP"})})
    assert rig.states("c")[1][1:] == ("held", "c.u does not follow its commands")
    assert log["c.u"][-1] == rig.history[-1][2]  # the log has what the plant had
    assert sum(rig.history[-1]) <= LIMIT + 1e-9


def test_bad_statuses_are_named_and_hold_their_units(bench):
    rig = bench()
    bad = {"ns=1;s=a.PV": "UncertainLastUsableValue", "ns=1;s=b.Remote": "BadNoCommunication"}
    rig.run(45, {10: rig.set(statuses=bad), 30: rig.set(statuses={})})
    assert rig.states("ns=1;s=a.PV") == [(10, "bad", "UncertainLastUsableValue"), (30, "good", "")]
    assert rig.states("a")[1][1:] == ("held", "a.y is missing")
    assert rig.states("a")[-1][1] == "active"
    assert rig.states("b")[1] == (10, "held", "its mode is unknown (BadNoCommunication)")
    assert rig.is_safe()


def test_a_unit_is_never_started_from_a_guess(bench):
    rig = bench()
    rig.statuses = {"ns=1;s=a.SP": "BadWaitingForInitialData"}
    rig.rig.write({"ns=1;s=a.RSP": 0.5})
    rig.run(20, {10: rig.set(statuses={})})
    assert min(sample for sample, x in rig.writes if "ns=1;s=a.RSP" in x) == 10
    assert rig.states("a")[0] == (0, "shadow", "a.u has no good read-back to start from")
    assert rig.history[9][0] == 0.5


def test_nothing_is_written_before_every_reading_has_come(bench):
    rig = bench()
    rig.statuses = {"ns=1;s=c.PV": "BadSensorFailure"}
    rig.run(12, {8: rig.set(statuses={})})
    assert rig.writes[0][0] == 8
    assert rig.states("a")[0] == (0, "waiting", "there has been no good reading of c.y")


def test_a_program_that_stops_behind_a_live_server_is_found_by_its_echo(bench):
    rig = bench({"rig.heartbeat.timeout": "2 s"})
    script = {10: lambda: rig.set(frozen=dict(rig.rig.values))(), 30: rig.set(frozen=None)}
    rig.run(50, script)
    lost = (15, "lost", "the rig's program does not echo the heartbeat")
    assert rig.states("the link") == [(0, "good", ""), lost, (31, "good", "")]
    assert all(list(x) == [BEAT] for sample, x in rig.writes if 15 <= sample < 31)
    assert rig.states("a")[-1] == (36, "active", "")


def test_a_server_that_closes_idle_connections_costs_nothing_even_with_coarse_tags(bench):
    coarse = {f"rig.variables.{x}.u.scale": 0.05 for x in UNITS}
    logs = []
    for closes in (False, True):
        rig = bench(coarse)
        rig.types = {f"ns=1;s={x}.RSP": "int16" for x in UNITS}
        logs.append(rig.run(30, dict.fromkeys(range(30), rig.close) if closes else {}))
        assert all(x == round(x) for _, values in rig.writes for x in values.values())
    assert np.ptp(logs[0]["a.u"]) > 0.2
    assert np.array_equal(logs[0]["a.u"], logs[1]["a.u"])


def test_a_real_rig_is_never_run_at_the_speed_of_a_virtual_one(bench):
    rig = bench()
    rig.speed = 20.0
    rig.run(12, {5: rig.set(connected=False, speed=1.0)})
    assert max(sample for sample, _ in rig.writes) == 4
    assert "another speed" in rig.states("the link")[-1][2]


def test_a_second_controller_leaves_the_rig_to_the_first(bench):
    rig = bench()
    with pytest.raises(cosim.DfocError, match="something else is advancing"):
        rig.run(9, {at: lambda at=at: rig.rig.write({BEAT: 41 + at}) for at in range(9)})
    assert [sample for sample, _ in rig.writes] == [0]
    assert rig.rig.values[BEAT] == 42


MISHAPS = [
    *({key: on} for key in ("down", "mute") for on in (True, False)),
    *({"slow_read": x * STEP} for x in (0, 1.2)),
    *({"refusing": {f"ns=1;s={x}.RSP": "Bad" for x in some}} for some in ("", "a", "c", "bc")),
    *({"statuses": {f"ns=1;s={x}": "Bad"}} for x in ("a.PV", "c.SP", "a.SP", "b.Remote")),
    {"statuses": {}},
    {"connected": False},
]


@settings(
    max_examples=12,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.dictionaries(st.integers(1, 35), st.sampled_from(MISHAPS), min_size=4, max_size=12))
def test_no_run_of_mishaps_breaks_primals_limit_and_control_returns_after_it(bench, mishaps):
    rig = bench({"subsystems.*.inputs.u.max_rate": 0.06})
    mended = {"down": False, "mute": False, "slow_read": 0, "refusing": {}, "statuses": {}}
    log = rig.run(60, {at: rig.set(**changes) for at, changes in (mishaps | {40: mended}).items()})
    assert np.sum(rig.history, axis=1).max() <= LIMIT + 1e-9
    assert np.diff(rig.history, axis=0).max() <= 0.06 * STEP + 1e-9
    assert [log[f"{x}.is_active"][-1] for x in UNITS] == [1, 1, 1]


@pytest.mark.parametrize("toggles", [False, True])
@given(standing=st.sampled_from([0, 1, 100, -7, 31999, math.nan]), stops_at=st.integers(0, 230))
def test_a_silent_echo_is_always_found_and_its_return_too(toggles, standing, stops_at):
    beat = Heartbeat(HeartbeatTags(write="w", echo="e"), 4)
    beat.toggles, echo = toggles, 0.0
    for sample in range(stops_at + 12):
        beat.hear(standing, echo)
        assert not beat.unheard or sample > stops_at + 3
        if not beat.unheard:
            before = beat.value
            beat.advance()
            assert beat.value != before
        echo = beat.value if sample < stops_at else echo
    assert beat.unheard
    beat.hear(standing, beat.value)
    assert not beat.unheard


@given(st.lists(st.floats(0, 0.9), max_size=30), st.floats(-1e6, 1e6))
def test_deadlines_stay_on_their_grid_whatever_the_work_takes(works, start):
    time = [start]
    clock = Clock(0.25, lambda: time[0], lambda nap: time.__setitem__(0, time[0] + nap + 1e-4))
    for work in works:
        before = clock.sample
        assert clock.wait(lambda: False)
        assert clock.sample > before
        assert clock.due == pytest.approx(start + 0.25 * clock.sample, abs=1e-9)
        assert 0 <= time[0] - clock.due <= 0.125 + 1e-9
        time[0] += work


@given(
    st.sampled_from(["float32", "int16", "uint8"]),
    st.floats(0, 100),
    st.floats(1.5, 100),
    st.sampled_from([0, 0.37, 1]),
)
def test_rounding_to_a_tags_type_never_crosses_a_bound(kind, low, width, share):
    value = low + share * width
    held = as_held(value, kind, low, low + width)
    assert low <= held <= low + width
    assert held == float(np.dtype(kind).type(held))
    assert abs(held - value) <= (2e-5 if kind == "float32" else 1)
