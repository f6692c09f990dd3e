"""The units, linearised at an operating point, as the control layer sees them."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.interface import Array


@dataclass(frozen=True)
class Linear:
    """N systems dx/dt = A x + B u, y = C x + D u, whose inputs act after a dead time."""

    a: Array
    """(N, nx, nx), per second."""
    b: Array
    """(N, nx, n)."""
    c: Array
    """(N, outputs, nx)."""
    d: Array
    """(N, outputs, n)."""
    delay: Array
    """(N, n) seconds."""

    @property
    def gain(self) -> Array:
        """(N, outputs, n) at steady state."""
        return np.asarray(self.d - self.c @ np.linalg.solve(self.a, self.b))

    def rows(self, rows: slice) -> "Linear":
        """Return the systems with these outputs only."""
        return replace(self, c=self.c[:, rows], d=self.d[:, rows])

    def scaled(self, factors: Array) -> "Linear":
        """Return the systems with their first outputs multiplied by (N, k) factors."""
        rest = np.ones((len(factors), self.d.shape[1] - factors.shape[1]))
        scale = np.c_[factors, rest][..., None]
        return replace(self, c=self.c * scale, d=self.d * scale)

    def between(self, left: Array, right: Array) -> "Linear":
        """Return left · system · right. A new input has the longest delay of those it moves."""
        delay = np.max(self.delay[..., None] * (right != 0), axis=1)
        return Linear(self.a, self.b @ right, left @ self.c, left @ self.d @ right, delay)


class TuningError(ValueError):
    """A reason why the rules give no gains."""

    def __init__(self, reason: str, *, unit: int | None = None) -> None:
        super().__init__(reason)
        self.unit = unit
        """The index of the unit at fault, if it is one."""
