"""The tables that `dfoc fit` and `dfoc replay` read."""

from cosim.scenario.schema.fields import Table


class Logs(Table):
    """How the columns of a log map to the scenario."""


class Fit(Table):
    """What to calibrate."""
