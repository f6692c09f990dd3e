"""Units as process engineers write them, in the symbols that `cosim.units` works with."""

import re
import unicodedata

PRESSURES = ("Pa", "hPa", "kPa", "MPa", "mbar", "bar", "psi", "mmH2O", "inH2O")
"""Those that may end in g, for a gauge pressure."""

GAS_VOLUMES = {
    "sL": ("standard", 1e-3),
    "Sm3": ("standard", 1.0),
    "smL": ("standard", 1e-6),
    "NL": ("normal", 1e-3),
    "Nm3": ("normal", 1.0),
    "NmL": ("normal", 1e-6),
    "kSm3": ("standard", 1e3),
    "kNm3": ("normal", 1e3),
    "scf": ("US standard", 0.3048**3),
    "kscf": ("US standard", 1e3 * 0.3048**3),
    "MMscf": ("US standard", 1e6 * 0.3048**3),
}
"""Amounts of gas: whose conditions each is measured at, and its cubic metres there."""


def _by_spelling(table: dict[str, str]) -> dict[str, str]:
    return {
        spelling: symbol for symbol, spellings in table.items() for spelling in spellings.split()
    }


_EXACT = _by_spelling(
    {
        "L": "l",
        "mL": "ml",
        "degC": "oC",
        "degF": "oF",
        "deg": "°",
        "N.m": "Nm",
        "Pa.s": "Pas",
        "mPa.s": "mPas",
        "MW.h": "MWh MWH",
        "MPa": "MPA Mpa",
        "mbar": "MBAR mBar mBAR",
        "NL": "Nl ln",
        "Pa": "PA pa",
        "ohm": "Ohm OHM Ohms ohms",
        "kiloohm": "kOhm KOhm kohm",
        "megaohm": "MOhm",
        "milliohm": "mOhm",
    }
)
# In any case, since no other unit that a plant has is spelt with the same letters.
_ANY_CASE = _by_spelling(
    {
        "1": "frac fraction unitless dimensionless",
        "%": "percent pct %rh",
        "s": "sec secs",
        "min": "min mins",
        "h": "hr hrs hour hours",
        "d": "day days",
        "degC": "degc celsius",
        "degF": "degf fahrenheit",
        "K": "degk kelvin",
        "deg": "deg",
        "L": "ltr litre litres liter liters",
        "L/s": "lps",
        "L/min": "lpm",
        "L/h": "lph",
        "m3": "m3 am3 cbm",
        "m3/h": "cmh",
        "gal": "gal usgal",
        "gal/min": "gpm usgpm",
        "gal/h": "gph",
        "gal/d": "gpd",
        "Mgallon/d": "mgd",
        "imperial_gallon/min": "igpm",
        "ft3/s": "cfs",
        "ft3/min": "cfm acfm",
        "ft3/h": "cfh acfh",
        "ft/min": "fpm",
        "oil_barrel": "bbl bbls barrel barrels",
        "kilooil_barrel": "kbbl",
        "megaoil_barrel": "mmbbl",
        "oil_barrel/d": "bpd bopd bwpd blpd",
        "oil_barrel/h": "bph",
        "sL": "sl",
        "sL/min": "slpm slm",
        "sL/h": "slph",
        "smL": "sml scc",
        "smL/min": "sccm",
        "Sm3": "sm3 scm",
        "Sm3/h": "scmh",
        "kSm3": "ksm3",
        "NL/min": "nlpm",
        "NmL": "nml mln",
        "Nm3": "nm3 m3n",
        "Nm3/h": "ncmh",
        "kNm3": "knm3",
        "scf": "scf",
        "scf/min": "scfm",
        "scf/h": "scfh",
        "scf/d": "scfd",
        "MMscf": "mmscf",
        "MMscf/d": "mmscfd",
        "kg": "kg",
        "lb": "lb lbs lbm",
        "lb/h": "pph",
        "tonne": "tonne tonnes",
        "bar": "bar",
        "hPa": "hpa",
        "kPa": "kpa",
        "psi": "psi",
        "mmHg": "mmhg",
        "inHg": "inhg",
        "mmH2O": "mmh2o mmwc mmwg mmws mmaq",
        "cmH2O": "cmh2o cmwc",
        "mH2O": "mh2o mwc mws",
        "inH2O": "inh2o inwc inwg iwc",
        "ftH2O": "fth2o ftwc",
        "kW": "kw",
        "W.h": "wh",
        "kW.h": "kwh",
        "kJ": "kj",
        "Btu": "btu",
        "Btu/h": "btuh",
        "megaBtu": "mmbtu",
        "hp": "hp",
        "Hz": "hz",
        "kHz": "khz",
        "rpm": "rpm",
        "revolution": "rev revs",
        "V": "volt volts vac vdc",
        "kV": "kv",
        "A": "amp amps",
        "kVA": "kva",
        "ppm": "ppm",
    }
)
_AMBIGUOUS = {
    r"m(bbls?|bpd|bopd|s?cf[dh]?|btuh?|bh|lbs?|cm|sm3)": (
        "M is a thousand to some and a million to others; write k or MM, as in kbbl or MMbbl"
    ),
    r"[km]?tons?|tp[hd]|(?-i:mt|MT)": (
        "a ton may be metric, short or long; write t, short_ton or long_ton"
    ),
    r"(?-i:Mbar|mpa|mw|mwh|MA)": "its prefix may be milli or mega; write it as in mA, MPa or MW",
    r"(?-i:nl)": "it may be a normal litre or a nanolitre; write NL or nL",
    r"[a-z]+(bbl|barrels?)": "its prefix is not one that barrels take; write bbl, kbbl or MMbbl",
}
_PRESSURE = "|".join(PRESSURES)
_KIND_OF_PRESSURE = re.compile(
    rf"\b({_PRESSURE})[ _-]?(\()?(g|gauge|gage|ü|a|abs|absolute|d|diff)\b(?(2)\))", re.IGNORECASE
)


def tidied(unit: str) -> str:
    """Join what people write apart, such as "Deg C" and "mbar G", and even out the characters."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("−", "-").strip()
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?\.?)[ _]?([CFK])\b", r"deg\1", text)
    text = re.sub(r"(?i)\b(mm|cm|m|in|ft)\.? ?(H2O|Hg|W\.?[CGS]\b\.?)", _column_of_liquid, text)
    text = re.sub(r"(?i)\b([SN]m)\^3", r"\g<1>3", text)
    text = re.sub(r"(?i)% ?r\.?h\.?$", "%", text)
    text = re.sub(r"^[rU]/min$", "rpm", text)
    text = re.sub(r"(?<!Wb)(?<!V)/[HD]$", lambda match: match[0].lower(), text)
    return _KIND_OF_PRESSURE.sub(_pressure, text)


def _column_of_liquid(match: re.Match[str]) -> str:
    return match[1] + match[2].replace(".", "")


def _pressure(match: re.Match[str]) -> str:
    return standard(match[1]) + "g" * (match[3][0] in "gGüÜ")


def is_ambiguous(unit: str) -> bool:
    """Return whether a unit has a symbol that may mean several."""
    try:
        return not all(map(standard, re.findall(r"[^\W\d]+", unit)))
    except ValueError:
        return True


def standard(symbol: str) -> str:
    """Return the usual spelling of a symbol. Raises ValueError if it may mean several units."""
    if found := _EXACT.get(symbol) or _ANY_CASE.get(symbol.casefold()):
        return found
    for pattern, why in _AMBIGUOUS.items():
        if re.fullmatch(pattern, symbol, re.IGNORECASE):
            raise ValueError(f"'{symbol}' is ambiguous, since {why}")
    return symbol
