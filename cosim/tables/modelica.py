"""Modelica's text tables, and the result files of OpenModelica and Dymola."""

import re
from functools import partial
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError, suggest
from cosim.tables.format import TableFormat
from cosim.tables.headings import stated_unit
from cosim.tables.numbers import missing_numbers
from cosim.tables.numeric_time import numeric_seconds
from cosim.tables.sheet import MAX_CELLS, MAX_ROWS, Cells, Indices, check_size
from cosim.tables.table import TableColumn
from cosim.tables.text import lines_of
from cosim.tables.timeline import Timeline, check_order
from cosim.tables.weather import mos_columns
from cosim.units import seconds_per

_DECLARATION = re.compile(r"\s*(double|float|int|char)\s+([\w.]+)\s*\(\s*(\d+)\s*,\s*(\d+)\s*\)")
_UNIT = re.compile(r"\[([^\[\]|:]*)(?:[|:][^\[\]]*)?\]\s*$")  # as in Flow [m3/s|L/min]


def is_text_table(pieces: list[str]) -> bool:
    code = (line for line in lines_of(pieces[:1]) if line.partition("#")[0].strip())
    return _DECLARATION.match(next(code, "")) is not None


def read_text_table(
    source: str, pieces: list[str], format: TableFormat
) -> tuple[str, list[TableColumn]]:
    """Return the kind and the columns of the table that `sheet` names, or of the only one."""
    name, table, lines = _matrix(source, pieces, format.sheet)
    if re.search(r"(?im)^#\s*C2 Dry bulb", pieces[0]) or "\n#LOCATION," in pieces[0]:
        return "weather year", mos_columns(source, table, lines, format)
    clock = str(format.time_column or 1)
    if not clock.isdecimal() or not 0 < int(clock) <= table.shape[1]:
        raise InputError(
            f"{source}: time_column '{clock}' is no column of the table; give a number from 1 to "
            f"{table.shape[1]}"
        )
    cells = Cells(source, clock, table[:, int(clock) - 1], lines)
    unit = format.time_unit or "s"
    time = numeric_seconds(cells, cells.contents, seconds_per(unit), format.start)
    check_order(cells, time)
    timeline = Timeline(time, lines, "line", clock, unit, assumed=not format.time_unit)
    table[np.isin(table, missing_numbers(format))] = np.nan
    return "Modelica table", [
        TableColumn(str(number), (f"{name}(:,{number})",), (), values.copy, timeline, number)
        for number, values in enumerate(table.T, 1)
        if number != int(clock)
    ]


def _matrix(source: str, pieces: list[str], wanted: str | None) -> tuple[str, Array, Indices]:
    """Return a table's name, its values and each row's line. Line ends mean nothing in it."""
    tables: dict[str, tuple[int, int, list[tuple[int, str]]]] = {}
    for number, line in enumerate(lines_of(pieces), 1):
        if match := _DECLARATION.match(line):
            if match[1] == "char":
                raise InputError(
                    f"{source} is one of Dymola's text files; save the result as a .mat file"
                )
            body: list[tuple[int, str]] = []
            tables[match[2]] = int(match[3]), int(match[4]), body
        elif code := re.sub("[,;]", " ", line.partition("#")[0]).strip():
            body.append((number, code))
    if wanted is not None and wanted not in tables:
        raise InputError(f"{source} has no table '{wanted}'; {suggest(wanted, tables)}")
    if wanted is None and len(tables) > 1:
        raise InputError(f"{source} has several tables; set sheet to one of {', '.join(tables)}")
    name = wanted or next(iter(tables))
    rows, width, body = tables[name]
    check_size(source, rows * width, MAX_CELLS, "cells")
    counts = [len(code.split()) for _, code in body]
    if sum(counts) != rows * width or not rows or width < 2:
        raise InputError(
            f"{source}: table '{name}' has {sum(counts)} numbers, but is declared as {rows} rows "
            f"of {width}; correct its size, and write numbers with a decimal point"
        )
    table, done = np.empty(rows * width), 0
    for (number, code), count in zip(body, counts, strict=True):
        try:
            table[done : done + count] = code.replace("_", "?").split()
        except ValueError:
            raise InputError(
                f"{source}, line {number}: {code[:60]!r} holds more than numbers; correct it"
            ) from None
        done += count
    lines = np.repeat([number for number, _ in body], counts)[::width]
    return name, np.where(np.isinf(table), np.nan, table).reshape(rows, width), lines


def result_columns(source: str, content: dict[str, Any], format: TableFormat) -> list[TableColumn]:
    """Return every variable of a simulation, of which the file stores equal ones once."""
    turned = "binTrans" in _strings(content["Aclass"])
    parts = {key: value.T if turned else value for key, value in content.items()}
    if "dataInfo" in parts:
        names, places = _strings(parts["name"]), parts["dataInfo"][:, :2].astype(int).tolist()
        notes = _strings(parts["description"]) if "description" in parts else [""] * len(names)
        data = parts["data_2"]
    else:  # version 1.0, as Dymola saves a plot
        names, data = _strings(parts["names"]), parts["data"]
        places, notes = [[2, n] for n in range(1, len(names) + 1)], [""] * len(names)
    check_size(source, len(data), MAX_ROWS, "rows")
    rows = np.arange(1, len(data) + 1)
    # Through text, a time of 0.1 s in single precision is 0.1 and not 0.10000000149.
    stored = data[:, 0].astype(str if data.itemsize == 4 else float).astype(float)
    cells = Cells(source, names[0], stored, rows, "row")
    firsts = np.flatnonzero(np.diff(stored, prepend=np.nan) != 0)  # an event may have many rows
    check_order(cells.take(firsts), stored[firsts])
    timeline = Timeline(numeric_seconds(cells, stored, 1, format.start), rows, "row", names[0], "s")

    def read(matrix: int, column: int) -> Array:
        values = (parts["data_1"][:1] if matrix == 1 else data)[:, abs(column) - 1]
        values = np.sign(column) * np.broadcast_to(values, len(data)).astype(float)
        return np.where(np.isfinite(values), values, np.nan)

    columns = []
    for name, note, (matrix, column) in zip(names[1:], notes[1:], places[1:], strict=True):
        unit = stated_unit(match[1]) if (match := _UNIT.search(note)) else None
        units = (unit,) if unit else ()
        columns.append(TableColumn(name, (), units, partial(read, matrix, column), timeline))
    return columns


def _strings(characters: Any) -> list[str]:
    """Return the rows of a matrix of characters, which SciPy takes for Latin-1."""
    rows = ("".join(row).encode("latin-1", "replace") for row in characters.tolist())
    return [row.decode(errors="replace").strip("\0 ") for row in rows]
