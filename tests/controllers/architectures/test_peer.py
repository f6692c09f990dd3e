"""Peer-to-peer primal, its traps, and share exchange on the same examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers.architectures.exchange import Exchange
from controllers.architectures.peer import PeerPrimal
from controllers.elements.network import Network, line, ring
from tests.controllers.plants import (
    TOY_CURVATURE,
    TOY_OPTIMUM,
    Static,
    column,
    run,
    toy,
    two_resource_toy,
)

LINE = Network(line(3), 3)


def test_a_step_moves_the_weighted_price_difference_over_each_edge():
    plant = toy()
    trace = run(PeerPrimal(plant.problem(), network=LINE, ki=0.1), plant, 1, column(4, 3, 1.5))
    assert_allclose(trace.final, [4 - 0.1, 3 + 0.1 - 0.4, 1.5 + 0.4])  # λ = (1, 2, 6)


@pytest.mark.parametrize(("limit", "optimum"), [(8.5, TOY_OPTIMUM), (20, [5, 4, 3])])
def test_toy_optimum_with_the_limit_binding_or_slack(limit, optimum):
    plant = toy(limit)
    trace = run(PeerPrimal(plant.problem(), network=LINE, ki=0.1, slack=1), plant, 400, 1.0)
    assert_allclose(trace.final, optimum, atol=1e-6)


def test_stability_ends_where_the_laplacian_says():
    laplacian = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    largest = 2 / np.linalg.eigvals(laplacian * TOY_CURVATURE.T).max()
    plant = toy(runs=2)
    controller = PeerPrimal(plant.problem(), network=LINE, ki=largest * np.array([0.95, 1.05]))
    trace = run(controller, plant, 150, column(3.01, 2.99, 2.5))
    stable, unstable = np.abs(trace.final - TOY_OPTIMUM).max(axis=1)
    assert stable < 1e-6
    assert unstable > 0.05


def test_g1_units_at_their_bounds_neither_create_nor_destroy_resource():
    rng = np.random.default_rng(0)
    plant = Static(rng.uniform(3, 8, (30, 1)), rng.uniform(-3, 12, (30, 1)), 60.0)
    controller = PeerPrimal(plant.problem(1, 3), network=Network(ring(30), 30), ki=0.02, slack=0)
    plant.target[0] = 20  # The slack unit takes whatever it is left.
    trace = run(controller, plant, 300, 2.0)
    assert np.isclose(trace.final, 1).sum() > 3
    assert np.isclose(trace.final, 3).sum() > 3
    assert trace.peak < 1e-12


def test_g2_a_unit_at_its_bound_blocks_the_path_but_not_for_share_exchange():
    plant, start = toy(5.5, target=(5, 0.5, 3), runs=2), column(4.5, 0, 1)
    trace = run(PeerPrimal(plant.problem(), network=LINE, ki=0.02), plant, 1000, start)
    assert_allclose(trace.final, [[4, 0, 1.5]] * 2, atol=1e-5)
    lossy = Network(line(3), 3, loss=[0, 0.5])
    exchange = Exchange(plant.problem(), network=lossy, ki=0.2 / TOY_CURVATURE, price_ki=0.1)
    trace = run(exchange, plant, 1000, start)
    assert_allclose(trace.final, [[3, 0, 2.5]] * 2, atol=1e-5)
    assert_allclose(trace.final_price, 2, atol=1e-5)


@pytest.mark.parametrize("fault", [{"loss": 0.3}, {"max_delay": 1}, {"duplication": 0.1}])
def test_g3_a_network_on_which_one_end_could_miss_a_transfer_is_refused(fault):
    with pytest.raises(ValueError, match="both ends"):
        PeerPrimal(toy().problem(), network=Network(line(3), 3, **fault), ki=0.02)


def test_a_unit_that_is_cut_off_keeps_its_allocation():
    plant, network = toy(), Network(line(3), 3, outages=[([0], 0, 20)])
    trace = run(PeerPrimal(plant.problem(), network=network, ki=0.1), plant, 300, column(5, 2, 1))
    assert_array_equal(trace.inputs[:20, 0, 0], 5)
    assert_allclose(trace.final, TOY_OPTIMUM, atol=1e-6)


def test_several_resources_are_refused():
    with pytest.raises(ValueError, match="one resource"):
        PeerPrimal(two_resource_toy().problem(), network=LINE, ki=0.02)
