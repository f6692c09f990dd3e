"""Turning the recorded columns of a comparison into panels, with a curve for each controller."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controllers.interface import Array
from cosim.master.assembly.columns import Column, Kind
from cosim.master.assembly.wiring import feeds
from cosim.master.metrics.recording import BANDS
from cosim.report.charts import Curve, Panel
from cosim.report.styles import OPTIMUM, SIGNAL, Style, controller_styles
from cosim.scenario.schema import entry_of
from cosim.studies.comparison import Comparison
from cosim.studies.csv_tables import Samples

_MOST_UNITS = 4  # that get a panel each for one variable; more share a panel of bands


def described(column: Column) -> str:
    """Return what a column holds, in its model's words or else in ours."""
    words = {
        "use": "Total use",
        "limit": "Limit",
        "price": "Price",
        "marginal": "Marginal cost",
        "unit_cost": "Cost rate",
    }
    return column.description or words.get(column.kind, "")


def banded(time: Array, statistics: Mapping[str, Array], style: Style) -> Curve:
    """Return the median, within its 10th to 90th percentiles and its extremes."""
    bands = [(statistics["min"], statistics["max"]), (statistics["p10"], statistics["p90"])]
    return Curve(time, statistics["p50"], style, bands)


class Traces:
    """The runs of a comparison that recorded anything, ready to draw."""

    def __init__(self, comparison: Comparison) -> None:
        self.scenario, self.columns = comparison.scenario, comparison.columns
        runs = comparison.controllers
        self.tables = {name: run.table for name, run in runs.items() if len(run.table["time"])}
        self._longest = max((run.table for run in runs.values()), key=lambda t: len(t["time"]))
        self.styles = controller_styles(self.scenario)
        self._optimum = comparison.optimum.table
        self._failed = comparison.failures
        for name in self._failed:  # it may have diverged first
            self.styles[name] = replace(self.styles[name], label=f"{name} (failed)", minor=True)

    def described(self, name: str) -> str:
        """Return a column in words. A signal takes those of the variables that it feeds alone."""
        if (own := self.columns[name]).kind != "signal":
            return described(own)
        entries = self.scenario.subsystems | self.scenario.components
        fed = {
            column.description
            for column in self.columns.values()
            if column.kind == "disturbance"
            and feeds(entries[entry_of(column.owner)]).get(column.variable) == name
        }
        return fed.pop() if len(fed) == 1 else ""

    def agree(self, column: str) -> bool:
        """Tell whether a column is the same in every run, for as long as each lasted."""
        columns = [table[column] for table in self.tables.values()]
        return all(np.array_equal(own, self._longest[column][: len(own)]) for own in columns)

    def common(self, column: str, style: Style) -> Curve:
        """Return the one curve of a column on which all runs agree."""
        return Curve(self._longest["time"], self._longest[column], style)

    def curves(self, values: Callable[[Samples], Array]) -> dict[str, Curve]:
        """Return a curve for each controller."""
        return {
            name: Curve(table["time"], values(table), self.styles[name])
            for name, table in self.tables.items()
        }

    def optimum(self, column: str) -> list[Curve]:
        """Return the true optimum's curve of a column, if it has one."""
        table = self._optimum
        return [Curve(table["time"], table[column], OPTIMUM)] if column in table else []

    def in_full(self, controller: str, curve: Curve) -> Curve:
        """Return a controller's curve such that none of it is cut off, unless its run failed."""
        return replace(curve, style=replace(curve.style, minor=controller in self._failed))

    def panels(
        self,
        kind: Kind,
        wanted: Callable[[Column], bool] = lambda column: True,
        guides: Callable[[Column], Sequence[Curve]] = lambda column: (),
    ) -> list[Panel]:
        """Return panels for the units' columns of one kind, variable by variable."""
        variables: dict[tuple[str, str], dict[str, Column]] = {}
        for name, column in self.columns.items():
            if column.kind == kind and column.statistic in ("", "p50") and wanted(column):
                variables.setdefault((column.variable, column.unit), {})[name] = column
        panels = []
        for (_, unit), columns in variables.items():
            singles = [name for name, column in columns.items() if not column.statistic]
            if len(singles) > _MOST_UNITS:
                first = columns[singles[0]]
                title = f"{singles[0].removeprefix(f'{first.owner}.')} of {len(singles)} units"
                distinct = {g.values.tobytes(): g for n in singles for g in guides(columns[n])}
                shown = list(distinct.values())[:_MOST_UNITS]
                curves = [*self._spread(singles), *self._median_optimum(singles), *shown]
                panels.append(Panel(title, unit, curves, description=described(first)))
                columns = {name: column for name, column in columns.items() if column.statistic}
            for name, column in columns.items():
                title, curves = self._fleet(name, column) if column.statistic else self._one(name)
                curves += [*self.optimum(name), *guides(column)]
                panels.append(Panel(title, unit, curves, description=described(column)))
        return panels

    @property
    def variables(self) -> list[str]:
        """The names that `panel` takes: each column, and each fleet's variable for its bands."""
        stems = [n.removesuffix(".p50") for n, c in self.columns.items() if c.statistic == "p50"]
        return [n for n, c in self.columns.items() if c.kind != "time" and not c.statistic] + stems

    def panel(self, name: str) -> Panel:
        """Return the panel of any one variable."""
        key = name if name in self.columns else f"{name}.p50"
        column = self.columns[key]
        title, curves = self._fleet(key, column) if column.statistic else self._one(key)
        return Panel(title, column.unit, curves, description=self.described(key))

    def _one(self, name: str) -> tuple[str, list[Curve]]:
        if len(self.tables) > 1 and self.agree(name):
            return f"{name} (all controllers)", [self.common(name, SIGNAL)]
        return name, list(self.curves(lambda table: table[name]).values())

    def _fleet(self, median: str, column: Column) -> tuple[str, list[Curve]]:
        stem = median.removesuffix(".p50")
        curves = [
            banded(table["time"], {key: table[f"{stem}.{key}"] for key in BANDS}, self.styles[name])
            for name, table in self.tables.items()
        ]
        return f"{stem} of {self.scenario.subsystems[column.owner].count:,} units", curves

    def _median_optimum(self, columns: Sequence[str]) -> list[Curve]:
        curves = [curve for name in columns for curve in self.optimum(name)]
        ordered = np.sort([curve.values for curve in curves], axis=0)
        return [
            replace(curve, values=ordered[round((len(curves) - 1) / 2)]) for curve in curves[:1]
        ]

    def _spread(self, columns: Sequence[str]) -> list[Curve]:
        curves = []
        for name, table in self.tables.items():
            ordered = np.sort([table[column] for column in columns], axis=0)
            ranked = {
                key: ordered[round(share * (len(columns) - 1))] for key, share in BANDS.items()
            }
            curves.append(banded(table["time"], ranked, self.styles[name]))
        return curves
