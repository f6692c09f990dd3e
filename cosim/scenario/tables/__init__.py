"""The one reader of tables over time: signals, inputs, weather and logs. See docs/tables.md."""

from cosim.scenario.tables.format import TableFormat
from cosim.scenario.tables.reader import read_table
from cosim.scenario.tables.table import Table

__all__ = ["Table", "TableFormat", "read_table"]
