"""Restarting a filter that stays lost, from an earlier estimate that fits the readings far better.

A filter that merely has a wrong model, or too small a noise, gains nothing by that and goes on.
"""

from collections.abc import Callable

import numpy as np

from controllers.interface import Array, Mask, State
from controllers.linalg import choose

LOST = 10
"""Samples in a row beyond the gate, or with a failing model, after which a restart is weighed."""

_CLEARLY_BETTER = 4.0  # in the sum of squared errors over those samples


def restart_state(start: Array) -> State:
    """Return the samples lost, the estimate before them, and the misfit of each candidate."""
    batch = start.shape[:2]
    lost, misfits = np.zeros(batch, np.int64), np.zeros((*batch, 3))
    return {"lost": lost, "anchor": start.copy(), "misfits": misfits}


def restart(
    state: State, astray: Mask, before: Array, start: Array, misfit: Callable[[Array], Array]
) -> Mask:
    """Update `state`, with a new "mean" where that is due, and return (R, N), true there.

    `before` is the last sample's mean, and `misfit` gives the (R, N) squared errors of any mean.
    """
    lost = state["lost"] = (state["lost"] + 1) * astray
    if not astray.any():
        return astray
    present = state["mean"]
    state["anchor"] = choose(lost == 1, before, state["anchor"])
    means = [present, choose(astray, state["anchor"], present), choose(astray, start, present)]
    sums = choose(lost % LOST != 1, state["misfits"], 0.0)
    sums = sums + np.stack([misfit(mean) for mean in means], axis=-1)
    state["misfits"] = choose(astray, sums, state["misfits"])
    best = np.argmin(sums * [1, _CLEARLY_BETTER, _CLEARLY_BETTER], axis=-1)
    best = best * (astray & (lost % LOST == 0))
    state["mean"] = np.choose(best[..., None], means)
    return np.asarray(best > 0)
