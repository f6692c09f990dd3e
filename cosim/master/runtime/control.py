"""Building a batch's controller from its scenario table, and starting it."""

from typing import Any

import numpy as np

from controllers.interface import Controller
from controllers.optimisation.optimum import Optimum
from cosim.errors import InputError, describe
from cosim.master.runtime.system import System
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.plugins import instantiate


def start_controller(system: System, name: str, optimum: Optimum | None) -> Controller:
    """Return the controller `name`, started from the estimators' first observation."""
    estimation, place = (
        system.estimation,
        f"{system.image.assembly.scenario.origin}: controllers.{name}",
    )
    runs = [(run.number, ControllerSettings(run.scenario, name)) for run in system.image.runs]
    first = runs[0][1]
    keywords: dict[str, Any] = first.options | first.structure(runs)
    for key, gain in first.description.gains.items():
        if key in first.values:
            values = np.array([run.array(key) for _, run in runs])
            keywords[key] = values[..., 0] if gain.over == "unit" else values
    for key in first.choices_of("guards"):
        if (slopes := first.problem.input_use) is None:
            slopes = np.nansum(estimation.observation.gradients.use, axis=0)
        keywords[key] *= np.where(slopes < 0, -1, 1)
    if first.description.role == "optimiser":
        estimation.need_models(f"controllers.{name}")
        keywords["steady"] = estimation.steady
    price = optimum.price if optimum else None
    if "price_start" in first.values:
        price = keywords.pop("price_start")
    plugged_in = first.spec.architecture == "custom"
    try:
        if plugged_in:
            controller = instantiate(place, first.law(), [first.problem], keywords)
        else:
            controller = first.law()(first.problem, **keywords)  # type: ignore[call-arg]
        controller.start(estimation.observation, system.inputs, price)
    except ValueError as error:  # how an architecture refuses a problem
        raise InputError(f"{place}: {describe(error) if plugged_in else error}") from None
    return controller
