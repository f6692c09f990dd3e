"""Converting between units of which an FMU may have its own definitions."""

import math
import warnings
from collections.abc import Mapping

from cosim.errors import DfocWarning, InputError
from cosim.fmi.description import BaseUnit
from cosim.units import conversion


def defined_conversion(
    source: str, target: str, definitions: Mapping[str, BaseUnit], *, relative: bool = False
) -> tuple[float, float]:
    """Return (scale, offset) as `conversion` does, by the definitions where the names fail.

    Names come first, because exporters get definitions wrong: a real one has L/min 36 times too
    large. A `relative` quantity is a difference, which takes no offset.
    """
    defined = _by_definitions(source, target, definitions) if source != target else None
    try:
        scale, offset = conversion(source, target)
    except InputError:
        if defined is None:
            raise
        scale, offset = defined
    if defined and not math.isclose(defined[0], scale, rel_tol=1e-4):
        warnings.warn(
            f"1 {source} is {scale:.7g} {target} by the usual meanings, which dfoc follows, but "
            f"{defined[0]:.7g} {target} by the FMU's definitions. If the FMU is right, give values "
            "in its own unit, or give a `scale` under `names`.",
            DfocWarning,
            stacklevel=1,
        )
    return scale, 0.0 if relative else offset


def _by_definitions(
    source: str, target: str, definitions: Mapping[str, BaseUnit]
) -> tuple[float, float] | None:
    old, new = (definitions.get(unit) or BaseUnit(unit, 1.0, 0.0) for unit in (source, target))
    try:
        scale, offset = conversion(old.si, new.si)
    except InputError:
        return None
    return (
        scale * old.factor / new.factor,
        (scale * old.offset + offset - new.offset) / new.factor,
    )
