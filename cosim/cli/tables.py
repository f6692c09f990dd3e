"""`dfoc inspect` of a table: how it is read, and a map to start from."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from cosim.cli import console
from cosim.errors import InputError
from cosim.tables import TableFormat, read_table
from cosim.tables.timeline import TIME_OF_DAY, TIMESTAMPS, Timeline
from cosim.units import is_known

_MOST_COLUMNS = 200
_MOST_TIMES = 12
_ADVICE = """\
# Keep the columns that you need. Put a subsystem or component for UNIT, and its variables for
# the keys. A column that stands for a signal goes under [logs.signals] instead.
[logs.variables.UNIT]"""


def inspect_table(path: Path, options: dict[str, Any]) -> None:
    format = TableFormat.from_options(options)
    table = read_table(path, format)
    rows, problems = [], []
    entries: dict[str, Any] = {}
    timelines: dict[Timeline, None] = {}
    for key, name, number in table.catalogue[:_MOST_COLUMNS]:
        try:
            values, unit = table.column(key), table.unit(key)
        except InputError as error:
            problems.append(str(error).removeprefix(table.source).lstrip(":, "))
            rows.append([name, str(number or ""), "", "", "", "", "", "cannot be used"])
            continue
        timelines[table.timeline(key)] = None
        known = values[np.isfinite(values)]
        ends = [f"{end(known):.6g}" if known.size else "" for end in (np.min, np.max)]
        note = "" if unit is None or is_known(unit) else "unit not understood: give it in the map"
        counts = [f"{known.size:,}", f"{values.size - known.size:,}"]
        rows.append([name, str(number or ""), unit or "", *counts, *ends, note])
        entries[_key(name, entries)] = {"column": key} | (
            {"unit": unit} if unit and not note else {}
        )

    readings = list(dict.fromkeys(line.reading for line in timelines))
    lines = [f"{path}: {table.kind}", *(f"Time: {reading}." for reading in readings[:_MOST_TIMES])]
    console.output.print("\n".join([*lines, *_more(len(readings) - _MOST_TIMES, "times"), ""]))
    header = ["Column", "Number", "Unit", "Values", "Missing", "Least", "Greatest", "Note"]
    console.show_table(header, rows)
    notes = [*_more(len(table.names) - _MOST_COLUMNS, "columns"), *dict.fromkeys(problems)]
    settings = _time_settings(list(timelines)) | format.model_dump(exclude_none=True)
    if any(line.assumed for line in timelines):
        notes.append("The file does not state the unit of its time. Check that it is seconds.")
    lines = [*notes, *[""] * bool(notes), "[logs]", *_toml(settings), "", _ADVICE, *_toml(entries)]
    console.output.print("\n".join(lines))


def _more(count: int, what: str) -> list[str]:
    return [f"{count:,} more {what} are not shown."] if count > 0 else []


def _key(name: str, taken: dict[str, Any]) -> str:
    """Return a name that TOML takes without quotes."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    stem = stem if stem[:1].isalpha() else f"column_{stem}".rstrip("_")
    keys = (stem, *(f"{stem}_{number}" for number in range(2, len(taken) + 2)))
    return next(key for key in keys if key not in taken)


def _time_settings(timelines: list[Timeline]) -> dict[str, Any]:
    """Return the options that pin the time down, where one column holds it."""
    if len({line.column for line in timelines}) != 1 or not (line := timelines[0]).nameable:
        return {}
    numeric = line.unit not in (TIMESTAMPS, TIME_OF_DAY)
    return {"time_column": line.column} | ({"time_unit": line.unit} if numeric else {})


def _toml(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if key.isidentifier() else _value(key)} = {_value(v)}" for key, v in table.items()
    ]


def _value(value: Any) -> str:
    """Write a value on one line. JSON spells all but a table as TOML does."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_toml(value)) + " }"
    return json.dumps(value, ensure_ascii=False)
