"""What every results folder holds: summary.json, and the scenario that produced it."""

import contextlib
import json
import platform
import warnings
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any, Self

from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.assembly import Assembly
from cosim.scenario import Scenario, with_settings
from cosim.scenario.loading import scenario_text
from cosim.tables import TimeReading

FORMAT = 1

HEADER = "# The scenario behind these results, resolved by dfoc. The next run here replaces it.\n"


@dataclass(frozen=True)
class Provenance:
    """What produced a result."""

    versions: dict[str, str]
    """Of dfoc and the libraries that affect numbers."""
    fmus: dict[str, dict[str, str]]
    """For each model: its FMU's `sha256`, and the `compiler` that made it, with its version."""
    times: dict[str, TimeReading] = field(default_factory=dict)
    """For each signal that comes from a file: which column gave the time."""

    @classmethod
    def of(cls, *assemblies: Assembly) -> Self:
        versions = {name: metadata.version(name) for name in ("dfoc", "fmpy", "numpy")}
        fmus = {
            label: {"sha256": model.fmu.sha256, "compiler": model.tool}
            for assembly in assemblies
            for label, model in assembly.models.items()
        }
        times = {
            name: series.reading
            for assembly in assemblies
            for name, series in assembly.tables.items()
            if series.reading
        }
        return cls(versions | {"python": platform.python_version()}, fmus, times)

    @classmethod
    def read(cls, summary: dict[str, Any]) -> Self:
        times = {name: TimeReading(**time) for name, time in summary.get("times", {}).items()}
        return cls(summary["versions"], summary["fmus"], times)

    @property
    def compilers(self) -> str:
        """The makers of the FMUs, in words."""
        return ", ".join(sorted({fmu["compiler"] for fmu in self.fmus.values()}))


def pin_compiler(scenario: Scenario, assembly: Assembly) -> Scenario:
    """Return the scenario with the compiler that "auto" chose, so that it repeats exactly."""
    used = {model.compiler for model in assembly.models.values() if model.compiler}
    return with_settings(scenario, {"compiler": used.pop()}) if used else scenario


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
        "times": {name: asdict(time) for name, time in provenance.times.items()},
        **findings,
    }
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    resolved = HEADER + scenario_text(scenario, folder, "data")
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
