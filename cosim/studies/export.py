"""Exporting a controller as C or as an FMU, checked against `deploy`."""

import functools
import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from cosim.compilers.native import compile_library
from cosim.errors import BuildError, DfocWarning, InputError, SimulationError, suggest
from cosim.files import staged
from cosim.master.assembly.assembly import Assembly, assemble
from cosim.master.processes.pool import Workers
from cosim.scenario import Scenario, with_settings
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.file_paths import is_fmu
from cosim.scenario.problems import refuse
from cosim.scenario.schema.control import NetworkSpec
from cosim.scenario.schema.estimation import EkfSpec
from cosim.studies.preparation import ScenarioLike, as_scenario, make_ready, with_controllers

# With how their C is compiled. More optimising takes several times as long, for the same bits.
_TARGETS = {"c": "-O0", "fmu": "-Og"}
_C_HEADERS = ("math", "stddef", "stdint", "stdio", "stdlib", "string")


@dataclass(frozen=True)
class Export:
    """A controller that runs without Python. `save` writes it.

    Attributes:
        to: "c" or "fmu".
        prefix: Of its files, and of every name in C.
        files: Their contents, by name.
        tuning_hash: Names the tuning, as `dfoc rig run` does.
        samples: How long the run with faults was that it replayed.
        difference: The largest from `deploy` in that run, relative to each result's size.

    Example:
        >>> sorted(cosim.export_controller("gas-lift", "naive", prefix="rig").files)
        ['rig.c', 'rig.h', 'rig_self_test.c']
    """

    to: str
    prefix: str
    files: dict[str, bytes] = field(repr=False)
    tuning_hash: str
    samples: int
    difference: float


def export_controller(
    scenario: ScenarioLike,
    controller: str,
    *,
    to: Literal["c", "fmu"] = "c",
    prefix: str | None = None,
) -> Export:
    """Return what `deploy` runs as C99 or as an FMU, having checked that the two agree.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one.
        controller: The name of one of its controllers.
        to: "c" for a header, the code and a self-test; "fmu" for FMI 2 co-simulation.
        prefix: Of the files and of every name in C. Default: the scenario's and the controller's.

    Raises:
        InputError: A part of the controller cannot be exported.
        BuildError: The C did not compile, or it differs from `deploy` by more than 1e-9.
        SimulationError: The plants gave no run to check that on.

    Example:
        >>> cosim.save(cosim.export_controller("gas-lift", "dual", to="fmu"), "dual.fmu").name
        'dual.fmu'
    """
    # These load CasADi.
    from cosim.export import fmu, replay
    from cosim.export.controller import trace
    from cosim.export.signature import Signature
    from cosim.export.sources import Sources

    if to not in _TARGETS:
        raise InputError(f"cannot export to '{to}'; {suggest(str(to), _TARGETS)}")
    chosen = with_controllers(as_scenario(scenario), [controller])
    prefix = _checked_prefix(prefix, chosen, controller)
    refuse(chosen.origin, _obstacles(ControllerSettings(chosen, controller)))
    # The workers end first, since Windows cannot remove a library that is loaded.
    with (
        tempfile.TemporaryDirectory(prefix="dfoc-") as scratch,
        Workers(1, timeout=chosen.timeout) as pool,
    ):
        plants = make_ready(assemble(chosen), pool)
        estimators = _estimators(plants.scenario)
        sources = Sources(signature := Signature(estimators, controller), prefix)
        code, main = sources.controller(trace(estimators, controller)), f"{prefix}.c"
        if to == "fmu":
            description = fmu.model_description(sources, guid := fmu.guid_of(code))
            code, main = code | fmu.wrapper(sources, guid), f"{prefix}_fmu.c"
        for name, text in code.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        library = compile_library([Path(scratch, main)], [], Path(scratch), [_TARGETS[to]])
        reference = pool.call(functools.partial(replay.simulate, plants, estimators, controller))
        _check_coverage(chosen, reference.has_controlled, reference.failure)
        samples, layout = reference.samples, signature.result
        found = pool.call(lambda _: replay.run_library(library, prefix, samples, layout))
        difference, where = replay.difference(reference, found, signature)
        if where:
            raise BuildError(
                f"{chosen.origin}: controllers.{controller} was not exported: its C differs from "
                f"`deploy` by {difference:.2g} in a run with faults, {where}. The limit is "
                f"{replay.TOLERANCE:g}. Run this controller with `deploy` instead."
            )
        if to == "fmu":
            files = {f"{prefix}.fmu": fmu.archive(prefix, description, code, library)}
        else:
            files = {
                name: text.encode() for name, text in (code | sources.self_test(reference)).items()
            }
    return Export(to, prefix, files, signature.hash, len(samples), difference)


