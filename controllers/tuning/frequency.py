"""Frequency responses of sampled loops, and what they say of robustness and speed.

A response is complex and (F, B, k, k): B independent systems of k loops, at F frequencies.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from controllers.discretise import exponential_euler
from controllers.interface import Array, Mask
from controllers.tuning.linear import Linear, TuningError

Response: TypeAlias = NDArray[Any]

PEAK_SENSITIVITY = 1.6
"""Guarantees a gain margin of 2.7 and a phase margin of 36°. SIMC at its tightest gives 1.59."""
_POINTS_PER_DECADE = 24
_SLOWER = 0.8
_ATTEMPTS = 80


class Spectrum:
    """Frequencies from well below 1/`slowest` up to the highest that the samples can carry."""

    def __init__(self, sample_time: float, slowest: float) -> None:
        self._step = sample_time
        ends = 0.03 / slowest, np.pi / sample_time
        count = int(_POINTS_PER_DECADE * np.log10(ends[1] / ends[0])) + 2
        self.omega: Array = np.geomspace(*ends, count)
        """(F,) rad/s."""
        self.previous = self.delay(sample_time)
        """z⁻¹, (F, 1, 1)."""
        self.integral: Response = sample_time / (1 - self.previous)
        """The sum over samples that stands for 1/s, (F, 1, 1)."""

    def delay(self, seconds: Array | float) -> Response:
        """Return (F, B, k) for (B, k) dead times."""
        return np.exp(-1j * self.omega[:, None, None] * seconds)

    def pi(self, kp: Array | float, ki: Array, period: Array | float) -> Response:
        """Return (F, B, k) for PI controllers that hold their outputs for `period` seconds."""
        return (kp + ki * self.integral) * self.delay((period - self._step) / 2)

    def untracked(self, kaw: Array) -> Response:
        """Return (F, B, k): what back-calculation leaves of a gap to the applied input."""
        return 1 / (1 + kaw * self.previous * self.integral)

    def of(self, system: Linear) -> Response:
        """Return (F, N, outputs, n). Sensors are read before the inputs change."""
        integral = exponential_euler(system.a, self._step)
        change, drive = integral @ system.a, integral @ system.b
        identity = np.eye(system.a.shape[-1])
        response = np.empty((len(self.omega), *system.d.shape), complex)
        for row, back in zip(response, self.previous[:, 0, 0], strict=True):
            states = np.linalg.solve((1 / back - 1) * identity - change, drive)
            row[...] = system.c @ states + back * system.d
        return response * self.delay(system.delay)[:, :, None]

    def time_constants(self, loop: Response, count: NDArray[np.int64]) -> Array:
        """Return (B,) 1/ω at which the slowest of `count` loops has gain 1; NaN for none."""
        sizes = -np.sort(-np.abs(_loci(loop)), axis=-1)
        level = np.log(np.maximum(sizes[:, np.arange(len(count)), count - 1], 1e-300))
        # One point far below carries the slope of the integral action on, and one closes the top.
        level = np.concatenate([level[:1] + 700, level, np.full_like(level[:1], -1e-9)])
        log_omega = np.log(self.omega)
        log_omega = np.r_[log_omega[0] - 700, log_omega, log_omega[-1]]
        after = np.argmax(level < 0, axis=0)
        above, below = np.take_along_axis(level, np.stack([after - 1, after]), axis=0)
        crossing = log_omega[after] - np.diff(log_omega)[after - 1] * below / (below - above)
        return np.where(count > 0, np.exp(-crossing), np.nan)


def sensitivity(loop: Response) -> Response:
    """Return (I + L)⁻¹."""
    return 1 / (1 + loop) if loop.shape[-1] == 1 else np.linalg.inv(np.eye(loop.shape[-1]) + loop)


def is_robust(loop: Response) -> Mask:
    """Return (B,), true if closing the loop is stable, with `PEAK_SENSITIVITY` at most.

    This is Nyquist's criterion on the eigenvalues, for a stable plant under integral action.
    """
    distance = 1 + _loci(loop)
    determinant = distance.prod(axis=-1)
    turned = np.angle(determinant[1:] * determinant[:-1].conj()).sum(axis=0)
    direct = (np.angle(distance[-1]) - np.angle(distance[0])).sum(axis=-1)
    # Integral action of the wrong sign starts on the far side of the real axis.
    right_sign = (distance[0].imag < 0.1 * np.abs(distance[0])).all(axis=-1)
    clear = np.abs(distance).min(axis=(0, -1)) >= 1 / PEAK_SENSITIVITY
    rolls_off = (np.abs(distance[-1] - 1) < 1).all(axis=-1)
    return np.asarray(clear & right_sign & rolls_off & (np.abs(turned - direct) < np.pi))


def slowdown(loop: Response, gain: str, fixed: Response | None = None) -> Array:
    """Return (B,) factors of at most 1 that make `fixed` + factor · `loop` robust."""
    factor, waiting = np.ones(loop.shape[1]), np.arange(loop.shape[1])
    for _ in range(_ATTEMPTS):
        trial = loop[:, waiting] * factor[waiting, None, None]
        waiting = waiting[~is_robust(trial if fixed is None else trial + fixed[:, waiting])]
        if not waiting.size:
            return factor
        factor[waiting] *= _SLOWER
    raise TuningError(f"no {gain} makes a robust loop with the other gains as they are")


def _loci(loop: Response) -> Response:
    return loop[..., 0] if loop.shape[-1] == 1 else np.linalg.eigvals(loop)
