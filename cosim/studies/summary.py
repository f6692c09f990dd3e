"""What every results folder holds: summary.json, and the scenario that produced it."""

import contextlib
import json
import os
import platform
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any, Self

from cosim.errors import DfocWarning, InputError
from cosim.files import replaced_files, staged
from cosim.master.assembly.assembly import Assembly
from cosim.scenario import Scenario, with_settings
from cosim.scenario.loading import scenario_text

FORMAT = 1

_HEADER = "# The scenario behind these results, resolved by dfoc. The next run here replaces it.\n"


@dataclass(frozen=True)
class Provenance:
    """What produced a result."""

    versions: dict[str, str]
    """Of dfoc and the libraries that affect numbers."""
    fmus: dict[str, dict[str, str]]
    """For each model: its FMU's `sha256`, and the `compiler` that made it, with its version."""

    @classmethod
    def of(cls, *assemblies: Assembly) -> Self:
        versions = {name: metadata.version(name) for name in ("dfoc", "fmpy", "numpy")}
        fmus = {
            label: {"sha256": model.fmu.sha256, "compiler": model.tool}
            for assembly in assemblies
            for label, model in assembly.models.items()
        }
        return cls(versions | {"python": platform.python_version()}, fmus)

    @classmethod
    def read(cls, summary: dict[str, Any]) -> Self:
        return cls(summary["versions"], summary["fmus"])

    @property
    def compilers(self) -> str:
        """The makers of the FMUs, in words."""
        return ", ".join(sorted({fmu["compiler"] for fmu in self.fmus.values()}))


def pin_compiler(scenario: Scenario, assembly: Assembly) -> Scenario:
    """Return the scenario with the compiler that "auto" chose, so that it repeats exactly."""
    used = {model.compiler for model in assembly.models.values() if model.compiler}
    return with_settings(scenario, {"compiler": used.pop()}) if used else scenario


def check_results_folder(folder: Path) -> None:
    """Refuse, before the work is done, a folder that results cannot or may not go into."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is a file. Give --out a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: cannot be written to. Give --out another folder.")
    for name in () if _holds_results(folder) else ("scenario.toml", "summary.json", "report.html"):
        if (folder / name).exists():
            raise _would_replace(folder / name)


@contextlib.contextmanager
def staged_results(folder: Path, scenario: Scenario, logs: Iterable[Path] = ()) -> Iterator[Path]:
    """As `staged`, but replace only earlier results, and never a table that these come from."""
    check_results_folder(folder)
    with staged(folder) as stage:
        yield stage
        tables = [Path(signal.file) for signal in scenario.signals.values() if signal.file]
        inputs = {path.resolve() for path in (*tables, *logs)}
        for target in replaced_files(stage, folder):
            if target.resolve() in inputs or not _holds_results(folder):
                raise _would_replace(target)


def _holds_results(folder: Path) -> bool:
    path = folder / "scenario.toml"
    return path.is_file() and path.read_bytes().startswith(_HEADER.encode()[:40])


def _would_replace(path: Path) -> InputError:
    return InputError(f"{path}: results would replace this file. Give --out another folder.")


def warn_of_changed_fmus(assembly: Assembly) -> None:
    """Tell whoever runs a scenario that dfoc wrote if its models are no longer what they were."""
    origin = Path(assembly.scenario.origin)
    with contextlib.suppress(InputError, LookupError, TypeError, OSError):
        before = read_summary(origin.parent)["fmus"] if origin.name == "scenario.toml" else {}
        for label, fmu in Provenance.of(assembly).fmus.items():
            # An FMU goes by its file's name, as the project may have moved.
            name = PureWindowsPath(label).name
            known = [before[old]["sha256"] for old in before if PureWindowsPath(old).name == name]
            if known and fmu["sha256"] not in known:
                warnings.warn(
                    f"{origin}: the FMU of {label} is not the one behind the summary.json beside "
                    "it. Its source or its compiler may have changed, and results with it.",
                    DfocWarning,
                    stacklevel=1,
                )


def write_summary(
    folder: Path, study: str, scenario: Scenario, provenance: Provenance, findings: dict[str, Any]
) -> None:
    """Write summary.json, and scenario.toml with the tables that it reads."""
    summary = {
        "format": FORMAT,
        "study": study,
        "title": scenario.title,
        "seed": scenario.seed,
        "versions": provenance.versions,
        "fmus": provenance.fmus,
        **findings,
    }
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    resolved = _HEADER + scenario_text(scenario, folder, "data")
    (folder / "scenario.toml").write_text(resolved, encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    """Return the contents of a folder's summary.json."""
    path = folder / "summary.json"
    try:
        summary: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(summary["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: is not a summary of dfoc's ({error}). Name a folder that --out wrote."
        ) from None
    if version > FORMAT:
        raise InputError(f"{path}: this dfoc reads format {FORMAT}, not {version}. Upgrade dfoc.")
    return summary
