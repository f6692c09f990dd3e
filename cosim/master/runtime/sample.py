"""One sample of a closed loop, which is compiled where that pays."""

import re

from cosim.acceleration.plan import Boundary
from cosim.acceleration.stepper import Stepper
from cosim.compilers.cache import digest
from cosim.fmi import Lineariser, Simulator
from cosim.master.runtime.failures import Failures
from cosim.master.runtime.process_image import ProcessImage
from cosim.master.runtime.sampling import Lookahead
from cosim.master.runtime.simulated_rig import SimulatedRig
from cosim.master.runtime.system import System

# A plug-in may keep state anywhere, so it stays in Python.
_BOUNDARY = Boundary(
    modules=("controllers.", "cosim.master.runtime.", "cosim.scenario.expressions"),
    outside={
        Simulator: {"exchange": lambda simulator: simulator.shapes[:1]},
        Lineariser: {
            "evaluate": lambda lineariser: lineariser.shapes[:1],
            "linearise": lambda lineariser: lineariser.shapes,
        },
        Lookahead: {"at": lambda lookahead: [lookahead.shape]},
    },
)


def sample_stepper(system: System, rig: SimulatedRig, failures: Failures) -> Stepper:
    """Return what senses, controls and acts at a tick. It keeps the process image up to date."""
    plant, image = system.plant, system.image

    def sample(tick: int) -> None:
        plant.sense(tick)
        plant.act(rig.step(tick))
        failures.check_values(rig.supervision.supervisor.decided, rig.first_fault)

    scenario = image.assembly.scenario
    instances = len(image.runs) * len(scenario.unit_names)
    return Stepper(sample, _BOUNDARY, _kind(image, rig.controller), scenario.ticks, instances)


def _kind(image: ProcessImage, controller: str) -> str:
    """Describe a batch without its numbers, which mostly are data to a compiled sample."""
    run = image.scenarios[0]
    tables = {"signals", "subsystems", "components", "resources", "faults"}
    text = run.model_dump_json(include=tables) + run.controllers[controller].model_dump_json()
    return digest([re.sub(r"(?<=[:,\[])[-+.e\d]+", "", text), str(image.values.shape)])
