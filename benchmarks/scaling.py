"""How whole commands grow with the fleet, the duration, the runs and the workers."""

from benchmarks.timing import dfoc, settings


def measure(scratch):
    yield "from", "to", "CPU, s", "ratio", "wall, s", "ratio", "peak memory, MB", "ratio"
    out = "--out", scratch / "results"

    def district(count, hours, only, *more):
        changes = {"subsystems.*.count": count, "signals.houses": count, "duration": hours * 3600}
        return dfoc(
            "run", "district", "--only", only, "--workers=1", *settings(changes), *more, *out
        )

    def validation(runs, workers):
        return dfoc(
            "validate", "gas-lift", "--only=dual", "--runs", runs, "--workers", workers, *out
        )

    only_metrics = "--set=record.signals=[]"
    # These fill the cache, so that no row includes a compiler's time and memory.
    district(1000, 24, "exchange")
    district(1000, 160, "dual", only_metrics)
    for runs, workers in (50, 1), (500, 1), (500, 2):
        validation(runs, workers)
    days = [district(count, 24, "exchange") for count in (10**3, 10**4, 10**5)]
    yield _row("a day of 1,000 houses", "10,000", *days[:2])
    yield _row("a day of 10,000", "100,000", *days[1:])
    yield _row(
        "16 h of 1,000", "160 h", *(district(1000, h, "dual", only_metrics) for h in (16, 160))
    )
    few = validation(50, 1)
    # In turns, since a shared machine's speed drifts. The least time of each counts.
    turns = [(validation(500, 2), validation(500, 1)) for _ in range(2)]
    two, one = (min(uses, key=lambda use: use.wall) for uses in zip(*turns, strict=True))
    yield _row("50 validation runs", "500", few, one)
    yield _row("500 runs on 2 workers", "on 1", two, one)


def _row(first, second, before, after):
    cells = [first, second]
    for quantity in ("cpu", "wall", "memory"):
        a, b = getattr(before, quantity), getattr(after, quantity)
        cells += [f"{a:.3g} to {b:.3g}" if b < 999 else f"{a:.0f} to {b:.0f}", f"{b / a:.2f}"]
    return cells
