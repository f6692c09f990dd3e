"""The steady state of a filter's model, as a function of the manipulated inputs."""

from dataclasses import dataclass

import numpy as np

from controllers.blocks import hold
from controllers.estimators.drifting import adrift, integrators_behind, settling_inverse
from controllers.estimators.ekf import Ekf
from controllers.gradients import split_gradients
from controllers.interface import Array, Gradients, Mask, State
from controllers.linalg import apply, choose, finite

_TOLERANCE = 1e-9  # on Newton's step, relative to each state's size
_EVALUATIONS = 80
_SHORTEST_STEP = 1e-6  # as a fraction of Newton's
_NUDGE = 0.01  # of a state's size


@dataclass(frozen=True, slots=True)
class Steady:
    """A steady state of each instance, or NaN where none was found."""

    objective: Array
    """(R, N, 1 + m + p) cost, uses and local constraints."""
    gradients: Gradients
    point: Array
    """(R, N, nx + nθ + n + nd) the model's point."""


class SteadyState:
    """Solves f = 0 for the estimated inputs θ and the disturbances that `ekf` now holds.

    A state that never settles stays where it is, provided that the objective does not depend on it.

    Example:
        >>> cost_and_use = SteadyState(ekf).evaluate(np.full((1, 2, 1), 3.0)).objective
    """

    def __init__(self, ekf: Ekf) -> None:
        self._ekf = ekf
        self.runs: Mask | None = None
        """(R,) the runs to solve for, or None for all. The others give NaN and keep their state."""
        self.state: State = {"solution": np.full(ekf.estimate[..., : ekf.states].shape, np.nan)}

    @np.errstate(all="ignore")
    def evaluate(self, inputs: Array) -> Steady:
        """Return the steady state at (R, N, n) `inputs`.

        Asking again for the same inputs changes nothing, so a caller can leave some instances
        idle while it works on others.
        """
        ekf, last = self._ekf, self.state["solution"]
        nx, size = ekf.states, len(ekf.scale)
        point = ekf.point
        if point.shape[-1] < size + ekf.inputs:
            raise ValueError("the filter knows no disturbances yet: call its step() first")
        point[..., size : size + ekf.inputs] = inputs
        estimate, warm = point[..., :nx].copy(), finite(last)
        wanted = np.True_ if self.runs is None else self.runs[:, None]

        point[..., :nx] = choose(warm, last, estimate)
        solved, outputs, gain = self._solve(point, wanted)
        if not solved.all() and (warm & wanted & ~solved).any():
            point[..., :nx] = choose(solved, point[..., :nx], estimate)
            solved, outputs, gain = self._solve(point, wanted)

        self.state = {"solution": choose(solved, point[..., :nx].copy(), last)}
        objective, by_outputs = ekf.model.objective(outputs)
        return Steady(
            objective=choose(solved, objective.copy(), np.nan),
            gradients=split_gradients(choose(solved, by_outputs @ gain, np.nan), ekf.resources),
            point=choose(solved, point, np.nan),
        )

    def _solve(self, point: Array, wanted: Mask | np.bool_) -> tuple[Mask, Array, Array]:
        """Move the states in `point` by damped Newton steps. Return success, y and dy/du.

        A step is accepted if it shortens the Newton step that the old Jacobian would take next.
        Unlike the size of f, that test is not dominated by the fast states of a stiff model.
        """
        ekf = self._ekf
        nx, size = ekf.states, len(ekf.scale)
        states = point[..., :nx].copy()
        weight = 1 / np.maximum(np.abs(states), ekf.scale[:nx])

        def length(step: Array) -> Array:
            return np.asarray(np.abs(step * weight).max(axis=-1, initial=0.0))

        values, jacobian = ekf.model.linearise(point)
        a_inverse = settling_inverse(jacobian[..., :nx, :nx])
        drifts = adrift(a_inverse)
        a_inverse = hold(a_inverse, 0.0)
        step = -apply(a_inverse, values[..., :nx])
        distance = length(step)
        fraction = np.ones_like(distance) * wanted
        for _ in range(_EVALUATIONS):
            moving = (distance > _TOLERANCE) & (fraction > _SHORTEST_STEP)
            if not moving.any():
                break
            trial = choose(moving, states + fraction[..., None] * step, states)
            point[..., :nx] = trial
            values, jacobian = ekf.model.linearise(point)
            rates = values[..., :nx]
            trial_inverse = settling_inverse(jacobian[..., :nx, :nx])
            trial_inverse = np.where(drifts[..., None], 0.0, trial_inverse)
            shorter = length(apply(a_inverse, rates)) <= (1 - fraction / 4) * distance
            accepted = moving & shorter & finite(trial_inverse)
            states = choose(accepted, trial, states)
            a_inverse = choose(accepted, trial_inverse, a_inverse)
            step = choose(accepted, -apply(trial_inverse, rates), step)
            distance = length(step)
            fraction = np.where(accepted, np.minimum(2 * fraction, 1.0), fraction / 2)

        # A solved instance has stood still since, so the last linearisation is at its solution.
        jacobian = np.ascontiguousarray(jacobian)
        b, c, d = jacobian[..., :nx, size:], jacobian[..., nx:, :nx], jacobian[..., nx:, size:]
        solved = wanted & (distance <= _TOLERANCE) & finite(values, jacobian)
        outputs, gain = values[..., nx:] + apply(c, step), d - c @ (a_inverse @ b)
        if drifts.any():
            solved &= self._indifferent(point, np.where(drifts, _NUDGE / weight, 0.0))
        return solved, outputs, gain

    def _indifferent(self, point: Array, nudge: Array) -> Mask:
        """Tell where moving the states that drift changes neither the objective nor the others.

        Slopes cannot tell: those of v² vanish at v = 0, where a drag makes v look adrift.
        """
        model, nx, found = self._ekf.model, self._ekf.states, []
        for share in (0, 1):
            moved = point.copy()
            moved[..., :nx] += share * nudge
            values = model.evaluate(moved).copy()
            objective = model.objective(values[..., nx:].copy())[0]
            found.append(np.concatenate([values[..., :nx] * (nudge == 0), objective], axis=-1))
        return np.asarray(np.isclose(found[0], found[1], rtol=_TOLERANCE, atol=0.0).all(axis=-1))


def integrators(ekf: Ekf, model_inputs: Array) -> Mask:
    """Return (R, N, nx), true for the states that deny the objective a steady state."""
    nx = ekf.states
    values, jacobian = ekf.model.linearise(np.concatenate([ekf.estimate, model_inputs], axis=-1))
    slopes = ekf.model.objective(values[..., nx:].copy())[1] @ jacobian[..., nx:, :nx]
    return integrators_behind(jacobian[..., :nx, :nx], slopes)
