"""What a unit does alike under either architecture, and how its supervisor is fitted to that."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from controllers.elements.architecture import Architecture
from controllers.interface import Array, Mask, Observation
from controllers.supervision.actuators import ActuatorSettings
from controllers.supervision.handover import Handover
from controllers.supervision.supervisor import Feedback, Supervisor
from cosim.rig.distributed.mailbox import Mailbox


class Node(ABC):
    """One unit's end of the coordination.

    In each sample: `listen`, step its `UnitSupervisor`, write the commands, and `speak`.
    """

    law: Architecture
    """The architecture, for a problem of this unit alone."""
    mailbox: Mailbox
    first_price: Array | None
    allowance: Array
    """(m,) the most that it may use; NaN where nothing but a price holds it back."""
    free = True
    """Whether the unit's commands count. One that is held still takes part in the talk."""

    @abstractmethod
    def listen(self, delivered: Iterable[tuple[str, bytes]]) -> None:
        """Take in what has come since the last sample."""

    @abstractmethod
    def localise(self, observation: Observation) -> Observation:
        """Return what the supervisor is to see: as its limit, what is left for this unit."""

    @abstractmethod
    def decided(self, commands: Array) -> None:
        """Note the (1, 1, n) commands, before they are written."""

    @abstractmethod
    def speak(self, written: bool) -> bytes:
        """Return this sample's message. `written` is false if the rig may have missed a command."""

    @property
    def ready(self) -> bool:
        """Whether it may command anything."""
        return True

    @abstractmethod
    def trouble(self) -> str:
        """Say what is wrong with the coordination; nothing if all is well."""


class _OwnHandover(Handover):
    """Steps the law even while its unit is held, and has that unit's use taken off its limit."""

    def __init__(self, node: Node) -> None:
        super().__init__(node.law.problem, node.law, None, 1)
        self._node = node

    @property
    def reduces(self) -> bool:
        return True

    def assign(self, free: Mask) -> None:
        self._node.free = bool(free.all())


class UnitSupervisor(Supervisor):
    """The usual supervisor of one unit, which starts its node's law from `inputs`, (1, 1, n)."""

    def __init__(
        self,
        node: Node,
        observation: Observation,
        settings: ActuatorSettings,
        inputs: Array,
        metered: Mask,
    ) -> None:
        law, self._node = node.law, node
        law.start(observation, inputs, node.first_price)
        feasible = law.description.feasible
        super().__init__(
            law.problem, _OwnHandover(node), settings, inputs, feasible=feasible, metered=metered
        )

    def step(self, observation: Observation, feedback: Feedback) -> tuple[Array, Array]:
        if not self._node.ready:
            feedback = replace(feedback, manual=np.ones((1, 1), bool))
        commands, price = super().step(self._node.localise(observation), feedback)
        self._node.decided(commands)
        return commands, price
