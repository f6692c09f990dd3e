"""The table that drives a model in an open-loop simulation."""

import warnings
from collections.abc import Mapping
from typing import Any

from cosim.errors import DfocWarning, InputError
from cosim.fmi import Fmu, Variable, defined_conversion
from cosim.scenario.pulses import missed_pulse
from cosim.scenario.signals import TIME_DIGITS, Series
from cosim.tables import Table, TableFormat, TableSource, read_table

_RENAME = "Rename the columns, or say which is which with --input-format columns.NAME=NUMBER."


def input_series(
    fmu: Fmu, table: Table, start: float, stop: float, step: float
) -> dict[str, Series]:
    """Return the columns named after inputs or tunable parameters, in the model's units."""
    numeric = [variable for variable in fmu.variables.values() if variable.type != "string"]
    inputs = [variable for variable in numeric if variable.causality == "input"]
    fed = {
        variable.name: table.column_name(variable.name)
        for variable in (*inputs, *(variable for variable in numeric if variable.is_tunable))
        if table.has(variable.name)
    }
    # Case is forgiven only where a column is no variable's exact name: `t` is not `T`.
    fed = {name: x for name, x in fed.items() if x == name or x not in fmu.variables}
    idle = ", ".join(variable.name for variable in inputs if variable.name not in fed)
    if not fed:
        raise InputError(
            f"{table.source}: has the columns {', '.join(table.names[:12])}, and none for the "
            f"input(s) {idle or '(there are none)'} of {fmu.name}. {_RENAME}"
        )
    if unused := [name for name in table.names if name not in fed.values()]:
        _warn(
            f"{table.source}: the column(s) {', '.join(unused[:12])} are not used, since "
            f"{fmu.name} has no such numeric input or tunable parameter"
            + (f", and none feeds the input(s) {idle}. {_RENAME}" if idle else ".")
        )
    series = {name: _series(fmu, table, fmu.variables[name], start, stop) for name in fed}
    for name, column in series.items():
        if pulse := missed_pulse(column, start, stop, step):
            _warn(f"{table.source}: {name} {pulse}. Shorten --step.")
    return series


def read_inputs(data: TableSource, layout: Mapping[str, Any]) -> Table:
    return read_table(data, TableFormat.from_options(layout), "inputs")


def _series(fmu: Fmu, table: Table, variable: Variable, start: float, stop: float) -> Series:
    hold = variable.type != "real" or variable.is_tunable
    time, values = table.series(variable.name, start=start, stop=stop, hold=hold)
    where, unit = f"{table.source}: column '{variable.name}'", table.unit(variable.name)
    if unit and variable.unit:
        try:
            scale, offset = defined_conversion(
                unit, variable.unit, fmu.units, relative=variable.relative
            )
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        values = scale * values + offset
    elif unit and unit not in ("1", "-"):
        _warn(
            f"{where} is in {unit}, but {fmu.name} gives it no unit, so values pass unchanged. "
            "If that is right, leave the unit out of the table."
        )
    return Series(time.round(TIME_DIGITS), values, hold)


def _warn(message: str) -> None:
    warnings.warn(message, DfocWarning, stacklevel=2)
