"""Applying the tuning rules to a scenario's controllers."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers import tuning
from controllers.elements.network import Network
from controllers.interface import Array
from controllers.tuning import Design, TimeScales, TuningError, Units
from controllers.tuning.structure import suggest_critical
from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.pool import Workers
from cosim.master.runtime.control import critical_inputs, network_edges, problem_of
from cosim.master.tasks.linearisation import Linearisation
from cosim.scenario import with_settings
from cosim.scenario.gains import TUNED, gain_array, gain_table, missing_gains
from cosim.scenario.schema import control, entry_of

SEPARATION = 5.0
"""How many times slower than the units the coordinator is, unless the user says otherwise."""


def can_tune(spec: control.ControllerSpec) -> bool:
    """Return whether the rules know a controller's architecture."""
    return not isinstance(spec, control.RtoSpec | control.CustomControllerSpec)


def with_gains(
    assembly: Assembly,
    workers: Workers,
    names: Sequence[str],
    *,
    separation: float = SEPARATION,
    afresh: bool = False,
) -> tuple[Assembly, dict[str, TimeScales]]:
    """Give these controllers the gains that they lack, or with `afresh` new ones throughout."""
    scenario, settings, scales = assembly.scenario, {}, {}
    lacking = (
        f"controllers.{name} lacks {', '.join(missing_gains(scenario, scenario.controllers[name]))}"
        for name in names
    )
    tuner = Tuner(assembly, workers, "subsystems" if afresh else "; ".join(lacking))
    if not tuner.point.at_optimum:
        warnings.warn(
            f"{scenario.origin}: no steady optimum was found, so the gains are derived "
            "at the inputs' start values. Check that the bounds allow the limits to be met.",
            DfocWarning,
            stacklevel=2,
        )
    for name in names:
        spec = scenario.controllers[name]
        dropped = {*TUNED, "track_override"} if afresh else None
        kept = spec.model_dump(exclude_unset=True, exclude_none=True, exclude=dropped)
        # An empty `ki` marks naive control as one with gradient loops.
        wanted = {"ki": kept.get("ki")} if _optimises(spec) else {}
        spec = type(spec)(**kept).model_copy(update=wanted)
        keys, scales[name] = tuner.complete(name, spec, separation)
        settings[f'controllers."{name}"'] = kept | keys
    return replace(assembly, scenario=with_settings(scenario, settings)), scales


def _optimises(spec: control.ControllerSpec) -> bool:
    """Return whether this is naive control with gradient loops, and not a plain split."""
    return isinstance(spec, control.NaiveSpec) and bool(spec.model_fields_set & {"kp", "ki", "kaw"})


class Tuner:
    """A scenario's units, linearised once for all of its controllers.

    Raises InputError if the rules do not apply to them. `purpose` starts the message.
    """

    def __init__(self, assembly: Assembly, workers: Workers, purpose: str) -> None:
        self._scenario = scenario = assembly.scenario
        for group in assembly.groups:
            if group.controlled and not group.filter:
                raise InputError(
                    f"{scenario.origin}: {purpose}: gains are derived from the estimators' models, "
                    f'and {group.entries[0]} has none. Give it kind = "ekf", or give the gains.'
                )
        self.point = workers.call(Linearisation(assembly))
        system = self.point.system
        with self._explained(purpose):
            sound = np.isfinite(np.block([[system.a, system.b], [system.c, system.d]]))
            for unit in np.flatnonzero(~sound.all(axis=(1, 2))).tolist():
                raise TuningError("its model has no steady state to linearise at", unit=unit)
            self._units = Units(problem_of(scenario), system)

    def complete(
        self, name: str, spec: control.ControllerSpec, separation: float = SEPARATION
    ) -> tuple[dict[str, Any], TimeScales]:
        """Return the keys that a controller lacks, and its time scales once it has them."""
        scenario = self._scenario
        given = {
            gain: gain_array(scenario, spec, gain)
            for gain in TUNED
            if gain in spec.model_fields_set and getattr(spec, gain) is not None
        }
        keys: dict[str, Any] = {}
        if isinstance(spec, control.OverrideSpec) and spec.critical is None:
            keys["critical"] = self._critical()
            spec = spec.model_copy(update=keys)
        problem = problem_of(scenario, spec.coordinator_sample_time)
        design = Design(self._units, problem, given, separation)
        with self._explained(f"controllers.{name}"):
            scales = self._apply_rules(design, spec)
        return keys | self._tables(spec, design.gains, given), scales

    def _apply_rules(self, design: Design, spec: control.ControllerSpec) -> TimeScales:
        scenario, units = self._scenario, self._scenario.unit_names
        match spec:
            case control.NaiveSpec():
                return tuning.naive(design, _optimises(spec))
            case control.OverrideSpec():
                return tuning.override(design, critical_inputs(scenario, spec), spec.track_override)
            case control.PrimalSpec():
                return tuning.primal(design, units.index(spec.last) if spec.last else -1)
            case control.PeerSpec():
                network = Network(network_edges(scenario, spec.network), len(units))
                return tuning.peer(design, network.degree)
            case control.ProjectedSpec():
                return tuning.projected(design)
            case control.ExchangeSpec():
                return tuning.exchange(design)
        return tuning.dual(design)

    def _tables(
        self, spec: control.ControllerSpec, gains: Mapping[str, Array], given: Mapping[str, Array]
    ) -> dict[str, Any]:
        """Return the new gains as a scenario holds them. No proportional action needs no key."""
        return {
            gain: gain_table(self._scenario, spec, gain, gains[gain])
            for gain in TUNED
            if gain in gains and gain not in given
            if gains[gain].any() or not gain.endswith("kp")
        }

    def _critical(self) -> dict[str, list[str]]:
        scenario = self._scenario
        units, resources = scenario.unit_names, list(scenario.resources)
        problem = problem_of(scenario)
        # Where the optima leave no input anything to give, its range decides.
        inputs = 0.999 * self.point.inputs + 0.001 * (problem.lower + problem.upper) / 2
        best = suggest_critical(problem, self._units.slope, inputs)
        critical = {}
        for unit, index, row in np.argwhere(best).tolist():
            ports = list(scenario.subsystems[entry_of(units[unit])].inputs)
            critical[resources[row]] = [f"{units[unit]}.{ports[index]}"]
        return critical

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
