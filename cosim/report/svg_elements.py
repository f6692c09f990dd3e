"""The few SVG elements that figures are made of.

Places are given in inches from the top left, and sizes of type and strokes in points. They are
written in thousandths of an inch, which is finer than any printer and needs no decimals.
"""

from collections.abc import Iterable, Iterator
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controllers.interface import Array
from cosim.report.styles import Style

_INCH = 1000
_POINT = _INCH / 72
_FONTS = "Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"


class Box(NamedTuple):
    """A rectangle, in inches."""

    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


def document(width: float, height: float, elements: Iterable[str]) -> str:
    """Return a white sheet with the elements on it, each covering those before."""
    sheet = _element(
        "svg",
        "\n".join(["", rectangle(Box(0, 0, width, height), "#ffffff"), *elements, ""]),
        xmlns="http://www.w3.org/2000/svg",
        width=f"{72 * width:g}pt",
        height=f"{72 * height:g}pt",
        viewBox=f"0 0 {_INCH * width:g} {_INCH * height:g}",
        font_family=_FONTS,
        stroke_linejoin="round",
    )
    return f'<?xml version="1.0" encoding="utf-8"?>\n{sheet}\n'


def clipped(box: Box, elements: Iterable[str]) -> str:
    """Return the elements without what lies outside the box."""
    name = "box-" + "-".join(str(round(_INCH * length)) for length in box)
    outline = _element("clipPath", rectangle(box, "#ffffff"), id=name)
    return outline + _element("g", "\n".join(["", *elements, ""]), clip_path=f"url(#{name})")


def text(
    x: float,
    y: float,
    words: str,
    anchor: str = "start",
    *,
    size: float = 9,
    colour: str | None = None,
    bold: bool = False,
    upwards: bool = False,
) -> str:
    """Return words that have their start, middle or end at a place on their baseline."""
    x, y = round(_INCH * x), round(_INCH * y)
    return words and _element(
        "text",
        escape(words, quote=False),
        x=x,
        y=y,
        text_anchor=anchor,
        font_size=round(_POINT * size),
        font_weight="bold" if bold else None,
        fill=colour,
        transform=f"rotate(-90 {x} {y})" if upwards else None,
    )


def rectangle(box: Box, colour: str, opacity: float | None = None, edge: float = 0.0) -> str:
    """Return a filled box, with an edge that is so many points wide."""
    x, y, width, height = (round(_INCH * length) for length in box)
    outline = f"M{x} {y}h{width}v{height}h{-width}z"  # a <rect> of no width would not be drawn
    stroke = {"stroke": colour, "stroke_width": round(_POINT * edge)} if edge else {}
    return _element("path", d=outline, fill=colour, opacity=opacity, **stroke)


def line(x: ArrayLike, y: ArrayLike, style: Style) -> str:
    """Return a line through the points, with a gap at each that is not finite."""
    width = _POINT * style.width
    return _element(
        "path",
        d="".join(map(_steps, _stretches(x, y))),
        fill="none",
        stroke=style.colour,
        stroke_width=round(width, 1),
        stroke_dasharray=" ".join(f"{length * width:.0f}" for length in style.dashes) or None,
    )


def band(x: Array, lower: Array, upper: Array, colour: str, opacity: float) -> str:
    """Return the area between two lines."""
    outlines = (np.vstack([part[:, :2], part[::-1, ::2]]) for part in _stretches(x, lower, upper))
    return _element("path", d="".join(map(_steps, outlines)), fill=colour, opacity=opacity)


def dots(x: Array, y: Array, colour: str, size: float, opacity: float) -> str:
    """Return dots as strokes of no length, which take a third of the bytes of circles."""
    return _element(
        "path",
        d="".join(f"M{x} {y}h0" for part in _stretches(x, y) for x, y in part.tolist()),
        stroke=colour,
        stroke_width=round(_POINT * size),
        stroke_linecap="round",
        opacity=opacity,
    )


def _stretches(*coordinates: ArrayLike) -> Iterator[np.ndarray]:
    """Yield each unbroken series of finite points, with a row for each point."""
    points = np.rint(_INCH * np.column_stack(coordinates))
    changes = np.diff(np.isfinite(points).all(axis=1), prepend=False, append=False)
    for start, end in np.flatnonzero(changes).reshape(-1, 2):
        yield points[start:end].astype(int)


def _steps(points: np.ndarray) -> str:
    """Return path data that gives each point relative to the one before, which is shortest."""
    steps = np.diff(points, axis=0).ravel().tolist()
    return "M{} {}".format(*points[0]) + "l" * bool(steps) + " ".join(map(str, steps))


def _element(tag: str, markup: str = "", /, **attributes: object) -> str:
    given = "".join(
        f' {name.replace("_", "-")}="{escape(str(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{given}>{markup}</{tag}>" if markup else f"<{tag}{given}/>"
