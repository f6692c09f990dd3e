"""Build an FMU with the embedded compiler. Importing this module loads rumoca and CasADi."""

import uuid
import zipfile
from pathlib import Path

import fmpy

from cosim.compilers.cache import digest
from cosim.compilers.embedded.arrays import UnsupportedError
from cosim.compilers.embedded.codegen import model_header
from cosim.compilers.embedded.description import model_description
from cosim.compilers.embedded.flatten import FlatModel
from cosim.compilers.embedded.layout import Layout
from cosim.compilers.embedded.ode import Ode
from cosim.compilers.embedded.places import PlacedError
from cosim.compilers.embedded.system import System
from cosim.compilers.native import LIBRARY_SUFFIX, compile_library
from cosim.compilers.request import Request
from cosim.errors import BuildError

_RUNTIME = Path(__file__).parent / "runtime" / "fmi2.c"
_FMI_HEADERS = Path(fmpy.__file__).parent / "c-code"


def build(request: Request, version: str, folder: Path) -> Path:
    """Build the FMU in the empty `folder`, and return it."""
    try:
        ode = Ode(System(FlatModel(request, folder)))
    except PlacedError:
        raise
    except RecursionError:
        refusal = UnsupportedError("expressions that are this long or deeply nested")
        raise BuildError(f"{request.place}: {refusal}") from None
    except BuildError as error:
        raise BuildError(f"{request.place}: {error}") from None
    layout = Layout(ode)
    experiment = request.experiment()
    guid = f"{{{uuid.UUID(digest([version, *request.ingredients()])[:32])}}}"
    code = model_header(ode, layout, guid, experiment["Tolerance"])
    (folder / "model.h").write_text(code, encoding="ascii")
    library = compile_library([_RUNTIME], [folder, _FMI_HEADERS], folder)

    identifier = request.identifier
    header = {
        "modelName": request.model,
        "guid": guid,
        "description": request.description(),
        "generationTool": f"dfoc embedded compiler {version}",
    }
    files = {
        "modelDescription.xml": model_description(ode, layout, header, identifier, experiment),
        f"binaries/{fmpy.platform}/{identifier}{LIBRARY_SUFFIX}": library.read_bytes(),
    }
    fmu = folder / "model.fmu"
    with zipfile.ZipFile(fmu, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, so that equal builds give equal bytes
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return fmu
