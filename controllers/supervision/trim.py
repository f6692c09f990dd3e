"""Correcting a scheme that counts its commands, where the meters show that more is used."""

import numpy as np

from controllers.blocks import hold, per_row
from controllers.interface import Array, Mask, Problem, State

_SHORTEST_BLOCK = 10  # samples that are averaged
_BLOCKS = 3  # in a row that must show a surplus, so that no transient does
_LEAST = 0.005  # of the total use
_STEADY = 0.25  # of the surplus: its change from block to block, beyond which it is a lag


class Trim:
    """Finds the lasting (R, m) surplus of the measured use over the commanded one."""

    def __init__(self, problem: Problem, slope: Array, window: int, runs: int) -> None:
        self._problem, self._slope, self._length = problem, slope, max(window, _SHORTEST_BLOCK)
        self.state: State = {
            "use": np.zeros((runs, problem.units, problem.resources)),
            "commands": np.zeros((runs, *problem.lower.shape)),
            "streak": np.zeros((runs, problem.resources), np.int64),
            "surplus": np.zeros((runs, problem.resources)),
            "commanded": np.full((runs, problem.resources), np.nan),  # in the last block
            "trim": np.zeros((runs, problem.resources)),
        }

    def step(self, tick: int, use: Array, commands: Array, active: Mask) -> Array:
        """Take one sample, and return what is to come off each limit."""
        state = self.state
        state["use"] += use
        state["commands"] += commands
        if (tick + 1) % self._length == 0:
            self._close_block(active[..., None] & self._problem.members)
        return state["trim"]

    def forget(self, runs: Mask) -> None:
        """Start afresh in the runs where a unit has left or returned."""
        self.state["use"][runs] = np.nan
        self.state["streak"][runs] = self.state["trim"][runs] = 0

    def _close_block(self, counted: Mask) -> None:
        state, expected = self.state, per_row(self._slope, self.state["commands"])
        surplus = np.where(counted, state["use"] - expected, 0.0).sum(axis=1) / self._length
        size = np.abs(expected * counted).sum(axis=1) / self._length
        # A use that lags falling commands shows a surplus too, but no more than they fell by.
        commanded = (expected * counted).sum(axis=1) / self._length
        lagging = hold(state["commanded"] - commanded, 0.0) * np.sign(surplus)
        excess = np.where(self._problem.equalities, np.abs(surplus), surplus)
        excess, state["commanded"] = excess - np.maximum(lagging, 0.0), commanded
        steady = np.abs(surplus - state["surplus"]) < _STEADY * excess
        streak = np.where(steady | (state["streak"] >= _BLOCKS), state["streak"] + 1, 1)
        known = np.isfinite(surplus)
        state["streak"] = np.where(known, streak * (excess > _LEAST * size), state["streak"])
        state["surplus"] = np.where(known, surplus, state["surplus"])
        state["trim"] = np.where(state["streak"] >= _BLOCKS, state["surplus"], 0.0)
        state["use"][...] = state["commands"][...] = 0.0
