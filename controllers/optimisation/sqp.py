"""Sequential quadratic programming for the centralised steady-state problem."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controllers.interface import Array, Mask
from controllers.linalg import choose, finite
from controllers.optimisation.qp import stack_rows
from controllers.optimisation.subproblem import TOLERANCE, Evaluation, Rows, Subproblem

_CONTRACTION = 0.02  # old second derivatives are kept while the distance shrinks this fast
_ITERATIONS = 60
_HALVINGS = 20


class Precision(NamedTuple):
    """The shortest distances that a model's slopes can resolve, as shares of an input's span."""

    tolerance: float
    """A search ends this close to the optimum."""
    near: float
    """Over a shorter distance the merit function sees mostly noise."""
    difference: float
    """The step over which slopes are differenced."""


EXACT = Precision(TOLERANCE, 1e-4, 1e-4)
SIMULATED = Precision(1e-4, 1e-3, 1e-2)
"""For slopes that come from differences of simulations."""


class SearchEnd(NamedTuple):
    """Where a search ended. It can serve as the start of the next."""

    inputs: Array
    """(R, N, n)."""
    duals: Array
    """(R, m + N (p + 2n)) the multiplier of each row."""
    curvature: Array
    """(R, N, 1 + m + p, n, n) second derivatives of the objective near the inputs, or NaN."""
    converged: Mask
    """(R,) true at a feasible optimum."""


def cold_start(inputs: Array, price: Array, constraints: int) -> SearchEnd:
    """Return a start of which nothing is known but a guess of the inputs and the prices."""
    runs, units, n = inputs.shape
    duals = stack_rows(price, np.zeros((runs, units, constraints + 2 * n)))
    curvature = np.full((runs, units, 1 + price.shape[-1] + constraints, n, n), np.nan)
    return SearchEnd(inputs, duals, curvature, np.zeros(runs, dtype=bool))


class Search:
    """One search for the optimum of R runs, each of which ends when it is done.

    `first` is the latest result of `evaluate`, which is always asked for all runs. A run with
    nothing to ask repeats its last inputs. That leaves the warm starts behind `evaluate` alone, so
    the run does not notice what else is in its batch.
    """

    ended: Mask
    """(R,) after `run`: true at an optimum, or where an infeasible run violates least."""

    def __init__(
        self,
        layout: Rows,
        evaluate: Callable[[Array], Evaluation],
        first: Evaluation,
        precision: Precision = EXACT,
    ) -> None:
        self._layout, self._evaluate, self._precision = layout, evaluate, precision
        self._first, self._asked = first, first.inputs

    @np.errstate(all="ignore")
    def run(self, limit: Array, start: SearchEnd) -> SearchEnd:
        """Search for (R, m) limits, with the multipliers and curvature of `start`.

        An infeasible run ends where it violates least. A run that does not get to an end keeps
        its progress only if that violates no more than its first inputs did.
        """
        here, duals, curvature = self._first, start.duals, start.curvature
        inputs = here.inputs
        working = _usable(here)
        ended = converged = np.zeros_like(working)
        refresh = working & np.isnan(curvature[:, 0, 0, 0, 0])
        previous: Array | float = np.inf
        for _ in range(_ITERATIONS):
            if refresh.any():
                curvature = choose(refresh, self.curvature(here, refresh), curvature)
            model = Subproblem(self._layout, here, limit, curvature, duals, working)
            distance, target = model.distance, self._layout.clip(here.inputs + model.step)
            working = working & np.isfinite(distance)
            duals = choose(working, model.duals, duals)

            # Short steps that stop shrinking have reached the noise in the model's gradients.
            stalled = refresh & (previous <= distance) & (distance <= self._precision.near)
            ending = working & ((distance <= self._precision.tolerance) | stalled)
            if (moving := working & ~ending).any():
                trial = self._ask(target, moving)
                ending = ending | (moving & model.foresaw(trial))
            inputs = choose(ending, target, inputs)
            ended, converged = ended | ending, converged | (ending & model.feasible)
            working = working & ~ending
            if not working.any():
                break

            here, fraction = self._backtrack(model, here, trial, working)
            working = working & ((fraction > 0) | ~refresh)
            refresh = working & ((fraction < 1) | (distance > _CONTRACTION * previous))
            previous = distance

        self.ended = ended
        if not ended.all():
            no_worse = model.infeasibility(here) <= model.infeasibility(self._first)
            inputs = choose(~ended & no_worse, here.inputs, inputs)
        return SearchEnd(inputs, duals, curvature, converged)

    @np.errstate(all="ignore")
    def curvature(self, here: Evaluation, wanted: Mask) -> Array:
        """Difference the slopes of the `wanted` runs. All units can move at once."""
        step = self._precision.difference * self._layout.span(here.inputs)
        step = np.where(here.inputs + step > self._layout.upper, -step, step)
        columns = [
            self._ask(here.inputs + step * direction, wanted).slopes - here.slopes
            for direction in np.eye(step.shape[-1])
        ]
        second = np.stack(columns, axis=-1) / step[:, :, None, None]
        second = (second + second.mT) / 2
        # A fixed input has no curvature that matters, and one next to a failure none that we know.
        return np.where(np.isfinite(second), second, 0.0)

    def _backtrack(
        self, model: Subproblem, here: Evaluation, trial: Evaluation, searching: Mask
    ) -> tuple[Evaluation, Array]:
        """Halve the step to `trial` until the merit falls. Return the fraction taken, or 0."""
        best, before = here, model.merit(here)
        taken, fraction = np.zeros(len(searching)), 1.0
        while True:
            accepted = searching & _usable(trial)
            accepted &= (model.merit(trial) < before) | (model.distance <= self._precision.near)
            best = Evaluation(*(choose(accepted, *pair) for pair in zip(trial, best, strict=True)))
            taken[accepted] = fraction
            searching, fraction = searching & ~accepted, fraction / 2
            if not searching.any() or fraction < 0.5**_HALVINGS:
                return best, taken
            trial = self._ask(self._layout.clip(here.inputs + fraction * model.step), searching)

    def _ask(self, inputs: Array, wanted: Mask) -> Evaluation:
        self._asked = choose(wanted, inputs, self._asked)
        return self._evaluate(self._asked)


def _usable(sample: Evaluation) -> Mask:
    """Return (R,), true where the models of all units worked."""
    return np.asarray(finite(sample.objective, sample.slopes).all(axis=1))
