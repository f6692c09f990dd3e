"""The scenario's faults, as they strike the readings and the actuators of a batch of runs."""

from collections.abc import Sequence

import numpy as np

from controllers.interface import Array, Mask
from cosim.master.assembly.readings import struck
from cosim.master.runtime.sampling import DelayLine
from cosim.scenario import Scenario
from cosim.scenario.schema.faults import OF_INPUTS
from cosim.scenario.signals import TIME_DIGITS


class _Strikes:
    """Each fault on each of `names` in each run. Arrays of values are (runs, names) when flat."""

    def __init__(self, runs: Sequence[Scenario], names: Sequence[str], *, of_inputs: bool) -> None:
        place = {name: index for index, name in enumerate(names)}
        hits = [
            (row * len(names) + place[name], fault)
            for row, run in enumerate(runs)
            for fault in run.faults.values()
            if (fault.kind in OF_INPUTS) == of_inputs
            for name in struck(fault, names)
        ]
        self._at = np.array([at for at, _ in hits], int)
        self._kinds = np.array([fault.kind for _, fault in hits], str)
        self._values = np.array([fault.value for _, fault in hits], float)
        self._starts = np.array([fault.start for _, fault in hits])
        self._ends = np.array([np.inf if fault.end is None else fault.end for _, fault in hits])
        self._step = runs[0].sample_time
        self._active = np.zeros(len(hits), bool)

    def __bool__(self) -> bool:
        return bool(self._at.size)

    def at(self, tick: int) -> None:
        time = round(tick * self._step, TIME_DIGITS)
        self._active = (self._starts <= time) & (time < self._ends)

    def _now(self, kind: str) -> Mask:
        return np.asarray(self._active & (self._kinds == kind))


class ReadingFaults(_Strikes):
    """Several faults of one reading act in the order late, bias, frozen, false, missing."""

    def __init__(self, runs: Sequence[Scenario], names: Sequence[str]) -> None:
        super().__init__(runs, names, of_inputs=False)
        self._names = names
        self._line: DelayLine | None = None

    def corrupt(self, tick: int, readings: Array) -> None:
        """Change one sample's readings in place."""
        self.at(tick)
        flat, at = readings.reshape(-1), self._at
        if self._line is None:
            lags = np.where(self._kinds == "late", self._values, 0.0) / self._step
            self._line, self._given = DelayLine(lags, flat[at]), flat[at]
        delayed = self._line.push(flat[at])
        if self._active.any():
            late, bias, frozen, false = map(self._now, ("late", "bias", "frozen", "false"))
            flat[at[late]] = delayed[late]
            np.add.at(flat, at[bias], self._values[bias])
            flat[at[frozen]] = self._given[frozen]
            flat[at[false]] = self._values[false]
            flat[at[self._now("missing")]] = np.nan
        self._given = flat[at]

    def given(self) -> list[tuple[int, str, float]]:
        """Return the run, the name and the value of each reading that is faulty now."""
        runs, places = np.divmod(self._at[self._active], len(self._names))
        found = zip(runs.tolist(), places.tolist(), self._given[self._active].tolist(), strict=True)
        return [(run, self._names[place], value) for run, place, value in found]


class InputFaults(_Strikes):
    """An operator acts on the set-point, before the dead time; a jam or a gain acts after it."""

    def __init__(self, runs: Sequence[Scenario], names: Sequence[str], inputs: Array) -> None:
        super().__init__(runs, names, of_inputs=True)
        self._set_points, self._applied = inputs.copy(), inputs.copy()

    def manual(self) -> tuple[Mask, Array] | None:
        """Return which units the rig says are in manual now, and their set-points."""
        if not (held := self._now("manual")).any():
            return None
        manual = np.zeros(self._set_points.shape, bool)
        manual.flat[self._at[held]] = True
        units = np.asarray(manual.any(axis=-1))
        return units, np.where(units[..., None], self._operated(self._set_points), np.nan)

    def act(self, commands: Array, dead_time: DelayLine) -> Array:
        """Return what reaches the plant at this sample."""
        self._set_points = self._operated(commands)
        applied, gain = dead_time.push(self._set_points).copy(), self._now("gain")
        np.multiply.at(applied.reshape(-1), self._at[gain], self._values[gain])
        jammed = self._at[self._now("jammed")]
        applied.flat[jammed] = self._applied.flat[jammed]
        self._applied = applied
        return applied

    def _operated(self, commands: Array) -> Array:
        held, set_points = self._now("manual"), commands.copy()
        values, at = self._values[held], self._at[held]
        set_points.flat[at] = np.where(np.isnan(values), self._set_points.flat[at], values)
        return set_points
