"""A controller on a rig's tags: one read, one step and one write in each sample."""

import contextlib
import gc
import math
from collections.abc import Callable, Mapping

from controllers.supervision.modes import RECOVERY
from cosim.errors import DfocError, InputError
from cosim.rig.clock import Clock
from cosim.rig.heartbeat import RELEASED, Heartbeat
from cosim.rig.links.interface import Link, LinkError, TagInfo, Value
from cosim.rig.logbook import CYCLE, HEARTBEAT, LATE, LINK, STEP, Controller, Logbook
from cosim.rig.set_points import SetPoints
from cosim.rig.tags import TagMap
from cosim.scenario.problems import refuse

_RETRY = 0.5  # s between attempts to reach a virtual rig in lock-step


class Overrun(LinkError):
    """The controller was too slow for its sample."""


def connect(link: Link, tags: TagMap, *, writing: bool) -> dict[str, TagInfo]:
    """Make the first connection, and refuse every tag that is not as the scenario needs it."""
    try:
        infos = link.connect(tags.tags)
    except LinkError as error:
        raise LinkError(f"{tags.rig.url}: {error}.") from None
    refuse(tags.scenario.origin, tags.mismatches(infos, writing=writing))
    if math.isinf(link.speed) and not (writing and tags.heartbeat):
        raise InputError(
            f"{tags.rig.url}: the virtual rig is in lock-step, and moves only when the heartbeat "
            "is written. Give --write, or start it without --lock-step."
        )
    return infos


