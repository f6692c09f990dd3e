"""The limits that a process works to when their readings fail."""

from collections.abc import Sequence

import numpy as np

from controllers.blocks import hold
from controllers.interface import Array, Mask


class Limits:
    """Keeps each last reading for `patience` samples, and then falls back to the `safe` one, (m,).

    A fallback never raises a limit, but for one that is an `equality`.
    """

    def __init__(self, names: Sequence[str], safe: Array, equality: Mask, patience: int) -> None:
        self._names, self._safe, self._equality, self._patience = names, safe, equality, patience
        self._last, self._age = np.full_like(safe, np.nan), np.zeros(len(safe), int)

    def step(self, read: Array) -> Array:
        """Return the (m,) limits in force, given this sample's; NaN where there is none."""
        self._last, self._age = hold(read, self._last), (self._age + 1) * ~np.isfinite(read)
        fallback = np.where(self._equality, self._safe, np.fmin(self._last, self._safe))
        return np.where(self._stale, fallback, self._last)

    def trouble(self) -> str:
        stale = [name for name, is_stale in zip(self._names, self._stale, strict=True) if is_stale]
        return f"the limit of {', '.join(stale)} is stale, so `safe_limit` holds" if stale else ""

    @property
    def _stale(self) -> Mask:
        return (self._age > self._patience) | ((self._age > 0) & np.isnan(self._last))
