"""Taking a controller from a scenario to a rig."""

import os
from collections.abc import Mapping

from cosim.arguments import by_name, plain
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.pool import Workers
from cosim.rig.deployment import Deployment
from cosim.scenario.controller_settings import ControllerSettings
from cosim.studies.preparation import ScenarioLike, as_scenario, make_ready, with_controllers
from cosim.studies.summary import warn_of_changed_fmus


def deploy(
    scenario: ScenarioLike,
    controller: str,
    *,
    inputs: Mapping[str, float] | None = None,
    state: str | os.PathLike[str] | None = None,
) -> Deployment:
    """Return a scenario's estimators and one of its controllers, for your own loop to step.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one.
        controller: The name of one of its controllers.
        inputs: Where the actuators stand now, such as `{"pump.speed": 2.2}`. Default: their
            `start`.
        state: A file that `Deployment.save` wrote, to carry on from. It overrules `inputs`;
            read-backs in the first `step` overrule both.

    Example:
        >>> with cosim.deploy("gas-lift", "primal") as control:
        ...     inputs = control.step(dict.fromkeys(control.readings, None))
    """
    ready = with_controllers(as_scenario(scenario), [controller])
    if ControllerSettings(ready, controller).missing():  # deriving gains takes the plants' models
        with Workers(1, timeout=ready.timeout) as pool:
            ready = make_ready(assemble(ready), pool).scenario
    warn_of_changed_fmus(assembly := assemble(ready, simulated=False))
    return Deployment(assembly, controller, plain(by_name("inputs", inputs)), state)
