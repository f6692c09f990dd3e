"""Build an FMU with OpenModelica."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from cosim.compilers.request import Request
from cosim.errors import InputError

HOW_TO_INSTALL = "install it from https://openmodelica.org/download, and put omc on the PATH"


def find_omc() -> Path | None:
    return None


def version() -> str:
    raise InputError(f"OpenModelica was not found; {HOW_TO_INSTALL}")


def library_stamps(libraries: Sequence[str]) -> list[str]:
    return []


def build(request: Request, folder: Path) -> Path:
    raise InputError(f"OpenModelica was not found; {HOW_TO_INSTALL}")
