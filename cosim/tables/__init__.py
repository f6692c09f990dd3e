"""The one reader of tables over time: signals, inputs, weather and logs. See docs/tables.md."""

from cosim.tables.format import TableFormat
from cosim.tables.reader import TableSource, read_table
from cosim.tables.table import Table
from cosim.tables.timeline import TimeReading

__all__ = ["Table", "TableFormat", "TableSource", "TimeReading", "read_table"]
