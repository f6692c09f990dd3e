"""Keeps a results folder to one study of one scenario, and others' files in it safe.

summary.json records which scenario the results come from, and which files dfoc wrote with it.
"""

import base64
import contextlib
import hashlib
import itertools
import json
import os
import tomllib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cosim.errors import DfocWarning, InputError
from cosim.files import refuse_to_overwrite, replaced_files, staged
from cosim.scenario import Scenario
from cosim.scenario.documents import bundled_scenarios, locate
from cosim.studies.summary import HEADER, read_summary

_SUMMARY, _SCENARIO, _REPORT = "summary.json", "scenario.toml", "report.html"


class _Earlier:
    """The results that a folder holds, if any."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, {}
        with contextlib.suppress(InputError):
            self.summary = summary if "study" in (summary := read_summary(folder)) else {}
        self.files: dict[str, str | None] = {}
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            self.files = dict(self.summary.get("files") or _unrecorded(folder, self.summary))

    @property
    def replaceable(self) -> bool:
        """A tuned or calibrated scenario is the user's to edit, and says so in another header."""
        path = self.folder / _SCENARIO
        resolved = not path.is_file() or path.read_bytes().startswith(HEADER.encode()[:40])
        return bool(self.summary) and resolved and self.summary["study"] not in ("tune", "fit")

    @property
    def origin(self) -> str | Path | None:
        origin = self.summary.get("origin")
        if not isinstance(origin, str) or origin in bundled_scenarios():
            return origin
        return (self.folder / origin).resolve()

    def is_of(self, scenario: Scenario, study: str) -> bool:
        origin = _origin(scenario)
        same = self.origin == origin
        if not (self.origin and origin):
            same = self.summary.get("title") == scenario.title
        return self.summary.get("study") == study and (same or _is_in(scenario, self.folder))

    def wrote(self, path: Path) -> bool:
        """Return whether a file is as dfoc left it."""
        name = path.relative_to(self.folder).as_posix()
        if name == _SUMMARY or not path.is_file() or path.is_symlink():
            return name == _SUMMARY and bool(self.summary)
        if name == _REPORT:
            return name in self.files and b"dfoc" in path.read_bytes()
        return name in self.files and self.files[name] in (None, file_digest(path))

    def left_over(self, path: Path) -> bool:
        """Version 0.1.0 kept the tables and figures of the runs before its last one."""
        if "files" in self.summary or not path.is_file():
            return False
        start = path.read_bytes()[:4000]
        table = path.suffix == ".csv" and start.startswith(b"time,cost,")
        return table or (path.parent.name == "figures" and b'id="figure_1"' in start)


def _unrecorded(folder: Path, summary: dict[str, Any]) -> dict[str, None]:
    """Return the files that go with a summary of version 0.1.0, which lists none."""
    logs = [
        f"{log}-{kind}" for log in summary.get("logs", ()) for kind in ("predicted", "estimated")
    ]
    tables = {"run": summary.get("controllers", ()), "validate": ["runs"], "tune": ["gains"]}
    names = [_SCENARIO, _REPORT, *(f"{name}.csv" for name in tables.get(summary["study"], logs))]
    with contextlib.suppress(OSError, ValueError):
        signals = tomllib.loads((folder / _SCENARIO).read_text("utf-8")).get("signals", {})
        files = (signal.get("file", "") for signal in signals.values() if isinstance(signal, dict))
        names += [file for file in files if file.startswith("data/")]
    with contextlib.suppress(OSError):
        report = (folder / _REPORT).read_bytes()
        figures = sorted((folder / "figures").glob("*.svg"))
        names += [
            f"figures/{f.name}" for f in figures if base64.b64encode(f.read_bytes()) in report
        ]
    return dict.fromkeys(names)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _file_of(scenario: Scenario) -> Path | None:
    with contextlib.suppress(InputError, OSError):
        return locate(scenario.origin).resolve()
    return None


def _is_in(scenario: Scenario, folder: Path) -> bool:
    return _file_of(scenario) == (folder / _SCENARIO).resolve()


def _origin(scenario: Scenario) -> str | Path | None:
    """Return a scenario's bundled name or its file. One that repeats results has their origin."""
    if (path := _file_of(scenario)) is None:
        return None
    if path.name == _SCENARIO and (beside := _Earlier(path.parent)).replaceable:
        return beside.origin
    return next((n for n, file in bundled_scenarios().items() if file.resolve() == path), path)


def default_folder(scenario: Scenario, study: str, ending: str) -> Path:
    """Return a folder under results/ that is named after a scenario and holds no other results."""
    path = Path(scenario.origin).resolve()
    # Scenarios often share a name, as all that dfoc writes do, and then their folders differ.
    beside = path.parent.name if path.name == _SCENARIO else f"{path.parent.name}-{path.stem}"
    names = [path.stem, *([beside] if path.is_file() else [])]
    named = [Path("results", "-".join(filter(None, [name, ending]))) for name in names]
    numbered = (named[-1].with_name(f"{named[-1].name}-{number}") for number in itertools.count(2))
    own = [folder for folder in named if _Earlier(folder).is_of(scenario, study)]
    return next(
        folder
        for folder in itertools.chain(own, named, numbered)
        if not _is_in(scenario, folder) or folder == named[0]
        if not (earlier := _Earlier(folder)).summary or earlier.is_of(scenario, study)
    )


