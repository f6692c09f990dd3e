"""How a row of float64 values maps onto the typed, whole-array calls of FMI."""

from collections.abc import Sequence
from dataclasses import dataclass

from cosim.fmi.description import Variable


@dataclass(frozen=True)
class Transfer:
    """One get or set call: column `columns[k]` of the row is value `slots[k]` of the call."""

    storage: str
    references: list[int]
    n_values: int
    columns: list[int]
    slots: list[int]
    partial: bool  # some elements of an array are left out, and must keep their values


Port = list[Transfer]


def make_port(variables: Sequence[Variable | None]) -> Port:
    """Return the calls that move a row with these variables. A column of None is passed over."""
    present = {column: variable for column, variable in enumerate(variables) if variable}
    port = []
    for storage in dict.fromkeys(variable.storage for variable in present.values()):
        first_slots: dict[int, int] = {}
        columns, slots, n_values = [], [], 0
        for column, variable in present.items():
            if variable.storage == storage:
                if variable.reference not in first_slots:
                    first_slots[variable.reference] = n_values
                    n_values += variable.count
                columns.append(column)
                slots.append(first_slots[variable.reference] + variable.offset)
        partial = len(set(slots)) < n_values
        port.append(Transfer(storage, list(first_slots), n_values, columns, slots, partial))
    return port
