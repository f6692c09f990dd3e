"""Dual control and its traps. House figures: an independent NumPy simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controllers.architectures.dual import Dual
from tests.controllers.plants import (
    HOUR,
    HOUSES,
    SIMC,
    SIMC_PRICE,
    STREAMS_OPTIMUM,
    TOY_CURVATURE,
    TOY_OPTIMUM,
    Houses,
    Static,
    change,
    column,
    flow_streams,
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


@pytest.fixture(scope="module")
def weeks():
    """Runs of the week: plain, backed off by 1 kW, and augmented with a = 0.08 and 0.15."""
    houses = Houses(week(runs=4))
    options = {"backoff": column(0, 1, 0, 0), "price_kp": column(0, 0, 0.08, 0.15)}
    controller = Dual(houses.problem(), **SIMC, price_ki=SIMC_PRICE, **options)
    return run_from_optimum(controller, houses, 168), houses


def test_one_step_by_hand():
    plant = toy()
    controller = Dual(plant.problem(sample_time=2), ki=0.05, kp=0.5, price_ki=0.1, price_kp=0.4)
    trace = run(controller, plant, 1, 3.0, price=1.0)
    # ρ = 0.5, so λ = 1 + 0.2 ρ + 0.4 ρ. Then c = (−0.7, −0.7, 1.3), having risen by 0.3.
    assert trace.final_price == pytest.approx(1.3)
    assert_allclose(trace.final, 3 - 0.1 * np.array([-0.7, -0.7, 1.3]) - 0.5 * 0.3)


def test_toy_optimum():
    plant = toy()
    trace = run(Dual(plant.problem(), ki=LOCAL, price_ki=0.03), plant, 400, 1.0)
    assert_allclose(trace.final, TOY_OPTIMUM, atol=1e-6)
    assert trace.final_price == pytest.approx(2)


def test_local_constraint_gets_its_own_multiplier():
    plant = toy(local=(column(1, 0, 0)[..., None], column(2.5, 1, 1)))
    controller = Dual(plant.problem(), ki=LOCAL, price_ki=0.03, constraint_ki=0.06)
    trace = run(controller, plant, 1200, 1.0)
    assert_allclose(trace.final, [2.5, 10 / 3, 8 / 3], atol=1e-6)
    assert trace.final_price == pytest.approx(4 / 3)
    assert_allclose(controller.state["multiplier"].ravel(), [7 / 6, 0, 0], atol=1e-6)


def test_two_resources():
    plant = two_resource_toy()
    trace = run(Dual(plant.problem(), ki=LOCAL, price_ki=0.05), plant, 2000, 1.0)
    assert_allclose(trace.final, [2.8, 3.6, 2.1], atol=1e-6)
    assert_allclose(trace.final_price, [0.8, 1.4], atol=1e-6)


def test_flow_streams_need_prices_free_in_sign():
    plant, *bounds = flow_streams()
    free = Dual(plant.problem(*bounds, equality=[True] * 3), ki=0.2, price_ki=0.1)
    trace = run(free, plant, 300, 0.0)
    assert_allclose(trace.final, STREAMS_OPTIMUM, atol=1e-6)
    assert_allclose(trace.final_price, [-4, 2, 3], atol=1e-6)
    clamped = run(Dual(plant.problem(*bounds), ki=0.2, price_ki=0.1), plant, 300, 0.0)
    assert_allclose(clamped.excess[-1, 0], [-4, 0, 0], atol=1e-6)


def test_d1_the_price_does_not_wind_down_while_the_limit_is_slack(weeks):
    assert violation(weeks[0])[0] == pytest.approx(30.8, rel=0.01)  # 364 kWh if it does


def test_d2_an_input_leaves_its_bound_promptly():
    houses = Houses(change(weather("D"), 24, weather((10, 0, 32, 22))))
    trace = run_from_optimum(Dual(houses.problem(), **SIMC, price_ki=SIMC_PRICE), houses, 40)
    minutes_off = (trace.inputs[24 * HOUR :, 0, 2] == 0).sum()
    assert minutes_off == pytest.approx(41, abs=2)  # 689 if the integral winds up
    assert np.min(houses.rooms) > 21


def test_d3_the_price_gain_must_shrink_as_units_are_added():
    units = 99
    now = np.zeros((2, 1)), np.zeros((2, 1)), np.full((2, 1), 32 * units / 3), 22
    houses = Houses(lambda sample: now, HOUSES[np.arange(units) % 3])
    gains = {name: np.tile(gain, (units // 3, 1)) for name, gain in SIMC.items()}
    controller = Dual(houses.problem(), **gains, price_ki=SIMC_PRICE * column(1, 3 / units))
    unscaled, scaled = np.abs(run(controller, houses, 48 * HOUR, 10.0).excess[-HOUR:]).max(axis=0)
    assert unscaled > 500
    assert scaled < 0.05


def test_d4_the_price_starts_at_the_mean_marginal_cost():
    houses = Houses(weather("A"))
    controller = Dual(houses.problem(), **SIMC, price_ki=SIMC_PRICE)
    from_zero = run_from_equal_split(controller, houses, 5, price=0.0)
    from_mean = run_from_equal_split(controller, houses, 5)
    mean = np.mean(2 * houses.gain * (22 - houses.gain * 32 / 3))
    assert from_mean.price[0].item() == pytest.approx(mean)
    assert from_zero.peak > 5 * from_mean.peak


def test_d5_a_rising_price_costs_a_violation_in_proportion(weeks):
    plant = toy()
    trace = run(Dual(plant.problem(), ki=LOCAL, price_ki=0.02), plant, 800, column(5, 4, 3), 0.0)
    assert 3.5 + trace.excess.sum() == pytest.approx(2 / 0.02)  # Σρ = Δλ/Kλ
    assert (weeks[0].excess[:, 0] > 1e-3).sum() / HOUR == pytest.approx(60, rel=0.1)


def test_backoff_buys_less_violation_with_discomfort(weeks):
    trace, houses = weeks
    assert_allclose(houses.discomfort[:2], [1067, 1385], rtol=0.002)
    assert_allclose(trace.peak[:2], [3.70, 3.78], rtol=0.01)
    assert violation(trace)[1] == pytest.approx(1.5, rel=0.05)


def test_backoff_costs_about_the_price_times_the_margin():
    houses = Houses(weather("A", "A"))
    controller = Dual(houses.problem(), **SIMC, price_ki=SIMC_PRICE, backoff=column(0, 1))
    run_from_optimum(controller, houses, 48)
    assert_allclose(houses.cost(), [62.9, 78.4], atol=0.05)


def test_augmented_lagrangian_damps_a_linear_cost():
    class Linear(Static):
        def gradient(self):
            return -np.ones_like(self.inputs)

    plant = Linear([[0]], [[0]], 5.0, runs=2)
    controller = Dual(plant.problem(), ki=0.05, price_ki=0.01, price_kp=column(0, 1))
    plain, augmented = run(controller, plant, 2000, 0.0, 0.0).inputs[-600:].squeeze().T
    # The price's floor limits the cycle to an amplitude of √(ki/price_ki).
    assert_allclose([plain.min(), plain.max()], [2.76, 7.24], atol=0.01)
    assert_allclose(augmented, 5, atol=1e-4)


def test_augmented_lagrangian_trap_a_loop_through_every_proportional_gain(weeks):
    loop_gain = (np.array([0.08, 0.15]) + 0.034 / 2) * SIMC["kp"].sum()
    assert loop_gain[0] < 1 < loop_gain[1]
    assert violation(weeks[0])[2] == pytest.approx(30.7, rel=0.01)
    assert violation(weeks[0])[3] > 600


def test_a_local_constraint_is_never_ignored_for_want_of_a_gain():
    plant = toy(local=(column(1, 0, 0)[..., None], column(2.5, 1, 1)))
    with pytest.raises(ValueError, match="give constraint_ki"):
        run(Dual(plant.problem(), ki=LOCAL, price_ki=0.03), plant, 1, 1.0)
