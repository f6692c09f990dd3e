"""Each unit's mode, and why it is in it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from controllers.interface import Mask, State

RECOVERY = 5
"""Sound samples after which a unit that was held for a fault may return."""


class Mode(IntEnum):
    WAITING = 0
    SHADOW = 1
    ACTIVE = 2
    HELD = 3


class Reason(IntEnum):
    NONE = 0
    READING = 1
    ACTUATOR = 2
    FILTER = 3
    MANUAL = 4


class Change(NamedTuple):
    """A unit's new mode, or its new reason."""

    run: int
    unit: int
    mode: Mode
    reason: Reason


class Modes:
    """Keeps the (R, N) modes. A unit that the rig has not enabled is in shadow."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.state: State = {
            "mode": np.full(shape, int(Mode.WAITING)),
            "reason": np.zeros(shape, np.int64),
            "fault": np.zeros(shape, np.int64),
            "wait": np.zeros(shape, np.int64),  # sound samples still to go
        }

    @property
    def active(self) -> Mask:
        return np.asarray(self.state["mode"] == Mode.ACTIVE)

    def step(self, manual: Mask, faults: dict[Reason, Mask]) -> list[Change]:
        """Take this sample's faults, the weightiest first, and return what has changed."""
        last = self.state
        found = np.select(list(faults.values()), list(faults), Reason.NONE)
        wait = np.where(found > 0, RECOVERY, np.maximum(last["wait"] - 1, 0))
        fault = np.where(found > 0, found, last["fault"]) * (wait > 0)
        taken_over = (last["mode"] == Mode.ACTIVE) | (
            (last["mode"] == Mode.HELD) & (last["reason"] == Reason.MANUAL)
        )
        held = (fault > 0) | (manual & taken_over)
        mode = np.select([held, manual], [Mode.HELD, Mode.SHADOW], Mode.ACTIVE)
        reason = np.where(fault > 0, fault, manual * Reason.MANUAL)
        self.state = {"mode": mode, "reason": reason, "fault": fault, "wait": wait}
        if not (changed := (mode != last["mode"]) | (reason != last["reason"])).any():
            return []
        return [
            Change(run, unit, Mode(mode[run, unit]), Reason(reason[run, unit]))
            for run, unit in np.argwhere(changed).tolist()
        ]
