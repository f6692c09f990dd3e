"""A scenario cut down to what one unit knows: its own model, gains and readings."""

from collections.abc import Iterable, Mapping
from typing import Any

from cosim.master.assembly.wiring import objective
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.expressions import names, parse
from cosim.scenario.schema.control import NetworkSpec
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.system import Component

_KEPT = (
    *("format", "title", "duration", "sample_time", "seed", "cost_unit"),
    *("compiler", "sources", "libraries", "timeout", "rig"),
)
_UNREAD = 0.0  # stands in for a limit that only the coordinator needs


def narrowed(settings: ControllerSettings, unit: str, *, reads_limits: bool) -> Scenario:
    """Return the scenario of the subsystem `unit` alone, with every resource in its place."""
    whole, own = settings.scenario, settings.scenario.subsystems[unit]
    resources = {
        name: resource if reads_limits else resource.model_copy(update={"limit": _UNREAD})
        for name, resource in whole.resources.items()
    }
    expressions = [
        *(resource.limit for resource in resources.values()),
        *own.disturbances.values(),
        *objective(whole, own).values(),
        *(own.estimator.inputs.values() if isinstance(own.estimator, EkfSpec) else ()),
    ]
    controller = settings.spec.model_copy(update=_own_keys(settings, unit))
    parts = {"subsystems": {unit: own}, "controllers": {settings.name: controller}}
    return _with_sources(whole, expressions, parts | {"resources": resources})


def limits_alone(whole: Scenario) -> Scenario:
    """Return a scenario of nothing but the resources."""
    limits = [resource.limit for resource in whole.resources.values()]
    return _with_sources(whole, limits, {"resources": whole.resources})


def _with_sources(
    whole: Scenario, expressions: Iterable[float | str], parts: Mapping[str, Any]
) -> Scenario:
    """Return a scenario of these tables, and of what the expressions name besides."""
    named = {name.partition(".")[0] for text in expressions for name in names(parse(text))}
    named -= set(parts.get("subsystems", ()))
    scenario = Scenario.model_construct(
        **{key: getattr(whole, key) for key in _KEPT},
        **parts,
        signals={name: signal for name, signal in whole.signals.items() if name in named},
        # A plant that feeds this one is a source of readings, and is never built.
        components={
            name: Component(plant=entry.plant, units=entry.units)
            for name, entry in (whole.components | whole.subsystems).items()
            if name in named
        },
    )
    scenario._origin, scenario._outside = whole.origin, whole._outside
    return scenario


def _own_keys(settings: ControllerSettings, unit: str) -> dict[str, Any]:
    keys: dict[str, Any] = {key: NetworkSpec() for key in settings.choices_of("network")}
    for key, gain in settings.description.gains.items():
        if gain.over not in ("resource", "pair") and isinstance(
            table := settings.values.get(key), dict
        ):
            keys[key] = {unit: table[unit]}
    return keys
