"""Conversion between units as Modelica, FMI and people spell them, and durations such as "5 min".

Unit strings come from files, so the small grammar here splits them into symbols and whole powers.
pint only ever looks up one symbol: its own parser evaluates arithmetic, such as 9**9**9.
"""

import functools
import math
import re
from collections import Counter
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.unit_spellings import GAS_VOLUMES, PRESSURES, standard, tidied

_ATMOSPHERE = 101325.0  # Pa, the zero of a gauge pressure
_GAS_CONSTANT = 8.314462618  # J/(mol.K)
_LONGEST_UNIT = 64  # characters

_SECONDS = {
    name: size
    for names, size in [
        ("ns nanosecond nanoseconds", 1e-9),
        ("us μs microsecond microseconds", 1e-6),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("s sec secs second seconds sekunden sekunder secondes segundos", 1.0),
        ("min mins minute minutes minuten minutter minutos", 60.0),
        ("h hr hrs hour hours stunden heures horas", 3600.0),
        ("d day days", 86400.0),
        ("week weeks", 604800.0),
    ]
    for name in names.split()
}
_GAUGES = {f"{name}g": name for name in PRESSURES}
_WATER = {"mmH2O": 1, "cmH2O": 10, "mH2O": 1000, "inH2O": 25.4, "ftH2O": 304.8}  # mm of it
_SYMBOL = re.compile(r"(?i:[a-z]{1,2}H2Og?|(?:k?[SN]m3|m3n|Am3)\b)|M3\b|(?:[^\W\d]|[%°$€£])+|1")
_CONDITIONS = re.compile(r"([-+]?\d+(?:\.\d*)?) ?([^,]+?)(?:, ?(\d+(?:\.\d*)?) ?(.+))?")
_POWER = re.compile(r"\^\(([+-]?\d)\)|\^?([+-]?\d)")
_DURATION = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)")


class _Scale(NamedTuple):
    """A unit as `size * value + zero` in the powers of root units that `dimension` lists."""

    size: float
    zero: float
    dimension: dict[str, float]


def conversion(source: str, target: str) -> tuple[float, float]:
    """Return (scale, offset) such that a value in `target` is scale * value in `source` + offset.

    A lone temperature or gauge pressure has an offset; within a product, as in degC/min, it is a
    difference. Raises InputError if a unit is unknown or the two measure different things.
    """
    if source.strip() == target.strip():
        return 1.0, 0.0
    try:
        (unit, _, at), (other, _, other_at) = source.partition("@"), target.partition("@")
        given, wanted = _powers(unit), _powers(other)
        if given == wanted and not (at or other_at):
            return 1.0, 0.0
        old, new = _in_moles(_scale(given), at), _in_moles(_scale(wanted), other_at)
        # Loggers write C and F for degrees, and nobody converts coulombs to a temperature.
        if given in ({"C": 1}, {"F": 1}) and new.dimension == {"kelvin": 1}:
            old = _scale({f"deg{symbol}": 1 for symbol in given})
        if old.dimension != new.dimension:
            remedy = "correct one of them"
            if at or other_at or GAS_VOLUMES.keys() & {*given, *wanted}:
                remedy = (
                    "an amount of gas converts only if both units state their temperature, as in "
                    "'Nm3/h @ 0 degC' and 'sL/min @ 20 degC'"
                )
            raise ValueError(f"they measure different things; {remedy}")
    except ValueError as error:
        raise InputError(f"cannot convert '{source:.80}' to '{target:.80}': {error}") from None
    # Fifteen digits drop the rounding noise of the detour through root units.
    return float(f"{old.size / new.size:.15g}"), float(f"{(old.zero - new.zero) / new.size:.15g}")


def is_same(unit: str, other: str) -> bool:
    """Return whether two spellings mean one unit."""
    try:
        return conversion(unit, other) == (1, 0)
    except InputError:
        return False


def is_known(unit: str) -> bool:
    """Tell a unit of measure from a mere label, such as "pumps"."""
    try:
        _scale(_powers(unit.partition("@")[0]))
    except ValueError:
        return False
    return True


def seconds_per(unit: str) -> float:
    """Return the seconds in one `unit`, such as "min". Raises ValueError for any other text."""
    try:
        return _SECONDS[unit.strip().casefold()]
    except KeyError:
        raise ValueError(f"'{unit:.80}' is not a unit of time; use ms, s, min, h or d") from None


def seconds(value: float | str) -> float:
    """Return a duration such as "1.5 h" in seconds, which is what a bare number counts.

    Raises ValueError if it is not a finite duration.
    """
    result = math.nan
    if isinstance(value, str):
        if match := _DURATION.fullmatch(value.strip()):
            # Rounded, so that "1.1 h" is 3960 s and not 3960.0000000000005 s.
            size = seconds_per(match[2] or "s")
            result = float(match[1]) if size == 1 else float(f"{float(match[1]) * size:.15g}")
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        result = float(value)
    if not math.isfinite(result):
        raise ValueError(
            f"{value!r:.80} is not a duration; write a finite number of seconds, or a number and "
            'a unit such as "200 ms", "50 min", "1.5 h" or "7 d"'
        )
    return result


