"""Primal control and its traps. House figures: an independent NumPy simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controllers.architectures.primal import Primal
from controllers.architectures.projected import ProjectedPrimal
from controllers.tuning.structure import last_unit_at_bound
from tests.controllers.plants import (
    HOUR,
    SIMC,
    SIMC_PRIMAL,
    STREAMS_OPTIMUM,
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
    weather,
    week,
)

TABLE_III = column(0.052, 0.052, 0.1) / 60
ROUNDING = 1e-12


@pytest.fixture(scope="module")
def last_house_off():
    houses = Houses(weather("D", "E"))
    return run_from_equal_split(Primal(houses.problem(), **SIMC_PRIMAL), houses, 60), houses


def test_p1_a_limit_that_falls_by_more_than_the_last_unit_has():
    houses = Houses(change(weather("A"), 1, weather((0, 0, 12, 22))))
    trace = run_from_optimum(Primal(houses.problem(), ki=TABLE_III), houses, 2)
    assert trace.peak < ROUNDING  # 11 kW without the shrink step
    before = trace.inputs[HOUR - 1, 0, :2, 0]
    assert_allclose(trace.inputs[HOUR].ravel(), [*(12 * before / before.sum()), 0], atol=1e-9)


def test_p2_a_negative_price_of_the_last_unit_is_not_copied(last_house_off):
    trace, houses = last_house_off
    assert_allclose(houses.rooms[-1][0, :2], 22, atol=0.01)  # else 24.7 and 25.5 °C
    assert trace.excess.max() < ROUNDING


def test_p3_a_last_unit_at_its_lower_bound_misses_the_optimum(last_house_off):
    trace, houses = last_house_off
    optimum, _ = houses.optimum(houses.problem())
    assert np.abs(trace.inputs[-1] - optimum)[1].max() == pytest.approx(0.32, abs=0.02)
    assert last_unit_at_bound(houses.problem(), optimum[1])
    cured = run_from_equal_split(Primal(houses.problem(), **SIMC_PRIMAL, last=1), houses, 60)
    assert_allclose(cured.inputs[-1], optimum, atol=0.01)


def test_p4_a_last_unit_at_its_upper_bound_leaves_resource_unused():
    houses = Houses(weather("A"))
    problem = houses.problem(upper=column(25, 25, 6))
    trace = run_from_equal_split(Primal(problem, **SIMC_PRIMAL), houses, 60)
    assert trace.excess[-1].item() == pytest.approx(-14.8, abs=0.1)
    assert houses.rooms[-1][0, 1] == pytest.approx(6.8, abs=0.1)
    optimum, _ = houses.optimum(problem)
    assert last_unit_at_bound(problem, optimum)
    cured = run_from_equal_split(ProjectedPrimal(problem, **SIMC), houses, 60)
    assert_allclose(cured.inputs[-1], optimum, atol=0.01)


def test_p5_the_last_unit_does_not_wind_up_while_it_gets_the_remainder():
    houses = Houses(week())
    trace = run_from_optimum(Primal(houses.problem(), ki=TABLE_III), houses, 168)
    assert houses.discomfort == pytest.approx(1222, abs=1)  # 4716 if it does
    assert trace.peak < ROUNDING


@pytest.mark.parametrize("units", [3, 12, 99])
def test_p6_the_largest_stable_gain_falls_with_the_number_of_units(units):
    curvature = np.tile([5.75519, 3.42376, 8.28748], units // 3)
    largest = 2 / np.linalg.eigvalsh(np.diag(curvature[:-1]) + curvature[-1]).max()
    assert 0.24 < largest * units < 0.29
    plant = Static(curvature[:, None], 10 + 20 / curvature[:, None], 10.0 * units, runs=2)
    ki = largest * np.reshape([0.95, 1.05], (2, 1, 1))
    start = 10 + 1e-3 * (np.arange(units) == 0)[:, None] - 1e-3 / units
    trace = run(Primal(plant.problem(0, 50), ki=ki), plant, 150, start)
    stable, unstable = np.abs(trace.inputs[-1] - trace.inputs[-2]).max(axis=(1, 2))
    assert stable < 1e-5
    assert unstable > 0.01


def test_p7_the_reduced_gradient_does_not_depend_on_the_sign_of_a_basis():
    slope = np.array([[0.01, 1], [-0.01, 1]])[..., None]
    plant = Static(np.ones((2, 2)), [[2, 5], [3, 4]], 5.0, slope=slope)
    trace = run(Primal(plant.problem(), ki=0.2, reduced_ki=0.2), plant, 200, 1.0)
    assert_allclose(trace.final, plant.optimum(plant.problem()), atol=1e-6)


def test_p8_only_allocations_are_feasible_when_use_lags():
    plant = Static([[1], [1]], [[3], [9]], 10.0)
    controller = Primal(plant.problem(measured=True), ki=0, use_ki=[0.05, 0.5])
    run(controller, plant, 1, column(8, 2))
    controller.state["allocation"] = column(2, 8)[None]
    assert run(controller, plant, 20).peak == pytest.approx(6 * (0.95**4 - 0.5**4))  # 4.5
    assert controller.state["allocation"].sum() == pytest.approx(10)


@pytest.mark.parametrize("last", [0, 1, -1])
@pytest.mark.parametrize(("limit", "optimum"), [(8.5, TOY_OPTIMUM), (20, [5, 4, 3])])
def test_toy_optimum_with_the_limit_binding_or_slack(limit, optimum, last):
    plant = toy(limit)
    trace = run(Primal(plant.problem(), ki=0.1, last=last), plant, 300, 1.0)
    assert_allclose(trace.final, optimum, atol=1e-6)
    assert trace.peak < ROUNDING


def test_an_input_fixed_at_zero_changes_nothing():
    def limit(sample):
        return 8.5 if sample < 30 else 3.0

    plant = toy(limit)
    padded = Static([[1, 1], [2, 1], [4, 1]], [[5, 0], [4, 0], [3, 0]], limit)
    one = run(Primal(plant.problem(), ki=0.05), plant, 60, 1.0)
    two = run(Primal(padded.problem(0, [10, 0]), ki=0.05), padded, 60, 1.0)
    assert_allclose(two.inputs[..., :1], one.inputs, atol=1e-9)


@pytest.mark.parametrize("limit", [15.0, 100.0])
def test_two_inputs_and_a_nonlinear_use(limit):
    target, bend = [[3, 4], [2, 5], [4, 3]], np.full((3, 2, 1), 0.1)
    plant = Static([[1, 2], [2, 1], [3, 2]], target, limit, bend=bend)
    problem = plant.problem(measured=True)
    trace = run(Primal(problem, ki=0.1, reduced_ki=0.3, use_ki=0.5), plant, 600, 1.0)
    assert_allclose(trace.final, plant.optimum(problem), atol=1e-6)


def test_the_allocation_of_a_saturated_unit_does_not_wind_up():
    plant = toy()
    controller = Primal(plant.problem(0, column(1, 10, 10), measured=True), ki=0.05, use_ki=0.5)
    trace = run(controller, plant, 400, 1.0)
    assert_allclose(trace.final, [1, 4, 3], atol=1e-6)
    assert controller.state["allocation"][0, 0, 0] == pytest.approx(1)


def test_a_limit_that_falls_is_shared_out_with_measured_use_too():
    plant = toy(lambda sample: 8.5 if sample < 5 else 3.0)
    controller = Primal(plant.problem(measured=True), ki=0.02, use_ki=0.5)
    trace = run(controller, plant, 40, column(*TOY_OPTIMUM))
    assert (trace.excess[5:].ravel() < 5.5 * 0.5 ** np.arange(1, 36) + ROUNDING).all()
    assert abs(trace.excess[-1]) < 1e-6


def test_local_constraint():
    plant = toy(local=(column(1, 0, 0)[..., None], column(2.5, 1, 1)))
    trace = run(Primal(plant.problem(), ki=0.1, constraint_ki=0.1), plant, 400, 1.0)
    assert_allclose(trace.final, [2.5, 10 / 3, 8 / 3], atol=1e-6)


@pytest.mark.parametrize("last", [0, -1])
def test_flow_streams_balance_at_every_sample(last):
    plant, *bounds = flow_streams()
    problem = plant.problem(*bounds, equality=[True] * 3)
    trace = run(Primal(problem, ki=0.1, last=last), plant, 60, 0.0)
    assert_allclose(trace.final, STREAMS_OPTIMUM, atol=1e-6)
    assert_allclose(trace.final_price, [[-4, 2, 3], [0, 2, 3], [-4, 0, 0]], atol=1e-6)
    assert np.abs(trace.excess).max() < ROUNDING


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (two_resource_toy().problem(), {}, "unit 0 has too few inputs for resource 0, resource 1"),
        (toy().problem(measured=True), {}, "use_ki must be positive"),
        (toy().problem(), {"last": 3}, "numbered 0 to 2"),
        (toy().problem(takes_part=np.zeros((3, 1))), {}, "no unit uses resource 0"),
    ],
)
def test_refusals(problem, options, reason):
    with pytest.raises(ValueError, match=reason):
        Primal(problem, ki=0.1, **options)
