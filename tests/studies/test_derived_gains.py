"""With no gains given, the architectures reach the optimum of problems of many kinds and scales."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import cosim
from tests.support.toy import final, run_one, toy

pytestmark = pytest.mark.filterwarnings("ignore::cosim.DfocWarning")

UNITS = "abc"
INPUTS = [f"{unit}.u" for unit in UNITS]


def tuned(changes, *names):
    bare = {"controllers": {name: {"architecture": name} for name in names}}
    return cosim.tune(toy({"sample_time": 2.5} | bare | changes), workers=1)


def costs(*expressions):
    return {f"subsystems.{unit}.cost": x for unit, x in zip(UNITS, expressions, strict=True)}


SHAPES = {
    "{w} * ({x} - 1.2)^2": lambda w, x: w * (x - 1.2) ** 2,
    "-{w} * log({x} + 0.2)": lambda w, x: -w * np.log(x + 0.2),
    "{w} * exp(-2 * {x})": lambda w, x: w * np.exp(-2 * x),
}


@given(
    shapes=st.lists(st.sampled_from(list(SHAPES)), min_size=3, max_size=3),
    weights=st.lists(st.floats(0.6, 1.6), min_size=3, max_size=3),
    decades=st.tuples(st.integers(-3, 3), st.integers(-3, 3), st.integers(-3, 3)),
    limit=st.floats(1.0, 2.2),
)
@settings(max_examples=4)
def test_convex_problems_over_six_decades_end_at_scipys_optimum(
    tmp_path_factory, shapes, weights, decades, limit
):
    size, money, step = (10.0**power for power in decades)
    best = minimize(
        lambda x: sum(SHAPES[s](w, own) for s, w, own in zip(shapes, weights, x, strict=True)),
        np.full(3, limit / 3),
        bounds=[(0.05, 1)] * 3,
        constraints={"type": "ineq", "fun": lambda x: limit - x.sum()},
        options={"ftol": 1e-14},
    ).x
    changes = costs(
        *(s.format(w=w * money, x=f"y / {size}") for s, w in zip(shapes, weights, strict=True))
    ) | {
        "sample_time": step,
        "duration": 500 * step,
        "resources.supply.limit": limit * size,
        "subsystems.*.plant": {"model": "Toy.Lag", "parameters": {"tau": 4 * step}},
        "subsystems.*.estimator.parameters": "plant",
        "subsystems.*.estimator.states.y.drift": 1e-3 * size / step**0.5,
        "subsystems.*.inputs.u": {"min": 0.05 * size, "max": size, "start": 0.3 * size},
        "subsystems.*.measurements.y.noise": 1e-3 * size,
    }
    scenario = tuned(changes, "dual", "projected", "exchange").scenario
    for name in scenario.controllers:
        table = run_one(scenario, name, tmp_path_factory.mktemp(name))
        assert final(table, *INPUTS) / size == pytest.approx(best, abs=0.015), name


CHARGERS = costs("-log(y)", "-1.5 * log(y)", "-2.5 * log(y)") | {
    "subsystems.*.inputs.u": {"min": 0.2, "max": 30, "start": 5},
    "signals.feeder.points": [[0, 20], [20, 20], [20, 4], [1500, 4], [1500, 20]],
    "resources.supply.limit": "feeder",
    "start": "optimum",
    "duration": 2500,
    "noise_scale": 0,
}


def test_gains_follow_a_curvature_that_varies_25_fold(tmp_path):
    """The optimum is u = w·limit/5, where the curvature is w/u². Both limits are well damped."""
    tuning = tuned(CHARGERS, "dual", "primal", "peer", "projected", "exchange", "override")
    dual, scales = tuning.scenario.controllers["dual"], tuning.time_scales["dual"]
    assert dual.curvature == pytest.approx({"a": 1 / 0.8**2, "b": 1.5 / 1.2**2, "c": 2.5 / 4}, 1e-3)
    assert scales.curvature_ratio == pytest.approx(25, rel=1e-3)
    assert (scales.separation, scales.flat_separation) == pytest.approx((5, 5), rel=0.01)
    for name in tuning.scenario.controllers:
        table = run_one(tuning.scenario, name, tmp_path)
        assert [table[x][599] for x in INPUTS] == pytest.approx([0.8, 1.2, 2], abs=0.03), name
        assert final(table, *INPUTS) == pytest.approx([4, 6, 10], abs=0.1), name
        # A damping ratio of 0.5 overshoots by 16 % of the step.
        assert table["supply.use"][:600].min() > 4 - 0.16 * 16
        assert table["supply.use"][600:].max() < 20 + 0.16 * 16


def test_a_price_suits_the_flattest_cost_where_the_local_gains_are_fixed():
    """With ki alone given, a unit takes 1/(ki H), which is 25 times as long at the higher limit."""
    given = {"controllers": {"dual": {"architecture": "dual", "ki": 0.02}}, "sample_time": 2.5}
    result = cosim.run(toy(CHARGERS | given | {"duration": 50}), workers=1)
    scales = result.time_scales["dual"]
    assert result.scenario.controllers["dual"].curvature is None
    assert scales.flat_local == pytest.approx(1 / (0.02 * 2.5 / 10**2), rel=0.01)
    assert scales.flat_separation == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("use", ["u", "y"])
def test_linear_costs_end_in_merit_order(tmp_path, use):
    changes = costs("2 * y", "3 * y", "2.4 * y") | {
        "resources.supply": {"limit": 14, "at_least": True, "unit": "kW"},
        "subsystems.*.uses.supply": use,
        "subsystems.*.inputs.u": {"min": 1, "max": 10},
        "duration": 2500,
    }
    names = ["dual", "override", "primal"] + ["projected"] * (use == "u")
    scenario = tuned(changes, *names).scenario
    for name in names:
        table = run_one(scenario, name, tmp_path)
        assert [table[x][-50:].mean() for x in INPUTS] == pytest.approx([10, 1, 3], abs=0.1), name


def test_the_prices_of_coupled_resources_settle_together(tmp_path):
    """Two uses in nearly one ratio. The optimum solves H (u − r) + G λ = 0 with both limits met."""
    curvature, target = np.array([1, 2, 4]), np.array([5, 4, 3])
    slope = np.array([[1, 1], [1, 2], [1, 0.3]])
    price = np.array([1.0, 0.8])
    best = target - slope @ price / curvature
    changes = {
        "resources.supply.limit": float(best.sum()),
        "resources.water.limit": float(best @ slope[:, 1]),
        **{
            f"subsystems.{x}.uses.water": f"{k} * u"
            for x, k in zip(UNITS, slope[:, 1], strict=True)
        },
        "duration": 1250,
        "noise_scale": 0,
    }
    scenario = tuned(changes, "dual").scenario
    together = slope.T @ (slope / curvature[:, None])
    coupling = scenario.controllers["dual"].price_coupling["supply"]["water"]
    assert coupling == pytest.approx(0.9 * together[0, 1] / together[0, 0], rel=1e-3)
    table = run_one(scenario, "dual", tmp_path)
    assert final(table, "supply.price", "water.price") == pytest.approx(price, abs=0.02)

    gains = scenario.controllers["dual"].model_dump(exclude_unset=True, exclude={"price_coupling"})
    apart = run_one(
        toy(changes | {"sample_time": 2.5, "controllers.dual": gains}), "dual", tmp_path
    )
    assert abs(apart["water.price"][-1] - price[1]) > 3 * abs(table["water.price"][-1] - price[1])


def test_noise_on_a_measured_use_does_not_shift_the_override(tmp_path):
    changes = {
        "subsystems.*.plant": {"model": "Toy.Lag", "parameters": {"tau": 25}},
        "subsystems.*.estimator.parameters": "plant",
        "subsystems.*.uses.supply": "y",
        "subsystems.*.measurements.y.noise": 0.1,
        "subsystems.*.estimator.states.y.drift": 1e-4,
        "start": "optimum",
        "duration": 2500,
    }
    table = run_one(tuned(changes, "override").scenario, "override", tmp_path)
    assert table["supply.use"][300:].mean() == pytest.approx(8.5, abs=0.04)
    assert max(table[x][300:].std() for x in INPUTS) < 0.06  # of a range of 10


def test_under_gusts_exchange_beats_the_equal_split(tmp_path):
    """Producers that differ in efficiency, so that all of the wind is worth having.

    A gust lasts about as long as a local loop takes. Faster ones are a stated limit.
    """
    gusts = np.random.default_rng(0).uniform(4, 11, 34)
    changes = costs("-log(y + 20)", "-1.1 * log(y + 20)", "-1.2 * log(y + 20)") | {
        "signals.wind.points": [[30.0 * index, x] for index, x in enumerate(gusts.tolist())],
        "resources.supply.limit": "wind",
        "duration": 1000,
    }
    scenario = tuned(changes, "naive", "exchange").scenario
    naive, exchange = (run_one(scenario, name, tmp_path) for name in ("naive", "exchange"))
    assert exchange["cost"].mean() < naive["cost"].mean()
    assert 0.98 * exchange["supply.limit"].mean() < exchange["supply.use"].mean()
    assert (exchange["supply.use"] <= exchange["supply.limit"] + 1e-9).all()


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize(("unit", "best"), [("a", [1.5, 4, 3]), ("c", [4, 3.5, 1])])
def test_a_local_constraint_holds_on_the_way_and_the_others_get_the_rest(
    tmp_path, unit, best, equality
):
    """With that unit at its limit, the others share the rest at one price, 0 or 1."""
    top = best[UNITS.index(unit)]
    changes = {
        **{
            f"subsystems.{x}.constraints": {"top": f"y - {top}"} if x == unit else {} for x in UNITS
        },
        "subsystems.*.plant": {"model": "Toy.Lag", "parameters": {"tau": 12}},
        "subsystems.*.estimator.parameters": "plant",
        "subsystems.*.inputs.u.start": 0.2,
        "resources.supply.equality": equality,
        "duration": 2000,
    }
    names = ["dual", "primal"] + ["override"] * (not equality)
    scenario = tuned(changes, *names).scenario
    for name in names:
        table = run_one(scenario, name, tmp_path)
        assert table[f"{unit}.y"].max() < top + 0.04, name  # four standard deviations of noise
        assert [table[x][-100:].mean() for x in INPUTS] == pytest.approx(best, abs=0.05), name
        if name == "primal":
            assert table["supply.use"].max() <= 8.5 + 1e-9
