"""Finished batches on disk, from which an interrupted validation resumes."""

import contextlib
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.compilers.cache import digest
from cosim.errors import DfocWarning
from cosim.files import staged
from cosim.studies.summary import Provenance
from cosim.studies.validation.cluster import plugins_of
from cosim.studies.validation.draws import Draws
from cosim.studies.validation.tally import FinishedRuns

_ENTRY = re.compile(r"[0-9a-f]{16}-[\w-]+-\d+\.npz")


def fingerprint(draws: Draws) -> str:
    """Return a hash of everything that decides the results."""
    assemblies = [draws.nominal, *draws.variants]
    parts: list[str | bytes] = [repr(Provenance.of(*assemblies)), str(len(draws.values))]
    for assembly in assemblies:
        parts.append(assembly.scenario.model_dump_json())
        parts += [x.tobytes() for t in assembly.tables.values() for x in (t.time, t.values)]
        parts += [path.read_bytes() for path in plugins_of(assembly.scenario).values()]
    return digest(parts)[:16]


class Journal:
    """A folder with a file for each batch, named by the fingerprint of its validation."""

    def __init__(self, folder: Path, key: str) -> None:
        self._folder, self._key = folder, key

    def batches(self) -> Iterator[FinishedRuns]:
        """Yield what an earlier attempt at the same validation finished."""
        entries = _entries(self._folder)
        own = [path for path in entries if path.name.startswith(self._key)]
        if entries and not own:
            warnings.warn(
                f"{self._folder}: holds runs of another scenario, FMU, version or number of runs, "
                "so this validation starts afresh.",
                DfocWarning,
                stacklevel=1,
            )
        for path in own:
            # The runs of a damaged file are simply done again.
            with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                yield _read(path)

    def add(self, batch: FinishedRuns) -> None:
        words = json.dumps([batch.controller, batch.failures, list(batch.metrics)])
        with staged(self._folder) as stage:
            np.savez(
                stage / f"{self._key}-{batch.controller}-{batch.numbers[0]}.npz",
                words=np.frombuffer(words.encode(), np.uint8),
                numbers=batch.numbers,
                metrics=np.array(list(batch.metrics.values())),
                traces=batch.traces,
                extremes=batch.extremes,
            )


def _read(path: Path) -> FinishedRuns:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as saved:
        controller, failures, names = json.loads(saved["words"].tobytes())
        metrics = dict(zip(names, saved["metrics"], strict=True))
        return FinishedRuns(
            controller, saved["numbers"], failures, metrics, saved["traces"], saved["extremes"]
        )


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.npz") if _ENTRY.fullmatch(path.name))


def remove_journal(folder: Path) -> None:
    """Remove a journal whose results are saved, and nothing else in its folder."""
    with contextlib.suppress(OSError):
        for path in _entries(folder):
            path.unlink()
        folder.rmdir()
