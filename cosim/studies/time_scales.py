"""How fast each layer of a scenario's controllers is, with the gains that they have."""

import contextlib

from controllers.tuning.design import TimeScales
from cosim.errors import InputError, SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.scenario.controller_settings import (
    all_settings,
)
from cosim.studies.derivation import Tuner

__all__ = ["TimeScales", "time_scales"]


def time_scales(assembly: Assembly, tuner: Tuner) -> dict[str, TimeScales]:
    """Return each controller's time scales; all None where the linear models cannot tell."""
    controllers = assembly.scenario.controllers
    scales = dict.fromkeys(controllers, TimeScales(None, None, None))
    known = [item for item in all_settings(assembly.scenario) if item.description.rule]
    if not known:
        return scales
    try:
        tuner.linearise("time scales")
    except (InputError, SimulationError):
        return scales
    for item in known:
        with contextlib.suppress(InputError):
            scales[item.name] = tuner.complete(item)[1]
    return scales
