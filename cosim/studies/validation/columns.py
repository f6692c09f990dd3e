"""The columns that a validation judges and shows."""

from collections.abc import Iterator, Sequence

from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import Column
from cosim.master.metrics.requirements import matching
from cosim.scenario.problems import unknown

_MOST_SIGNALS = 9  # that get a band


def _patterns(assembly: Assembly) -> dict[str, str]:
    requirements = assembly.scenario.requirements
    return {name: spec.signal for name, spec in requirements.items() if hasattr(spec, "signal")}


def _column(assembly: Assembly, name: str) -> Column:
    layout = assembly.layout
    if name in layout.shared:
        return layout.shared[name]
    member, _, variable = name.partition(".")
    group = next(index for index, group in enumerate(assembly.groups) if member in group.members)
    return layout.per_unit[group][variable]


def signal_problems(assemblies: Sequence[Assembly]) -> Iterator[str]:
    """Yield each requirement whose signal one of the plants lacks."""
    for assembly in assemblies:
        for name, pattern in _patterns(assembly).items():
            if not matching(assembly.layout, pattern):
                valid = list(assembly.layout.index)[:2000]
                yield unknown(f"requirements.{name}.signal", "column", pattern, valid)


def signal_units(assembly: Assembly) -> dict[str, str]:
    """Return the unit of each requirement's signal, by the requirement's name."""
    return {
        name: _column(assembly, matching(assembly.layout, pattern)[0]).unit
        for name, pattern in _patterns(assembly).items()
    }


def banded_columns(assemblies: Sequence[Assembly]) -> dict[str, Column]:
    """Return the totals and prices, and the first few of the signals that requirements name."""
    first = assemblies[0]
    totals = [name for name, c in first.layout.shared.items() if c.kind in ("use", "price", "cost")]
    patterns = dict.fromkeys(_patterns(first).values())
    signals = [
        name
        for pattern in patterns
        for name in matching(first.layout, pattern)[: max(_MOST_SIGNALS // len(patterns), 1)]
        if all(name in assembly.layout.index for assembly in assemblies)
    ]
    return {name: _column(first, name) for name in (*totals, *signals[:_MOST_SIGNALS])}
