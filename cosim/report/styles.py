"""How each curve looks. An architecture has the same colour in every figure of every report."""

from collections import Counter
from dataclasses import dataclass

from cosim.scenario import Scenario

COLOURS = {
    "primal": "#0b66c3",
    "dual": "#d62728",
    "backoff": "#e8b000",
    "override": "#8e3bb5",
    "rto": "#000000",
    "naive": "#969696",
    "exchange": "#1a9850",
    "projected": "#17b4cf",
    "peer": "#8c564b",
    "custom": "#ef6fb5",
}
_BENCHMARKS = ("naive", "rto")
_IN_FRONT = ("primal", "dual", "backoff", "override")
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


SIGNAL = Style("", "#4d5b68")
LIMIT = Style("limit", "#222222", dashes=(4, 3), width=0.9, layer=3)
TARGET = Style("target", "#222222", dashes=(1, 2.5), width=0.9, layer=3, minor=True)


def controller_styles(scenario: Scenario) -> dict[str, Style]:
    """Return each controller's style. Those that share a colour differ in their dashes."""
    styles = {}
    seen: Counter[str] = Counter()
    for name, spec in scenario.controllers.items():
        family: str = spec.architecture
        if spec.architecture == "dual":
            amounts = spec.backoff.values() if isinstance(spec.backoff, dict) else [spec.backoff]
            family = "backoff" if any(amounts) else family
        dashes = _DASHES[seen[family] % len(_DASHES)]
        seen[family] += 1
        if family in _BENCHMARKS:
            styles[name] = Style(name, COLOURS[family], dashes, width=0.8, layer=0, minor=True)
        else:
            styles[name] = Style(name, COLOURS[family], dashes, layer=1 + (family in _IN_FRONT))
    return styles
