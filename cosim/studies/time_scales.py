"""How fast each layer of a scenario's controllers is, with the gains that they have."""

import contextlib

from controllers.tuning import TimeScales
from cosim.errors import InputError, SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.pool import Workers
from cosim.studies.derivation import Tuner, can_tune

__all__ = ["TimeScales", "time_scales"]


def time_scales(assembly: Assembly, workers: Workers) -> dict[str, TimeScales]:
    """Return each controller's time scales; all None where the linear models cannot tell."""
    controllers = assembly.scenario.controllers
    scales = dict.fromkeys(controllers, TimeScales(None, None, None))
    known = {name: spec for name, spec in controllers.items() if can_tune(spec)}
    if not known:
        return scales
    try:
        tuner = Tuner(assembly, workers, "time scales")
    except (InputError, SimulationError):
        return scales
    for name, spec in known.items():
        with contextlib.suppress(InputError):
            scales[name] = tuner.complete(name, spec)[1]
    return scales
