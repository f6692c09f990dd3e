"""Applying the tuning rules to a scenario's controllers."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.elements.schedule import Schedule
from controllers.interface import Array
from controllers.tuning.design import Design, LinearUnits, TimeScales, diagonal
from controllers.tuning.linear import Linear, TuningError
from controllers.tuning.structure import suggest_critical
from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.pool import Workers
from cosim.master.tasks.linearisation import Linearisation, Linearised
from cosim.scenario import with_settings
from cosim.scenario.controller_settings import (
    ControllerSettings,
)
from cosim.scenario.formulation import problem_of

SEPARATION = 5.0
"""How many times slower than the units the coordinator is, unless the user says otherwise."""
_LEAST_SEPARATION = 2.0  # where the cost is flattest; it gives a damping ratio of 0.7
_VARIES = 1.25  # a smaller ratio of curvatures is not worth a second look
_SCHEDULED = 2.0  # beyond this one, fixed gains would leave a price 1.6 times as slow as need be
_LOCAL = {"kp", "ki"}  # the user who gives these has not asked for them to be scaled

Gains = dict[str, Array]


def with_gains(
    assembly: Assembly,
    tuner: "Tuner",
    names: Sequence[str],
    *,
    separation: float = SEPARATION,
    afresh: bool = False,
) -> tuple[Assembly, dict[str, TimeScales]]:
    """Give these controllers the gains that they lack, or with `afresh` new ones throughout."""
    scenario, scales = assembly.scenario, {}
    changes: dict[str, Any] = {}
    controllers = [ControllerSettings(scenario, name) for name in names]
    lacking = (f"{item.place} lacks {', '.join(item.missing())}" for item in controllers)
    for item in controllers:
        if not item.description.rule:
            raise InputError(f"{scenario.origin}: {item.place}: give {', '.join(item.missing())}.")
    tuner.linearise("subsystems" if afresh else "; ".join(lacking))
    if not tuner.point.at_optimum:
        warnings.warn(
            f"{scenario.origin}: no steady optimum was found, so the gains are derived "
            "at the inputs' start values. Check that the bounds allow the limits to be met.",
            DfocWarning,
            stacklevel=2,
        )
    for item in controllers:
        keys, scales[item.name] = tuner.complete(item, separation, afresh)
        changes |= {f"{item.place}.{key}": value for key, value in keys.items()}
    return replace(assembly, scenario=with_settings(scenario, changes)), scales


class Tuner:
    """A scenario's units, linearised once for all of its controllers, whatever their gains."""

    def __init__(self, assembly: Assembly, workers: Workers) -> None:
        self._assembly, self._scenario, self._workers = assembly, assembly.scenario, workers

    @functools.cached_property
    def point(self) -> Linearised:
        return self._workers.call(Linearisation(self._assembly))

    @functools.cached_property
    def _units(self) -> LinearUnits:
        return self._linear(self.point.extremes.steepest)

    def linearise(self, purpose: str) -> LinearUnits:
        """Call this first. Raises InputError, led by `purpose`, if the rules do not apply."""
        scenario = self._scenario
        for group in self._assembly.groups:
            if group.controlled and not group.filter:
                raise InputError(
                    f"{scenario.origin}: {purpose}: gains are derived from the estimators' models, "
                    f'and {group.entries[0]} has none. Give it kind = "ekf", or give the gains.'
                )
        system = self.point.extremes.steepest
        with self._explained(purpose):
            sound = np.isfinite(np.block([[system.a, system.b], [system.c, system.d]]))
            for unit in np.flatnonzero(~sound.all(axis=(1, 2))).tolist():
                name = scenario.unit_names[unit]
                if why := self.point.unsettled.get(name):  # giving the gains would not help
                    raise InputError(f"{scenario.origin}: the estimator of {name}: {why}.")
                raise TuningError("its model has no steady state to linearise at", unit=unit)
            return self._units

    def complete(
        self, settings: ControllerSettings, separation: float = SEPARATION, afresh: bool = False
    ) -> tuple[dict[str, Any], TimeScales]:
        """Return a controller's new keys, with None for those that go, and its time scales."""
        description = settings.description
        assert description.rule
        tuned = [key for key, gain in description.gains.items() if gain.tuned]
        named = [key for key in tuned if key in settings.given]
        given = {} if afresh else {key: settings.array(key) for key in named}
        switches = [key for key in settings.choices_of("switch") if key in settings.given]
        keys: dict[str, Any] = dict.fromkeys(named + switches if afresh else ())
        keys |= {
            k: self._critical() for k in settings.choices_of("guards") if k not in settings.given
        }
        settings.values = {k: v for k, v in (settings.values | keys).items() if v is not None}
        with self._explained(f"controllers.{settings.name}"):
            gains, scales = self._over_range(settings, given, named, separation)
        for key in tuned:
            if key in gains and key not in given:
                values, default = np.asarray(gains[key]), description.gains[key].default
                if default is None or (values != default).any():
                    keys[key] = settings.table(key, values)
        return keys, scales

    def _over_range(
        self, settings: ControllerSettings, given: Gains, named: list[str], separation: float
    ) -> tuple[Gains, TimeScales]:
        """Tune where the costs are steepest, and see to it that the gains hold where flattest."""
        described, extremes, gains = settings.description.gains, self.point.extremes, dict(given)

        def tune(system: Linear, gains: Gains, separation: float) -> tuple[Gains, TimeScales]:
            if "curvature" in gains:  # scaling a loop's gains is scaling its gradient
                schedule = Schedule(
                    settings.problem, gains["curvature"], gains.get("curvature_min")
                )
                present = diagonal(system.gain[:, : extremes.least.shape[1]]) + extremes.stand_in
                system = system.scaled(schedule.factor(present[None])[0])
            units = self._units if system is extremes.steepest else self._linear(system)
            design = Design(units, settings.problem, gains, separation)
            design.named.update(named)
            assert settings.description.rule
            return design.gains, settings.description.rule(design, **settings.structure())

        if extremes.ratio > _SCHEDULED and "curvature" in described and not given.keys() & _LOCAL:
            gains.setdefault("curvature", diagonal(self._units.hessian))
            gains.setdefault("curvature_min", np.maximum(extremes.least / 2, extremes.stand_in))
        gains, scales = tune(extremes.steepest, gains, separation)
        if extremes.ratio < _VARIES:
            return gains, scales
        with contextlib.suppress(TuningError):  # there is then no figure for the flattest
            if "price_ki" in gains.keys() - given.keys():
                others = {key: x for key, x in gains.items() if key != "price_ki"}
                flat = tune(extremes.flattest, others, min(separation, _LEAST_SEPARATION))[0]
                gains["price_ki"] = np.minimum(gains["price_ki"], flat["price_ki"])
                scales = tune(extremes.steepest, gains, separation)[1]
            times = tune(extremes.flattest, gains, separation)[1]
            scales = replace(
                scales,
                flat_local=times.local,
                flat_coordinator=times.coordinator,
                flat_separation=times.separation,
            )
        return gains, replace(scales, curvature_ratio=extremes.ratio)

    def _linear(self, system: Linear) -> LinearUnits:
        stand_in = self.point.extremes.stand_in
        return LinearUnits(problem_of(self._scenario), system, stand_in, self.point.noise)

    def _critical(self) -> dict[str, list[str]]:
        problem = problem_of(self._scenario)
        # Where the optima leave no input anything to give, its range decides.
        inputs = 0.999 * self.point.inputs + 0.001 * (problem.lower + problem.upper) / 2
        best = suggest_critical(problem, self._units.slope, inputs)
        return {
            problem.resource_name(row): [problem.input_name(unit, index)]
            for unit, index, row in np.argwhere(best).tolist()
        }

    @contextlib.contextmanager
    def _explained(self, place: str) -> Iterator[None]:
        try:
            yield
        except TuningError as error:
            who = "" if error.unit is None else f" for {self._scenario.unit_names[error.unit]}"
            raise InputError(
                f"{self._scenario.origin}: {place}: cannot derive gains{who}: {error}. "
                "Change that, or give the gains yourself."
            ) from None
