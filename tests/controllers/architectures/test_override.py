"""Dual with override and its traps. House figures: an independent NumPy simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers.architectures.dual import Dual
from controllers.architectures.override import Override
from tests.controllers.plants import (
    FIRST_HOUSE,
    HOUR,
    SIMC,
    SIMC_PRICE,
    TOY_CURVATURE,
    TOY_OPTIMUM,
    Houses,
    Static,
    change,
    column,
    run,
    run_from_equal_split,
    run_from_optimum,
    toy,
    two_resource_toy,
    violation,
    weather,
    week,
)

LOCAL = 0.2 / TOY_CURVATURE


def on_houses(houses, critical=FIRST_HOUSE):
    return Override(
        houses.problem(), **SIMC, price_ki=SIMC_PRICE, critical=critical, override_ki=0.5 / 60
    )


def on_toy(problem, critical, **options):
    critical = np.reshape(critical, (3, 1, -1))
    return Override(
        problem, ki=LOCAL, price_ki=0.03, critical=critical, override_ki=0.25, **options
    )


@pytest.fixture(scope="module")
def case_f():
    """The critical house wants no heat at all, so it has nothing to give."""
    houses = Houses(weather("F"))
    return run_from_equal_split(on_houses(houses), houses, 60, price=0.0)


@pytest.fixture(scope="module")
def after_a_step():
    houses = Houses(change(weather((0, 0, 42, 22)), 1, weather("A")))
    return run_from_optimum(on_houses(houses), houses, 96), houses


def test_o1_the_price_keeps_rising_while_the_override_holds_the_limit(after_a_step):
    assert after_a_step[0].final_price == pytest.approx(14.6482, abs=0.01)  # 0.6 if fed with ρ


def test_o2_an_idle_override_does_not_wind_up():
    houses = Houses(week())
    trace = run_from_optimum(on_houses(houses), houses, 168)
    assert violation(trace) == pytest.approx(0.13, abs=0.01)  # 362 kWh if it does
    assert trace.peak == pytest.approx(2.0, abs=0.01)
    assert houses.discomfort == pytest.approx(1234, abs=1)


def test_o3_a_saturated_override_still_raises_the_price(case_f):
    assert abs(case_f.excess[-1]) < 1e-3  # 2.78 kW for ever if the override is clipped


def test_o4_a_saturated_demand_does_not_mask_the_violation(case_f):
    # 2.29 kW too much for ever if the demand is not clipped.
    assert_allclose(case_f.final, [0, 6.7531, 5.2469], atol=0.005)


def test_o5_the_limit_is_met_at_the_optimal_cost(after_a_step):
    trace, houses = after_a_step
    assert abs(trace.excess[-1]) < 1e-3
    assert houses.cost() == pytest.approx(62.9225, abs=0.01)


def test_o6_a_small_critical_unit_leaves_the_rest_to_the_price():
    houses = Houses(change(weather("A"), 1, weather((0, 0, 12, 22))))
    one = run_from_optimum(on_houses(houses), houses, 2)
    assert one.peak == pytest.approx(10, abs=0.01)
    assert (one.excess[HOUR:] > 0.01).sum() == 6
    assert one.inputs[HOUR + 1, 0, 0] == 0
    several = run_from_optimum(on_houses(houses, np.ones((3, 1, 1))), houses, 2)
    assert_allclose(several.excess[HOUR : HOUR + 6].ravel(), 10 * 0.5 ** np.arange(6), atol=1e-6)


@pytest.mark.parametrize("measured", [False, True])
def test_an_idle_override_reports_the_residual_over_the_gain(measured):
    plant = toy(30.0, slope=np.full((3, 1, 1), 2.0))
    controller = on_toy(plant.problem(measured=measured), [1, 0, 1])
    run(controller, plant, 200, column(5, 4, 3))
    assert controller.state["auxiliary"].item() == pytest.approx((24 - 30) / 2)


@pytest.mark.parametrize("critical", [[1, 0, 0], [0, 0, 1], [1, 1, 1]])
def test_toy_optimum(critical):
    plant = toy()
    trace = run(on_toy(plant.problem(), critical), plant, 1500, 1.0)
    assert_allclose(trace.final, TOY_OPTIMUM, atol=1e-5)
    assert trace.final_price == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(
    "critical",
    [[0, 0, 1, 0, 0, 1], [1, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]],
    ids=["an input each", "one input for both", "one unguarded"],
)
def test_two_resources(critical):
    plant = two_resource_toy()
    trace = run(on_toy(plant.problem(), critical), plant, 3000, 1.0)
    assert_allclose(trace.final, [2.8, 3.6, 2.1], atol=1e-3)
    assert_allclose(trace.final_price, [0.8, 1.4], atol=1e-3)


def test_a_negative_gain_mirrors_a_positive_one():
    plant, mirror = toy(), toy(target=(-5, -4, -3), slope=-np.ones((3, 1, 1)))
    original = run(on_toy(plant.problem(), [1, 0, 0], override_kp=0.1), plant, 100, 4.0)
    mirrored = run(on_toy(mirror.problem(-10, 0), [-1, 0, 0], override_kp=0.1), mirror, 100, -4.0)
    assert_array_equal(mirrored.inputs, -original.inputs)


def test_min_and_max_selectors_on_one_input():
    # u₁ + u₂ ≤ 6 and u₂ − u₁ ≤ 0 both bind, so u = (3, 3) and λ₁ ∓ λ₂ = (1, 3).
    plant = Static([[1], [1]], [[4], [6]], [6, 0], slope=[[[1, -1]], [[1, 1]]])
    critical = [[[1, -1]], [[0, 0]]]
    controller = Override(
        plant.problem(), ki=0.2, price_ki=0.02, critical=critical, override_ki=0.3
    )
    trace = run(controller, plant, 1500, column(4, 6))
    assert_allclose(trace.final, [3, 3], atol=1e-5)
    assert_allclose(trace.final_price, [2, 1], atol=1e-5)


def test_without_a_critical_input_it_is_dual():
    plant = toy()
    dual = run(Dual(plant.problem(), ki=LOCAL, price_ki=0.03), plant, 50, 4.0)
    assert_array_equal(run(on_toy(plant.problem(), [0, 0, 0]), plant, 50, 4.0).inputs, dual.inputs)


def test_the_gas_lift_form_follows_its_scalar_equations():
    plant, ki = toy(lambda sample: 8.5 if sample < 60 else 7.5), np.array([0.04, 0.02, 0.01])
    controller = Override(
        plant.problem(1, 5),
        ki=ki[:, None],
        price_ki=0.0368,
        price_kp=1.7686,
        critical=np.reshape([0, 0, 1], (3, 1, 1)),
        override_ki=0.1,
        override_kaw=0.4,
        track_override=False,
    )
    trace = run(controller, plant, 200, 2.5, price=2.0)
    u, demand, override, integral, price = np.full(3, 2.5), np.full(3, 2.5), 2.5, 2.0, 2.0
    for sample, inputs in enumerate(trace.inputs):
        demand = np.clip(demand - ki * ([1, 2, 4] * (u - [5, 4, 3]) + price), 1, 5)
        override += 0.1 * (plant.limit(sample) - u.sum()) + 0.4 * (u[2] - override)
        integral = max(0, integral + 0.0368 * (demand[2] - override))
        price = max(0, integral + 1.7686 * (demand[2] - override))
        u = np.minimum(demand, [5, 5, override])
        assert_allclose(inputs.ravel(), u, atol=1e-12)


@pytest.mark.parametrize(
    ("critical", "fields", "reason"),
    [
        ([1, 0, 0], {"equality": [True]}, "cannot hold an equality"),
        ([1, 0, 0], {"takes_part": [[False], [True], [True]]}, "does not use"),
        ([1, 0, 0], {"upper": column(0, 5, 5)}, "no room"),
        ([0, -1, 0], {}, "unit 1 .* sign"),
        ([2, 0, 0], {}, "only -1, 0 and 1"),
    ],
)
def test_an_impossible_pairing_is_refused(critical, fields, reason):
    with pytest.raises(ValueError, match=reason):
        on_toy(toy().problem(**fields), critical)
