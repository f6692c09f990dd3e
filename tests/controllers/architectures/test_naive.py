"""The equal split, against values worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controllers.architectures.naive import Naive
from tests.controllers.plants import Static, column, flow_streams, run, toy, two_resource_toy


def test_each_unit_takes_its_share_at_once_within_its_bounds():
    plant = toy(lambda sample: 7.5 if sample == 0 else 12.0)
    trace = run(Naive(plant.problem(1, column(5, 5, 3))), plant, 2, 1.0)
    assert_allclose(trace.inputs.squeeze(), [[2.5, 2.5, 2.5], [4, 4, 3]])


def test_with_gains_a_unit_takes_only_what_it_wants():
    plant = toy(10.5)
    assert_allclose(run(Naive(plant.problem(), ki=0.2), plant, 100, 1.0).final, [3.5, 3.5, 3])


def test_the_scarcest_share_decides_and_only_users_get_one():
    plant = two_resource_toy()
    assert_allclose(run(Naive(plant.problem()), plant, 1, 1.0).final, [8.5 / 3, 8.5 / 3, 3.5 / 2])


def test_several_inputs_fill_a_share_together_and_an_unrelated_one_stays():
    plant = Static(np.ones((2, 3)), np.zeros((2, 3)), 12.0, slope=[[[1], [2], [0]]] * 2)
    assert_allclose(run(Naive(plant.problem()), plant, 1, 1.0).final, [[2, 2, 1]] * 2)


@pytest.mark.parametrize("ki", [None, 0.2])
def test_a_nonlinear_use_is_brought_to_its_share(ki):
    plant = toy(12.0, bend=np.ones((3, 1, 1)))  # u + u²/2 = 4 at u = 2
    trace = run(Naive(plant.problem(measured=True), ki=ki, use_ki=0.5), plant, 60, 1.0)
    assert_allclose(trace.final, 2)


def test_equalities_hold():
    plant, *bounds = flow_streams()
    trace = run(Naive(plant.problem(*bounds, equality=[True] * 3), ki=0.1), plant, 5, 1.0)
    assert_allclose(trace.excess, 0, atol=1e-12)


def test_settings_that_could_not_act_are_refused():
    with pytest.raises(ValueError, match="need ki"):
        Naive(toy().problem(), kp=1)
    with pytest.raises(ValueError, match="use_ki must be positive"):
        Naive(toy().problem(measured=True))


def test_a_rounding_error_in_an_estimated_slope_moves_no_input():
    plant = Static(np.ones((2, 3)), np.zeros((2, 3)), 12.0, slope=[[[1], [2], [5e-16]]] * 2)
    trace = run(Naive(plant.problem(measured=True), use_ki=1), plant, 3, 1.0)
    assert_allclose(trace.final, [[2, 2, 1]] * 2)
