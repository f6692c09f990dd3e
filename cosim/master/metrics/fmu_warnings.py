"""What the plants' FMUs warned of during a run."""

from collections.abc import Iterator

from cosim.master.metrics.findings import Finding
from cosim.master.runtime.plant import Plant
from cosim.master.runtime.system import System

KIND = "fmu_warning"


def fmu_warnings(system: System, row: int) -> Iterator[Finding]:
    """Yield each warning of each plant in one run, once.

    An estimator's model is left out, since it is also evaluated far from where the plant runs.
    """
    return plant_warnings(system.plant, row)


def plant_warnings(plant: Plant, row: int) -> Iterator[Finding]:
    """Yield the same for plants that run without a controller."""
    for block in plant.blocks:
        members = block.group.members
        found = block.simulator.warnings(assume_feedthrough=block.group.is_read)
        for index, unit in enumerate(members):
            for message in found.get(row * len(members) + index, ()):
                text = f"The plant of {unit} warns: {message.rstrip('.')}."
                yield Finding(KIND, None, unit, text)
