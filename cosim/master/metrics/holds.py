"""Findings on the units that the supervisor took out of the problem."""

from collections.abc import Iterator, Sequence

from cosim.master.metrics.findings import Finding
from cosim.master.runtime.supervision import ModeChange


def spells(changes: Sequence[ModeChange], end: float) -> Iterator[tuple[ModeChange, float]]:
    """Yield each change to a mode other than active, with the time in seconds when that ended."""
    ends: dict[str, float] = {}
    found = []
    for change in reversed(changes):
        if change.mode != "active":
            found.append((change, ends.get(change.unit, end)))
        ends[change.unit] = change.time
    return reversed(found)


def hold_findings(changes: Sequence[ModeChange], end: float) -> Iterator[Finding]:
    """Yield one finding for each unit that was not active throughout a run of `end` seconds."""
    by_unit: dict[str, list[tuple[ModeChange, float]]] = {}
    for change, until in spells(changes, end):
        own = by_unit.setdefault(change.unit, [])
        goes_on = own and own[-1][1] == change.time  # for another reason
        own.append((own.pop()[0] if goes_on else change, until))
    for unit, own in by_unit.items():
        (first, until), total = own[0], sum(until - change.time for change, until in own)
        span = f"from t = {first.time:.10g} s to " + (
            f"{until:.10g} s" if until < end else "the end"
        )
        more = f", and {len(own) - 1:,} more time(s), for {total:.10g} s in all" * (len(own) > 1)
        yield Finding(
            "unit_held",
            None,
            unit,
            f"{unit} was held {span}, because {first.reason}{more}. It did not optimise meanwhile. "
            "If nothing was wrong with it, widen that sensor's `min`, `max`, `stale` or `frozen`, "
            "or that input's `tolerance` or `settling`.",
        )
