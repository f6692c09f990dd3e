"""Make `controllers` mean dfoc's package, even beside a user's own controllers.py."""

import importlib.machinery
import importlib.util
import sys
import warnings
from pathlib import Path

from cosim.errors import DfocWarning

NAME_CLASH = "dfoc needs the module name 'controllers'"


def claim_name() -> None:
    """If another module answers to the name, put dfoc's in its place and say so."""
    ours = importlib.machinery.PathFinder.find_spec("controllers", [str(Path(__file__).parents[1])])
    if "controllers" in sys.modules:
        found = getattr(sys.modules["controllers"], "__spec__", None)
    else:
        found = importlib.util.find_spec("controllers")
    if not (ours and ours.loader and found) or _place(found) == _place(ours):
        return
    for name in [name for name in sys.modules if name.partition(".")[0] == "controllers"]:
        del sys.modules[name]
    module = sys.modules["controllers"] = importlib.util.module_from_spec(ours)
    ours.loader.exec_module(module)
    warnings.warn(
        f"{NAME_CLASH}, which {_place(found)} also has. From here on, `import controllers` gives "
        "dfoc's. Rename yours to use both.",
        DfocWarning,
        stacklevel=1,
    )


def _place(spec: importlib.machinery.ModuleSpec) -> Path:
    """Return a package's folder, or a module's file."""
    return Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).resolve()
