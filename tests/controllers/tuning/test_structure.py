"""Structure advice and opportunity costs, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from controllers.blocks import marginal_costs
from controllers.interface import Gradients
from controllers.tuning import structure
from tests.controllers.plants import Static, column, flow_streams, toy, two_resource_toy


def test_relative_gains_and_the_niederlinski_index_of_two_loops():
    gains = np.array([[1.0, 2], [3, 4]])
    interaction = 1 - 2 * 3 / (1 * 4)
    diagonal = 1 / interaction
    expected = [[diagonal, 1 - diagonal], [1 - diagonal, diagonal]]
    assert_allclose(structure.relative_gain_array([gains, 10 * gains]), [expected] * 2)
    assert structure.niederlinski_index(gains) == pytest.approx(interaction)
    assert structure.niederlinski_index(gains[::-1]) > 0
    assert np.isnan(structure.niederlinski_index([[0, 1], [1, 1]]))
    with pytest.raises(ValueError, match="square"):
        structure.niederlinski_index([[1, 2]])


@given(st.lists(st.integers(-12, 12), min_size=4, max_size=4))
def test_relative_gains_do_not_depend_on_units(powers):
    """The closed form for two loops is 1 / (1 − k₁₂ k₂₁ / (k₁₁ k₂₂))."""
    rows, columns = 10.0 ** np.reshape(powers, (2, 2))
    found = structure.relative_gain_array(np.outer(rows, columns) * [[4, 1], [2, 3]])
    assert_allclose(found, [[1.2, -0.2], [-0.2, 1.2]], rtol=1e-9)


def test_too_few_inputs_counts_independent_inputs_that_can_move():
    assert structure.too_few_inputs(two_resource_toy().problem()).tolist() == [True, False, True]
    plant, *bounds = flow_streams()
    assert not structure.too_few_inputs(plant.problem(*bounds)).any()
    slope = [np.eye(2), [[1, 2], [2, 4]], np.eye(2)]
    plant = Static(np.ones((3, 2)), np.ones((3, 2)), 1, slope=slope)
    upper = [[1, 1], [1, 1], [1, 0]]
    assert structure.too_few_inputs(plant.problem(0, upper)).tolist() == [False, True, True]


def test_last_unit_at_bound():
    problem, inputs = toy().problem(), [column(0, 1, 2), column(1, 2, 0), column(1, 2, 10)]
    assert structure.last_unit_at_bound(problem, inputs).ravel().tolist() == [False, True, True]
    assert structure.last_unit_at_bound(problem, inputs, 0).ravel().tolist() == [True, False, False]


def test_the_suggested_critical_input_has_most_to_give():
    slope = np.array([[[1, 1, 1]], [[1, -1, 1]], [[2, 0, 1]]])
    problem = toy(slope=slope).problem(equality=[False, False, True])
    critical = structure.suggest_critical(problem, slope, column(5, 4, 3))
    assert_array_equal(critical[:, 0], [[0, 0, 0], [0, -1, 0], [1, 0, 0]])


@pytest.mark.parametrize(("inputs", "rows"), [(1, 1), (3, 1), (2, 2), (3, 2), (1, 2)])
def test_marginal_costs_are_the_least_squares_multipliers(inputs, rows):
    rng = np.random.default_rng(0)
    cost, use = rng.normal(size=(1, 4, inputs)), rng.normal(size=(1, 4, inputs, rows))
    use[0, 1, :, 0], use[0, 3, 0, 0] = 0, np.nan
    costs = marginal_costs(Gradients(cost, use, use[..., :0]))[0]
    expected = [np.linalg.lstsq(use[0, unit], -cost[0, unit])[0] for unit in range(3)]
    assert_allclose(costs[:3], expected, atol=1e-12)
    assert costs[1, 0] == 0
    assert np.isnan(costs[3]).all()
