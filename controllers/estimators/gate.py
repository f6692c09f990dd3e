"""Telling a false reading from a real step, by a filter's normalised innovations."""

import numpy as np

from controllers.interface import Array, Mask, State

PATIENCE = 2
"""Samples for which a reading is doubted. If it stays out for longer, the plant has moved."""

_WIDENING = 4.0  # times the last innovation that was believed
_CLOSING = 0.9  # per sample


def gate_state(shape: tuple[int, ...]) -> State:
    """Return, for each sensor, the samples in doubt and how far its gate is opened."""
    return {"doubted": np.zeros(shape, np.int64), "opening": np.zeros(shape)}


def outliers(state: State, sizes: Array, gate: float) -> Mask:
    """Return the readings to skip, given the sizes of their innovations, and update `state`.

    The gate opens behind a large innovation that was believed. So it does not starve a filter that
    follows a step, or one that trusts its sensors too much.
    """
    missing, opening = np.isnan(sizes), state["opening"]
    skipped = (sizes > np.maximum(gate, opening)) & (state["doubted"] < PATIENCE)
    state["doubted"] = np.where(missing, state["doubted"], (state["doubted"] + 1) * skipped)
    believed = (sizes > gate) & ~skipped
    opening = np.maximum(_CLOSING * opening, np.where(believed, _WIDENING * sizes, 0.0))
    state["opening"] = np.where(opening > gate, opening, 0.0)
    return np.asarray(skipped)
