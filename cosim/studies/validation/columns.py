"""The columns that a validation shows bands of."""

from collections.abc import Sequence

from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import Column
from cosim.master.metrics.measures import signal_columns, signal_patterns

_MOST_SIGNALS = 9  # that get a band


def banded_columns(assemblies: Sequence[Assembly]) -> dict[str, Column]:
    """Return the totals and prices, and the first few of the signals that requirements name."""
    first = assemblies[0]
    totals = {n: c for n, c in first.layout.shared.items() if c.kind in ("use", "price", "cost")}
    patterns = dict.fromkeys(signal_patterns(first.scenario).values())
    each = max(_MOST_SIGNALS // max(len(patterns), 1), 1)
    signals = [
        (name, column)
        for pattern in patterns
        for name, column in list(signal_columns(first, pattern).items())[:each]
        if all(name in assembly.layout.index for assembly in assemblies)
    ]
    return totals | dict(signals[:_MOST_SIGNALS])
