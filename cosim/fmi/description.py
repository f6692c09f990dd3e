"""What an FMU says about itself, in the same terms for FMI 2 and FMI 3."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import fmpy

from cosim.errors import suggest


class BaseUnit(NamedTuple):
    """An FMU's own definition of a unit: a value is `factor * value + offset` in `si`."""

    si: str  # such as "kg.m2.s-3"
    factor: float
    offset: float


@dataclass(frozen=True, slots=True)
class Variable:
    """A scalar variable, or one element of an FMI 3 array, such as `x[2,1]`."""

    name: str
    causality: str
    type: str  # "real", "integer", "boolean" or "string"
    unit: str | None
    description: str
    start: float | None
    nominal: float  # positive
    variability: str
    initial: str | None
    storage: str  # the type in the names of the FMI functions that get and set it
    reference: int
    offset: int  # the place among the values behind `reference`
    count: int  # the number of values behind `reference`
    minimum: float = -math.inf
    maximum: float = math.inf
    relative: bool = False  # a difference, to which the offset of a unit does not apply
    text: str | None = None  # the start value of a string

    @property
    def is_tunable(self) -> bool:
        """Whether this is a parameter that may change during a run."""
        return self.causality == "parameter" and self.variability == "tunable"

    @property
    def address(self) -> tuple[str, int, int]:
        """Where the value lives. Aliases have the same address."""
        return self.storage, self.reference, self.offset


@dataclass(frozen=True)
class SourceFile:
    """A C file of an FMU and how to compile it. Paths are relative to its `sources` folder."""

    name: str
    definitions: tuple[tuple[str, str], ...]
    include: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Fmu:
    """The description of an FMU file, as `read_fmu` returns it."""

    path: Path
    name: str
    sha256: str
    fmi_version: str
    tool: str
    platforms: tuple[str, ...]
    single_instance: bool
    directional_derivatives: bool  # in model exchange
    variables: Mapping[str, Variable]
    states: tuple[str, ...]
    derivatives: tuple[str, ...]  # of `states`, in the same order
    feedthrough: Mapping[str, frozenset[str]]  # the inputs that act at once on each output
    undeclared: frozenset[str]  # the outputs whose feedthrough is assumed, as the FMU does not say
    units: Mapping[str, BaseUnit]
    event_indicators: int
    tolerance: float | None  # of the default experiment
    start_time: float  # s, of the default experiment
    fixed_step: float | None  # s, if co-simulation moves only by whole multiples of it
    variable_step: bool  # whether the steps of co-simulation may differ in length
    needs_tool: frozenset[str]  # the interfaces that run only where the exporting tool is
    solver: str | None  # what co-simulation integrates with, where the tool reveals it
    token: str
    identifiers: Mapping[str, str]  # the library's name for each interface
    sources: Mapping[str, tuple[SourceFile, ...]]  # for each library's name
    log_categories: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Fmu({str(self.path)!r})"

    @property
    def interfaces(self) -> tuple[str, ...]:
        """Those on offer of model exchange, "me", and co-simulation, "cs"."""
        return tuple(self.identifiers)

    @property
    def has_sources(self) -> bool:
        """Whether the FMU lists C files from which a binary can be built."""
        return bool(self.sources)

    @property
    def is_fmi3(self) -> bool:
        """Whether the FMU follows FMI 3 and not FMI 2."""
        return self.fmi_version.startswith("3")

    @property
    def is_openmodelica(self) -> bool:
        """Whether OpenModelica exported the FMU."""
        return self.tool.startswith("OpenModelica")

    @property
    def is_ours(self) -> bool:
        """Whether dfoc made the FMU."""
        return self.tool.startswith("dfoc")

    @property
    def is_proven(self) -> bool:
        """Whether the FMU is from an exporter whose FMUs need no precautions.

        They reset completely, keep their instances apart, give their inputs back, and bring their
        outputs up to date whenever asked.
        """
        return self.is_ours or self.is_openmodelica

    @property
    def native_platform(self) -> str:
        """The FMU's name for the platform that we are running on."""
        return str(fmpy.platform_tuple if self.is_fmi3 else fmpy.platform)

    def platform_problem(self) -> str | None:
        """Say why the FMU cannot run on this machine, or return None if it can."""
        if self.native_platform in self.platforms or self.has_sources:
            return None
        offered = (
            f"binaries for {', '.join(self.platforms)} only" if self.platforms else "no binary"
        )
        return (
            f"{self.path.name} has {offered} and no C sources; "
            f"export it again for {self.native_platform}, or with its sources"
        )

    def tool_hint(self, interface: str) -> str:
        """Return what to add to a failure of an FMU that cannot run without its exporter."""
        if interface not in self.needs_tool:
            return ""
        return (
            f". {self.path.name} declares needsExecutionTool: it runs only where "
            f"{self.tool or 'the tool that exported it'} is installed and can be started"
        )

    def state_named(self, name: str) -> str | None:
        """Return the state that has this name or this alias, if any has."""
        address = self.variables[name].address if name in self.variables else None
        return next((x for x in self.states if self.variables[x].address == address), None)

    def why_not_settable(self, name: str) -> str | None:
        """Say why a run cannot start from a chosen value of `name`, or return None if it can."""
        variable = self.variables.get(name)
        if variable is None:
            settable = (known for known, v in self.variables.items() if not self._obstacle(v))
            return f"{self.name} has no variable '{name}'; {suggest(name, settable)}"
        obstacle = self._obstacle(variable)
        return obstacle and f"'{name}' of {self.name} cannot be set: {obstacle}"

    def _obstacle(self, variable: Variable) -> str | None:
        if variable.type == "string" and variable.count > 1:
            return "it is part of an array of strings, and only single strings can be set"
        if variable.variability == "constant":
            return "it is a constant; make it a parameter in the model"
        if variable.causality == "structuralParameter":
            return "it is a structural parameter; change it in the model and export that again"
        if variable.causality == "calculatedParameter":
            return (
                "it is a calculated parameter (bound to another, final or structural); "
                "set those it is calculated from, or give it as `structure` (--structure)"
            )
        if variable.causality == "input" or variable.initial == "exact":
            return None
        if variable.name in self.states:
            return (
                "the start of this state is bound to a parameter or follows from an initial "
                "equation; set the parameters that it depends on"
            )
        return "the model calculates it"
