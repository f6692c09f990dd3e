"""Files that hold arrays of several lengths, in structs or groups that may each have a time."""

from dataclasses import replace

import numpy as np

from cosim.errors import InputError, suggest
from cosim.tables.columns import sheet_columns
from cosim.tables.format import TableFormat
from cosim.tables.sheet import Sheet
from cosim.tables.table import TableColumn
from cosim.tables.time_columns import find_column


def nested_columns(source: str, sheets: list[Sheet], format: TableFormat) -> list[TableColumn]:
    """Return the columns of all sheets. One with no time is an error only if it is used."""
    if not sheets:
        raise InputError(f"{source} holds no arrays of numbers; save the signals and their time")
    wanted = format.time_column
    timed = [s for s in sheets if wanted is not None and find_column(s, wanted) is not None]
    if wanted is not None and not timed:
        names = [sheet.name(index) for sheet in sheets for index in range(len(sheet.columns))]
        raise InputError(
            f"{source}: time_column '{wanted}' is not in the file; {suggest(str(wanted), names)}"
        )
    columns, errors, may_guess = [], [], len(sheets) == 1 and sheets[0].numbered
    for sheet in sorted(sheets, key=lambda sheet: (sheet not in timed, -len(sheet.lines))):
        # The options on a time are about the one that is named, and not about others.
        others = dict.fromkeys(("time_column", "time_unit") if timed and sheet not in timed else ())
        try:
            columns += sheet_columns(sheet, format.model_copy(update=others), may_guess)
        except InputError as error:
            if sheet in timed[:1]:
                raise
            errors.append(error)
            columns += [
                TableColumn(sheet.name(i), raw.aliases, (), lambda: np.empty(0), error)
                for i, raw in enumerate(sheet.columns)
            ]
    if len(errors) == len(sheets):
        raise errors[0]
    return columns if len(sheets) == 1 else [replace(c, number=None) for c in columns]
