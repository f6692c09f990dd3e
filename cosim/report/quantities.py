"""Numbers and units as a reader wants to see them."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from cosim.units import seconds_per

_MOST_DIGITS = 7  # further digits are the solvers' noise
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_EXPONENTS = {"n": -9, "µ": -6, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXES = {  # those in common use
    **dict.fromkeys(("W", "Wh", "J", "N", "V", "A", "Hz", "Ohm"), ("µ", "m", "", "k", "M", "G")),
    **dict.fromkeys(("g", "mol"), ("µ", "m", "", "k")),
    "Pa": ("m", "", "k", "M", "G"),
    "m": ("n", "µ", "m", "", "k"),
    "L": ("µ", "m", ""),
}
# Only a first factor with no power: a thousand m3 are not a km3.
_PREFIXABLE = re.compile(rf"([nµumkMG]?)({'|'.join(_PREFIXES)})((?:[/.·].*)?)")


class Scale(NamedTuple):
    """A unit to show, and the seconds to divide by to reach it."""

    unit: str
    seconds: float


def time_scale(duration: float) -> Scale:
    """Return the unit in which a span of `duration` seconds reads best."""
    for unit, shortest in (("d", 21), ("h", 3), ("min", 5), ("s", 1)):
        if duration >= shortest * seconds_per(unit):
            return Scale(unit, seconds_per(unit))
    return Scale("ms", seconds_per("ms"))


def integral_scale(unit: str, duration: float) -> Scale:
    """Return the unit for the integral of a rate: sL for sL/min, kWh for kW over a week."""
    amount, _, per = unit.rpartition("/")
    if amount and per in ("s", "min", "h", "d"):
        return Scale(unit_text(amount), seconds_per(per))
    if power := re.fullmatch(r"([mkMG]?)W", unit):
        return Scale(f"{unit}h", 3600.0) if duration >= 3600 else Scale(f"{power[1]}J", 1.0)
    time, rate = time_scale(duration), unit_text(unit)
    if "/" in rate:
        rate = f"({rate})"
    return Scale(f"{rate}·{time.unit}" if rate else time.unit, time.seconds)


def unit_text(unit: str) -> str:
    """Typeset a unit: W/m2 gives W/m², degC gives °C, and a pure number's unit is empty."""
    unit = re.sub(r"deg([CF])\b", r"°\1", unit).replace("W.h", "Wh").replace(".", "·")
    # Only after a short symbol, so that the 2 of kgCO2 is not taken for a power.
    power = r"\b([A-Za-z]|[a-zμ][A-Za-z])\^?(-?\d)\b"
    unit = re.sub(power, lambda found: found[1] + found[2].translate(_SUPERSCRIPTS), unit)
    return "" if unit == "1" else unit


def with_prefix(unit: str, size: float) -> tuple[str, float]:
    """Return the unit in which values up to `size` read best, and the factor that leads to it."""
    found = _PREFIXABLE.fullmatch(unit)
    if not found or 0.1 <= size < 2000 or not 1e-12 < size < 1e15:
        return unit, 1.0
    given, symbol, rest = found.groups()
    if given not in ("u", *_PREFIXES[symbol]):  # such as ML, which may be anything
        return unit, 1.0
    factors = {new: 10.0 ** (_EXPONENTS[given] - _EXPONENTS[new]) for new in _PREFIXES[symbol]}
    fitting = [new for new, factor in factors.items() if size * factor >= 1]
    prefix = fitting[-1] if fitting else next(iter(factors))
    return prefix + symbol + rest, factors[prefix]


def labelled(name: str, unit: str, separator: str = " ") -> str:
    """Return a heading or an axis label, with its unit in brackets if it has one."""
    return f"{name}{separator}[{unit_text(unit)}]" if unit_text(unit) else name


def number(value: float, digits: int = 3) -> str:
    """Write at least `digits` significant digits, with an exponent only for extremes."""
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    exponent = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """Write a number with its unit."""
    return f"{number(value, digits)} {unit_text(unit)}".rstrip()


def telling_digits(values: Sequence[float]) -> int:
    """Return the significant digits that tell the values apart: four or more."""

    def distinct(digits: int) -> int:
        return len({number(value, digits) for value in values})

    return next(n for n in range(4, _MOST_DIGITS + 1) if distinct(n) == distinct(_MOST_DIGITS))


def duration_text(duration: float) -> str:
    """Write a span of seconds in the unit that suits it."""
    scale = time_scale(duration)
    return f"{duration / scale.seconds:.6g} {scale.unit}"


def listing(items: Sequence[str], most: int = 8) -> str:
    """Write "a, b and c", and count those beyond the first `most`."""
    *first, last = [*items[:most], f"{len(items) - most} more"] if len(items) > most else items
    return f"{', '.join(first)} and {last}" if first else last
