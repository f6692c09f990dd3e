"""Groups: the units that are alike enough to be stepped and estimated as one batch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.interface import Array
from controllers.streams import Keys, stream_key, substream, uniform
from cosim.master.assembly.filter_wiring import FilterWiring, input_feeds
from cosim.master.assembly.wiring import Wiring, declared, feeds, is_shared, objective
from cosim.scenario import Scenario
from cosim.scenario.expressions import Tree, parse, template
from cosim.scenario.schema.estimation import DitherSpec, EkfSpec
from cosim.scenario.schema.system import Component, Subsystem


@dataclass(frozen=True)
class Group:
    """Subsystems, or components, that differ only in numbers and in the signals they name."""

    entries: tuple[str, ...]
    counts: tuple[int, ...]
    members: tuple[str, ...]
    """The names of its units, with fleets spelt out."""
    controlled: bool
    plant: Wiring
    filter: FilterWiring | None
    rounds: frozenset[int]
    """The exchange rounds in which one of its inputs becomes known."""
    is_read: bool
    """Whether an expression elsewhere names one of its variables."""

    def entry(self, scenario: Scenario, index: int = 0) -> Any:
        """Return the table of one of its entries; what the group shares is in any of them."""
        return (scenario.subsystems if self.controlled else scenario.components)[
            self.entries[index]
        ]

    def stack(self, runs: Sequence[Scenario], pick: Callable[[Any], Any]) -> Array:
        """Return (runs, units, ...) of what `pick` takes from each entry's table."""
        indices = range(len(self.entries))
        picked = [[pick(self.entry(run, index)) for index in indices] for run in runs]
        return np.repeat(np.array(picked, dtype=float), self.counts, axis=1)

    def varied(
        self, runs: Sequence[Scenario], name: str, table: Callable[[Any], Mapping[str, float]]
    ) -> Array:
        """Return (runs, units) of a number that fleets may vary; NaN where it is not given."""
        values = self.stack(runs, lambda entry: table(entry).get(name, np.nan))
        first = 0
        for index, count in enumerate(self.counts):
            for row, run in zip(values, runs, strict=True):
                spread = getattr(self.entry(run, index), "vary", {}).get(name)
                if spread and not np.isnan(row[first]):
                    # The fleet is part of the plant, so the seed does not change it.
                    draws = uniform(stream_key("vary", self.entries[index], name), np.arange(count))
                    row[first : first + count] = spread.at(draws, row[first])
            first += count
        return values

    def parameters(
        self, runs: Sequence[Scenario], table: Callable[[Any], Mapping[str, Any]]
    ) -> dict[str, Array]:
        """Return each parameter that some unit sets, over the flat batch of instances."""
        tables = [table(self.entry(run, i)) for run in runs for i in range(len(self.entries))]
        is_text = {name: isinstance(x, str) for given in tables for name, x in given.items()}
        return {
            name: np.array([x.get(name) for x in tables], object).repeat(self.counts * len(runs))
            if is_text[name]
            else self.varied(runs, name, table).ravel()
            for name in sorted(is_text)
        }

    def keys(self, seed: int, run: int, signal: str) -> Keys:
        """Return each unit's random stream for one signal."""
        return np.concatenate(
            [
                substream(stream_key(seed, run, entry, signal), np.arange(count))
                for entry, count in zip(self.entries, self.counts, strict=True)
            ]
        )


def shape_of(
    scenario: Scenario, entry: Subsystem | Component, expression: float | str, *, is_feed: bool
) -> tuple[Tree, list[float | str]]:
    """Return an expression's template and fillings. A feed names nothing of its own unit."""
    own: set[str] = set()
    if isinstance(entry, Subsystem):
        own = set(entry.constants) | (set() if is_feed else declared(entry))
    return template(parse(expression), lambda name: name not in own and is_shared(scenario, name))


def signature(
    scenario: Scenario, entry: Subsystem | Component, plant: Wiring, model: FilterWiring | None
) -> str:
    """Return what two entries must have in common to share a group."""

    def shapes(expressions: Mapping[Any, float | str], is_feed: bool = False) -> object:
        return [
            (key, shape_of(scenario, entry, expression, is_feed=is_feed)[0])
            for key, expression in expressions.items()
        ]

    common = [
        (plant.model.path if plant.model else (entry.plant.label, entry.plant.names),),
        (plant.inputs, plant.outputs, plant.units),
        (entry.plant.interface, entry.plant.step, entry.plant.tolerance, entry.plant.start_time),
        shapes(feeds(entry), is_feed=True),
    ]
    if isinstance(entry, Subsystem):
        spec = entry.estimator
        common += [
            (list(entry.inputs), list(entry.measurements), sorted(entry.constants)),
            (sorted(entry.uses), entry.sample_time, shapes(objective(scenario, entry))),
            spec
            and spec.model_dump(include={"kind", "discretisation", "gate", "plugin", "options"}),
        ]
        if isinstance(spec, DitherSpec):
            common.append(spec.window)
        if model and isinstance(spec, EkfSpec):
            common += [
                (model.fmu.path, model.inputs, model.outputs, model.measured),
                [(name, estimated.logarithmic) for name, estimated in spec.estimated.items()],
                shapes(dict(enumerate(input_feeds(spec, entry, model)))),
                spec.modifier and spec.modifier.window,
            ]
    return repr(common)
