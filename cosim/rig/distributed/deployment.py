"""A deployment of one unit, whose architecture is its node's."""

import os

from controllers.supervision.supervisor import Supervisor
from cosim.master.assembly.assembly import Assembly
from cosim.master.runtime.control import actuator_settings, metered
from cosim.rig.deployment import Deployment
from cosim.rig.distributed.node import Node, UnitSupervisor


class UnitDeployment(Deployment):
    """The estimator and the supervisor of the one unit in `assembly`."""

    def __init__(
        self, assembly: Assembly, controller: str, node: Node, state: str | os.PathLike[str] | None
    ) -> None:
        self.node = node
        super().__init__(assembly, controller, {}, state)

    def _start_supervisor(self) -> Supervisor:
        system, scenario = self._system, self._scenario
        settings = actuator_settings(scenario, self.node.law.problem)
        observation = system.estimation.observation
        return UnitSupervisor(self.node, observation, settings, system.inputs, metered(scenario))