def _powers(unit: str) -> dict[str, int]:
    """Split a unit into its symbols and their powers: W/m² gives {"W": 1, "m": -2}."""
    if len(unit) > _LONGEST_UNIT:
        raise ValueError(f"a unit has at most {_LONGEST_UNIT} characters")
    text = tidied(unit).replace("**", "^")
    text = re.sub(r"\s*([/.*·⋅^])\s*", r"\1", re.sub(r"[ _]per[ _]", "/", text))
    text = re.sub(r"[*·⋅]|\s+", ".", text)
    powers, rest = _product("1" if text in ("", "-") else text)
    if rest:
        raise ValueError(f"unexpected '{rest}'; write a unit like W/m2, kW.h or J/(kg.K)")
    return {symbol: power for symbol, power in powers.items() if power and symbol != "1"}


def _product(text: str) -> tuple[Counter[str], str]:
    """Read factors joined by . and / from the start of `text`, and return what is left too."""
    powers, text = _factor(text)
    divided = False
    while text.startswith((".", "/")):
        if divided and text[0] == ".":
            raise ValueError("a product after / is ambiguous; use brackets, as in J/(kg.K)")
        divided = text[0] == "/"
        factor, text = _factor(text[1:])
        (powers.subtract if divided else powers.update)(factor)
    return powers, text


def _factor(text: str) -> tuple[Counter[str], str]:
    """Read one symbol or bracket, with its power."""
    if text.startswith("("):
        powers, text = _product(text[1:])
        if not text.startswith(")"):
            raise ValueError("a bracket is not closed")
        text = text[1:]
    elif match := _SYMBOL.match(text):
        symbol, text = match[0], text[match.end() :]
        usual = standard(symbol)
        powers = Counter([symbol]) if usual == symbol else _product(usual)[0]
        if symbol == "1":  # 10 is not 1 to the power of 0
            return powers, text
    else:
        raise ValueError(f"no symbol at '{text}'; write a unit like W/m2, kW.h or J/(kg.K)")
    if match := _POWER.match(text):
        exponent, text = int(match[1] or match[2]), text[match.end() :]
        powers = Counter({symbol: power * exponent for symbol, power in powers.items()})
    return powers, text


def _scale(powers: dict[str, int]) -> _Scale:
    size, zero = 1.0, 0.0
    dimension: dict[str, float] = {}
    for symbol, power in powers.items():
        part = _look_up(symbol)
        if abs(power) > 9 or abs(math.log10(size) + power * math.log10(part.size)) > 100:
            raise ValueError(f"the power of '{symbol}' is too high")
        size *= part.size**power
        zero = part.zero if powers == {symbol: 1} else 0.0
        for root, exponent in part.dimension.items():
            dimension[root] = dimension.get(root, 0) + exponent * power
    return _Scale(size, zero, {root: power for root, power in dimension.items() if power})


def _in_moles(scale: _Scale, conditions: str) -> _Scale:
    """Turn a volume of ideal gas at stated conditions, such as "15 degC, 1 bar", into an amount."""
    if not conditions:
        return scale
    gases = [root for root in scale.dimension if root.endswith(" gas")]
    if not (match := _CONDITIONS.fullmatch(conditions.strip())) or len(gases) != 1:
        raise ValueError(
            "conditions follow a standard or normal volume, as in Sm3 @ 15 degC, 1 bar"
        )
    stated = [(match[1], match[2], "K"), (match[3] or 1, match[4] or "atm", "Pa")]
    kelvin, pascal = (_converted(float(value), *units) for value, *units in stated)
    if min(kelvin, pascal) <= 0:
        raise ValueError("no gas has those conditions; correct them")
    dimension = dict(scale.dimension)
    dimension["mole"] = power = dimension.pop(gases[0])
    return _Scale(scale.size * (pascal / (_GAS_CONSTANT * kelvin)) ** power, 0.0, dimension)


def _converted(value: float, source: str, target: str) -> float:
    scale, offset = conversion(source, target)
    return scale * value + offset


@functools.cache
def _look_up(symbol: str) -> _Scale:
    """Describe one symbol. The radian counts as a dimension, or 60 rpm would be 6.28 Hz."""
    if symbol in ("s", "min", "h", "d"):  # most studies need no other, and pint is slow to load
        return _Scale(_SECONDS[symbol], 0.0, {"second": 1})
    if symbol in _GAUGES:
        return _look_up(_GAUGES[symbol])._replace(zero=_ATMOSPHERE * _look_up("Pa").size)
    if symbol in _WATER:
        return _look_up("Pa")._replace(size=9.80665 * _WATER[symbol] * _look_up("Pa").size)
    if symbol in GAS_VOLUMES:  # an amount of gas: its volume depends on conditions we are not told
        conditions, size = GAS_VOLUMES[symbol]
        return _Scale(size, 0.0, {f"{conditions} gas": 1})
    import pint

    registry = _registry()
    try:
        name = registry.get_name("percent" if symbol == "%" else symbol)
        size = float(registry.get_root_units(name, check_nonmult=False)[0])
        origin = registry.Quantity(0.0, name).to_root_units()
    except (pint.PintError, ValueError):
        raise ValueError(f"'{symbol}' is not a known unit; check its spelling and case") from None
    dimension = dict(origin.unit_items())
    if size <= 0 or (origin.magnitude and dimension != {"kelvin": 1}):
        raise ValueError(f"'{symbol}' is not a linear unit; convert the values beforehand")
    return _Scale(size, float(origin.magnitude), dimension)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
