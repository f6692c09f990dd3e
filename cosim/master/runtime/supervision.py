"""One sample of a supervised controller, from readings to commands, simulated or on a rig."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.estimators.restart import LOST
from controllers.interface import Array, Mask, State
from controllers.linalg import all_finite
from controllers.supervision.modes import Change, Mode, Reason
from controllers.supervision.screen import Screen
from controllers.supervision.supervisor import Feedback, Supervisor
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.readings import needed_readings
from cosim.master.runtime.system import System
from cosim.scenario.signals import SeriesReader, signal_values


@dataclass(frozen=True)
class ModeChange:
    """A unit's mode from `time` seconds on."""

    time: float
    unit: str
    mode: str
    """One of "waiting", "shadow", "active" or "held"."""
    reason: str
    """Why it is not active; else empty."""


def shared_screen(assembly: Assembly, names: Sequence[str], first: Array) -> Screen:
    """Return the screen of these signals and components' outputs, given (runs, names) of them."""
    scenario, needed, sizes = assembly.scenario, needed_readings(assembly), np.ones(len(names))
    for place, name in enumerate(names):
        if signal := scenario.signals.get(name):
            series = assembly.tables.get(name) or SeriesReader(scenario.duration).read(signal)
            sizes[place] = np.abs(signal_values(signal, series, series.time)).max(initial=1.0)
    lower, upper = np.array([needed[name] for name in names]).reshape(-1, 2).T
    return Screen(first, lower=lower, upper=upper, size=sizes)


class SharedReadings:
    """The signals and components' outputs that the controllers read from the process image."""

    def __init__(self, system: System) -> None:
        self._system, assembly = system, system.image.assembly
        scenario, index, needed = (
            assembly.scenario,
            assembly.layout.index,
            needed_readings(assembly),
        )
        measured = {
            f"{member}.{name}"
            for entry, unit in scenario.subsystems.items()
            for member in scenario.members(entry)
            for name in unit.measurements
        }
        self.names = [name for name in needed if name not in measured]
        self.columns, self._measured = (
            np.array([index.get(f"{name}.applied", index[name]) for name in names], int)
            for names in (self.names, measured)
        )
        self.screen = shared_screen(assembly, self.names, self.values)

    @property
    def values(self) -> Array:
        """(runs, names), as a copy."""
        return np.ascontiguousarray(self._system.image.values[:, self.columns])

    def put(self, tick: int, values: Array) -> None:
        """Take these values, and work out the limits and the known disturbances from them."""
        image = self._system.image.values
        image[:, self.columns], measured = values, image[:, self._measured]
        self._system.plant.follow_rig(tick)
        image[:, self._measured] = measured  # a measured disturbance overrules its expression


class Supervision:
    """Takes over once the estimators have made their first observation."""

    def __init__(self, system: System, supervisor: Supervisor) -> None:
        self._system, self._groups = system, system.estimation.groups
        self.supervisor = supervisor
        self.changes: list[tuple[int, ModeChange]] = []
        """Of the last step, each with its run."""
        shape = self.supervisor.acting.shape
        self.state: State = {"gradientless": np.zeros(shape[:2], np.int64)}
        self._measured = np.full(shape, np.nan)
        self._homes = {
            unit: (group, own)
            for group, place in zip(self._groups, system.estimation.places, strict=True)
            for own, unit in enumerate(np.arange(shape[1])[place].tolist())
        }
        self._modelled = np.array(
            [self._homes[unit][0].model is not None for unit in range(shape[1])]
        )

    def step(self, applied: Array | None = None, manual: Mask | None = None) -> list[Array]:
        """Return each group's commands for the present observation, and note the prices."""
        system, estimation = self._system, self._system.estimation
        feedback = self._feedback(applied, manual)
        commands, price = self.supervisor.step(estimation.observation, feedback)
        system.price[...] = price
        estimation.note(self.supervisor.acting)
        self.changes = [
            (change.run, self._worded(change, system.plant.time))
            for change in self.supervisor.changes
        ]
        return estimation.split(commands)

    def status(self, time: float) -> list[ModeChange]:
        """Return how each unit of the first run stands."""
        state = self.supervisor.modes.state
        pairs = enumerate(zip(state["mode"][0], state["reason"][0], strict=True))
        changes = [Change(0, unit, Mode(mode), Reason(why)) for unit, (mode, why) in pairs]
        return [self._worded(change, time) for change in changes]

    def _feedback(self, applied: Array | None, manual: Mask | None) -> Feedback:
        estimation, feedback = self._system.estimation, Feedback(applied=applied, manual=manual)
        for group, place in zip(self._groups, estimation.places, strict=True):
            sensors, count = group.sensors, group.block.applied.shape[-1]
            for index, reading in sensors.gauges:
                self._measured[:, place, index], feedback.measured = reading, self._measured
            if (probe := group.estimator.probe()) is not None:
                if feedback.probe is None:
                    feedback.probe = np.zeros_like(self._measured)
                feedback.probe[:, place, :count] = probe
            if not sensors.screen.clean:
                if feedback.unfit is None or feedback.unsure is None:
                    feedback.unfit, feedback.unsure = np.zeros((2, *self._measured.shape[:2]), bool)
                feedback.unfit[:, place] = sensors.screen.unfit.any(axis=-1)
                # The filter then holds that input, so its gradient no longer answers the loop.
                feedback.unsure[:, place] = np.isnan(
                    sensors.readings.model_inputs[..., :count]
                ).any(-1)
        cost, count_so_far = estimation.observation.gradients.cost, self.state["gradientless"]
        if not all_finite(cost) or np.count_nonzero(count_so_far):
            lacking = ~np.isfinite(cost).all(axis=-1) & self._modelled
            self.state["gradientless"] = (count_so_far + 1) * lacking
            feedback.failed = self.state["gradientless"] > LOST * self._system.problem.periods
        return feedback

    def _worded(self, change: Change, time: float) -> ModeChange:
        problem, (run, unit) = self._system.problem, change[:2]
        match change.reason:
            case Reason.READING:
                group, own = self._homes[unit]
                reason = group.sensors.flaw(run, own)
            case Reason.ACTUATOR:
                index = self.supervisor.actuators.state["stuck"][run, unit].argmax()
                reason = f"{problem.input_name(unit, index)} does not follow its commands"
            case Reason.FILTER:
                reason = "its filter gives no gradient" + self._lost_signals(run)
            case Reason.MANUAL:
                reason = (
                    "it is in manual" if change.mode == Mode.HELD else "the rig has not enabled it"
                )
            case Reason.NONE:
                reason = ""
        return ModeChange(time, problem.unit_name(unit), change.mode.name.lower(), reason)

    @functools.cached_property
    def _signals(self) -> dict[str, int]:
        """The column of each signal that is read. Finding those goes through every unit."""
        assembly = self._system.image.assembly
        read, index = needed_readings(assembly), assembly.layout.index
        return {name: index[name] for name in assembly.scenario.signals if name in read}

    def _lost_signals(self, run: int) -> str:
        """A cost that names a signal has no gradient without it, however sound the filter."""
        values = self._system.image.values[run]
        lost = [name for name, column in self._signals.items() if np.isnan(values[column])]
        return f", and there is no reading of {', '.join(lost)}" if lost else ""
