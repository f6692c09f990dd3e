"""One file for each control architecture: its law, its description and its tuning rule."""

import importlib
import pkgutil

from controllers.description import own_description
from controllers.elements.architecture import Architecture

ARCHITECTURES: dict[str, type[Architecture]] = {
    file.name: item
    for file in pkgutil.iter_modules(__path__)
    for item in vars(importlib.import_module(f"{__name__}.{file.name}")).values()
    if isinstance(item, type) and item.__module__.endswith(f".{file.name}")
    if own_description(item)
}
"""By the name of the file, which is also its name in a scenario."""
