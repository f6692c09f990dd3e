"""The rig's runner, with a word to the other processes after each sample."""

import math
from collections.abc import Mapping

from cosim.rig.distributed.broker import Broker
from cosim.rig.distributed.deployment import CoordinatorDeployment, UnitDeployment
from cosim.rig.links.interface import Link, LinkError, TagInfo
from cosim.rig.logbook import CYCLE, LATE, LINK, Controller, Logbook
from cosim.rig.runner import Runner
from cosim.rig.tags import TagMap

COORDINATION = "the coordination"
"""A subject of events."""


class _Talker(Runner):
    def __init__(
        self,
        control: Controller,
        tags: TagMap,
        link: Link,
        infos: Mapping[str, TagInfo],
        logbook: Logbook,
        broker: Broker,
        *,
        writing: bool,
    ) -> None:
        super().__init__(control, tags, link, infos, logbook, writing=writing)
        self._broker, self._was_good = broker, False

    def _tell(self, message: bytes, trouble: str) -> None:
        self._broker.publish(message)
        trouble = self._broker.trouble() or trouble
        self._was_good |= not trouble
        state = "good" if not trouble else "impaired" if self._was_good else "waiting"
        self._logbook.event(self._clock.sample, COORDINATION, state, trouble)


class UnitRunner(_Talker):
    """Runs a unit. It answers its peers even while its own rig is out of reach."""

    _control: UnitDeployment

    def _cycle(self) -> None:
        control, node = self._control, self._control.node
        node.listen(self._broker.collect())
        super()._cycle()
        taken = not node.free or self._set_points.in_force() == control.inputs
        self._tell(node.speak(self._completed == self._clock.sample and taken), node.trouble())


class CoordinatorRunner(_Talker):
    """Runs dual's coordinator. It goes on pricing while its limits cannot be read."""

    _control: CoordinatorDeployment

    def _cycle(self) -> None:
        clock, control, logbook = self._clock, self._control, self._logbook
        row = {LATE: clock.now() - clock.due} | dict.fromkeys(self._tags.readings, math.nan)
        try:
            row |= self._take(self._fresh_values() if self._read else {})
        except LinkError as error:
            self._trouble = str(error)
            logbook.event(clock.sample, LINK, "lost", self._trouble)
        else:
            self._completed = clock.sample
            logbook.event(clock.sample, LINK, "good")
        control.delivered = self._broker.collect()
        control.step(row | self._tags.constants)
        self._tell(control.message, control.node.trouble())
        logbook.sample(clock.sample, row | {CYCLE: clock.now() - clock.due})
