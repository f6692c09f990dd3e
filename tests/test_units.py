"""Expected values are the units' definitions (SI brochure; 1 psi = 0.45359237 kg·g/in²)."""

import contextlib
import math
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim import units
from cosim.errors import InputError
from cosim.units import conversion, seconds, seconds_per

GALLON = 231 * 0.0254**3  # m3


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("W/m²", "W/m2"),
        ("W/m^2", "W m-2"),
        ("W_per_m2", "W.m⁻²"),
        ("°C", "degC"),
        ("℃", "deg C"),
        ("kWh", "kW.h"),
        ("l/min", "L / min"),
        ("slpm", "sL/min"),
        ("bar(g)", "barg"),
        ("J/(kg·K)", "J/kg/K"),
        ("-", "1"),
        ("EUR/kWh", "EUR/(kW*h)"),
    ],
)
def test_equal_spellings_need_no_pint(source, target, monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)
    units._look_up.cache_clear()
    assert conversion(source, target) == (1, 0)


@pytest.mark.parametrize(
    ("source", "target", "scale", "offset"),
    [
        ("degC", "K", 1, 273.15),
        ("°F", "degC", 5 / 9, -160 / 9),
        ("C", "K", 1, 273.15),
        ("degC/min", "K/s", 1 / 60, 0),
        ("barg", "Pa", 1e5, 101325),
        ("mbarg", "barg", 1e-3, 0),
        ("psig", "kPa", 0.45359237 * 9.80665 / 0.0254**2 / 1000, 101.325),
        ("barg/s", "Pa/s", 1e5, 0),
        ("kW.h", "J", 3.6e6, 0),
        ("lpm", "m3/s", 1e-3 / 60, 0),
        ("slpm", "sL/s", 1 / 60, 0),
        ("cm-4", "m-4", 1e8, 0),
        ("kJ/(kg.degC)", "J/(kg.K)", 1000, 0),
        ("%", "1", 0.01, 0),
        ("rpm", "rad/s", math.pi / 30, 0),
        ("1/h", "Hz", 1 / 3600, 0),
        ("bbl/d", "m3/d", 42 * GALLON, 0),
        ("BPD", "m3/d", 42 * GALLON, 0),
        ("kbbl", "m3", 42e3 * GALLON, 0),
        ("MMbbl", "m3", 42e6 * GALLON, 0),
        ("GPM", "m3/min", GALLON, 0),
        ("cfm", "m3/h", 60 * 0.3048**3, 0),
        ("mm H2O", "Pa", 9.80665, 0),
        ("in. w.c.", "Pa", 25.4 * 9.80665, 0),
        ("mbar G", "Pa", 100, 101325),
        ("MPa (g)", "bar", 10, 1.01325),
        ("mbar D", "Pa", 100, 0),
        ("bar abs", "kPa", 100, 0),
        ("DEG F", "Deg C", 5 / 9, -160 / 9),
        ("PSI", "Pa", 0.45359237 * 9.80665 / 0.0254**2, 0),
        ("KW", "W", 1000, 0),
        ("mW", "MW", 1e-9, 0),
        ("RPM", "rev/s", 1 / 60, 0),
        ("kOhm", "V/A", 1000, 0),
        ("M3/H", "L/s", 1 / 3.6, 0),
        ("t/h", "kg/hr", 1000, 0),
        ("Nm³/h", "Nl/min", 1000 / 60, 0),
        ("sccm", "slpm", 1e-3, 0),
        ("MMscfd", "scf/h", 1e6 / 24, 0),
        ("Nm3/h @ 0 degC", "Sm3/h @ 15 °C", 288.15 / 273.15, 0),
        ("Nm3 @ 0 degC, 1 bar", "mol", 1e5 / (8.314462618 * 273.15), 0),
    ],
)
def test_conversion(source, target, scale, offset):
    assert conversion(source, target) == pytest.approx((scale, offset), rel=1e-12, abs=1e-20)


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("kW", "kW.h", "different things"),
        ("sL/min", "L/min", "different things"),
        ("rpm", "Hz", "different things"),
        ("Nm3/h", "Sm3/h", "only if both units state their temperature"),
        ("Nm3/h @ 0 degC", "Sm3/h", "only if both"),
        ("scfm", "slpm", "only if both"),
        ("Sm3", "m3", "only if both"),
        ("m3 @ 0 degC", "mol", "conditions follow a standard or normal volume"),
        ("Mbbl", "m3", "'Mbbl' is ambiguous"),
        ("Mscf/d", "scf/d", "ambiguous"),
        ("mt", "kg", "ambiguous"),
        ("ton/h", "kg/h", "ambiguous"),
        ("nl/min", "L/min", "ambiguous"),
        ("wat", "W", "'wat' is not a known unit"),
        ("dB", "1", "not a linear unit"),
        ("J/kg K", "J/(kg.K)", "ambiguous"),
        ("10", "1", "unexpected '0'"),
        ("J/(kg.K", "J", "not closed"),
        ("m**9**9**9", "m", "unexpected"),
        ("((((km9)9)9)9)9", "m", "too high"),
        ("(" * 5000 + "m" + ")" * 5000, "m", "at most 64 characters"),
        ("__import__('os').getpid()", "m", "unexpected"),
    ],
    ids=lambda text: text[:20],
)
def test_refusal(source, target, cause):
    with pytest.raises(InputError, match=cause):
        conversion(source, target)


@given(st.permutations(["Pa", "bar", "barg", "mbarg", "psig", "N/mm2"]), st.floats(-100, 100))
def test_a_round_of_conversions_returns_the_value(names, value):
    result = value
    for source, target in zip(names, names[1:] + names[:1], strict=True):
        scale, offset = conversion(source, target)
        result = scale * result + offset
    assert result == pytest.approx(value, abs=1e-7)


@given(st.text("mkgsWK°C%_()/.*^-129 ", max_size=12))
def test_any_text_converts_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert conversion(text, "m")[0] > 0


@pytest.mark.parametrize(
    ("value", "expected"),
    [("50 min", 3000), ("1.1 h", 3960), ("7 d", 604800), ("200ms", 0.2), ("60", 60), (2.5, 2.5)],
)
def test_seconds(value, expected):
    assert seconds(value) == expected


@pytest.mark.parametrize(
    "value", ["", "nan", "1,5 h", "1e999 s", "1 h 30 min", math.nan, math.inf, 10**400, True, None]
)
def test_what_is_no_duration_gets_examples(value):
    with pytest.raises(ValueError, match="50 min"):
        seconds(value)


def test_m_is_not_taken_for_minutes():
    assert seconds_per("Minutes") == 60
    with pytest.raises(ValueError, match="use ms, s, min, h or d"):
        seconds("5 m")


@pytest.mark.parametrize(
    ("symbol", "name"), [("s", "second"), ("min", "minute"), ("h", "hour"), ("d", "day")]
)
def test_times_need_no_pint_and_agree_with_it(symbol, name, monkeypatch):
    assert conversion(symbol, name) == (1, 0)  # pint looks up the name
    monkeypatch.setitem(sys.modules, "pint", None)
    units._look_up.cache_clear()
    assert conversion(f"(sL/{symbol}).s", "sL") == pytest.approx((1 / units.seconds_per(name), 0))
