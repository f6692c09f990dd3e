from pathlib import Path

import numpy as np

from cosim.scenario.tables.format import TableFormat
from cosim.scenario.tables.table import Table
from cosim.units import seconds_per


def read_table(path: Path, format: TableFormat = TableFormat()) -> Table:  # noqa: B008
    """Read a clean comma-separated file whose first column is the time."""
    header, *rows = path.read_text().splitlines()
    clock, *names = header.split(",")
    values = np.loadtxt(rows, delimiter=",", ndmin=2)
    size = seconds_per(format.time_unit or clock.partition("_")[2] or "s")
    return Table(path, tuple(names), values[:, 0] * size, values[:, 1:])
