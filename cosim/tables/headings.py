"""What a column's heading says: its name, its unit, and whether it is the time."""

import re
import unicodedata

from cosim.units import seconds_per

DATE_WORDS = frozenset({"date", "datetime", "datum", "dato", "fecha"})
_TIME_WORDS = DATE_WORDS | {
    *("time", "timestamp", "elapsed", "zeit", "zeitstempel", "uhrzeit", "tid", "tijd"),
    *("klokkeslett", "heure", "tiempo", "tempo", "hora"),
}
_QUALIFIERS = frozenset({"t", "stamp", "utc", "gmt", "local", "in", "and", "sim", "simulation"})
_BRACKETS = re.compile(r"(.*?[^\s_])[\s_]*(\[[^\[\]]*\]|\(.*\))")
# Brackets that belong to the name: x[1], a[2,3], der(x), Flow (well 1).
_NOT_A_UNIT = re.compile(r"\S\[[\d, ]+\]$|^der\(|\((?:\w+ )?\d+\)$")
_PLACEHOLDERS = ("", "-", "--", "–", "—", "n/a", "none", "unit", "units")
_LONGEST = 200  # characters; longer text is prose, and not worth searching


def tidy(text: str) -> str:
    """Return `text` with single spaces between its words and none around them."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(name: str) -> str:
    """Return what is left of a name when case, spaces and underscores do not count."""
    return "".join(tidy(name).casefold().replace("_", " ").split())


def split_heading(heading: str) -> tuple[str, str]:
    """Split "T [degC]" into "T" and "[degC]"; the second is empty if there is no unit."""
    match = _BRACKETS.fullmatch(heading) if len(heading) < _LONGEST else None
    return (match[1], match[2]) if match and not _NOT_A_UNIT.search(heading) else (heading, "")


def stated_unit(text: str) -> str | None:
    """Return the unit in a cell or a bracket. A dash is a placeholder and states nothing."""
    text = tidy(text)
    if text[:1] + text[-1:] == "[]" or (text[:1] + text[-1:] == "()" and ")/(" not in text):
        text = text[1:-1].strip()
    return None if text.casefold() in _PLACEHOLDERS else text


def words(heading: str) -> list[str]:
    """Return the lower-case words of a heading's name: "elapsedTime_s" has three."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_heading(tidy(heading))[0])
    return re.findall(r"[^\W_]+", name.casefold())


def is_time_unit(text: str) -> bool:
    try:
        seconds_per(text)
    except ValueError:
        return False
    return True


def other_words(heading: str) -> list[str]:
    """Return the words of a heading that say nothing about time."""
    known = _TIME_WORDS | _QUALIFIERS
    return [word for word in words(heading) if word not in known and not is_time_unit(word)]


def time_columns(headings: list[str], wanted: str | None) -> list[int]:
    """Return the columns that are named `wanted`, or else named like a time, the best first."""
    if wanted is not None:
        names = [(tidy(heading), split_heading(tidy(heading))[0]) for heading in headings]
        return [index for index, pair in enumerate(names) if wanted in pair] or [
            index for index, pair in enumerate(names) if fold(wanted) in map(fold, pair)
        ]
    plain, short = [], []
    for index, heading in enumerate(headings):
        if other_words(heading):
            continue
        if _TIME_WORDS.intersection(words(heading)):
            plain.append(index)
        elif words(heading)[:1] == ["t"] and heading.lstrip().startswith("t"):  # T is a temperature
            short.append(index)
    return plain or short
