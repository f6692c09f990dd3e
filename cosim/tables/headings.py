"""What a column's heading says: its name, its unit, and whether it is the time."""

import re
import unicodedata

from cosim.units import seconds_per

DATE_WORDS = frozenset({"date", "datetime", "datum", "dato", "fecha"})
_TIME_WORDS = DATE_WORDS | {
    *("time", "timestamp", "elapsed", "zeit", "zeitstempel", "uhrzeit", "tid", "tijd"),
    *("klokkeslett", "heure", "tiempo", "tempo", "hora"),
}
_ABROAD = ("temps", "aika", "czas", "čas", "время", "时间", "時間")
# These may well name something else, so they count only where the values rise.
_HINTS = _TIME_WORDS | {"clock", "runtime", "duration", "epoch", "ts", "stamp", *_ABROAD}
_QUALIFIERS = frozenset({"t", "stamp", "utc", "gmt", "local", "in", "and", "sim", "simulation"})
_BRACKETS = re.compile(r"(.*?[^\s_])[\s_]*(\[[^\[\]]*\]|\(.*\))")
# Brackets that belong to the name: x[1], a[2,3], der(x), Flow (well 1), B(:,2).
_NOT_A_UNIT = re.compile(r"\S\[[\d, ]+\]$|^der\(|\((?:\w+ )?\d+\)$|\((?::,\d+|\d+,:)\)$")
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


def tokens(heading: str) -> list[str]:
    """Return a heading's words with the numbers apart: "time2" has two."""
    return re.findall(r"\d+|[^\W\d]+", " ".join(words(heading)))


def hints_at_time(heading: str) -> bool:
    """Return whether a heading such as "Relative time" or "t_flow" may be that of a time."""
    short = re.search(r"^t(?![a-z])|_t$", split_heading(heading)[0])  # T is a temperature
    return bool(short or _HINTS.intersection(tokens(heading)))


def ends_in_time(heading: str) -> bool:
    """Tell "Lab time" from "time constant" and "t_out"."""
    found = [word for word in tokens(heading) if not (word.isdigit() or is_time_unit(word))]
    return bool(_TIME_WORDS.intersection(found[-1:]))


def owner(heading: str) -> list[str]:
    """Return what a time's heading says of whose time it is: "FI 101 Time" gives fi and 101."""
    found = [word for word in tokens(heading) if word not in _HINTS | _QUALIFIERS]
    return (
        found[:-1]
        if found and is_time_unit(found[-1]) and found[-1] == tokens(heading)[-1]
        else found
    )


def columns_named(headings: list[str], wanted: str | int) -> list[int]:
    """Return the columns with a name, or else the one with that number."""
    if isinstance(wanted, str):
        names = [(tidy(heading), split_heading(tidy(heading))[0]) for heading in headings]
        found = [index for index, pair in enumerate(names) if wanted in pair] or [
            index for index, pair in enumerate(names) if fold(wanted) in map(fold, pair)
        ]
        if found or not re.fullmatch(r"[0-9]{1,9}", wanted):
            return found
    return [int(wanted) - 1] if 0 < int(wanted) <= len(headings) else []


def time_columns(headings: list[str]) -> list[int]:
    """Return the columns that are named like a time and nothing else, the best first."""
    plain, short = [], []
    for index, heading in enumerate(headings):
        if other_words(heading):
            continue
        if _TIME_WORDS.intersection(words(heading)):
            plain.append(index)
        elif words(heading)[:1] == ["t"] and heading.lstrip().startswith("t"):  # T is a temperature
            short.append(index)
    return plain or short
