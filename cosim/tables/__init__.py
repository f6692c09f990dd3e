"""The one reader of tables over time: signals, inputs, weather and logs. See docs/tables.md."""

from cosim.tables.format import TableFormat
from cosim.tables.reader import read_table
from cosim.tables.table import Table

__all__ = ["Table", "TableFormat", "read_table"]
