"""Screening readings without a model: missing, out of range, wild, frozen and stale."""

import numpy as np
from numpy.typing import NDArray

from controllers.blocks import hold
from controllers.estimators.gate import PATIENCE
from controllers.interface import Array, Mask, State

FLAWS = ("good", "missing", "out of range", "wild", "frozen")
_GOOD, _MISSING, _OUT_OF_RANGE, _WILD, _FROZEN = range(len(FLAWS))

_STALE = 10
_WILDLY = 30.0  # times the largest size that a reading is known to take
_REMEMBERED = 8  # samples, of which six second differences tell noise from a smooth signal
_JITTER = 0.1  # of the stated noise; a noisy second difference is smaller once in 30 times


class Screen:
    """Turns the readings that cannot be trusted into NaN. All arrays broadcast to (R, N, k).

    Args:
        first: readings that are taken to be sound.
        lower, upper: what each sensor can read.
        size: how large each reading is expected to get.
        noise: its standard deviation.
        frozen: how many repeats of a noisy reading mean that it has frozen; infinite for never.
        stale: for how many samples a unit can do without it. Where that is NaN, for 10 of its
            `period`, or twice the last gap of a reading that only ever comes alone.
    """

    def __init__(
        self,
        first: Array,
        *,
        lower: Array,
        upper: Array,
        size: Array,
        noise: Array | float = 0.0,
        frozen: Array | float = np.inf,
        stale: Array | float = np.inf,
        period: int = 1,
    ) -> None:
        self._range, self._noise, self._frozen, self._stale = (lower, upper), noise, frozen, stale
        self._period = period
        self._may_freeze = bool(np.isfinite(frozen).any())
        counters = ("flaw", "age", "gap", "doubted", "repeats")
        self.state = {name: np.zeros(first.shape, np.int64) for name in counters} | {
            "size": np.fmax(np.abs(first), size),
            "recent": np.repeat(first[None], _REMEMBERED, axis=0),
            "slot": np.array(0),
        }

    @property
    def state(self) -> State:
        return self._state

    @state.setter
    def state(self, state: State) -> None:
        self._state = dict(state)
        self._take_stock()

    def _take_stock(self) -> None:
        state, (lower, upper) = self._state, self._range
        self._usual = np.maximum(lower, -2 * state["size"]), np.minimum(upper, 2 * state["size"])
        self.clean = not state["age"].any()
        """Whether every reading of the last sample was good."""
        self._calm = self.clean and not (state["repeats"].any() or state["gap"].any())

    @property
    def unfit(self) -> Mask:
        """True for the readings that are frozen, or have been bad for too long."""
        patience = np.maximum(_STALE * self._period, 2 * self._state["gap"])
        stale = np.where(np.isnan(self._stale), patience, self._stale)
        return np.asarray((self._state["age"] > stale) | (self.flaws == _FROZEN))

    @property
    def flaws(self) -> NDArray[np.int64]:
        """Positions in `FLAWS`."""
        return self._state["flaw"]

    def step(self, values: Array) -> None:
        """Screen one sample in place."""
        state = self._state
        usual = (self._usual[0] <= values) & (values <= self._usual[1])
        if self._may_freeze:
            usual &= values != state["recent"][int(state["slot"])]
        if self._calm and np.count_nonzero(usual) == usual.size:
            self._remember(values)
            return
        sizes, (lower, upper) = np.abs(values), self._range
        missing, outside = ~np.isfinite(values), (values < lower) | (values > upper)
        repeats = self._count_repeats(values)
        # A fault code repeats itself exactly, which no noisy sensor's true reading would.
        doubtful = (state["doubted"] < PATIENCE) | (repeats > 0)
        wild, frozen = (
            (sizes > _WILDLY * state["size"]) & doubtful & ~outside,
            repeats >= self._frozen,
        )
        flaws = [_MISSING, _OUT_OF_RANGE, _WILD, _FROZEN]
        state["flaw"] = np.select([missing, outside, wild, frozen], flaws, _GOOD)
        bad = state["flaw"] != _GOOD
        state["doubted"] = np.where(missing, state["doubted"], (state["doubted"] + 1) * wild)
        state["gap"] = np.where(bad, state["gap"], state["age"])
        state["age"] = (state["age"] + 1) * bad
        state["size"] = np.where(~bad & (sizes > 2 * state["size"]), sizes, state["size"])
        values[bad] = np.nan
        self._take_stock()

    def _count_repeats(self, values: Array) -> NDArray[np.int64]:
        """Only a reading that was seen to be noisy can freeze: a noise-free one may just rest."""
        state = self._state
        recent = np.roll(state["recent"], -1 - state["slot"], axis=0)
        bends = np.abs(np.diff(recent, 2, axis=0))
        # An earlier wild value says nothing about noise.
        jitter = (bends > _JITTER * self._noise) & (bends < _WILDLY / 2 * state["size"])
        noisy = (2 * jitter.sum(axis=0) >= len(jitter)) & (self._noise > 0)
        repeated = (values == recent[-1]) & (noisy | (state["repeats"] > 0))
        repeated &= np.isfinite(self._frozen) | (state["doubted"] > 0)
        counted = (state["repeats"] + 1) * repeated
        state["repeats"] = np.where(np.isfinite(values), counted, state["repeats"])
        self._remember(hold(values, recent[-1]))
        return state["repeats"]

    def _remember(self, values: Array) -> None:
        state = self._state
        state["slot"] = (state["slot"] + 1) % _REMEMBERED
        state["recent"][int(state["slot"])] = values
