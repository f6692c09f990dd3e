"""The master against the baseline of the benchmarks, which shares no code with it."""

import pytest

from benchmarks.cases import HOUSES, Case, houses
from benchmarks.closed_loop import AGREEMENT, difference


@pytest.mark.parametrize(
    ("source", "settings"),
    [("gas-lift", {"duration": 200}), (HOUSES, houses(3) | {"duration": "3 h"})],
    ids=["wells", "houses"],
)
def test_the_plain_script_gives_the_same_trajectories(source, settings, tmp_path):
    assert difference(Case(source, settings, tmp_path)) < AGREEMENT
