"""Holding commands to their rates, and back from a resource whose use is unknown."""

import numpy as np

from controllers.blocks import clip, hold, per_row, shed
from controllers.interface import Array, Mask, Problem

_ALL_INPUTS = (1, 2)


def restrain(
    problem: Problem,
    last: Array,
    wanted: Array,
    probe: Array | None,
    max_step: Array,
    slope: Array,
    blind: Mask,
) -> tuple[Array, Array]:
    """Return the (R, N, n) commands, and how far they had to fall short of `wanted`.

    `slope` is G, and `blind`, (R, m), is true where a use must not rise. A probe gets only the
    room that is left, since cutting it off is no fault of the loops.
    """
    watched = slope * blind[:, None, None]
    lowest = np.where((watched < 0).any(axis=-1), last, last - max_step)
    highest = np.where((watched > 0).any(axis=-1), last, last + max_step)
    commands = clip(wanted, lowest, highest)
    shortfall = commands - wanted
    if probe is not None:
        probed = clip(commands + probe * ~watched.any(axis=-1), problem.lower, problem.upper)
        commands = clip(probed, lowest, highest)
    return commands, shortfall


def keep_limits(
    problem: Problem,
    last: Array,
    commands: Array,
    wanted: Array,
    slope: Array,
    limit: Array,
    blind: Mask,
) -> Array:
    """Return commands that keep the (R, m) limits as well as `wanted` does.

    First the rises wait for the falls. If that is not enough, as when a limit has dropped, the
    falls go faster than their rates.
    """
    room = np.zeros_like(limit)
    if problem.input_use is not None:
        room = np.fmax(limit - per_row(slope, wanted).sum(axis=1), 0.0) * ~problem.equalities
    least = np.where(problem.equalities & ~blind, -np.inf, 0.0)
    for target in (last, wanted):
        for row in range(problem.resources):
            excess = np.maximum(per_row(slope, commands - wanted).sum(axis=1) - room, least)
            between = np.minimum(commands, target), np.maximum(commands, target)
            commands = shed(
                commands, slope[..., row], excess[:, row, None, None], between, _ALL_INPUTS
            )
    return commands


def fit_limits(problem: Problem, inputs: Array, slope: Array, limit: Array) -> Array:
    """Return inputs whose use, `slope`ᵀ u, is within each of the (R, m) limits that is known."""
    least = np.where(problem.equalities, -np.inf, 0.0)
    for row in range(problem.resources):
        excess = np.maximum(hold(per_row(slope, inputs).sum(axis=1) - limit, 0.0), least)
        bounds = problem.lower, problem.upper
        inputs = shed(inputs, slope[..., row], excess[:, row, None, None], bounds, _ALL_INPUTS)
    return inputs
