"""Saving and restoring: exact resumption, and refusals that change nothing."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal, assert_equal

from controllers.architectures.dual import Dual
from controllers.architectures.rto import Rto
from controllers.estimators.dither import Dither
from controllers.estimators.modifier import Modifier
from controllers.estimators.steady_state import SteadyState
from controllers.interface import Gradients, Observation, Problem, Readings
from controllers.storage import load_state, save_state
from tests.controllers.estimator_models import house_filter, well_filter, well_readings


class Memory:
    def __init__(self, **state):
        self.state = state


def problem(units=3):
    return Problem(lower=np.ones((units, 1)), upper=np.full((units, 1), 5.0), sample_time=1.0)


def build(discretisation="exact"):
    ekf = well_filter(discretisation=discretisation)
    dither = Dither(sample_time=1, amplitude=np.full((3, 1), 0.1), period=5, window=25, resources=1)
    steady = SteadyState(ekf)
    return {
        "estimator": Modifier(ekf, dither, rate=0.1),
        "steady": steady,
        "rto": Rto(problem(), steady=steady.evaluate),
        "dual": Dual(problem(), ki=0.01, price_ki=0.01),
    }


def run(parts, samples):
    history, rest = [], well_readings()
    for sample in samples:
        noise = np.random.default_rng(sample).normal(0, [0.25, 250], (1, 3, 2))
        gas, sensors = rest.model_inputs + parts["estimator"].probe(), rest.measurements + noise
        objective = np.concatenate((-20 * sensors[..., :1], gas), axis=-1)
        gradients = parts["estimator"].step(Readings(sensors, gas, gas, objective))
        observation = Observation(gradients, gas, np.array([[7.5]]), gas[..., :0])
        for controller in (parts["rto"], parts["dual"]):
            if sample == 0:
                controller.start(observation, gas)
            history.append(controller.step(observation).inputs)
    return history


@pytest.mark.parametrize(
    ("discretisation", "pause"), [("exact", 0), ("exact", 26), ("implicit_euler", 7)]
)
def test_new_objects_resume_bit_for_bit(tmp_path, discretisation, pause):
    original, loaded, assigned = (build(discretisation) for _ in range(3))
    run(original, range(pause))
    save_state(tmp_path / "state.json", original)
    snapshots = {name: part.state for name, part in original.items()}
    expected = run(original, range(pause, 30))

    load_state(tmp_path / "state.json", loaded)
    for name, part in assigned.items():
        part.state = snapshots[name]
    assert_array_equal(run(loaded, range(pause, 30)), expected)
    assert_array_equal(run(assigned, range(pause, 30)), expected)


@given(
    arrays(
        st.sampled_from(["float64", "float32", "int64", "uint64", "bool"]),
        array_shapes(min_dims=0, min_side=0),
    )
)
def test_any_array_comes_back_exactly(tmp_path_factory, array):
    path, restored = tmp_path_factory.mktemp("state") / "state.json", Memory()
    save_state(path, {"part": Memory(array=array)})
    load_state(path, {"part": restored})
    assert_array_equal(restored.state["array"], array, strict=True)


def test_format_1_stays_readable():
    memory, dual = Memory(), Dual(problem(), ki=0.01, price_ki=0.01)
    load_state(
        Path(__file__).parents[1] / "stored" / "format-1" / "state.json",
        {"memory": memory, "dual": dual},
    )
    assert_equal(memory.state["floats"].tolist(), [[0.1, -0.0, 5e-324], [np.nan, np.inf, -np.inf]])
    assert memory.state["key"].item() == 2**64 - 1
    assert memory.state["flags"].tolist() == [True, False]

    ones = np.ones((1, 3, 1))
    gradients = Gradients(-10 * ones, ones[..., None], ones[..., None, :0])
    decision = dual.step(Observation(gradients, 2.5 * ones, np.array([[7.5]]), ones[..., :0]))
    assert_array_equal(decision.price, 9)
    assert_array_equal(decision.inputs, 2.5 + 0.01 * (10 - 9))


@pytest.mark.parametrize(
    ("name", "part", "message"),
    [
        ("other", Memory(), r"no part called 'other', only \['dual', 'filter', 'memory'\]"),
        ("filter", Memory(), "class = Ekf, but here it is Memory"),
        ("filter", house_filter(), r"filter.mean was saved as float64 \(1, 3, 4\)"),
        ("filter", well_filter(2), r"here it is float64 \(2, 3, 4\)"),
        ("dual", Dual(problem(4), ki=1, price_ki=1), "units = 3, but here it is 4"),
    ],
)
def test_a_part_that_does_not_fit_changes_nothing(tmp_path, name, part, message):
    dual = Dual(problem(), ki=1, price_ki=1)
    parts = {"memory": Memory(x=np.ones(1)), "filter": well_filter(), "dual": dual}
    save_state(tmp_path / "state.json", parts)
    memory, before = Memory(x=np.zeros(1)), part.state
    with pytest.raises(ValueError, match=f"state.json: .*{message}"):
        load_state(tmp_path / "state.json", {"memory": memory, name: part})
    assert memory.state["x"] == 0
    assert part.state is before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "format 2.*upgrade"),
        ('"format"', '"other"', "damaged"),
        ("}}}", "", "damaged"),
        ("float64", "object", "damaged"),
        ("[1.0, 1.0]", "[1.0]", "damaged"),
        ("float64", "int64", "saved as int64"),
        ('"x"', '"y"', r"only one side has \['x', 'y'\]"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    path, parts = tmp_path / "state.json", {"part": Memory(x=np.ones(2))}
    save_state(path, parts)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        load_state(path, parts)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "state.json"
    save_state(path, {"part": Memory(x=np.ones(2))})
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"part\.x must be an array of numbers"):
        save_state(path, {"part": Memory(x=np.array([None]))})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*state\.json'"):
        save_state(path, {"part": Memory(x=np.zeros(2))})
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