class Runner:
    """Runs a controller over a link that `connect` has checked. Unless `writing`, it only reads."""

    def __init__(
        self,
        control: Controller,
        tags: TagMap,
        link: Link,
        infos: Mapping[str, TagInfo],
        logbook: Logbook,
        *,
        writing: bool,
        clock: Clock | None = None,
    ) -> None:
        self._control, self._tags, self._link, self._logbook = control, tags, link, logbook
        self._writing, self._speed = writing, link.speed
        self._clock = clock or Clock(tags.scenario.sample_time / link.speed)
        self._set_points, self._patience = SetPoints(tags, infos), tags.patience(tags.heartbeat)
        self._heartbeat = None
        wanted = [*tags.readings.values(), *tags.read_backs.values()]
        self._watched = {x.place: x for x in (*wanted, *(x for x, _ in tags.automatic.values()))}
        self._read = [channel.tag for channel in self._watched.values()]
        if writing and (beat := tags.heartbeat):
            self._heartbeat = Heartbeat(beat, self._patience)
            self._heartbeat.toggles = infos[beat.write].type == "bool"
            self._read += filter(None, [beat.write, beat.echo])
        self._read = list(dict.fromkeys(self._read))
        self._stepped, self._settling = -1, 0
        self._sound = self._has_written = False
        self._trouble, self._completed = "", -1

    @property
    def failure(self) -> str:
        """Why samples are being lost, if that has lasted past the timeout, or all the run."""
        lasting = self._completed < 0 or self._clock.sample - self._completed > self._patience
        return self._trouble if lasting else ""

    def run(self, samples: int | None = None, stop: Callable[[], bool] = lambda: False) -> None:
        """Run until stopped, or until so many samples have gone by, and then hand back."""
        clock, last = self._clock, math.inf if samples is None else samples - 1
        gc.freeze()  # a full collection of all that is loaded would take several samples of 0.1 s
        try:
            while clock.sample < last and clock.wait(stop):
                if clock.sample <= last:
                    self._cycle()
        finally:
            self._hand_back()
            gc.unfreeze()
        self._logbook.keep()

    def _cycle(self) -> None:
        clock, logbook = self._clock, self._logbook
        row = {LATE: clock.now() - clock.due}
        try:
            values = self._fresh_values()
            row |= self._take(values)
            reasons = self._step(row)
        except LinkError as error:
            self._sound, self._trouble = False, str(error)
            subject, state = (STEP, "late") if isinstance(error, Overrun) else (LINK, "lost")
            logbook.event(clock.sample, subject, state, self._trouble)
            self._trouble = f"{subject} is {state}: {error}"
            logbook.note(clock.sample, row | {CYCLE: clock.now() - clock.due})
            if not clock.period:
                clock.sleep(_RETRY)
            return
        self._completed, row[CYCLE] = clock.sample, clock.now() - clock.due
        logbook.event(clock.sample, LINK, "good")
        logbook.trouble(clock.sample, STEP, "late", "")
        for channel in self._watched.values():
            number, status = values[channel.tag]
            logbook.trouble(clock.sample, channel.tag, "bad", status if math.isnan(number) else "")
        logbook.sample(clock.sample, row | self._set_points.in_force(), reasons)

    def _fresh_values(self) -> dict[str, Value]:
        """Read the tags, and raise LinkError if what they hold is late or old."""
        link, clock = self._link, self._clock
        try:
            values = link.read(self._read, clock.left())
        except LinkError:
            if link.connected or clock.left() <= 0:
                raise
            self._reconnect()  # a server may just have closed a connection that it found idle
            if clock.left() <= 0:
                raise LinkError("it is connected again, but too late for this sample") from None
            values = link.read(self._read, clock.left())
        if clock.left() <= 0:
            raise LinkError("no answer in time")
        if all(math.isnan(values[channel.tag].number) for channel in self._watched.values()):
            raise LinkError(f"no tag is good ({values[self._read[0]].status})")
        if beat := self._heartbeat:
            echo = values[beat.tags.echo].number if beat.tags.echo else math.nan
            beat.hear(values[beat.tags.write].number, echo)
            if beat.contested:
                raise DfocError(
                    f"{self._tags.rig.url}: something else is advancing '{beat.tags.write}', so "
                    "this run has ended. Stop the other controller first."
                )
            if beat.unheard:
                link.write({beat.tags.write: beat.value}, clock.patience)  # a restart clears it
                raise LinkError("the rig's program does not echo the heartbeat")
        return values

    def _reconnect(self) -> None:
        """What answers now may be another program, with other tags."""
        link, tags = self._link, self._tags
        infos = link.connect(tags.tags)
        problems = list(tags.mismatches(infos, writing=self._writing))
        if link.speed != self._speed:
            problems.append("the server now runs at another speed. Start this run again")
        if problems:
            link.close()
            raise LinkError(problems[0].removesuffix("."))
        self._set_points.infos = infos
        self._set_points.lost()
        self._control.skip(0, moved=True)

    def _take(self, values: Mapping[str, Value]) -> dict[str, float]:
        """Return a sample's readings and read-backs in the scenario's units."""
        gap = self._clock.sample - self._stepped - 1
        if gap > self._patience and self._stepped >= 0:  # the rig has moved on without us
            self._settling = RECOVERY
            self._set_points.lost()
        self._control.skip(gap)
        self._stepped = self._clock.sample
        self._set_points.read(values)
        row = {name: x.to_scenario(values[x.tag].number) for name, x in self._tags.readings.items()}
        read_backs = {f"{name}.read_back": x for name, x in self._set_points.read_backs.items()}
        return row | self._tags.constants | read_backs

    def _step(self, readings: Mapping[str, float]) -> dict[str, str]:
        """Step the controller and write. Return why each unit that is not driven is not."""
        control, set_points, units = self._control, self._set_points, self._tags.units
        if not self._writing:
            set_points.obstacles = dict.fromkeys(units, "this run only reads")
        elif self._settling:
            self._settling -= 1
            set_points.obstacles |= dict.fromkeys(units, "its filter is catching up with the rig")
        automatic = {unit: unit not in set_points.obstacles for unit in units}
        commands = control.step(readings, set_points.read_backs, automatic)
        if self._writing:
            started = all(status.mode != "waiting" for status in control.status.values())
            try:
                self._write(set_points.to_write(commands) if started else {}, started)
            except LinkError:
                set_points.lost()
                control.skip(0, moved=True)
                raise
        return set_points.obstacles

    def _write(self, wanted: Mapping[str, float], started: bool) -> None:
        link, clock, set_points, beat = self._link, self._clock, self._set_points, self._heartbeat
        if clock.left() <= 0:
            raise Overrun("it ended after its sample, so nothing was written")
        values = set_points.by_tag(wanted)
        # A beat vouches for the whole of the last cycle, and for this one up to its write.
        if beat and (self._sound or not clock.period):
            if self._sound:
                beat.advance()
            values[beat.tags.write] = beat.value
        if not values:
            return
        self._has_written = True
        refused = link.write(values, clock.patience)
        before = set_points.written(wanted, refused)
        self._sound = started and not before and not set_points.all_refused
        if beat and beat.tags.write in values:
            why = refused.get(beat.tags.write, "")
            self._logbook.trouble(clock.sample, HEARTBEAT, "refused", why)
        if before:
            self._control.skip(0, moved=True)
            known = {name: x for name, x in before.items() if not math.isnan(x)}
            link.write(set_points.by_tag(known), clock.patience)

    def _hand_back(self) -> None:
        """Leave the set-points where they are, and spare the rig the wait for its watchdog."""
        beat = self._heartbeat
        if beat and self._has_written and not (beat.toggles or beat.contested):
            with contextlib.suppress(LinkError):
                self._link.write({beat.tags.write: RELEASED}, max(min(self._clock.patience, 2), 1))
