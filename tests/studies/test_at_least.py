"""A demand. With Σ u ≥ 15.5 the toy has u = r + λ/H = (7, 5, 3.5) at λ = 2."""

import numpy as np
import pytest

import cosim
from tests.support.toy import final, toy

pytestmark = pytest.mark.filterwarnings("ignore::cosim.DfocWarning")

DEMAND = {
    "resources.supply": {"limit": 15.5, "at_least": True, "unit": "kW"},
    "sample_time": 2,
    "duration": 900,
    "noise_scale": 0,
}
NAMES = ("naive", "dual", "override", "primal", "projected", "peer", "exchange", "rto")


@pytest.mark.parametrize("use", ["u", "y"])
def test_the_demand_is_met_at_least_cost_and_shown_as_it_was_stated(use):
    bare = {name: {"architecture": name} for name in NAMES}
    changes = DEMAND | {"controllers": bare, "subsystems.*.uses.supply": use}
    result = cosim.run(toy(changes), workers=1)
    assert set(result.skipped) == (
        {"exchange"} if use == "u" else {"exchange", "projected", "peer"}
    )
    for name, run in result.controllers.items():
        assert final(run.table, "supply.use", "supply.limit") == pytest.approx([15.5] * 2, abs=0.02)
        shortfall = np.maximum(15.5 - run.table["supply.use"], 0)
        assert run.peak_violation["supply"] == pytest.approx(shortfall.max())
        if name != "naive":
            found = final(run.table, "a.u", "b.u", "c.u", "supply.price")
            assert found == pytest.approx([7, 5, 3.5, 2], abs=0.05), name
    assert final(result.optimum.table, "a.u", "supply.use", "supply.price") == pytest.approx(
        [7, 15.5, 2]
    )


def test_more_than_the_demand_is_no_violation():
    changes = DEMAND | {"resources.supply.limit": 3, "duration": 200}
    run = cosim.run(toy(changes), only="dual", workers=1).controllers["dual"]
    assert final(run.table, "supply.use", "supply.price") == pytest.approx([12, 0], abs=0.01)
    assert run.peak_violation == {"supply": 0}


def test_a_demand_beyond_reach_is_refused_or_found():
    with pytest.raises(cosim.InputError, match="supply 30 at the most, which is under the limit"):
        toy(DEMAND | {"resources.supply.limit": 31})
    changes = DEMAND | {"signals.demand": 31, "resources.supply.limit": "demand", "duration": 20}
    (finding, *_) = cosim.run(toy(changes), only="dual", workers=1).findings
    assert (
        "it is 31 kW, and within their bounds the units come no nearer than 30 kW"
        in finding.message
    )


def test_it_cannot_be_an_equality_too():
    with pytest.raises(cosim.InputError, match="has both `at_least` and `equality`"):
        toy(DEMAND | {"resources.supply.equality": True})
