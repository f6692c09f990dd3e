"""Whether a controller may go on a rig, and whether it is the one that a validation passed."""

import warnings
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from cosim.errors import DfocWarning, InputError, suggest
from cosim.master.assembly.assembly import Assembly, assemble
from cosim.scenario import Scenario, load_scenario
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema.control import NetworkSpec
from cosim.scenario.tuning_hash import tuning_hash, tuning_of
from cosim.studies.folders import file_digest
from cosim.studies.preparation import with_controllers
from cosim.studies.summary import Provenance, read_summary, warn_of_changed_fmus

_MOST_NAMED = 6


@dataclass(frozen=True)
class Approval:
    """A tuning, and what a validation says of it."""

    controller: str
    tuning: str
    """Its hash."""
    passed: bool | None
    """Whether it is the one that the validation passed; None if none was named."""
    text: str


def for_the_rig(scenario: Scenario, controller: str) -> Scenario:
    """Return a scenario with this one controller, every gain of which must be written down."""
    if controller not in scenario.controllers:
        names = scenario.controllers
        refuse(scenario.origin, [unknown("--controller", "controller", controller, names)])
    scenario = with_controllers(scenario, [controller])
    settings, problems = ControllerSettings(scenario, controller), []
    if missing := settings.missing():
        problems.append(
            f"{settings.place}: lacks {', '.join(missing)}, and a rig runs only gains that are "
            "written down. Use the scenario.toml that `dfoc tune` or `dfoc validate` wrote."
        )
    for key, spec in settings.values.items():
        simulated = ("loss", "duplication", "max_delay", "outages")
        if isinstance(spec, NetworkSpec) and (given := [x for x in simulated if getattr(spec, x)]):
            problems.append(
                f"{settings.place}.{key}: {' and '.join(given)} would be simulated on the rig. "
                "Remove that, and give it under [uncertainty] to validate with it."
            )
    refuse(scenario.origin, problems)
    return scenario


def rig_assembly(scenario: Scenario) -> Assembly:
    """Build the estimators' models, and no plant."""
    warn_of_changed_fmus(assembly := assemble(scenario, simulated=False))
    return assembly


def approve(
    assembly: Assembly, controller: str, validation: Path | None, *, writing: bool
) -> Approval:
    """Compare a tuning with a validation's. To write, it must be one that passed."""
    tuning = tuning_hash(assembly.scenario, controller)
    if validation is None:
        return Approval(
            controller, tuning, None, "not compared with a validation; see --validation"
        )
    folder = validation.parent if validation.is_file() else validation
    if not (why := _objection(assembly, controller, folder)):
        return Approval(controller, tuning, True, f"the one that {folder} passed")
    if writing:
        raise InputError(
            f"{assembly.scenario.origin}: controllers.{controller}: its tuning {tuning} is {why}. "
            "Validate it, or leave out --validation to run it all the same."
        )
    return Approval(controller, tuning, False, why)


def _objection(assembly: Assembly, controller: str, folder: Path) -> str:
    summary = read_summary(folder)
    if summary.get("study") != "validate":
        raise InputError(f"{folder}: holds no validation. Name a folder of `dfoc validate`.")
    if not _is_intact(folder, summary):
        return f"not known to have passed, as {folder / 'scenario.toml'} has been edited since"
    theirs = load_scenario(folder / "scenario.toml")
    try:
        verdicts = {name: x["passed"] is True for name, x in summary["controllers"].items()}
        tuning = tuning_hash(assembly.scenario, controller)
        same = [name for name in verdicts if tuning_hash(theirs, name) == tuning]
    except (LookupError, TypeError, AttributeError):
        raise InputError(f"{folder / 'summary.json'}: is not as dfoc wrote it.") from None
    if any(verdicts[name] for name in same):
        _warn_of_other_code(assembly, controller, folder, summary)
        return ""
    if same:
        return f"the one that {folder} FAILED"
    if controller not in verdicts:
        return f"not among those that {folder} judged ({suggest(controller, verdicts)})"
    old, new = tuning_of(theirs, controller), tuning_of(assembly.scenario, controller)
    keys = [key for key in new | old if old.get(key) != new.get(key)]
    named = ", ".join(keys[:_MOST_NAMED]) + ", ..." * (len(keys) > _MOST_NAMED)
    return f"not the one that {folder} judged: it differs in {named}"


def _is_intact(folder: Path, summary: dict[str, Any]) -> bool:
    recorded = dict(summary.get("files") or {}).get("scenario.toml")
    path = folder / "scenario.toml"
    return not (recorded and path.is_file()) or recorded == file_digest(path)


def _warn_of_other_code(
    assembly: Assembly, controller: str, folder: Path, summary: dict[str, Any]
) -> None:
    """The hash knows models and plug-ins only by name."""
    before = {PureWindowsPath(label).name: x["sha256"] for label, x in summary["fmus"].items()}
    changed = [
        f"the FMU of {label} is another"
        for label, fmu in Provenance.of(assembly).fmus.items()
        if before.get(PureWindowsPath(label).name) != fmu["sha256"]
    ]
    if any(key.endswith("plugin") for key in tuning_of(assembly.scenario, controller)):
        changed.append("a plug-in's code cannot be compared")
    if changed:
        message = f"the settings are those that {folder} passed, but {' and '.join(changed)}."
        warnings.warn(message, DfocWarning, stacklevel=1)
