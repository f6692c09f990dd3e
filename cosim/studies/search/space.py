"""The tunings around a starting one, as points whose coordinates are logarithms of factors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.description import Gain
from controllers.interface import Array
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.loading import as_document
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.settings import dotted
from cosim.studies.search.plan import longest_delay

Settings = dict[str, Any]
"""New values by dotted key, with None for a key that goes."""

REACH = 30.0
"""The largest factor, up or down."""

_MOST_SUBSYSTEMS = 8  # with a coordinate each; a budget could not tell more apart
_BALANCE = 0.35  # of those coordinates' steps, since the start has the units roughly in balance
_STATES = ""


def own_settings(scenario: Scenario, controller: str) -> Settings:
    """Return all that tuning may change of a controller, as the scenario has it."""
    settings = ControllerSettings(scenario, controller)
    keys = [key for key, gain in settings.description.gains.items() if gain.tuned]
    return {
        f"{settings.place}.{key}": settings.values[key] if key in settings.given else None
        for key in (*keys, *settings.choices_of("guards", "switch"))
    }


def is_searchable(settings: ControllerSettings) -> bool:
    """Return whether a controller has, or needs, a gain to search."""
    return bool(_live_gains(settings)) or bool(settings.description.rule and settings.missing())


def _live_gains(settings: ControllerSettings) -> dict[str, Array]:
    gains = settings.description.gains
    keys = [key for key, gain in gains.items() if gain.tuned and gain.searched]
    arrays = {key: settings.array(key) for key in keys if key in settings.values}
    return {key: values for key, values in arrays.items() if values.any()}


def drifts_of(scenario: Scenario) -> Iterator[tuple[str, str, str]]:
    """Yield the subsystem, the table and the name of each process noise that is given."""
    for subsystem, unit in scenario.subsystems.items():
        if isinstance(unit.estimator, EkfSpec):
            for table in ("states", "estimated"):
                entries = getattr(unit.estimator, table)
                yield from ((subsystem, table, name) for name in entries if entries[name].drift)


class Space:
    """A coordinate for each gain, each subsystem and, with `filters`, each kind of process noise.

    Args:
        scenario: Has the starting gains, which are the origin.
        controller: Whose gains to search.
        local_time: The time constant of its local loops in seconds, if that is known.
        filters: Whether to search the process noise too.
    """

    def __init__(
        self, scenario: Scenario, controller: str, local_time: float | None, filters: bool
    ) -> None:
        self._settings = settings = ControllerSettings(scenario, controller)
        self._start, self._gains = own_settings(scenario, controller), _live_gains(settings)
        self._proportional = dict(self._absent_proportional(local_time))
        self._drifts = list(drifts_of(scenario)) if filters else []
        self._subsystems = as_document(scenario)["subsystems"]
        by_unit = any(map(self._is_by_unit, self._gains))
        apart = by_unit and 1 < len(scenario.subsystems) <= _MOST_SUBSYSTEMS
        self._axes = [
            *(("gain", key) for key in (*self._gains, *self._proportional)),
            *(("subsystem", name) for name in (scenario.subsystems if apart else ())),
            *dict.fromkeys(("drift", _kind(table, name)) for _, table, name in self._drifts),
        ]

    @property
    def steps(self) -> Array:
        """The relative size of the first steps along each coordinate."""
        return np.array([_BALANCE if kind == "subsystem" else 1.0 for kind, _ in self._axes])

    def at(self, point: Array) -> Settings:
        """Return the settings at a point, rounded as they will be written."""
        settings, scenario = self._settings, self._settings.scenario
        factors = dict(zip(self._axes, np.exp(point).tolist(), strict=True))
        balance = np.repeat(
            [factors.get(("subsystem", name), 1.0) for name in scenario.subsystems],
            [unit.count or 1 for unit in scenario.subsystems.values()],
        )[:, None]
        gains = {key: x * factors["gain", key] for key, x in self._gains.items()}
        gains |= {key: x * balance for key, x in gains.items() if self._is_by_unit(key)}
        for key, (integral, seconds) in self._proportional.items():
            if (rise := factors["gain", key] - 1) > 0:
                gains[key] = gains[integral] * seconds * rise
        found = {f"{settings.place}.{key}": settings.table(key, x) for key, x in gains.items()}
        # A whole table at a time, since a state's name may be `*`.
        for subsystem, table, name in self._drifts:
            given = self._subsystems[subsystem]["estimator"][table]
            drift = given[name]["drift"] * factors["drift", _kind(table, name)]
            key = dotted(("subsystems", subsystem, "estimator", table))
            found.setdefault(key, dict(given))[name] = given[name] | {
                "drift": float(f"{drift:.4g}")
            }
        return self._start | found

    def _is_by_unit(self, key: str) -> bool:
        gain = self._settings.description.gains[key]
        return gain.layer is not None and gain.over not in ("resource", "all")

    def _absent_proportional(self, local: float | None) -> Iterator[tuple[str, tuple[str, float]]]:
        """Yield each proportional gain of zero, with its loop's integral gain and a time.

        No factor can move a zero, so such a gain is the integral gain times a multiple of the lag
        that it would offset: the local loops' for a coordinator, or else half the dead time.
        """
        scenario, gains = self._settings.scenario, self._settings.description.gains
        dead_time = longest_delay(scenario) + scenario.sample_time
        for key, gain in gains.items():
            if gain.tuned and gain.layer and not gain.per_second and key not in self._gains:
                integral = next((k for k in self._gains if _integrates(gains[k], gain)), None)
                if integral and gain.searched and gain.default == 0:
                    is_outer = gain.layer == "coordinator"
                    yield key, (integral, local if is_outer and local else dead_time / 2)


def _integrates(integral: Gain, proportional: Gain) -> bool:
    same = replace(integral, about=proportional.about, default=0.0, needed=proportional.needed)
    return same == replace(proportional, per_second=True, default=0.0)


def _kind(table: str, name: str) -> str:
    """All states share a factor, and so do the estimates of one name in different units."""
    return _STATES if table == "states" else name
