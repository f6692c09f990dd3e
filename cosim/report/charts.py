"""What a figure shows, as plain data. `drawing` makes SVG of it, and `interactive` a plot."""

from collections.abc import Sequence
from dataclasses import dataclass

from controllers.interface import Array
from cosim.report.styles import Style


@dataclass(frozen=True)
class Curve:
    """Values over time in seconds. What is not finite leaves a gap."""

    time: Array
    values: Array
    style: Style
    bands: Sequence[tuple[Array, Array]] = ()
    """Lower and upper edges of shaded ranges around the values, the widest first."""
    notes: Sequence[str] = ()
    """What to tell of each point when the pointer rests on it."""


@dataclass(frozen=True)
class Span:
    """A stretch of time that is shaded behind the curves, such as a fault's."""

    start: float
    end: float
    """In seconds. It may lie beyond the end of the chart."""
    label: str
    """Spans of one panel that share a label show it once."""
    colour: str = "#b97c00"


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    title: str
    unit: str
    curves: Sequence[Curve]
    spiky: bool = False
    """Whether brief excursions of any curve may leave the panel, as an estimate's first do."""
    spans: Sequence[Span] = ()
    description: str = ""
    """What the variable in the title is, in words."""
    across: str = ""
    """The label of a horizontal axis that is not time. Its values are then the curves' `time`."""


@dataclass(frozen=True)
class Chart:
    """Panels on one time axis, under one legend."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    duration: float
    """The length of the time axis, in seconds."""
    panels: Sequence[Panel]
    columns: int = 1
    """Panels side by side, where the page is wide enough."""
    clock: str = ""
    """The charts of a page that have the same clock zoom together."""
    start: float = 0.0
    """Where the time axis begins, in seconds."""
