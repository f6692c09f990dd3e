"""Model-free gradients: a sinusoid on each input, and a least-squares fit over a window."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.gradients import split_gradients
from controllers.interface import Array, Estimator, Gradients, Mask, Readings, State
from controllers.linalg import choose, finite, solve

_BLOCKS = 20  # the window slides by one block at a time
_LEAST_EXCITATION = 0.1  # as a fraction of the undisturbed sinusoid's sum of squares
_RIDGE = 1e-13  # keeps the fit solvable while an input stands still


class Dither(Estimator):
    """Fits each entry y of the objective as y = c + d t + bᵀΔu + γᵀu, and reports γ.

    The term in t takes up a drifting disturbance, and the one in Δu = u(k) − u(k − 1) the part of
    the response that lags. The gradients are NaN until the first window is full. A slope keeps its
    last value while its input is not excited.

    Args:
        sample_time, window: in seconds.
        amplitude: (R, N, n). A negative one reverses the phase, and 0 gives zero slopes.
        period: (R, N, n) in seconds.
        resources: m.

    Example:
        >>> dither = Dither(sample_time=2.0, amplitude=0.1, period=40, window=200, resources=1)
    """

    def __init__(
        self,
        *,
        sample_time: float,
        amplitude: ArrayLike,
        period: ArrayLike,
        window: float,
        resources: int,
    ) -> None:
        self._amplitude, self._period = np.broadcast_arrays(
            np.array(amplitude, dtype=float, ndmin=3), np.array(period, dtype=float, ndmin=3)
        )
        self._period = _checked_periods(self._amplitude, self._period, sample_time, window)
        self.sample_time, self._resources = sample_time, resources
        self._window = round(window / sample_time)
        self._blocks = min(_BLOCKS, self._window)
        self.state = self._empty_state(self._amplitude.shape, entries=0)

    @property
    def excited(self) -> Mask:
        """(R, N, n) true where the slopes come from the latest window, and are not held."""
        return self.state["excited"]

    def probe(self) -> Array:
        """Return the (R, N, n) sinusoid to add to the inputs that are decided after this step."""
        phase = 2 * np.pi * int(self.state["tick"]) * self.sample_time / self._period
        return np.full(self.excited.shape, self._amplitude * np.sin(phase))

    def step(self, readings: Readings) -> Gradients:
        """Take in one sample. A unit with a missing value skips it."""
        inputs, objective = readings.inputs, readings.objective
        state = dict(self.state)
        if state["slopes"].size == 0:
            state = self._empty_state(inputs.shape, entries=objective.shape[-1])
        tick = int(state["tick"])

        # Time counts from the start of the block, so that its square never swamps the sums.
        block = tick * self._blocks // self._window
        age = tick - self._block_start(block)
        time = np.full((*inputs.shape[:2], 2), [1.0, age])
        with np.errstate(invalid="ignore"):
            row = np.concatenate((time, inputs - state["inputs"], inputs, objective), axis=-1)
        row = choose(finite(row), row, 0.0)
        regressors = row[..., : state["sums"].shape[-2], None]
        state["sums"] = state["sums"] + regressors * row[..., None, :]
        state["inputs"], state["tick"] = inputs.copy(), np.array(tick + 1)

        if tick + 1 == self._block_start(block + 1):
            self._close_block(state, length=age + 1)
            if tick + 1 >= self._window:
                self._fit(state)
        self.state = state
        return split_gradients(state["slopes"].copy(), self._resources)

    def _block_start(self, block: int) -> int:
        """Return a block's first tick. Any run of `_blocks` blocks makes exactly one window."""
        return -(-block * self._window // self._blocks)

    def _close_block(self, state: State, length: int) -> None:
        """Drop the oldest block, add the newest, and move the origin of time to its end."""
        blocks = np.concatenate((state["blocks"][:, :, 1:], state["sums"][:, :, None]), axis=2)
        blocks[..., 1, :] -= length * blocks[..., 0, :]
        blocks[..., :, 1] -= length * blocks[..., :, 0]
        state["blocks"], state["sums"] = blocks, np.zeros_like(state["sums"])

    def _fit(self, state: State) -> None:
        sums = state["blocks"].sum(axis=2)
        size, n = sums.shape[-2], state["inputs"].shape[-1]
        identity = np.eye(size)
        normal = sums[..., :size] + identity * (_RIDGE * sums[..., :size] + 1e-100)
        inverse = solve(normal, identity)[..., -n:, :]
        # The variation of each input that the other regressors cannot explain.
        excitation = 1 / np.diagonal(inverse[..., -n:], axis1=-2, axis2=-1)
        expected = self._window * self._amplitude**2 / 2
        dithered = self._amplitude != 0
        state["excited"] = dithered & (excitation > _LEAST_EXCITATION * expected)
        fitted = solve(normal, sums[..., size:])[..., -n:, :]
        held = np.where(dithered[..., None, :], state["slopes"], 0.0)
        state["slopes"] = np.where(state["excited"][..., None, :], fitted.mT, held)

    def _empty_state(self, shape: tuple[int, ...], entries: int) -> State:
        """Return the state before any sample. Without `entries`, that axis has no length yet."""
        runs, units, n = shape
        sums = (2 + 2 * n, 2 + 2 * n + entries if entries else 0)
        return {
            "tick": np.array(0),
            "inputs": np.full(shape, np.nan),
            "sums": np.zeros((runs, units, *sums)),
            "blocks": np.zeros((runs, units, self._blocks, *sums)),
            "slopes": np.full((runs, units, entries, n), np.nan),
            "excited": np.zeros(shape, dtype=bool),
        }


def _checked_periods(amplitude: Array, period: Array, sample_time: float, window: float) -> Array:
    """Return the periods, with a harmless one for each input that is not dithered."""
    if not 0 < sample_time <= window < np.inf:
        raise ValueError("sample_time must be positive, and window at least as long")
    if amplitude.ndim != 3 or not np.isfinite(amplitude).all():
        raise ValueError("amplitude must be finite and broadcast to (runs, units, inputs)")
    dithered = amplitude != 0
    if not (period[dithered] > 2 * sample_time).all():
        raise ValueError(f"each period must be longer than two samples, {2 * sample_time:g} s")
    if (period[dithered] > window).any():
        raise ValueError(f"window must hold the longest period, {period[dithered].max():g} s")
    period = np.where(dithered, period, np.inf)
    cycles = np.sort(np.where(dithered, window / period, np.nan), axis=-1)
    if (np.diff(cycles, axis=-1) < 1 - 1e-9).any():
        raise ValueError(
            "the inputs of one unit need different periods: "
            "their numbers of cycles in a window must differ by at least 1"
        )
    return period
