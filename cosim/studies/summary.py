"""What every results folder holds: summary.json, and the scenario that produced it."""

import json
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from cosim.errors import InputError
from cosim.master.assembly import Assembly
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

    @property
    def compilers(self) -> str:
        """The makers of the FMUs, in words."""
        return ", ".join(sorted({fmu["compiler"] for fmu in self.fmus.values()}))


def pin_compiler(scenario: Scenario, assembly: Assembly) -> Scenario:
    """Return the scenario with the compiler that "auto" chose, so that it repeats exactly."""
    used = {model.compiler for model in assembly.models.values() if model.compiler}
    return with_settings(scenario, {"compiler": used.pop()}) if used else scenario


def check_results_folder(folder: Path) -> None:
    """Refuse a folder in which results would replace a scenario that the user wrote."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give --out a folder.")
    path = folder / "scenario.toml"
    if path.is_file() and not path.read_bytes().startswith(_HEADER.encode()[:40]):
        raise InputError(f"{path}: results would replace this file. Give --out another folder.")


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
        summary: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        version = int(summary["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: is not a summary of dfoc's ({error}). Name a folder that --out wrote."
        ) from None
    if version > FORMAT:
        raise InputError(f"{path}: this dfoc reads format {FORMAT}, not {version}. Upgrade dfoc.")
    return summary
