"""The reference is `Handover`, which builds a smaller controller for each set of free units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers import (
    Dual,
    Exchange,
    Gradients,
    Naive,
    Network,
    Observation,
    Override,
    Primal,
    Problem,
    mesh,
)
from controllers.supervision.handover import Handover
from controllers.supervision.vacancies import BridgedNetwork, VacatingHandover

UNITS = 5
FREE = st.lists(st.booleans(), min_size=UNITS, max_size=UNITS).map(np.array)


@given(st.integers(2, 30), st.integers(0, 1000))
def test_a_bridged_network_has_the_links_of_the_smaller_one(units, seed):
    random = np.random.default_rng(seed)
    whole, free = Network(mesh(units, seed), units), random.random(units) < random.random()
    free[random.integers(units)] = True
    small, bridged, kept = (
        whole.among(np.flatnonzero(free)),
        BridgedNetwork(whole, free),
        np.flatnonzero(free),
    )
    count = len(small.owner)
    assert bridged.working(0.0).ravel().tolist() == [k < count for k in range(len(whole.owner))]
    assert bridged.owner[:count].tolist() == kept[small.owner].tolist()
    assert bridged.neighbour[:count].tolist() == kept[small.neighbour].tolist()
    assert bridged.reverse[:count].tolist() == small.reverse.tolist()
    assert bridged.degree[kept].tolist() == np.maximum(small.degree, 1).tolist()


def case(law, resources):
    """The second resource has only two users, so that it often has none."""
    use = np.random.default_rng(0).uniform(0.5, 2, (UNITS, resources, resources))
    use[2:, :, 1:] = 0
    shape = (UNITS, resources)
    problem = Problem(
        lower=np.full(shape, 0.5),
        upper=np.full(shape, 6.0),
        sample_time=2.5,
        resources=resources,
        input_use=use,
        unit_periods=[1, 2, 1, 1, 3],
        coordinator_period=2,
    )
    keywords = {"ki": np.linspace(0.02, 0.06, UNITS * resources).reshape(1, *shape)}
    if law in (Dual, Override, Exchange):
        keywords["price_ki"] = np.full((1, resources), 0.01)
    if law in (Dual, Override, Primal):
        keywords["constraint_ki"] = np.full((1, UNITS, 1), 0.05)
    if law in (Dual, Override):
        keywords["selector_kp"] = np.full((1, UNITS, 1), 0.5)
        keywords["curvature"] = np.full((1, *shape), 1.5)
        keywords["price_coupling"] = np.full((1, resources, resources), 0.4)
    if law is Override:
        critical = np.zeros(use.shape)
        critical[1, 0] = 1
        keywords |= {"critical": critical, "override_ki": np.full((1, resources), 0.05)}
    if law is Primal:
        keywords |= {"last": 1, "reduced_ki": keywords["ki"]}
    if law is Exchange:
        keywords["network"] = Network(mesh(UNITS), UNITS)
    return problem, keywords


@pytest.mark.parametrize("resources", [1, 2])
@pytest.mark.parametrize("law", [Naive, Dual, Override, Primal, Exchange])
@given(st.lists(FREE, min_size=2, max_size=3))
def test_padding_held_units_out_decides_as_leaving_them_out(law, resources, sets):
    problem, keywords = case(law, resources)
    slope, local = problem.input_use[None], int("constraint_ki" in keywords)

    def build(part):
        return law(part.problem, **part.keywords(law.description, keywords, slope))

    def observe(inputs):
        gradients = Gradients(
            inputs - np.arange(3, 8)[:, None],
            slope,
            np.ones((*inputs.shape, local)),
            inputs[..., None] * np.eye(1 + resources)[0],
        )
        use, limit = (slope * inputs[..., None]).sum(axis=2), np.full((1, resources), 12.0)
        return Observation(gradients, use, limit, inputs.sum(-1, keepdims=True)[..., :local] - 2.5)

    histories = []
    for kind in (Handover, VacatingHandover):
        inputs, price, history = np.full((1, UNITS, resources), 2.0), np.ones((1, resources)), []
        (whole := law(problem, **keywords)).start(observe(inputs), inputs)
        handover = kind(problem, whole, build, 1)
        for number, free in enumerate([None, *sets]):
            if free is not None:
                with np.errstate(invalid="ignore"):
                    handover.restart(
                        np.ones(1, bool), free[None], observe(inputs), inputs, price, 5 * number
                    )
            for _ in range(5):
                inputs, price = handover.step(observe(inputs), inputs, price)
                history.append(np.concatenate([inputs.ravel(), price.ravel()]))
        histories.append(history)
    np.testing.assert_allclose(*histories, rtol=1e-9, atol=1e-9)
