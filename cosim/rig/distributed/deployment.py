"""What the runner steps in each process: one unit's deployment, or dual's coordinator."""

import os
from collections.abc import Mapping

import numpy as np

from controllers.supervision.supervisor import Supervisor
from cosim.master.assembly.assembly import Assembly
from cosim.master.runtime.control import actuator_settings, ask_of_models, metered
from cosim.master.runtime.supervision import ModeChange, shared_screen
from cosim.rig.deployment import Deployment
from cosim.rig.distributed.dual import Coordinator
from cosim.rig.distributed.mailbox import Mailbox
from cosim.rig.distributed.node import Node, UnitSupervisor
from cosim.rig.distributed.plan import COORDINATOR, Plan
from cosim.scenario.controller_settings import ControllerSettings

DROPPED = "messages.{}"
"""The name of the column that counts one kind of dropped message."""


class UnitDeployment(Deployment):
    """The estimator and the supervisor of the one unit in `assembly`."""

    def __init__(
        self, assembly: Assembly, controller: str, node: Node, state: str | os.PathLike[str] | None
    ) -> None:
        self.node = node
        super().__init__(assembly, controller, {}, state)

    def step(
        self,
        readings: Mapping[str, float | None],
        applied: Mapping[str, float | None] | None = None,
        automatic: Mapping[str, bool] | None = None,
    ) -> dict[str, float]:
        inputs = super().step(readings, applied, automatic)
        if supervision := self._supervision:
            (now,) = supervision.status(self._system.plant.time)
            if not self.node.ready:
                reason = "its neighbours have not all told it what it owns"
                now = ModeChange(now.time, now.unit, "waiting", reason)
            self.status = {now.unit: now}
        return inputs

    @property
    def totals(self) -> dict[str, float]:
        """As a deployment's, but of this unit alone. Its limit is its own part of the whole."""
        allowance = self.node.allowance + (0.0 if self.node.ready else np.nan)
        pairs = zip(self._scenario.resources.items(), allowance.tolist(), strict=True)
        limits = {f"{name}.limit": resource.sign * own for (name, resource), own in pairs}
        return super().totals | (limits if self._supervision else {}) | _dropped(self.node.mailbox)

    def advice(self) -> dict[str, float]:
        """One model says nothing of the optimum of all."""
        return {}

    def _start_supervisor(self) -> Supervisor:
        ask_of_models(self._system, ControllerSettings(self._scenario, self._name))
        system, scenario = self._system, self._scenario
        settings = actuator_settings(scenario, self.node.law.problem)
        observation = system.estimation.observation
        return UnitSupervisor(self.node, observation, settings, system.inputs, metered(scenario))


class CoordinatorDeployment:
    """Steps like a deployment with no inputs: from `delivered` messages, to its own `message`."""

    def __init__(self, assembly: Assembly, plan: Plan) -> None:
        self.node, self._plan = Coordinator(plan), plan
        self.readings, self.inputs = tuple(plan.limit_readings), dict[str, float]()
        self.status = {COORDINATOR: ModeChange(0.0, COORDINATOR, "waiting", "no unit has answered")}
        self.delivered: list[tuple[str, bytes]] = []
        self.message = b""
        self._screen = shared_screen(
            assembly, self.readings, np.full((1, len(self.readings)), np.nan)
        )

    def step(
        self,
        readings: Mapping[str, float | None],
        applied: Mapping[str, float | None] | None = None,
        automatic: Mapping[str, bool] | None = None,
    ) -> dict[str, float]:
        values = np.array([[readings[name] for name in self.readings]], float)
        with np.errstate(all="ignore"):
            self._screen.step(values)
            limits = self._plan.limits_at(dict(zip(self.readings, values[0].tolist(), strict=True)))
            self.message = self.node.step(self.delivered, limits)
        if np.isfinite(self.node.price).all():
            self.status = {COORDINATOR: ModeChange(0.0, COORDINATOR, "active", "")}
        return {}

    @property
    def totals(self) -> dict[str, float]:
        node, signs = self.node, self._plan.signs
        stated = {"use": signs * node.use, "limit": signs * node.limit, "price": node.price}
        return _dropped(node.mailbox) | {
            f"{name}.{key}": float(values[row])
            for row, name in enumerate(self._plan.whole.scenario.resources)
            for key, values in stated.items()
        }

    def skip(self, samples: int, *, moved: bool = False) -> None:
        """It keeps no time."""

    def advice(self) -> dict[str, float]:
        return {}

    def save(self, path: str | os.PathLike[str]) -> None:
        """The units hold its price."""


def _dropped(mailbox: Mailbox) -> dict[str, float]:
    return {DROPPED.format(kind): float(count) for kind, count in mailbox.dropped.items()}
