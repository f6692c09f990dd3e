"""How each curve looks. An architecture has the same colour in every figure of every report."""

from collections import Counter
from dataclasses import dataclass

from cosim.scenario import Scenario
from cosim.scenario.controller_settings import (
    description_of,
    variants_of,
)

_DASHES = ((), (5, 2), (1, 1.5), (6, 1.5, 1, 1.5), (2.5, 2.5), (6, 1.5, 1, 1.5, 1, 1.5), (11, 2))


@dataclass(frozen=True)
class Style:
    """The look of a curve, and its entry in the legend if it has a label."""

    label: str
    colour: str
    dashes: tuple[float, ...] = ()
    """Lengths of ink and gap, in line widths."""
    width: float = 1.0
    """In points."""
    layer: int = 1
    """Higher layers cover lower ones."""
    minor: bool = False
    """Whether the curve may leave its panel rather than flatten the others."""
    dots: bool = False
    """Whether it is a dot for each value, and no line."""


SIGNAL = Style("", "#4d5b68")
LIMIT = Style("limit", "#222222", dashes=(4, 3), width=0.9, layer=3)
OPTIMUM = Style("true optimum", "#ff6a00", dashes=(3, 1.5), width=1.5, layer=3, minor=True)
TARGET = Style("target", "#222222", dashes=(1, 2.5), width=0.9, layer=3, minor=True)


def controller_styles(scenario: Scenario) -> dict[str, Style]:
    """Return each controller's style. Those that share a colour differ in their dashes."""
    styles = {}
    seen: Counter[str] = Counter()
    for name, spec in scenario.controllers.items():
        description, marked = description_of(spec), variants_of(spec)
        colour = description.variants[marked[0]] if marked else description.colour
        dashes = _DASHES[seen[colour] % len(_DASHES)]
        seen[colour] += 1
        if description.role == "distributed":
            styles[name] = Style(name, colour, dashes, layer=1 + description.in_front)
        else:
            styles[name] = Style(name, colour, dashes, width=0.8, layer=0, minor=True)
    return styles
