"""Working with one model: building it and describing it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cosim.arguments import by_name, listed, plain
from cosim.errors import InputError
from cosim.fmi import Variable
from cosim.master.assembly.assembly import ModelFile, obtain_model
from cosim.scenario.schema.fields import is_number
from cosim.scenario.schema.models import ModelSpec
from cosim.studies.csv_tables import Samples
from cosim.studies.result import Result


@dataclass(frozen=True)
class Model:
    """An FMU, and what it offers.

    Attributes:
        name: The model's own name.
        path: The FMU file, or the folder of an unzipped one.
        compiler: What made it, with its version.
        fmi_version: Such as "2.0".
        interfaces: Among "me" (model exchange) and "cs" (co-simulation).
        platforms: Those that it has binaries for.
        capabilities: Such as "directional derivatives".
        inputs: Each with its `name`, `unit` and `start`.
        outputs: Likewise.
        parameters: Likewise.
        states: Likewise.
        start_time: Where the model's own experiment starts, in seconds.

    Example:
        >>> model = cosim.build("Plants.GasLift.Well")
        >>> units = {variable.name: variable.unit for variable in model.inputs}
    """

    name: str
    path: Path
    compiler: str
    fmi_version: str
    interfaces: tuple[str, ...]
    platforms: tuple[str, ...]
    capabilities: tuple[str, ...]
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    parameters: tuple[Variable, ...]
    states: tuple[Variable, ...]
    start_time: float = 0.0

    def __repr__(self) -> str:
        kinds = ("inputs", "outputs", "parameters", "states")
        counts = ", ".join(f"{kind}: {len(getattr(self, kind)):,}" for kind in kinds)
        return f"<Model {self.name!r}, FMI {self.fmi_version}, by {self.compiler}; {counts}>"


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """An open-loop run.

    Attributes:
        model: What was simulated.
        table: `time` and every output; for a failed run, the samples before the failure.
        failure: What went wrong, or None.
        ended: The time in seconds at which the model ended the run on purpose, or None.

    Example:
        >>> cosim.simulate("Plants.GasLift.Well", stop=2, step=1).table["time"]
        array([0., 1., 2.])
    """

    model: Model
    table: Samples
    failure: str | None
    ended: float | None = None

    @property
    def units(self) -> dict[str, str]:
        """The unit of each column; empty where none is known."""
        model = self.model
        variables = (*model.parameters, *model.inputs, *model.states, *model.outputs)
        known = {item.name: item.unit or "" for item in variables} | {"time": "s"}
        return {name: known.get(name, "") for name in self.table}


def build(
    model: str | Path,
    *,
    sources: str | Path | Sequence[str | Path] = (),
    libraries: Sequence[str] = (),
    structure: Mapping[str, float] | None = None,
    compiler: str = "auto",
) -> Model:
    """Return a model's FMU and its description, compiling it unless it is cached.

    Args:
        model: A Modelica class name, or the path of an FMU, which is only read.
        sources: Your Modelica files and folders.
        libraries: Installed libraries to load, such as "Modelica".
        structure: Values of parameters that are fixed at compile time.
        compiler: "auto", "openmodelica" or "embedded".

    Example:
        >>> cosim.build("Plants.GasLift.Well").path.suffix
        '.fmu'
    """
    fixed = plain(by_name("structure", structure))
    for name, value in fixed.items():
        if not (is_number(value) or isinstance(value, bool)):
            raise InputError(f"--structure {name}: should be a number, true or false.")
    spec = ModelSpec(model=str(model), structure=fixed)
    files, names = listed("sources", sources), listed("libraries", libraries)
    return _describe(obtain_model(spec, files, names, compiler))


def _describe(file: ModelFile) -> Model:
    fmu = file.fmu
    flags = {
        "directional derivatives": fmu.directional_derivatives,
        "C sources": fmu.has_sources,
        "one instance per process": fmu.single_instance,
        f"a fixed step of {fmu.fixed_step or 0:.10g} s in co-simulation": bool(fmu.fixed_step),
        "running only where its tool is installed": bool(fmu.needs_tool),
    }

    def variables(causality: str) -> tuple[Variable, ...]:
        return tuple(item for item in fmu.variables.values() if item.causality == causality)

    return Model(
        name=fmu.name,
        path=fmu.path,
        compiler=file.tool,
        fmi_version=fmu.fmi_version,
        interfaces=tuple(sorted(fmu.interfaces, reverse=True)),
        platforms=tuple(sorted(fmu.platforms)),
        capabilities=tuple(name for name, present in flags.items() if present),
        inputs=variables("input"),
        outputs=variables("output"),
        parameters=variables("parameter"),
        states=tuple(fmu.variables[name] for name in fmu.states if name in fmu.variables),
        start_time=fmu.start_time,
    )
