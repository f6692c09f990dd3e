"""Build an FMU with OpenModelica.

omc works on copies of the sources under names of our own, so its commands hold no user's path.
"""

import json
import os
import shutil
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from cosim.compilers.openmodelica import data_files, libraries
from cosim.compilers.openmodelica.messages import explain
from cosim.compilers.processes import cores, error_lines, run_tool
from cosim.compilers.request import WRAPPER, Request
from cosim.errors import BuildError

_DRIVER = Path(__file__).with_name("driver.py")
_SCRIPT, _MESSAGES = "build.mos", "messages.txt"

# Each equation and accessor is an exported function, which Linux would call through a table and
# never inline. None of these flags changes a result.
_CFLAGS = "-fno-semantic-interposition -fno-plt -fno-math-errno -fno-tree-vectorize"
_LDFLAGS = "-Wl,-Bsymbolic-functions"
_HEADERS = Path(__file__).with_name("include")  # which wrap the system's


def build(request: Request, omc: Path, folder: Path) -> Path:
    """Build the FMU in the empty `folder`, and return it."""
    _check_tools(folder)
    staged = request.stage(folder)
    data_files.copy_beside_sources(request, staged, folder)
    wrapper = folder / f"{WRAPPER}.mo"
    # Short, since `extends` would lose the modifiers of a model that is short: short_classes.py.
    wrapper.write_text(request.wrapper(short=True), encoding="utf-8")
    files = [file.relative_to(folder).as_posix() for file in [*staged.main_files, wrapper]]
    (folder / _SCRIPT).write_text(_script(request, files), encoding="utf-8")

    mode = "serve" if _may_serve() else "batch"
    outcome = run_tool(
        [sys.executable, "-P", str(_DRIVER), str(omc), _SCRIPT, mode, str(os.getpid())],
        folder,
        name="omc",
        environment=libraries.offline_environment(folder / "home") | _for_speed(),
    )
    # omc exits with 0 after a failed build, and leaves no messages if it crashed.
    exported, messages = folder / f"{request.identifier}.fmu", folder / _MESSAGES
    if messages.exists() and zipfile.is_zipfile(exported):
        return _mended(exported, request)
    log = messages.read_text("utf-8", "replace") if messages.exists() else ""
    cause = explain(log, request, staged) or (
        f"{request.place}: omc ended with status {outcome.returncode} and made no FMU:\n"
        + staged.restore_paths(error_lines(log + outcome.stdout))
    )
    raise BuildError("\n".join([cause, *libraries.missing(request)]))


def _for_speed() -> dict[str, str]:
    """Return the variables that make a faster binary, with the user's own values kept."""
    if sys.platform != "linux":
        return {}
    ours = ("CFLAGS", _CFLAGS, " "), ("LDFLAGS", _LDFLAGS, " "), ("CPATH", str(_HEADERS), ":")
    return {
        name: joint.join(filter(None, [value, os.environ.get(name)])) for name, value, joint in ours
    }


def _may_serve() -> bool:
    return sys.platform == "win32" or os.geteuid() != 0


def _check_tools(folder: Path) -> None:
    if odd := set(str(folder)) & set("'\";$"):
        raise BuildError(
            f"cmake cannot build in {folder.parent}, which has {min(odd)} in its path; "
            "set TMPDIR to another folder"
        )
    # On Windows, OpenModelica brings its own.
    tools = [] if sys.platform == "win32" else ["cmake", "make", "zip"]
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise BuildError(
            f"OpenModelica needs {' and '.join(missing)} on the PATH to build an FMU; "
            "install what is missing, or use --compiler embedded"
        )


def _script(request: Request, files: list[str]) -> str:
    # We load what the files use, since omc would also look for libraries that are among them.
    loads = [f'loadFile("{file}", uses=false)' for file in files]
    loads += [
        f"if isPackage({name}) then true else loadModel({name}, {{{json.dumps(versions)[1:-1]}}})"
        for name, versions in libraries.to_load(request).items()
    ]
    lines = [
        # Without these, co-simulation is explicit Euler, make starts a job for every file, and
        # protected variables are hidden, which the embedded compiler shows.
        f'setCommandLineOptions("--fmiFlags=s:cvode --numProcs={cores()} --fmiFilter=internal");',
        "dfocLoaded := true;",
        *(f"if dfocLoaded then dfocLoaded := {load}; end if;" for load in loads),
        f'if dfocLoaded then buildModelFMU({WRAPPER}, version="2.0", fmuType="me_cs", '
        f'fileNamePrefix="{request.identifier}", platforms={{"static"}}); end if;',
        "dfocMessages := getErrorString();",  # as an argument, it would come back empty
        f'writeFile("{_MESSAGES}", dfocMessages);',
    ]
    return "\n".join(lines) + "\n"


def _mended(exported: Path, request: Request) -> Path:
    """Return a copy of the FMU with its model description corrected."""
    fmu = exported.with_name("mended.zip")
    with zipfile.ZipFile(exported) as old, zipfile.ZipFile(fmu, "w") as new:
        for entry in old.infolist():
            content = old.read(entry)
            is_description = entry.filename == "modelDescription.xml"
            new.writestr(entry, _description(content, request) if is_description else content)
    return fmu


def _description(xml: bytes, request: Request) -> bytes:
    root = ElementTree.fromstring(xml)
    root.set("modelName", request.model)  # in place of the wrapper's
    root.set("description", request.description())
    # omc lists the derivative of an output twice, and importers count the states by this list.
    for section in root.iterfind("ModelStructure/Derivatives"):
        section[:] = list({unknown.get("index"): unknown for unknown in section}.values())
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))
