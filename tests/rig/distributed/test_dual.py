"""Expected values are the toy problem's KKT points, or the one-process `Dual`'s own."""

from dataclasses import replace

import numpy as np
import pytest

from controllers import Dual
from cosim.rig.distributed.dual import Coordinator
from cosim.rig.distributed.plan import COORDINATOR, Plan
from tests.rig.distributed.bench import READ_LIMIT, UNITS, Process, Rig, deliver, scenario
from tests.support.toy import OPTIMUM


class Market:
    def __init__(self, settings=None, **options):
        whole, self.rig = scenario(settings), Rig()
        self.plan = Plan(whole, "dual", COORDINATOR, **options)
        self.plans = [Plan(whole, "dual", unit, **options) for unit in UNITS]
        self.units = [Process(plan, self.rig) for plan in self.plans]
        self.coordinator = Coordinator(self.plan)

    def run(self, samples):
        for _ in range(samples):
            reports = [unit.sample() for unit in self.units]
            if self.coordinator:
                message = self.coordinator.step(reports, np.array([self.rig.limit]))
                deliver(self.units, [(COORDINATOR, message)])


@pytest.fixture
def settled():
    market = Market(READ_LIMIT, safe_limit={"supply": 5.0})
    market.run(200)
    assert market.rig.inputs == pytest.approx(OPTIMUM, abs=1e-3)
    assert market.coordinator.price == pytest.approx([2], abs=1e-3)
    return market


@pytest.mark.parametrize(
    "more", [{"price_kp": 0.1, "backoff": 0.3, "kp": 0.02}, {"curvature": {"a": 2, "b": 1, "c": 3}}]
)
def test_it_is_dual_with_the_uses_one_sample_late(more):
    more = more | {"price_start": 3.0}
    market = Market({f"controllers.dual.{key}": value for key, value in more.items()})
    while np.isnan(market.coordinator.price).any():
        market.run(1)
    twin, plan = Rig(), market.plan
    whole, earlier = Dual(plan.whole.problem, **plan.keywords(plan.whole)), twin.observe([0, 1, 2])
    whole.start(earlier, plan.starts, plan.first_price)
    for _ in range(80):
        market.run(1)
        seen = twin.observe([0, 1, 2])
        twin.inputs, earlier = whole.step(replace(seen, use=earlier.use)).inputs.ravel(), seen
        assert market.rig.inputs == pytest.approx(twin.inputs, abs=1e-12)
    mailboxes = [market.coordinator.mailbox, *(unit.node.mailbox for unit in market.units)]
    assert not any(mailbox.dropped.total() for mailbox in mailboxes)


def test_without_a_price_no_unit_moves_and_a_new_coordinator_carries_on(settled):
    settled.coordinator = None
    settled.run(5)
    before, settled.rig.target = settled.rig.inputs.copy(), settled.rig.target + 2
    settled.run(20)
    assert settled.rig.inputs.tolist() == before.tolist()
    assert settled.units[0].node.trouble() == "it has no price: coordinator does not answer"
    settled.rig.target, settled.coordinator = Rig().target, Coordinator(settled.plan)
    for _ in range(20):
        settled.run(1)
        assert settled.rig.inputs == pytest.approx(OPTIMUM, abs=1e-3)
    assert not settled.units[0].node.trouble()


def test_while_a_unit_is_silent_none_rises_but_they_still_give_way(settled):
    del settled.units[1]
    settled.run(7)
    before, settled.rig.limit = settled.rig.inputs.copy(), 12.0
    settled.run(30)
    assert settled.rig.inputs.tolist() == before.tolist()
    assert settled.coordinator.trouble() == "b does not answer"
    assert "may not rise" in settled.units[0].node.trouble()
    settled.rig.limit = 7.0
    settled.run(200)
    assert 6.8 < settled.rig.inputs.sum() < 7.0 * 1.01
    settled.units.append(Process(settled.plans[1], settled.rig))
    settled.run(200)
    assert settled.rig.inputs == pytest.approx(
        np.array([5, 4, 3]) - 20 / 7 / np.array([1, 2, 4]), abs=1e-3
    )


def test_a_stale_limit_falls_back_and_an_impossible_one_winds_nothing_up(settled):
    settled.rig.limit = np.nan
    settled.run(200)
    assert settled.rig.inputs == pytest.approx([1, 2, 2], abs=1e-2)
    settled.rig.limit = 1.0  # below the lower bounds
    settled.run(300)
    price = settled.coordinator.price.copy()
    settled.run(20)
    assert settled.rig.inputs.tolist() == [0.5] * 3
    assert settled.coordinator.price == price


def test_a_unit_in_manual_is_made_room_for(settled):
    settled.rig.manual[1], settled.rig.inputs[1] = True, 4.5
    settled.run(300)
    assert settled.rig.inputs == pytest.approx([1.8, 4.5, 2.2], abs=1e-3)  # the price is 3.2


def test_in_shadow_the_price_follows_the_marginal_costs():
    market = Market()
    market.rig.manual[:] = True
    market.run(100)
    assert market.coordinator.price == pytest.approx([(3 + 4 + 4) / 3], abs=0.1)
    market.rig.manual[:] = False
    market.run(3)
    assert market.rig.inputs == pytest.approx([2, 2, 2], abs=0.3)
