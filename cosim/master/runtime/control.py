"""Building a batch's controller from its scenario table."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.architectures.dual import Dual
from controllers.architectures.exchange import Exchange
from controllers.architectures.naive import Naive
from controllers.architectures.override import Override
from controllers.architectures.peer import PeerPrimal
from controllers.architectures.primal import Primal
from controllers.architectures.projected import ProjectedPrimal
from controllers.architectures.rto import Rto
from controllers.elements import network
from controllers.interface import Array, Controller, Problem
from controllers.streams import stream_key
from cosim.master.runtime.estimation import Estimation
from cosim.master.runtime.process_image import Run
from cosim.scenario import Scenario
from cosim.scenario.control_checks import split_critical
from cosim.scenario.gains import PER_RESOURCE, PER_UNIT, gain_array
from cosim.scenario.plugins import instantiate
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.control import (
    ControllerSpec,
    CustomControllerSpec,
    NetworkSpec,
    OverrideSpec,
    PeerSpec,
    RtoSpec,
)
from cosim.scenario.uses import input_use

_ARCHITECTURES: dict[str, Callable[..., Controller]] = {
    "naive": Naive,
    "dual": Dual,
    "override": Override,
    "primal": Primal,
    "projected": ProjectedPrimal,
    "peer": PeerPrimal,
    "exchange": Exchange,
}


def problem_of(scenario: Scenario, coordinator_sample_time: float | None = None) -> Problem:
    """Return the facts about a scenario that its controllers are told."""
    units = list(scenario.subsystems.values())
    counts = [unit.count or 1 for unit in units]
    bounds = np.zeros((len(units), max(len(unit.inputs) for unit in units), 2))
    for row, unit in zip(bounds, units, strict=True):
        row[: len(unit.inputs)] = [(port.min, port.max) for port in unit.inputs.values()]
    takes_part = [[name in unit.uses for name in scenario.resources] for unit in units]
    return Problem(
        lower=np.repeat(bounds[..., 0], counts, axis=0),
        upper=np.repeat(bounds[..., 1], counts, axis=0),
        sample_time=scenario.sample_time,
        resources=len(scenario.resources),
        equality=np.array([resource.equality for resource in scenario.resources.values()]),
        input_use=input_use(scenario),
        takes_part=np.repeat(takes_part, counts, axis=0),
        unit_periods=np.repeat([scenario.samples_in(unit.sample_time) for unit in units], counts),
        coordinator_period=scenario.samples_in(coordinator_sample_time),
    )


def stacked_gain(runs: Sequence[Run], controller: str, gain: str) -> Array | None:
    """Return a gain over a batch, or None if it is not given."""
    specs = [run.scenario.controllers[controller] for run in runs]
    if getattr(specs[0], gain, None) is None:
        return None
    return np.array(
        [gain_array(run.scenario, spec, gain) for run, spec in zip(runs, specs, strict=True)]
    )


def build_controller(
    scenario: Scenario, runs: Sequence[Run], name: str, estimation: Estimation
) -> Controller:
    """Return the controller `name` for a batch whose estimators have made their first step.

    Raises ValueError if the architecture cannot serve the problem.
    """
    spec, place = runs[0].scenario.controllers[name], f"{scenario.origin}: controllers.{name}"
    problem = problem_of(scenario, spec.coordinator_sample_time)
    if isinstance(spec, CustomControllerSpec):
        return instantiate(place, spec.plugin, Controller, [problem], spec.options)  # type: ignore[type-abstract]
    if isinstance(spec, RtoSpec):
        estimation.need_models(f"controllers.{name}")
        return Rto(problem, steady=estimation.steady)

    keywords: dict[str, Any] = {
        gain: values
        for gain in (*PER_UNIT, *PER_RESOURCE)
        if gain != "price_start" and (values := stacked_gain(runs, name, gain)) is not None
    }
    if "use_ki" in keywords:
        keywords["use_ki"] = keywords["use_ki"][..., 0]
    if isinstance(spec, PeerSpec):
        keywords["ki"] = keywords["ki"][:, 0, 0]
    if isinstance(spec, OverrideSpec):
        gains = problem.input_use
        if gains is None:
            gains = np.nansum(estimation.observation.gradients.use, axis=0)
        keywords["critical"] = critical_inputs(scenario, spec) * np.where(gains < 0, -1, 1)
        keywords["track_override"] = spec.track_override
    for key in ("last", "slack"):
        if unit := getattr(spec, key, None):
            keywords[key] = scenario.unit_names.index(unit)
    if hasattr(spec, "network"):
        keywords["network"] = _network(scenario, runs, name)
    return _ARCHITECTURES[spec.architecture](problem, **keywords)


def _indices(scenario: Scenario, units: Sequence[str]) -> list[int]:
    """Return the positions of these units; a fleet's name stands for its members."""
    position = {name: index for index, name in enumerate(scenario.unit_names)}
    return [position[member] for unit in units for member in scenario.members(unit)]


def critical_inputs(scenario: Scenario, spec: OverrideSpec) -> Array:
    """Return (units, inputs, resources): 1 where an input guards a resource, else 0."""
    critical = np.zeros((*problem_of(scenario).lower.shape, len(scenario.resources)))
    for row, resource in enumerate(scenario.resources):
        for guard in (spec.critical or {}).get(resource, []):
            unit, name = split_critical(scenario, guard)
            inputs = list(scenario.subsystems[entry_of(unit)].inputs)
            critical[_indices(scenario, [unit]), inputs.index(str(name)), row] = 1
    return critical


def network_edges(scenario: Scenario, spec: NetworkSpec) -> NDArray[np.int64]:
    """Return the (edges, 2) unit indices of a graph."""
    if isinstance(spec.graph, str):
        shapes: dict[str, Callable[[int], NDArray[np.int64]]] = {
            "line": network.line,
            "ring": network.ring,
            "mesh": network.mesh,
        }
        return shapes[spec.graph](len(scenario.unit_names))
    ends = _indices(scenario, [unit for edge in spec.graph for unit in edge])
    return np.array(ends, dtype=np.int64).reshape(-1, 2)


def _network(scenario: Scenario, runs: Sequence[Run], name: str) -> network.Network:
    specs: list[ControllerSpec] = [run.scenario.controllers[name] for run in runs]
    links: list[NetworkSpec] = [spec.network for spec in specs if hasattr(spec, "network")]
    keys = [stream_key(run.scenario.seed, run.number, "network") for run in runs]
    return network.Network(
        network_edges(scenario, links[0]),
        len(scenario.unit_names),
        loss=np.array([link.loss for link in links]),
        duplication=np.array([link.duplication for link in links]),
        max_delay=scenario.samples_in(links[0].max_delay),
        outages=[(_indices(scenario, cut.units), cut.start, cut.end) for cut in links[0].outages],
        keys=np.array(keys, dtype=np.uint64),
    )