def check_results_folder(folder: Path, scenario: Scenario, study: str) -> None:
    """Refuse, before the work is done, a folder that results cannot or may not go into."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is a file. Give --out a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: cannot be written to. Give --out another folder.")
    earlier = _Earlier(folder)
    _refuse_others(earlier, scenario, [folder / name for name in (_SCENARIO, _SUMMARY, _REPORT)])
    _warn_of_replacing(earlier, scenario, study)


def _refuse_others(earlier: _Earlier, scenario: Scenario, targets: Iterable[Path]) -> None:
    for target in filter(os.path.lexists, targets):
        # Edits to a folder's own scenario are carried into the new one.
        carried = target == earlier.folder / _SCENARIO and _is_in(scenario, earlier.folder)
        ours = carried or earlier.wrote(target) or earlier.left_over(target)
        if not (earlier.replaceable and ours):
            raise _would_replace(target)


def _would_replace(path: Path) -> InputError:
    return InputError(f"{path}: results would replace this file. Give --out another folder.")


def _warn_of_replacing(earlier: _Earlier, scenario: Scenario, study: str) -> None:
    if earlier.summary and not earlier.is_of(scenario, study):
        whose = earlier.origin or f"'{earlier.summary.get('title')}'"
        warnings.warn(
            f"{earlier.folder} holds the results of `dfoc {earlier.summary['study']}` for {whose}, "
            "which these replace. To keep both, give each a folder of its own.",
            DfocWarning,
            stacklevel=1,
        )


@contextlib.contextmanager
def staged_results(
    folder: Path, scenario: Scenario, logs: Iterable[Path] = (), *, force: bool | None = None
) -> Iterator[Path]:
    """As `staged`, but take the place of earlier results as a whole, and of nothing else.

    `force` is for a study whose scenario is the user's to edit: only with it is any file replaced.
    """
    earlier, stale = _Earlier(folder), []
    tables = [Path(signal.file) for signal in scenario.signals.values() if signal.file]
    inputs = {path.resolve() for path in (*tables, *logs)}
    if folder.is_file():
        raise InputError(f"{folder}: is a file. Give --out a folder.")
    with staged(folder) as stage:
        yield stage
        if (stage / _SUMMARY).is_file():  # and not a scenario alone
            study, written = _record(stage, folder, scenario)
            # Another scenario in the folder may share its tables.
            shared = any(path.name != _SCENARIO for path in folder.glob("*.toml"))
            names = (n for n in earlier.files if not (shared and n.startswith("data/")))
            inside = {path.relative_to(folder).as_posix(): path for path in _files_in(folder)}
            stale = [inside[n] for n in names if n not in written and n in inside]
            stale = list(filter(earlier.wrote, stale))
        replaced = list(replaced_files(stage, folder))
        for target in (*replaced, *stale):
            if target.resolve() in inputs:  # not even with --force
                raise _would_replace(target)
        if force is None:
            _refuse_others(earlier, scenario, replaced)
        # Where all else is as it was, a summary that only dfoc's version has changed may go.
        repeated = replaced == [folder / _SUMMARY] and earlier.is_of(scenario, study)
        if force is False and not repeated:
            for target in replaced:
                refuse_to_overwrite(target)
        if (stage / _SUMMARY).is_file():
            _warn_of_replacing(earlier, scenario, study)
    for path in stale:
        with contextlib.suppress(OSError):
            path.unlink()
            path.parent.rmdir()  # if that emptied it


def _files_in(folder: Path) -> list[Path]:
    """Results are at most one folder deep."""
    return sorted(path for path in (*folder.glob("*"), *folder.glob("*/*")) if path.is_file())


def _record(stage: Path, folder: Path, scenario: Scenario) -> tuple[str, dict[str, str | None]]:
    """Add the scenario's origin and the other files to a summary. Return the study and those."""
    summary, origin = read_summary(stage), _origin(scenario)
    if isinstance(origin, Path):
        with contextlib.suppress(ValueError):  # on another drive
            origin = Path(os.path.relpath(origin, folder.resolve()))
        origin = origin.as_posix()
    paths = {path.relative_to(stage).as_posix(): path for path in _files_in(stage)}
    # The report names this machine's paths, and a summary is to be the same on any.
    files = {n: None if n == _REPORT else file_digest(p) for n, p in paths.items() if n != _SUMMARY}
    text = json.dumps(summary | {"origin": origin, "files": files}, indent=2, ensure_ascii=False)
    (stage / _SUMMARY).write_text(text + "\n", encoding="utf-8")
    return summary["study"], files
