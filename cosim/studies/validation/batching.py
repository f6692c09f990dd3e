"""How many runs go into one job. It changes the speed and the memory, and no result."""

import math

from cosim.scenario import Scenario

_MOST_UNITS = 384  # the FMUs then outweigh Python in each sample, and memory is still small
_OVERHEAD_UNITS = 36  # Python's part of a sample costs about as much as this many simple units


def batch_size(scenario: Scenario) -> int:
    """Return the most runs that one job should have."""
    return max(_MOST_UNITS // len(scenario.unit_names), 1)


def batch_count(scenario: Scenario, runs: int, workers: int, sets: int | None = None) -> int:
    """Return the number of batches for a set of runs with which the last worker ends soonest.

    There are `sets` such sets to do; by default one for each controller.
    """
    fewest, workers = max(math.ceil(runs / batch_size(scenario)), 1), max(workers, 1)
    units = runs * len(scenario.unit_names)

    def span(batches: int) -> float:
        rounds = math.ceil(batches * (sets or len(scenario.controllers)) / workers)
        return rounds * (_OVERHEAD_UNITS + units / batches)

    return min(range(fewest, fewest + workers), key=span)
