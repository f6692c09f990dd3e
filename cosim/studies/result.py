"""What every result offers in a notebook.

The views belong to `cosim.report`, which is the layer above. The import on use here is the one
exception to the layers, and pyproject.toml names it.
"""

from collections.abc import Sequence
from typing import Any


class Result:
    """A result that can show itself. As a dataclass, a subclass needs `repr=False`."""

    def __repr__(self) -> str:
        from cosim.report import notebook

        return notebook.one_line(self)

    def _repr_html_(self) -> str:
        from cosim.report import notebook

        return notebook.html_view(self)

    def plot(self, what: str | Sequence[str] | None = None) -> Any:
        """Return an interactive figure, which a notebook shows. Elsewhere, call its `show()`.

        Beyond a million points in all, curves are thinned in a way that keeps their peaks.

        Args:
            what: One name or several: of variables, or of the report's figures, such as "inputs".
                `*` matches anything. Default: the figure that tells most.

        Returns:
            plotly.graph_objects.Figure: With a panel for each variable.

        Raises:
            InputError: If a name matches nothing. It lists those that would.

        Example:
            >>> figure = cosim.run("gas-lift", only=["naive"]).plot(["gas.use", "*.Qg_set"])
        """
        from cosim.report import notebook

        return notebook.figure(self, what)

    def to_pandas(self) -> Any:
        """Return the main table, with each column's unit in `attrs["units"]`. It needs pandas.

        Its rows are indexed by controller and time for a `Comparison`, by time for a `Simulation`,
        by controller, gain and loop for a `Tuning`, by controller and run for a `Validation`, by
        parameter for a `Calibration`, and by log and time for a `Replay`. A `LinearModel` gives
        [[A, B], [C, D]]. Times are in seconds.

        Returns:
            pandas.DataFrame: A copy, which you may change.

        Example:
            >>> frame = cosim.run("gas-lift", only=["naive"]).to_pandas()
            >>> gas = frame.loc["naive", "gas.use"]
        """
        from cosim.report import notebook

        return notebook.frame(self)
