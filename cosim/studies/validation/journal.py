"""Finished batches on disk, from which an interrupted validation resumes."""

import contextlib
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from cosim.compilers.cache import digest
from cosim.errors import DfocWarning
from cosim.files import staged
from cosim.master.assembly.assembly import Assembly
from cosim.studies.summary import Provenance
from cosim.studies.validation.cluster import plugins_of
from cosim.studies.validation.flags import Flag
from cosim.studies.validation.tally import FinishedRuns

_ENTRY = re.compile(r"[0-9a-f]{16}-([\w-]+-\d+\.npz|[0-9a-f]{16}\.json)")


def fingerprint(assemblies: Sequence[Assembly], runs: int) -> str:
    """Return a hash of everything that decides the results."""
    parts: list[str | bytes] = [repr(Provenance.of(*assemblies)), str(runs)]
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
        for path in (path for path in own if path.suffix == ".npz"):
            # The runs of a damaged file are simply done again.
            with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                yield _read(path)

    def add(self, batch: FinishedRuns) -> None:
        flags = [asdict(flag) for flag in batch.flags]
        words = json.dumps([batch.controller, batch.failures, list(batch.metrics), flags])
        with staged(self._folder) as stage:
            np.savez(
                stage / f"{self._key}-{batch.controller}-{batch.numbers[0]}.npz",
                words=np.frombuffer(words.encode(), np.uint8),
                numbers=batch.numbers,
                metrics=np.array(list(batch.metrics.values())),
                traces=batch.traces,
                extremes=batch.extremes,
            )

    def notes(self) -> Iterator[Any]:
        """Yield what an earlier attempt gave to `note`."""
        for path in _entries(self._folder):
            if path.name.startswith(self._key) and path.suffix == ".json":
                with contextlib.suppress(OSError, ValueError):
                    yield json.loads(path.read_bytes())

    def note(self, contents: Any) -> None:
        """Keep anything that JSON can hold."""
        text = json.dumps(contents)
        with staged(self._folder) as stage:
            (stage / f"{self._key}-{digest([text])[:16]}.json").write_text(text, encoding="utf-8")


def _read(path: Path) -> FinishedRuns:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as saved:
        controller, failures, names, flags = json.loads(saved["words"].tobytes())
        metrics = dict(zip(names, saved["metrics"], strict=True))
        return FinishedRuns(
            controller,
            saved["numbers"],
            failures,
            metrics,
            saved["traces"],
            saved["extremes"],
            [Flag(**flag) for flag in flags],
        )


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if _ENTRY.fullmatch(path.name))


def remove_journal(folder: Path) -> None:
    """Remove a journal whose results are saved, and nothing else in its folder."""
    with contextlib.suppress(OSError):
        for path in _entries(folder):
            path.unlink()
        folder.rmdir()
