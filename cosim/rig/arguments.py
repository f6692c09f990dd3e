"""What a user's loop passes to a deployment, checked and put in order."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllers.interface import Array, Mask
from cosim.errors import InputError
from cosim.scenario import Scenario
from cosim.scenario.problems import refuse, unknown


def numbers(
    origin: str,
    what: str,
    given: Mapping[str, float | None],
    names: Sequence[str],
    *,
    complete: bool = False,
) -> Array:
    """Return a value, or NaN, for each name. Only a `complete` table may have further names."""
    if complete and (missing := [name for name in names if name not in given]):
        raise InputError(
            f"{origin}: the readings lack {', '.join(missing[:12])}. "
            "Give every name in `readings`, with NaN for one that is missing now."
        )
    if not complete:
        refuse(
            origin,
            [unknown("applied", "input", x, names) for x in sorted(set(given.keys()) - set(names))],
        )
    values = np.empty(len(names))
    for index, name in enumerate(names):
        try:
            values[index] = np.nan if (value := given.get(name)) is None else float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"the {what} {name} is {given[name]!r:.40}. Give a number, or None."
            ) from None
    return values


def manual_units(scenario: Scenario, automatic: Mapping[str, bool] | None) -> Mask | None:
    """Return (1, units), true for those that are not in automatic; None if all are."""
    if not automatic:
        return None
    units, manual = scenario.unit_names, set[str]()
    for name, is_automatic in automatic.items():
        if name not in scenario.subsystems and name not in units:
            refuse(scenario.origin, [unknown("automatic", "unit", name, units)])
        if is_automatic not in (True, False):
            raise InputError(f"automatic: {name} is {is_automatic!r:.40}. Give True or False.")
        manual.update(() if is_automatic else scenario.members(name))
    return np.array([[unit in manual for unit in units]]) if manual else None
