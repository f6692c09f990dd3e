"""The parts of a search, without any simulation. Expected values are closed forms."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.master.metrics.measures import Measure
from cosim.scenario import with_settings
from cosim.studies.search.evolution import Evolution
from cosim.studies.search.plan import Demands, Plan
from cosim.studies.search.ranking import Ranking
from cosim.studies.search.space import Space
from cosim.studies.search.trials import Measured
from cosim.studies.validation.judging import Check
from tests.support.toy import toy

POOL = range(40)
HARDNESS = np.linspace(0.8, 1.2, len(POOL))[np.random.default_rng(0).permutation(len(POOL))]


def search(load, *, pass_rate=1.0, margin=None, seed=0, unit=1.0):
    """Minimise 1/x + 1/y, such that load(x, y, hardness) is at most 10. Return x and y."""

    def measure(wanted):
        found = []
        for settings, cases in wanted:
            x, y = settings["x"], settings["y"]
            hardness = np.array([margin if c == "local" else HARDNESS[c] for c in cases])
            values = unit * load(x, y, hardness)
            excess = np.where(np.isnan(values), np.inf, values - 10 * unit)
            checks = {"load": Check(excess <= 0, True, values, excess)}
            costs = {"cost": np.where(np.isnan(values), np.nan, (1 / x + 1 / y) * hardness / unit)}
            failures = ["diverged" * bool(np.isnan(value)) for value in values]
            found.append(Measured(settings, cases, costs, {}, checks, failures))
        return found

    scenario = SimpleNamespace(requirements={"load": SimpleNamespace(pass_rate=pass_rate)})
    ranking = functools.partial(Ranking, scenario, {"load": Measure("load", high=10 * unit)})
    space = SimpleNamespace(steps=np.ones(2), at=lambda p: dict(zip("xy", np.exp(p), strict=True)))
    evolution = Evolution(measure, ranking, [{"x": 1, "y": 1}], POOL, ["local"] * bool(margin))
    evolution.run(space, Plan(draws=5, population=16, generations=40, audits=3, finalists=6), seed)
    return [evolution.best.settings[key] for key in "xy"]


def linear(x, y, hardness):
    return (x + 4 * y) * hardness


@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1e-6), (2, 1e6)])
def test_it_ends_a_standard_deviation_short_of_the_worst_draws_limit(seed, unit):
    """On x + 4 y = b, the optimum is x = b/3 and y = b/6."""
    bound = 10 / (HARDNESS.max() + HARDNESS.std())
    assert search(linear, seed=seed, unit=unit) == pytest.approx([bound / 3, bound / 6], rel=0.05)


def test_a_margin_binds_without_further_room():
    assert search(linear, margin=2.0) == pytest.approx([5 / 3, 5 / 6], rel=0.05)


def test_a_pass_rate_excuses_half_of_the_draws_that_it_allows():
    x, y = search(linear, pass_rate=0.5)
    assert x + 4 * y == pytest.approx(10 / (np.sort(HARDNESS)[-11] + HARDNESS.std()), rel=0.02)


def test_room_that_no_tuning_can_give_does_not_take_over_from_the_cost():
    """The worst draw is within a fraction of a deviation whatever the gains, up to x + y = 8."""
    x, y = search(lambda x, y, hardness: 8.3 * hardness + max(x + y - 8, 0))
    assert [x, y] == pytest.approx([4, 4], rel=0.05)


def test_it_stops_short_of_tunings_whose_runs_fail():
    x, y = search(lambda x, y, hardness: np.where((x + y) * hardness > 6, np.nan, 1.0))
    assert 4.8 < x + y <= 6 / HARDNESS.max()


@given(
    budget=st.integers(1, 10**6) | st.integers(1, 400),
    starts=st.integers(1, 2),
    margins=st.integers(0, 4),
)
def test_a_plan_keeps_to_its_budget_and_uses_most_of_it(budget, starts, margins):
    demands = Demands(budget, 100, 1.5, 1.0, False)
    try:
        plan = Plan.of(demands, "dual", starts, margins)
    except cosim.InputError:
        assert budget < 38
        return
    audits = sum(map(plan.audits_after, range(1, plan.generations + 1))) + starts + plan.finalists
    runs = plan.generations * plan.population * (plan.draws + margins)
    assert 0.6 * budget < runs + audits * (len(demands.pool) + margins) <= budget
    assert plan.generations >= 1
    assert plan.draws <= len(demands.pool)


def test_coordinates_scale_gains_and_give_an_absent_proportional_gain_a_size():
    space = Space(toy({"sample_time": 0.5}), "dual", local_time=8.0, filters=False)
    # They are ki, price_ki, kp, price_kp, and the subsystems a, b and c.
    at = space.at(np.log([2, 3, 5, 1.5, 1, 10, 1]))
    assert at["controllers.dual.ki"] == {"a": 0.24, "b": 1.2, "c": 0.06}
    assert at["controllers.dual.kp"] == at["controllers.dual.ki"]  # 4 × half a sample is 1 s
    assert (at["controllers.dual.price_ki"], at["controllers.dual.price_kp"]) == (0.045, 0.18)
    assert with_settings(toy(), space.at(np.zeros(7))).controllers == toy().controllers


@pytest.mark.parametrize("name", ["dual", "override", "primal", "exchange"])
@given(seed=st.integers(0, 2**32))
def test_every_point_is_a_valid_scenario_and_leaves_the_users_choices(name, seed):
    scenario = gas_lift()
    space = Space(scenario, name, None, filters=True)
    point = np.random.default_rng(seed).uniform(-3.4, 3.4, len(space.steps))
    before, after = (
        x.controllers[name] for x in (scenario, with_settings(scenario, space.at(point)))
    )
    assert after.ki != before.ki
    for key in ("backoff", "price_start", "critical", "track_override", "network"):
        assert getattr(after, key, None) == getattr(before, key, None)


@functools.cache
def gas_lift():
    return cosim.load_scenario("gas-lift")
