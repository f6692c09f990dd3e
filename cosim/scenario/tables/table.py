from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError, suggest


@dataclass(frozen=True)
class Table:
    """Named columns over time."""

    path: Path
    names: tuple[str, ...]
    time: Array
    _values: Array

    def has(self, name: str) -> bool:
        return name in self.names

    def unit(self, name: str) -> str | None:
        return None

    def column(self, name: str) -> Array:
        if not self.has(name):
            raise InputError(f"{self.path}: no column '{name}'; {suggest(name, self.names)}")
        return self._values[:, self.names.index(name)]

    def series(self, name: str, *, start: float, stop: float) -> tuple[Array, Array]:
        values = self.column(name)
        if self.time[0] > start or self.time[-1] < stop or not np.isfinite(values).all():
            raise InputError(f"{self.path}: '{name}' does not cover {start:g} s to {stop:g} s")
        return self.time, values
