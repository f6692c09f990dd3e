"""What a unit owns under share exchange, kept so that no crash lets two units own one share."""

import os
from pathlib import Path

import numpy as np

from controllers.blocks import TINY
from controllers.interface import Array, State
from controllers.storage import load_state, save_state
from cosim.errors import InputError

_ROUNDING = 1e-9  # of the whole resource: what running totals may drift by


class Ledger:
    """Shares as fractions: a unit owns its `first`, (m,), and what it has taken but not given.

    Args:
        links: L, the number of its neighbours.
        terms: whatever else gives the totals their meaning; a file with others is refused.
        path: the file. Without one, all rests on what the neighbours remember.
    """

    def __init__(self, first: Array, links: int, terms: Array, path: Path | None) -> None:
        nothing = np.zeros((links, len(first)))
        self._first, self._path = first, path
        self.state: State = {"given": nothing, "taken": nothing, "terms": terms}
        """(L, m) running totals by neighbour, of which `given` holds only what has been let go."""
        self.account: State = {}
        """The control law's `share`, `sent` and `received`. `sent` runs ahead of `given`."""
        self.debt = np.zeros_like(first)
        """What it owns less than nothing, after two neighbours have both lost their files."""
        if path and path.exists():
            self._load(path, terms)
        self._kept = dict(self.state)
        self._reckon()

    def note(self, link: int, given: Array, taken: Array) -> None:
        """Take a neighbour's totals. They make up for a lost message, and for a lost file."""
        forgotten = bool((taken > self.state["given"][link]).any())
        for ours, theirs in (("taken", given), ("given", taken)):
            totals = self.state[ours] = self.state[ours].copy()
            totals[link] = np.maximum(totals[link], theirs)
        if forgotten or self.debt.any():
            self._reckon()

    @property
    def cover(self) -> Array:
        """(m,) the share, with the gifts that have not been let go."""
        return np.asarray(self.account["share"][0, 0] + self._promised.sum(axis=0))

    def let_go(self, standing: Array, pool: Array) -> None:
        """Let go of gifts, but for what the inputs in force still use. Both are (m,) amounts."""
        promised, sent = self._promised, self.account["sent"][0]
        overdrawn = standing - self.account["share"][0, 0] * pool
        overdrawn = np.where(overdrawn > 1e-3 * _ROUNDING * pool, overdrawn, 0.0)
        withheld = overdrawn / np.maximum(promised.sum(axis=0) * pool, np.maximum(overdrawn, TINY))
        self.state["given"] = np.maximum(self.state["given"], sent - withheld * promised)

    def keep(self) -> None:
        """Have the totals on the disk, so that they may be acted on or told."""
        if not self._path or all(np.array_equal(x, self._kept[k]) for k, x in self.state.items()):
            return
        try:
            save_state(self._path, {"ledger": self})
            _flush_folder(self._path.parent)
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be written ({error.strerror}), so the unit has stopped "
                "with the share that it had. Free some space, and start it again."
            ) from None
        self._kept = dict(self.state)

    @property
    def _promised(self) -> Array:
        return np.asarray(self.account["sent"][0] - self.state["given"])

    def _reckon(self) -> None:
        given, taken = self.state["given"], self.state["taken"]
        owned = self._first + (taken - given).sum(axis=0)
        self.debt = np.where(owned < -_ROUNDING, -owned, 0.0)
        share = np.maximum(owned, 0.0)[None, None]
        self.account = {"share": share, "sent": given[None], "received": taken[None]}

    def _load(self, path: Path, terms: Array) -> None:
        try:
            load_state(path, {"ledger": self})
        except (OSError, ValueError) as error:
            problem = str(error)
        else:
            totals = np.array([self.state["given"], self.state["taken"]])
            if not np.array_equal(self.state["terms"], terms):
                raise InputError(
                    f"{path} counts shares for another unit, or for other units, neighbours, "
                    "starts, lower bounds or limits. If the scenario has changed, stop every unit, "
                    "delete this file for each, and start them again."
                )
            if (np.isfinite(totals) & (totals >= 0)).all():
                return
            problem = f"{path}: this file is damaged"
        raise InputError(f"{problem}. Delete it: the neighbours know what this unit owns.")


def _flush_folder(folder: Path) -> None:
    """Until its folder is flushed, a power cut can undo the move of a file."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
