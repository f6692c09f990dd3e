"""dfoc's master beside the baseline script, from making the instances to the last sample."""

import time

import numpy as np

from benchmarks import baseline
from benchmarks.cases import HOUSES, Case, houses
from benchmarks.timing import cpu_seconds, least_of, one_core
from cosim.fmi import fmu_seconds

AGREEMENT = 1e-8


def measure(scratch):
    yield (
        "case",
        "baseline, s",
        "dfoc, s",
        "ratio",
        "dfoc's share inside FMUs",
        "largest difference",
    )
    wells = Case("gas-lift", {}, scratch)
    street, district = (Case(HOUSES, houses(count), scratch) for count in (50, 1000))
    with one_core():
        yield _compare("1 run of gas-lift", wells, 1, wells, 1, 1, turns=15)
        # The script's time is a plain sum over runs and units, so it is timed on a twentieth.
        yield _compare("200 runs of gas-lift", wells, 200, wells, 10, 20)
        yield _compare("a day of 1,000 houses", district, 1, street, 1, 20)


def difference(case):
    """Return how far the script's prices and inputs are from dfoc's, at most."""
    inputs, prices = baseline.run(**case.script_arguments(0))
    ours = case.trajectories()
    return max(np.abs(ours[0] - inputs).max(), np.abs(ours[1] - prices).max())


def _compare(label, case, runs, part, part_runs, parts, turns=3):
    gap = difference(part)
    if not gap < AGREEMENT:
        raise RuntimeError(f"{label}: the script and dfoc differ by {gap:g}, so are not comparable")
    arguments = [part.script_arguments(number) for number in range(part_runs)]

    def script():
        return parts * cpu_seconds(lambda: [baseline.run(**given) for given in arguments])

    def ours():
        inside, start = fmu_seconds(), time.perf_counter()
        seconds = cpu_seconds(lambda: case.run_master(runs))
        return seconds, (fmu_seconds() - inside) / (time.perf_counter() - start)

    theirs, (seconds, share) = least_of(turns, script, ours)
    cells = f"{theirs:.3g}", f"{seconds:.3g}", f"{theirs / seconds:.1f}", f"{share:.0%}"
    return label, *cells, f"{gap:.0e}"
