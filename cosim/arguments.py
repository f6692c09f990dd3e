"""What a script or a notebook passes, turned into what a scenario file would hold."""

import copy
import datetime
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cosim.errors import InputError


def plain(value: Any, sparing: str | None = None) -> Any:
    """Return a copy made of Python's own numbers, strings, lists and dictionaries.

    Whatever has no such form comes back as it is, for the caller's checks to refuse. So does what
    a dictionary holds under the key `sparing`.
    """
    if isinstance(value, np.timedelta64):  # first, since NumPy counts it as an integer
        return f"{value / np.timedelta64(1, 's')} s"
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, np.floating):
        return float(str(value))  # by its digits, or a float32 step of 0.1 would be 0.100000001
    if isinstance(value, np.integer | np.bool_ | np.str_):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {
            plain(key): copy.deepcopy(item) if key == sparing else plain(item, sparing)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple | range):
        return [plain(item, sparing) for item in value]
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        array = np.asarray(value)
        return [plain(row) for row in array] if array.ndim else plain(array[()])
    return value


def listed(argument: str, given: Any) -> list[str]:
    """Return names or paths as a list, where one alone stands for a list of one."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items = [] if given is None else plain(list(given) if several else [given])
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{argument}: should be a name or a list of names, not {given!r:.60}.")
    return [item for item in items if item or several]


def by_name(argument: str, given: Any) -> dict[str, Any]:
    """Return the values of a dictionary or a pandas Series, by name."""
    if given is not None and not (hasattr(given, "keys") and all(map(_is_text, given.keys()))):
        raise InputError(f"{argument}: should be a dictionary by name, not {given!r:.60}.")
    return {} if given is None else {str(key): item for key, item in dict(given).items()}


def whole_number(argument: str, given: Any) -> int:
    """Return a count, which may come as 1e3 or as a NumPy number."""
    number = plain(given)
    if type(number) not in (int, float) or number % 1 != 0:
        raise InputError(f"{argument}: should be a whole number, not {given!r:.60}.")
    return int(number)


def _is_text(value: object) -> bool:
    return isinstance(value, str)