def save_export(export: Export, path: Path, force: bool) -> Path:
    """Write into the folder `path`, or to that .fmu file. Return the header or the FMU."""
    folder, files = path, export.files
    if path.suffix.lower() == ".fmu" and export.to == "fmu":
        folder, files = path.parent, {path.name: files[f"{export.prefix}.fmu"]}
    elif path.suffix.lower() in (".fmu", ".c", ".h"):
        wanted = "a folder, as C is three files" if export.to == "c" else "a folder or an .fmu file"
        raise InputError(f"{path}: cannot write there. Give --out {wanted}.")
    with staged(folder, replace=force) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content)
    return folder / next(iter(files))


def _checked_prefix(given: str | None, scenario: Scenario, controller: str) -> str:
    from cosim.export.sources import identifier

    if given is None:
        name = identifier(f"{Path(scenario.origin).stem} {controller}").lower()
        return name if name[:1].isalpha() else f"dfoc_{name}"
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", str(given)):
        raise InputError(
            f"the prefix {given!r} is no name in C. "
            "Use a letter, then letters, digits and underscores."
        )
    if given.lower() in _C_HEADERS:
        raise InputError(
            f"with the prefix {given!r}, the header would hide C's own. Choose another."
        )
    return given


def _check_coverage(scenario: Scenario, has_controlled: bool, failure: str) -> None:
    if not has_controlled:
        raise SimulationError(
            f"{scenario.origin}: an export is checked on a simulated run, in which some unit was "
            f"never controlled: {failure or 'its readings were never good'}. See `dfoc run`."
        )
    if failure:
        message = f"in the run that checks the export, {failure}. It had no readings after that."
        warnings.warn(f"{scenario.origin}: {message}", DfocWarning, stacklevel=3)


def _obstacles(settings: ControllerSettings) -> Iterator[str]:
    """Yield what is known not to export. The tracer names whatever else it cannot translate."""
    if settings.description.role == "optimiser":
        yield (
            f"{settings.place}: {settings.description.title} solves a program of no fixed size at "
            "each update, so it cannot be exported. Run it with `deploy`, or choose dual or primal."
        )
    for key, network in settings.values.items():
        if isinstance(network, NetworkSpec):
            for fault in network.model_dump(exclude={"graph"}, exclude_defaults=True):
                yield (
                    f"{settings.place}.{key}.{fault}: an export would go on simulating this fault. "
                    f"Leave it out, as with --set {settings.place}.{key}.{fault}="
                    + ("[]" if fault == "outages" else "0")
                )
    for name, unit in settings.scenario.subsystems.items():
        spec, place = unit.estimator, f"subsystems.{name}.estimator"
        if isinstance(spec, EkfSpec) and is_fmu(spec.model):
            yield (
                f"{place}.model: {spec.model} is compiled, so its equations cannot be exported. "
                "Give the Modelica model."
            )


def _estimators(scenario: Scenario) -> Assembly:
    """Return the scenario with its filters' models as they are exported."""
    try:
        return assemble(with_settings(scenario, {"compiler": "embedded"}), simulated=False)
    except BuildError as error:
        raise BuildError(
            f"{scenario.origin}: an export takes the estimators' models from the embedded "
            f"compiler, which cannot build one of them.\n{error}"
        ) from None
