"""One FMU's Jacobian, at its start or at the steady state that is nearest to that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.interface import Array
from cosim.errors import SimulationError
from cosim.fmi import Fmu, Lineariser
from cosim.master.processes.progress_record import ProgressRecord

_MOST_STEPS = 400
_STIFFEST = 1e10  # the longest step, in the fastest time constants
_SETTLED = 1e-10  # of a state's size
_POLISH = 60  # steps
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Slopes:
    """A model at one point."""

    point: Array
    """The states, then the inputs."""
    values: Array
    """The states' rates, then the outputs."""
    jacobian: Array
    is_steady: bool
    kinks: list[int]
    """The columns whose slopes differ on the two sides of the point."""


@dataclass(frozen=True)
class StateSpace:
    """A task for a worker."""

    fmu: Fmu
    values: Mapping[str, float]
    """Parameters and start values, and the inputs that are not in `inputs`."""
    inputs: Mapping[str, float]
    outputs: Sequence[str]
    states: Mapping[str, float]
    """What takes the place of the model's own initial states."""
    settle: bool

    def __call__(self, progress: ProgressRecord) -> Slopes:
        fmu, given, count = self.fmu, list(self.inputs), len(self.fmu.states)
        cursor = progress.cursor("FMU", [fmu.name])
        with Lineariser(
            fmu, 1, inputs=given, outputs=self.outputs, varied=len(given), cursor=cursor
        ) as model:
            initial = model.initialise(self.values, [list(self.inputs.values())], fmu.start_time)[0]
            states = [self.states.get(*pair) for pair in zip(fmu.states, initial, strict=True)]
            point = np.array([*states, *self.inputs.values()], dtype=float)
            nominal = np.array([fmu.variables[name].nominal for name in (*fmu.states, *given)])
            if not model.failures:
                model.linearise(point)
            if model.failures:
                raise SimulationError(f"{fmu.name} failed: {model.failures[0]}")
            steps = _MOST_STEPS if self.settle else 1
            found = _steady_state(model, point, nominal, steps, progress)
            point = found if self.settle and found is not None else point
            values, jacobian = (rows[0] for rows in model.linearise(point))
            kinks = _kinks(model, point, np.maximum(np.abs(point), nominal)) if len(point) else []
            return Slopes(point, values, jacobian, found is not None or not count, kinks)


def _steady_state(
    model: Lineariser, point: Array, nominal: Array, steps: int, progress: ProgressRecord
) -> Array | None:
    """Return the point at which the rates vanish, or None if so many steps do not reach one.

    Each step is one of Euler's implicit method. A long one is Newton's, so an unstable steady state
    is found too. Unlike Newton's it keeps what the model conserves, and where the model is too
    curved it shrinks until it follows the model's own motion.
    """
    count, share, small = len(model.fmu.states), 1.0, 0
    for step in range(steps if count else 0):
        progress.note(step, step / steps)
        values, jacobian = (rows[0, :count] for rows in model.linearise(point))
        if model.failures:
            return None
        if (np.abs(values) <= _ROUNDING * (np.abs(jacobian) @ np.abs(point))).all():
            return point
        sizes = np.maximum(np.abs(point), nominal)[:count]
        slopes = jacobian[:, :count] * sizes / sizes[:, None]
        span = share * _STIFFEST / (np.abs(np.linalg.eigvals(slopes)).max() or 1.0)
        try:
            inverse = np.linalg.inv(np.eye(count) / span - slopes)
        except np.linalg.LinAlgError:
            share /= 7
            continue
        move = inverse @ (values / sizes)
        trial: Array = point + np.pad(move * sizes, (0, len(point) - count))
        # A state may be far below its nominal size, so small steps go on for a while.
        small = small + 1 if share == 1 and np.abs(move).max() <= _SETTLED else 0
        if small and (small == _POLISH or np.allclose(trial, point, rtol=_SETTLED, atol=0)):
            return trial
        correction = inverse @ (model.evaluate(trial)[0, :count] / sizes - move / span)
        if np.abs(correction).max() <= max(np.abs(move).max() / 2, _SETTLED):  # and so not NaN
            point, share = trial, min(10 * share, 1.0)
        else:
            share /= 7
    return None


def _kinks(model: Lineariser, point: Array, sizes: Array) -> list[int]:
    """Find where slopes jump: a smooth model's differ less across a smaller nudge."""
    scale = np.abs(model.linearise(point)[1][0] * sizes).max(axis=1, initial=0)

    def jump(column: int, share: float) -> Array:
        nudge = share * sizes * (np.arange(len(point)) == column)
        below, above = (model.linearise(point + way * nudge)[1][0, :, column] for way in (-1, 1))
        return np.asarray(np.abs(above - below) * sizes[column])

    def has_kink(column: int) -> bool:
        wide, narrow = jump(column, 1e-4), jump(column, 1e-6)  # NaN if it fails on one side
        return bool((np.isnan(narrow) | (narrow > np.maximum(wide / 2, 1e-4 * scale))).any())

    return list(filter(has_kink, range(len(point))))
