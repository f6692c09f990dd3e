"""The result of a sweep of single faults."""

import json
import shlex
from dataclasses import dataclass, field

from cosim.paths import for_shell
from cosim.scenario.schema.faults import Fault
from cosim.studies.validation.sweep.catalogue import NO_FAULT


@dataclass(frozen=True)
class Trial:
    """One controller under one fault. A run that did not finish has no cost, loss or peaks."""

    controller: str
    fault: str
    """Its name, such as "pump.flow bias +0.5", or "no fault"."""
    failure: str | None = None
    """What ended the run early."""
    cost: float | None = None
    """The integral over the whole run, as `dfoc run` gives it."""
    loss: float | None = None
    """That less the same controller's without a fault, on the same noise."""
    peak_violation: dict[str, float] = field(default_factory=dict)
    """By resource, from the fault's start on."""
    constraint_violation: dict[str, float] = field(default_factory=dict)
    """The peak by local constraint, likewise."""
    detected_by: str | None = None
    """The first finding that the run without a fault lacks: "unit_held", "filter_restarted" or
    "filter_mismatch"."""
    detected_in: str | None = None
    """The unit that was held or whose filter restarted, or the sensor that does not fit."""
    time_to_detect: float | None = None
    """Seconds from the fault's start; None if it went undetected."""
    time_to_recover: float | None = None
    """Seconds from the fault's end until no unit is held for it and the inputs stay near those
    without a fault; None if that never comes."""
    values: dict[str, float | None] = field(default_factory=dict)
    """What each requirement that it is held to measured, where that is finite."""
    broken: list[str] = field(default_factory=list)
    """Those of them that it fails."""

    @property
    def passed(self) -> bool:
        return not (self.failure or self.broken)


@dataclass(frozen=True)
class Sweep:
    """Every single fault under every judged controller, on the nominal plant."""

    start: float
    end: float
    """When each fault begins and ends, in seconds."""
    controllers: list[str]
    faults: dict[str, Fault] = field(repr=False)
    """By name."""
    trials: list[Trial] = field(repr=False)
    """The worst first: by failing to finish, by peak violation, and then by loss."""

    @property
    def passed(self) -> bool:
        """Whether every run finished and met the requirements that it is held to."""
        return all(trial.passed for trial in self.trials)

    @property
    def undetected(self) -> list[str]:
        """The faults that no controller detects in a run that finishes, the worst first."""
        seen = {NO_FAULT, *(trial.fault for trial in self.trials if trial.detected_by)}
        unseen = (x.fault for x in self.trials if x.fault not in seen and not x.failure)
        return list(dict.fromkeys(unseen))

    def of(self, controller: str) -> dict[str, Trial]:
        """Return a controller's trials by fault, the worst first."""
        return {trial.fault: trial for trial in self.trials if trial.controller == controller}

    def command(self, trial: Trial, path: str = "scenario.toml") -> str:
        """Return the command that repeats a trial, given where the scenario was saved."""
        table = ""
        if fault := self.faults.get(trial.fault):
            keys = fault.model_dump(exclude_none=True).items()
            pairs = (f"{k}={json.dumps(x, ensure_ascii=False).removesuffix('.0')}" for k, x in keys)
            table = f"swept={{{','.join(pairs)}}}"
        setting = f"faults={{{table}}}"
        if set(setting) & set("'$`!%\\"):  # as a quoted Modelica name may have
            setting = shlex.quote(setting)
        else:  # in double quotes, which every shell knows
            setting = '"' + setting.replace('"', "'") + '"'
        return f"dfoc run {for_shell(path)} --only {trial.controller} --set {setting}"
