"""Build an FMU with the embedded compiler. Importing this module loads CasADi."""

import sys
import uuid
import zipfile
from pathlib import Path

import fmpy

from cosim.compilers.cache import digest
from cosim.compilers.embedded import RUNTIME
from cosim.compilers.embedded.codegen import model_header
from cosim.compilers.embedded.description import model_description
from cosim.compilers.embedded.flatten import FlatModel
from cosim.compilers.embedded.ode import Ode
from cosim.compilers.embedded.refusals import PlacedError, UnsupportedError
from cosim.compilers.embedded.slots import Slots
from cosim.compilers.embedded.syntax.tree import Definition
from cosim.compilers.native import LIBRARY_SUFFIX, compile_library
from cosim.compilers.request import DEFAULT_TOLERANCE, Request
from cosim.errors import BuildError

_FMI_HEADERS = Path(fmpy.__file__).parent / "c-code"
# Unroll the solver's short loops. Vector loads would stall on the single numbers just stored.
_FLAGS = ["-O3", "-fno-tree-vectorize"]
_DEEPEST_STACK = 4000  # frames; each call of a Modelica function takes about 30


def translate(request: Request) -> tuple[Definition, Ode]:
    """Return the model's class, and its equations in the order of solving."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST_STACK))
    place: object = request.model
    try:
        model = FlatModel(request)
        place = model.definition.place
        return model.definition, Ode(model.dae())
    except PlacedError:
        raise
    except RecursionError:
        refusal = UnsupportedError("definitions that are circular or this deeply nested")
        raise BuildError(f"{place}: {refusal}") from None
    except BuildError as error:
        raise BuildError(f"{place}: {error}") from None
    finally:
        sys.setrecursionlimit(limit)


def build(request: Request, version: str, folder: Path) -> Path:
    """Build the FMU in the empty `folder`, and return it."""
    model, ode = translate(request)
    slots = Slots(ode)
    experiment = {"Tolerance": DEFAULT_TOLERANCE} | {
        name.removeprefix("experiment."): number for name, number in model.annotation.items()
    }
    guid = f"{{{uuid.UUID(digest([version, *request.ingredients()])[:32])}}}"
    code = model_header(ode, slots, guid, experiment["Tolerance"])
    (folder / "model.h").write_text(code, encoding="ascii")
    library = compile_library([RUNTIME / "fmi2.c"], [folder, _FMI_HEADERS], folder, _FLAGS)

    identifier = request.identifier
    header = {
        "modelName": request.model,
        "guid": guid,
        "description": model.description,
        "generationTool": f"dfoc embedded compiler {version}",
    }
    files = {
        "modelDescription.xml": model_description(ode, slots, header, identifier, experiment),
        f"binaries/{fmpy.platform}/{identifier}{LIBRARY_SUFFIX}": library.read_bytes(),
    }
    fmu = folder / "model.fmu"
    with zipfile.ZipFile(fmu, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, so that equal builds give equal bytes
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return fmu
