"""One process of a distributed controller, put together from a scenario."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from cosim.errors import InputError
from cosim.master.assembly.assembly import assemble
from cosim.master.assembly.columns import Column
from cosim.rig.distributed.broker import Broker
from cosim.rig.distributed.deployment import DROPPED, CoordinatorDeployment, UnitDeployment
from cosim.rig.distributed.dual import DualNode
from cosim.rig.distributed.exchange import ExchangeNode
from cosim.rig.distributed.mailbox import FAULTS
from cosim.rig.distributed.narrowing import limits_alone
from cosim.rig.distributed.plan import Plan
from cosim.rig.distributed.runner import CoordinatorRunner, UnitRunner
from cosim.rig.links.interface import Link, TagInfo, is_loopback
from cosim.rig.logbook import Controller, Logbook
from cosim.rig.runner import Runner, connect
from cosim.rig.tags import TagMap, rig_of
from cosim.scenario import Scenario

LEDGER = "ledger.json"


class Process:
    """The unit `name` of a scenario, or its coordinator. It builds no other unit's model.

    Attributes:
        assembly: The whole scenario, which results record, with this process's models alone.
        tags: Its own.
        columns: What its log has besides the usual.
    """

    def __init__(self, scenario: Scenario, controller: str, name: str) -> None:
        if (broker := rig_of(scenario).broker) is None:
            raise InputError(
                f"{scenario.origin}: rig.broker: is missing, and --unit talks through it. "
                'Give { url = "mqtts://HOST:PORT", topic = "NAME" }.'
            )
        self._spec = broker
        self._plan = plan = Plan(scenario, controller, name, broker.timeout, broker.safe_limit)
        self._own = assemble(
            plan.own.scenario if plan.own else limits_alone(scenario), simulated=False
        )
        self.assembly = replace(self._own, scenario=scenario)
        self.tags = TagMap(self._own, [name]) if plan.own else TagMap(self.assembly, [])
        self.columns = {DROPPED.format(kind): Column("signal") for kind in FAULTS}

    def connect(self, link: Link, tags: TagMap, *, writing: bool) -> dict[str, TagInfo]:
        """Make the first connection to the rig, if there is anything to learn from it."""
        if not (tags.units or tags.readings or is_loopback(tags.rig.url)):
            return {}  # only a virtual rig, on this machine, has a speed to follow
        try:
            return connect(link, tags, writing=writing)
        finally:
            if math.isinf(link.speed):
                raise InputError(
                    f"{tags.rig.url}: the virtual rig is in lock-step, but with --unit each "
                    "process keeps its own clock. Start it with --speed instead."
                ) from None

    @contextlib.contextmanager
    def deployed(self, folder: Path, state: Path | None) -> Iterator[Controller]:
        """Yield what is to be stepped, with the broker connected. The ledger is in `folder`."""
        plan = self._plan
        with contextlib.ExitStack() as stack:
            self._control: UnitDeployment | CoordinatorDeployment
            if plan.own:
                shares = plan.architecture == "exchange"
                node = ExchangeNode(plan, folder / LEDGER) if shares else DualNode(plan)
                own = UnitDeployment(self._own, plan.whole.name, node, state)
                self._control = stack.enter_context(own)
            else:
                self._control = CoordinatorDeployment(self.assembly, plan)
            peers = self._control.node.mailbox.peers
            broker = Broker(self._spec.url, self._spec.topic, plan.name, peers)
            self._broker = stack.enter_context(broker)
            yield self._control

    def runner(
        self,
        control: Controller,
        tags: TagMap,
        link: Link,
        infos: Mapping[str, TagInfo],
        logbook: Logbook,
        *,
        writing: bool,
    ) -> Runner:
        """Return the runner of what is `deployed`."""
        kind = UnitRunner if self._plan.own else CoordinatorRunner
        return kind(control, tags, link, infos, logbook, self._broker, writing=writing)

    def dropped(self) -> str:
        """Say how many messages were dropped, and why; nothing if none was."""
        counts = +self._control.node.mailbox.dropped
        return ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
