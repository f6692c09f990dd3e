"""Graphs, and the statistics of the packets sent over them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers.elements.network import Network, Post, line, mesh, ring
from controllers.interface import Problem


def deliveries(network, ticks, period=1):
    """Send packets at tick 0, then older news. Return (tick, R, L): where the first arrive."""
    bounds = np.zeros((network.units, 1))
    post = Post(
        network, Problem(lower=bounds, upper=bounds, sample_time=2, coordinator_period=period)
    )
    state, arrived = {}, np.zeros((ticks, len(network.keys), len(network.owner)), bool)
    post.start(state, len(network.keys), 1)
    for tick in range(0, ticks, period):
        state["tick"] = tick
        packets, present = post.receive(state)
        arrived[tick] = present[..., 0]
        assert_array_equal(packets[..., 0] * arrived[tick], network.neighbour * arrived[tick])
        post.send(state, network.owner[:, None] + np.zeros_like(packets))
    return arrived


def test_shapes_of_the_graphs():
    assert line(3).tolist() == [[0, 1], [1, 2]]
    assert ring(3).tolist() == [[0, 1], [0, 2], [1, 2]]
    assert [len(graph(units)) for graph in (line, ring, mesh) for units in (1, 2)] == [0, 1] * 3
    degree = Network(mesh(1000), 1000).degree
    assert degree.max() == 4
    assert degree.mean() > 3.98
    assert not np.array_equal(mesh(20), mesh(20, seed=1))


def test_an_edge_given_twice_counts_once():
    assert Network([[0, 1], [1, 0], [2, 1]], 3).degree.tolist() == [1, 2, 1]


def test_loss_is_per_run():
    arrived = deliveries(Network(ring(2000), 2000, loss=[0, 0.3, 1], keys=[1, 2, 3]), 3)
    assert_allclose(arrived.mean(axis=2), [[0, 0, 0], [1, 0.7, 0], [1, 0.7, 0]], atol=0.03)


@pytest.mark.parametrize("period", [1, 2])
def test_delay_is_uniform_and_counted_in_samples(period):
    arrived = deliveries(Network(ring(2000), 2000, max_delay=3), 3 * period, period)
    first, second = arrived[period::period].mean(axis=(1, 2))
    chance = period / 4  # of landing in any one exchange
    assert first == pytest.approx(chance, abs=0.03)
    assert second == pytest.approx(1 - (1 - chance) ** 2, abs=0.03)


def test_a_duplicate_fills_the_next_exchange():
    arrived = deliveries(Network(ring(2000), 2000, loss=0.5, duplication=0.4), 3)
    assert_allclose(arrived.mean(axis=(1, 2)), [0, 0.5, 1 - 0.5 * (1 - 0.5 * 0.4)], atol=0.03)


def test_an_outage_cuts_both_directions_for_its_seconds():
    arrived = deliveries(Network(line(3), 3, outages=[([0], 4, 8)]), 7)[:, 0]
    cut, spared = [0, 1, 0, 0, 0, 1, 1], [0, 1, 1, 1, 1, 1, 1]
    assert_array_equal(arrived.T, [cut, cut, spared, spared])


@pytest.mark.parametrize(
    ("edges", "options", "reason"),
    [
        ([[0, 1], [2, 3]], {}, "unit 2 cannot be reached"),
        ([], {}, "unit 1 cannot be reached"),
        ([[0, 4]], {}, "unit 4, but"),
        ([[0, 0.5]], {}, "unit 0.5, but"),
        ([[1, 1]], {}, "unit 1 to itself"),
        ([0, 1, 2], {}, "shape"),
        (line(4), {"loss": 30}, "probability"),
        (line(4), {"max_delay": -1}, "whole number"),
        (line(4), {"outages": [([9], 0, 1)]}, "unit 9, but"),
        (line(4), {"outages": [([1], 5, 1)]}, "before it starts"),
    ],
)
def test_refusals(edges, options, reason):
    with pytest.raises(ValueError, match=reason):
        Network(edges, 4, **options)
