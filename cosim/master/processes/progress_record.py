"""Shared-memory progress and crash record of a worker."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array

_MOST_BATCHES = 2**18  # two for each of the most units that a scenario may have


@dataclass(frozen=True)
class Whereabouts:
    """The FMU instance that a worker is inside."""

    role: str
    unit: str
    row: int
    """The run's place in its batch."""


def _claim(path: Path, start: int, size: int) -> None:
    """Write zeros to take disk space now: running out of it under a memory map kills a process."""
    with path.open("r+b") as file:
        file.seek(start)
        for done in range(0, size, 2**20):
            file.write(bytes(min(2**20, size - done)))


class ProgressRecord:
    """A folder of small memory-mapped files. The parent makes it, and the worker opens it."""

    def __init__(self, folder: Path, *, create: bool) -> None:
        self.folder = folder
        mode: Literal["w+", "r+"] = "w+" if create else "r+"
        # Time in seconds, finished share, recorded rows and the number of cursors.
        self._status = np.asarray(np.memmap(folder / "status", np.float64, mode, shape=4))
        self._cursors = np.asarray(
            np.memmap(folder / "cursors", np.int64, mode, shape=_MOST_BATCHES)
        )
        if create:
            _claim(folder / "status", 0, self._status.nbytes)
        self._labels = folder / "labels"
        self.log = folder / "log"
        """What the worker and its FMUs print."""

    def reset(self) -> None:
        self._status[:] = 0
        self._labels.write_text("")
        self.log.write_text("")

    def cursor(self, role: str, units: Sequence[str]) -> NDArray[np.int64]:
        """Return the cell in which a batch over (runs, units) notes the instance that it is in."""
        index = int(self._status[3])
        with self._labels.open("a", encoding="utf-8") as file:
            file.write(json.dumps([role, units]) + "\n")
        _claim(self.folder / "cursors", index * self._cursors.itemsize, self._cursors.itemsize)
        self._cursors[index] = -1
        self._status[3] += 1
        return self._cursors[index : index + 1]

    def note(self, time: float, done: float) -> None:
        """Note the simulated time in seconds, and the finished share of the task."""
        self._status[0] = time
        self._status[1] = done

    def note_rows(self, rows: int) -> None:
        self._status[2] = rows

    @property
    def time(self) -> float:
        return float(self._status[0])

    @property
    def done(self) -> float:
        return float(self._status[1])

    @property
    def has_begun(self) -> bool:
        """Whether the task has got as far as its first FMU."""
        return bool(self._status[3])

    def position(self) -> tuple[float, int, int] | None:
        """Return the time, the batch and the instance if the worker is inside an FMU."""
        cursors = self._cursors[: int(self._status[3])].copy()
        inside = np.flatnonzero(cursors >= 0)
        return (self.time, int(inside[0]), int(cursors[inside[0]])) if len(inside) else None

    def whereabouts(self) -> Whereabouts | None:
        if (position := self.position()) is None:
            return None
        role, units = json.loads(self._labels.read_text("utf-8").splitlines()[position[1]])
        row, unit = divmod(position[2], len(units))
        return Whereabouts(role, units[unit], row)

    def new_samples(self, shape: tuple[int, ...]) -> Array:
        """Return an array for recorded rows that outlives the worker."""
        path = self.folder / "samples.npy"
        samples = np.lib.format.open_memmap(path, "w+", np.float64, shape)
        _claim(path, samples.offset, samples.nbytes)
        return np.asarray(samples)

    def samples(self) -> Array | None:
        """Return the rows recorded so far."""
        if not (rows := int(self._status[2])):
            return None
        return np.array(np.load(self.folder / "samples.npy", mmap_mode="r")[:rows])

    def printed(self) -> str:
        """Return the last lines that the worker printed, to quote in an error."""
        with self.log.open("rb") as file:
            file.seek(max(file.seek(0, 2) - 2000, 0))
            lines = file.read().decode(errors="replace").splitlines()
        return "\n".join([line.strip() for line in lines if line.strip()][-6:])
