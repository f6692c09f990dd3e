"""LabVIEW measurement files (.lvm): a file header, then segments with headers of their own."""

import itertools
import warnings
from collections.abc import Iterable, Iterator

from cosim.errors import DfocWarning, InputError
from cosim.tables.format import TableFormat
from cosim.tables.grid import Grid, stretches
from cosim.tables.text import lines_of

_SIGNATURE = "LabVIEW Measurement"
_TIME = "X_Value"
_SHOW_THE_MARK = ("Decimal_Separator", "Delta_X")
_REMEDY = "in Write To Measurement File, choose one X value column"


def is_labview(lines: list[str]) -> bool:
    return lines[0].startswith(_SIGNATURE)


def read_labview(source: str, pieces: list[str], format: TableFormat) -> tuple[Grid, TableFormat]:
    """Return the file as a plain table with a units row, and `format` with what the file states."""
    top = list(itertools.islice(lines_of(pieces), 100))
    declared = next((line for line in top[:20] if line.startswith("Separator")), "Separator\t")
    delimiter = declared.removeprefix("Separator")[:1] or "\t"
    telling = [line.split(delimiter) for line in top if line.startswith(_SHOW_THE_MARK)]
    mark = format.decimal or ("," if any("," in cell for row in telling for cell in row) else ".")
    grid = Grid(source, stretches(_rows(source, lines_of(pieces), delimiter, mark)), delimiter)
    stated = {"time_column": format.time_column or _TIME, "decimal": mark}
    return grid, format.model_copy(update=stated)


def _rows(
    source: str, lines: Iterable[str], delimiter: str, mark: str
) -> Iterator[tuple[int, list[str]]]:
    settings: dict[str, list[str]] = {}
    sample, in_header = 0, True
    for number, row in _without_special_blocks(lines, delimiter):
        if row[0] == "Channels" and not in_header:
            in_header, sample = True, 0
        if in_header and row[0] != _TIME:
            settings[row[0]] = [cell for cell in row[1:] if cell] or [""]
            if row[0] == "Y_Unit_Label":
                settings["units"] = row[1:]
            in_header = not (row[0] == "***End_of_Header***" and "Channels" in settings)
        elif row[0] == _TIME:
            if set(settings.get("X_Dimension", ["Time"])) != {"Time"}:
                raise InputError(f"{source}, line {number}: X_Dimension is not Time; log over time")
            in_header = False
            yield number, row
            yield number, _units(row, settings)
        else:
            if not row[0] and settings.get("X_Columns") == ["No"]:
                row[0] = _implied_time(f"{source}, line {number}", settings, sample)
                row[0] = row[0].replace(".", mark)
            yield number, row
            sample += 1


def _units(header: list[str], settings: dict[str, list[str]]) -> list[str]:
    """Return the unit of each column. There may be a time for each channel."""
    stated = ["", *settings.get("units", []), *[""] * len(header)]
    time = settings.get("X_Unit_Label", ["s"])[0]
    return [time if name == _TIME else unit for name, unit in zip(header, stated, strict=False)]


def _without_special_blocks(
    lines: Iterable[str], delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    special = False
    for number, line in enumerate(lines, 1):
        row = [cell.strip() for cell in line.split(delimiter)]
        if row[0] in ("***Start_Special***", "***End_Special***"):
            special = row[0] == "***Start_Special***"
        elif any(row) and not special:
            yield number, row


def _implied_time(place: str, settings: dict[str, list[str]], sample: int) -> str:
    """Return X0 + sample * Delta_X, for a file that was saved without times."""
    clocks = [set(settings.get(key, [""])) for key in ("X0", "Delta_X")]
    try:
        (start,), (step,) = ([float(text.replace(",", ".")) for text in key] for key in clocks)
    except ValueError:
        raise InputError(
            f"{place}: there is no time, and the channels share no X0 and Delta_X; {_REMEDY}"
        ) from None
    if sample == 1 and set(settings.get("Samples", [])) == {"1"}:
        warnings.warn(
            f"{place}: single samples were saved without times, and are taken to be Delta_X = "
            f"{step:g} s apart, whatever the loop's real period; {_REMEDY}",
            DfocWarning,
            stacklevel=2,
        )
    return f"{start + sample * step:.15g}"
