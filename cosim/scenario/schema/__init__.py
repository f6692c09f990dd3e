"""Format 1 of the scenario file."""

from math import inf
from typing import Annotated, Literal

from pydantic import Field, PrivateAttr

from cosim.scenario.schema.control import AnyController
from cosim.scenario.schema.faults import Fault
from cosim.scenario.schema.fields import Label, Name, NonNegative, Period, TomlTable
from cosim.scenario.schema.logs import Fit, Logs
from cosim.scenario.schema.models import ModelSpec
from cosim.scenario.schema.rig import Rig
from cosim.scenario.schema.system import Component, Resource, Signal, Subsystem
from cosim.scenario.schema.validation import Requirement, Uncertain


class Record(TomlTable):
    """What the result files hold. Metrics always use every sample."""

    signals: list[str] = ["*"]
    """Column names, in which `*` matches anything. Cost and resource totals are always kept. A
    pattern that ends in `.noisy` adds measured variables with their sensors' noise, and one that
    ends in `.estimate`, `.std` or `.innovation` adds what the filters know."""
    every: Period | None = None
    """The time between rows; a multiple of the sample time."""


class Scenario(TomlTable):
    """A checked, immutable study. `extends = "name or path"` starts from another scenario.

    `load_scenario` makes one. Its attributes are the file's keys: see docs/scenario-keys.md.

    Example:
        >>> cosim.load_scenario("gas-lift").resources["gas"].unit
        'sL/min'
    """

    format: Literal[1]
    """The version of the file format: 1."""
    title: str = ""
    """The report's heading. Default: the file's name."""
    description: str = ""
    """A sentence or two for the report."""
    duration: Period
    """The length of a run; a multiple of the sample time."""
    sample_time: Period
    """The time between samples."""
    start: Literal["given", "optimum"] = "given"
    """Start from the inputs' `start` values, or from the steady optimum for time 0."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Decides all noise and packet loss."""
    draw: Annotated[int, Field(ge=0)] | None = None
    """Makes `dfoc run` repeat this run of a validation, with its draw and its noise."""
    noise_scale: NonNegative = 1.0
    """A factor on all sensor noise. The filters keep their tuning."""
    cost_unit: str = ""
    """The unit of the cost rate, for axes and tables."""
    compiler: Literal["auto", "openmodelica", "embedded"] = "auto"
    """What compiles the Modelica models."""
    sources: list[str] = []
    """Your Modelica files and folders."""
    libraries: list[str] = []
    """Libraries to load, such as `"Modelica"`; the embedded compiler uses MODELICAPATH."""
    timeout: Period = 30.0
    """How long one call of an FMU may take, by the clock, before it counts as hung."""
    find_optimum: bool = True
    """Whether to find the plants' true optimum, and score against it. Turn it off to spare a slow
    FMU that has no model exchange."""
    record: Record = Record()
    """What to keep."""
    signals: dict[Name, Signal] = {}
    """Known functions of time."""
    resources: dict[Name, Resource] = {}
    """What the units share."""
    subsystems: dict[Name, Subsystem] = {}
    """The controlled units."""
    components: dict[Name, Component] = {}
    """FMUs that are stepped but not controlled."""
    controllers: dict[Label, AnyController] = {}
    """What to compare."""
    faults: dict[Label, Fault] = {}
    """What goes wrong with the sensors and the actuators."""
    uncertainty: dict[str, Uncertain] = {}
    """What varies between the runs of a validation."""
    requirements: dict[Label, Requirement] = {}
    """What a validation judges each run by."""
    logs: Logs = Logs()
    """How a rig's logs map to the scenario."""
    fit: Fit = Fit()
    """What a calibration adjusts."""
    rig: Rig | None = None
    """How a rig's tags map to the scenario."""

    _origin: str = PrivateAttr("scenario")
    _outside: frozenset[str] = PrivateAttr(frozenset())  # paths that do not move with the project

    @property
    def origin(self) -> str:
        """The file or bundled name that this came from, for messages."""
        return self._origin

    @property
    def ticks(self) -> int:
        """The number of sample intervals in a run."""
        return self.samples_in(self.duration)

    def samples_in(self, span: float | None) -> int:
        """Return a span in seconds as a number of samples; one if it is not given."""
        return 1 if span is None else round(span / self.sample_time)

    def members(self, name: str) -> list[str]:
        """Return the names of the units that a subsystem or component stands for."""
        count = self.subsystems[name].count if name in self.subsystems else None
        return [name] if count is None else [f"{name}[{index + 1}]" for index in range(count)]

    @property
    def unit_names(self) -> list[str]:
        """The controlled units, in the order of every array over units."""
        return [member for name in self.subsystems for member in self.members(name)]

    def max_rate(self, unit: str, name: str) -> float:
        """Return how fast a unit's input may move: the lower of its own rate and its tag's."""
        tag = self.rig.variables.get(unit, {}).get(name) if self.rig else None
        rates = self.subsystems[entry_of(unit)].inputs[name].max_rate, tag.max_rate if tag else None
        return min(filter(None, rates), default=inf)

    def model_specs(self) -> dict[str, ModelSpec]:
        """Return every table that names a model, by its dotted key."""
        specs: dict[str, ModelSpec] = {}
        for name, subsystem in self.subsystems.items():
            specs[f"subsystems.{name}.plant"] = subsystem.plant
            if isinstance(subsystem.estimator, ModelSpec):
                specs[f"subsystems.{name}.estimator"] = subsystem.estimator
        for name, component in self.components.items():
            specs[f"components.{name}.plant"] = component.plant
        return specs


def entry_of(member: str) -> str:
    """Undo `Scenario.members`: return `pump` for `pump[3]`, and for `pump`."""
    return member.partition("[")[0]
