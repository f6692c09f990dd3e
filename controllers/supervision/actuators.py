"""Whether the actuators do as they are told, and what to tell one that does not."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.blocks import clip, hold
from controllers.interface import Array, Mask, Problem, State

CONFIRMING = 8
"""Samples in a row that show an actuator not to follow, or to follow again."""

READ_BACK = 0.01  # of an input's range: the tolerance where none is given
_PROBE = 2.0  # tolerances


@dataclass(frozen=True)
class ActuatorSettings:
    """What is known of the actuators. Each array is (N, n)."""

    window: NDArray[np.int64]
    """Samples that an actuator may take to reach a command, with its dead time."""
    tolerance: Array
    """How far from its commands it may be. NaN leaves the measured position unchecked."""
    max_step: Array
    """The most that a command may move in a sample."""


class Actuators:
    """Compares (R, N, n) positions with the range of the recent commands."""

    def __init__(self, problem: Problem, settings: ActuatorSettings, inputs: Array) -> None:
        self._problem, self._settings = problem, settings
        self._tolerance = hold(settings.tolerance, READ_BACK * (problem.upper - problem.lower))
        self._checks_measured = bool(np.isfinite(settings.tolerance).any())
        self._length = int(settings.window.max()) + 1
        self.state: State = {}
        self.take_over(inputs)

    def take_over(self, inputs: Array) -> None:
        """Take the commands to have stood at `inputs`."""
        self.state = {
            "commands": np.repeat(inputs[None], self._length, axis=0),
            "slot": np.array(0),
            "strikes": np.zeros(inputs.shape, np.int64),
            "stuck": np.zeros(inputs.shape, bool),
            "probe": inputs.copy(),
        }

    @property
    def last(self) -> Array:
        """The latest commands."""
        return np.asarray(self.state["commands"][int(self.state["slot"])])

    def note(self, commands: Array) -> None:
        state = self.state
        state["slot"] = (state["slot"] + 1) % self._length
        state["commands"][int(state["slot"])] = commands

    def in_doubt(self, applied: Array | None, measured: Array | None) -> bool:
        """Tell quickly whether there is any need for `check`."""
        if applied is not None or np.count_nonzero(self.state["strikes"]):
            return True
        if measured is None or not self._checks_measured:
            return False
        return bool(np.count_nonzero(np.abs(measured - self.last) > self._settings.tolerance))

    def check(self, applied: Array, measured: Array, manual: Mask, using: Array) -> Mask:
        """Return true for the inputs that do not follow. `using` is the sign that raises a use.

        Such an input is asked for a little less than it gives. Only so can its return be seen,
        and that return then lowers the use.
        """
        state, was_stuck = self.state, self.state["stuck"]
        ages = (state["slot"] - np.arange(self._length)) % self._length
        counted = (ages[:, None, None] <= self._settings.window)[:, None]
        lowest = state["commands"].min(axis=0, where=counted, initial=np.inf)
        highest = state["commands"].max(axis=0, where=counted, initial=-np.inf)
        lowest, highest = (np.where(was_stuck, state["probe"], x) for x in (lowest, highest))
        positions = np.stack([applied, measured + 0 * self._settings.tolerance])
        beyond = np.maximum(positions - highest, lowest - positions)
        off, known = (beyond > self._tolerance).any(axis=0), np.isfinite(positions).any(axis=0)
        strikes = np.where(off, state["strikes"] + 1, (state["strikes"] - 1) * was_stuck)
        strikes = np.where(known, np.minimum(strikes, CONFIRMING), state["strikes"] * was_stuck)
        state["strikes"] = strikes * ~manual[..., None]
        state["stuck"] = (state["strikes"] == CONFIRMING) | (was_stuck & (state["strikes"] > 0))
        least = np.fmin(using * self.last, np.fmin.reduce(using * positions))
        # A meter may read high because the actuator gives too much, but a read-back cannot.
        least = np.where(beyond[0] > self._tolerance, using * applied, least)
        probe = using * (least - _PROBE * self._tolerance)
        probe = clip(probe, self._problem.lower, self._problem.upper)
        state["probe"] = np.where(state["stuck"] & ~was_stuck, probe, state["probe"])
        return state["stuck"]
