"""Advice on the control structure, as pure functions of a problem and an operating point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.blocks import clip
from controllers.elements.allocation import last_units
from controllers.interface import Array, Gradients, Mask, Problem
from controllers.optimisation.optimum import Optimum
from controllers.tuning.design import reciprocal

BINDING = 1e-9
"""A smaller multiplier counts as zero."""


@dataclass(frozen=True)
class OperatingPoint:
    """The optimum for the signals at one time, in seconds, as a batch of one run."""

    time: float
    optimum: Optimum
    gradients: Gradients

    @property
    def binds(self) -> Mask:
        """(m,) true for the resources that are short."""
        return np.asarray(np.abs(self.optimum.price[0]) > BINDING)


def relative_gain_array(gains: ArrayLike) -> Array:
    """Return K ∘ (K⁺)ᵀ for (..., outputs, inputs) steady-state gains K.

    Pair on entries near 1, and never on a negative one.
    """
    matrix = np.asarray(gains, float)
    # Units change nothing for a square K, but the inverse would take a small gain for rounding.
    for axis in (-1, -2) if matrix.shape[-2] == matrix.shape[-1] else ():
        matrix = matrix * reciprocal(np.abs(matrix).max(axis=axis, keepdims=True))
    return np.asarray(matrix * np.linalg.pinv(matrix).swapaxes(-2, -1))


def niederlinski_index(gains: ArrayLike) -> Array:
    """Return det K / Π K_jj for (..., n, n) gains K, or NaN where a paired gain is zero.

    If it is negative, integral control of the diagonal pairing is unstable for every tuning.
    """
    matrix = np.asarray(gains, float)
    if matrix.ndim < 2 or matrix.shape[-2] != matrix.shape[-1]:
        raise ValueError(f"the Niederlinski index needs square gains, not shape {matrix.shape}")
    paired = np.diagonal(matrix, axis1=-2, axis2=-1).prod(axis=-1)
    return np.asarray(np.linalg.det(matrix) / np.where(paired == 0, np.nan, paired))


def spare_inputs(problem: Problem) -> NDArray[np.int64]:
    """Return (N,): how many more inputs a unit can move than it uses resources."""
    return np.asarray((problem.lower < problem.upper).sum(axis=1) - problem.members.sum(axis=1))


def too_few_inputs(problem: Problem) -> Mask:
    """Return (N,), true for the units that cannot set each of their uses independently.

    Primal control needs that of every unit.
    """
    movable = problem.lower < problem.upper
    independent = movable.sum(axis=1)
    if problem.input_use is not None:
        independent = np.linalg.matrix_rank(problem.input_use * movable[..., None])
    return np.asarray((independent < problem.members.sum(axis=1)) & problem.present)


def last_unit_at_bound(
    problem: Problem, inputs: ArrayLike, last: int = -1, tolerance: float = 1e-6
) -> Mask:
    """Return (..., m), true where a row's last unit has too few inputs off their bounds.

    `inputs`, (..., N, n), should be an optimum. If that row's limit binds there, primal control
    settles somewhere else. `tolerance` is relative to the size of the input, or to 1 if larger.
    """
    values = np.asarray(inputs, float)
    room = np.minimum(values - problem.lower, problem.upper - values)
    free = room > tolerance * np.maximum(np.abs(values), 1.0)
    units = last_units(problem, last)
    free = free[..., units, :]
    independent = free.sum(axis=-1)
    if problem.input_use is not None:
        independent = np.linalg.matrix_rank(problem.input_use[units] * free[..., None])
    return np.asarray(independent < problem.members[units].sum(axis=1))


def suggest_critical(problem: Problem, use_gradient: ArrayLike, inputs: ArrayLike) -> Array:
    """Return `Override`'s `critical`, (N, n, m): for each resource, the input with most to give.

    `use_gradient` is G, (N, n, m), at the (N, n) operating point `inputs`. An equality gets no
    critical input, nor does a resource of which no input has any to give.
    """
    slope = np.asarray(use_gradient, float) * problem.members[:, None]
    values = clip(np.asarray(inputs, float), problem.lower, problem.upper)
    room = np.where(
        slope > 0, (values - problem.lower)[..., None], (problem.upper - values)[..., None]
    )
    # Among inputs without a bound, the largest gain wins.
    relief = np.nan_to_num(np.abs(slope) * np.minimum(room, 1e100))
    critical = np.zeros(slope.shape)
    for row in np.flatnonzero(~problem.equalities & relief.any(axis=(0, 1))):
        unit, index = np.unravel_index(relief[..., row].argmax(), values.shape)
        critical[unit, index, row] = np.sign(slope[unit, index, row])
    return critical
