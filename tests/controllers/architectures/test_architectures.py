"""What every architecture promises: state, batches, missing readings, rates and units of time."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controllers.architectures.dual import Dual
from controllers.architectures.exchange import Exchange
from controllers.architectures.naive import Naive
from controllers.architectures.override import Override
from controllers.architectures.peer import PeerPrimal
from controllers.architectures.primal import Primal
from controllers.architectures.projected import ProjectedPrimal
from controllers.elements.network import Network, ring
from controllers.interface import Problem
from tests.controllers.plants import TOY_CURVATURE, TOY_OPTIMUM, Static, column, run, toy


def build(name, problem, pace=(1.0,), keys=(7,)):
    """Return a controller whose per-second gains are in proportion to each run's `pace`."""
    pace = np.array(pace)
    rows, units = pace[:, None], pace[:, None, None]
    local = {"ki": 0.1 / TOY_CURVATURE * units, "kp": 0.02}
    central = {"price_ki": 0.01 * rows, "constraint_ki": 0.02 * units}
    critical = np.zeros((*problem.lower.shape, problem.resources))
    critical[0, 0, 0] = 1
    lossy = Network(ring(3), 3, loss=0.2, max_delay=3, duplication=0.2, keys=keys)
    return {
        "naive": lambda: Naive(problem, **local, use_ki=0.3 * rows),
        "dual": lambda: Dual(problem, **local, **central),
        "override": lambda: Override(
            problem, **local, **central, critical=critical, override_ki=0.2 * rows
        ),
        "primal": lambda: Primal(
            problem,
            ki=0.02 * units,
            kp=0.01,
            reduced_ki=0.1 * units,
            use_ki=0.3 * rows,
            constraint_ki=0.02 * units,
        ),
        "projected": lambda: ProjectedPrimal(problem, **local),
        "peer": lambda: PeerPrimal(problem, network=Network(ring(3), 3), ki=0.02 * pace),
        "exchange": lambda: Exchange(problem, network=lossy, **local, price_ki=0.03 * rows),
    }[name]()


FEASIBLE = ["naive", "primal", "projected", "peer", "exchange"]
ALL = [*FEASIBLE, "dual", "override"]
FORMS = [(name, "toy") for name in ALL]
FORMS += [(name, "measured") for name in ("naive", "dual", "override", "primal")]
FORMS += [(name, "two inputs") for name in ("naive", "primal", "exchange")]
every_form = pytest.mark.parametrize(("name", "form"), FORMS)


def swinging(sample):
    return 7 + 5 * np.cos(sample / 3)


def example(form, runs=1, **fields):
    """Return a plant and its problem. "measured" also has nonlinear use and local constraints."""
    plant = toy(swinging, runs=runs)
    if form != "toy":
        slope = np.tile([[1, 0.2], [0.3, 1]], (3, 1, 1))
        plant = Static([[1, 2]] * 3, [[5, 1], [4, 3], [0, 4]], swinging, slope=slope, runs=runs)
    if form == "measured":
        plant.bend, plant.normal, plant.offset = slope / 20, np.ones((3, 2, 1)), column(3, 4, 5)
    return plant, plant.problem(0, 4, measured=form == "measured", **fields)


def spoil(plant, chance, value=np.nan):
    """Make each number that run 0 observes go missing with this chance."""
    observe, rng = plant.observe, np.random.default_rng(0)

    def spoilt():
        seen = copy.deepcopy(observe())
        gradients = seen.gradients
        arrays = gradients.cost, gradients.use, gradients.constraint, seen.use, seen.constraint
        for array in (*arrays, seen.limit):
            array[0][rng.random(array[0].shape) < chance] = value
        return seen

    plant.observe = spoilt


@every_form
def test_a_saved_state_resumes_exactly(name, form):
    plant, problem = example(form, unit_periods=[1, 2, 3], coordinator_period=2)
    original, resumed = build(name, problem), build(name, problem)
    run(original, plant, 17, 1.0)
    saved, same_plant = original.state, copy.deepcopy(plant)
    expected = run(original, plant, 25)
    resumed.state = saved
    actual = run(resumed, same_plant, 25)
    assert_array_equal(actual.inputs, expected.inputs)
    assert_array_equal(actual.price, expected.price)
    assert saved["tick"] == 17


@every_form
def test_a_run_ignores_its_batch_and_missing_readings_reach_nothing(name, form):
    plant, problem = example(form)
    alone = run(build(name, problem), plant, 50, 1.0)
    for value in (np.nan, np.inf):
        plant, _ = example(form, runs=2)
        spoil(plant, 0.15, value)
        controller = build(name, problem, pace=(2.0, 1.0), keys=(3, 7))
        batch = run(controller, plant, 50, 1.0)
        assert_array_equal(batch.inputs[:, 1:], alone.inputs)
        assert_array_equal(batch.price[:, 1:], alone.price)
        assert ((batch.inputs >= 0) & (batch.inputs <= 4)).all()
        for key, array in controller.state.items():
            assert np.isfinite(array).all(), key
            assert key == "tick" or len(array) == 2, key


@every_form
@pytest.mark.parametrize("from_the_start", [False, True])
def test_with_every_reading_missing_the_inputs_hold(name, form, from_the_start):
    plant, problem = example(form)
    plant.limit, controller = 100.0, build(name, problem)
    held = run(controller, plant, 3, 1.0).inputs[-1]
    spoil(plant, 1)
    trace = run(controller, plant, 10, 1.0 if from_the_start else None)
    assert_allclose(
        trace.inputs, np.broadcast_to(1 if from_the_start else held, trace.inputs.shape)
    )
    assert np.isfinite(trace.price).all()


@pytest.mark.parametrize("name", ALL[1:])
def test_several_rates_reach_the_same_optimum(name):
    plant = toy()
    problem = plant.problem(unit_periods=[1, 2, 3], coordinator_period=2)
    assert_allclose(run(build(name, problem), plant, 1500, 1.0).final, TOY_OPTIMUM, atol=1e-3)


@pytest.mark.parametrize("name", ALL)
def test_a_slow_unit_holds_its_input_between_updates(name):
    plant = toy(100.0)
    trace = run(build(name, plant.problem(unit_periods=[4, 1, 1])), plant, 12, column(1, 3, 3), 0.0)
    assert_array_equal(np.flatnonzero(np.diff(trace.inputs[:, 0, 0, 0])) + 1, [4, 8])


def test_a_slow_coordinator_holds_its_price_between_updates():
    plant = toy()
    trace = run(build("dual", plant.problem(coordinator_period=5)), plant, 12, 4.0, 1.0)
    assert trace.price[0].item() == pytest.approx(1 + 0.01 * 5 * 3.5)
    assert_array_equal(np.flatnonzero(np.diff(trace.price.ravel())) + 1, [5, 10])


@pytest.mark.parametrize(
    ("name", "form"),
    [(name, form) for name, form in FORMS if name in FEASIBLE and form != "measured"],
)
def test_feasible_schemes_stay_so_with_several_rates_and_missing_gradients(name, form):
    plant, problem = example(form, runs=2, unit_periods=[5, 2, 3], coordinator_period=4)
    gradient = plant.gradient
    plant.gradient = lambda: np.where(column(0, 1, 2) == plant.sample % 7, np.nan, gradient())
    trace = run(build(name, problem, pace=(1, 100), keys=(1, 2)), plant, 150, 3.0)
    assert trace.excess.max() < 1e-10


@every_form
def test_gains_are_per_second(name, form):
    plant, problem = example(form)
    expected = run(build(name, problem), plant, 20, 1.0)
    actual = run(build(name, replace(problem, sample_time=4), pace=(0.25,)), plant, 20, 1.0)
    assert_array_equal(actual.inputs, expected.inputs)


def test_changing_a_decision_leaves_the_state_alone():
    plant = toy()
    controller = build("dual", plant.problem())
    run(controller, plant, 1, 1.0)
    decision = controller.step(plant.observe())
    decision.inputs[:] = decision.price[:] = np.nan
    assert all(np.isfinite(array).all() for array in controller.state.values())


@pytest.mark.parametrize("name", ["projected", "peer", "exchange"])
def test_local_constraints_are_refused_where_they_would_be_ignored(name):
    plant = toy(local=(np.ones((3, 1, 1)), np.ones((3, 1))))
    with pytest.raises(ValueError, match="local constraints"):
        run(build(name, plant.problem()), plant, 1, 1.0)


@pytest.mark.parametrize(
    ("gains", "reason"),
    [
        ({"ki": [1, 2, 3]}, r"ki has shape \(3,\), .* \(runs, 3, 1\)"),
        ({"ki": -1}, "ki must be finite and not negative"),
        ({"ki": 1, "backoff": np.nan}, "backoff must be finite"),
    ],
)
def test_bad_gains_are_named(gains, reason):
    with pytest.raises(ValueError, match=reason):
        Dual(toy().problem(), price_ki=1, **gains)


def test_misuse_is_explained():
    plant, controller = toy(), build("dual", toy().problem())
    plant.reset(1.0)
    with pytest.raises(ValueError, match="call start"):
        controller.step(plant.observe())
    with pytest.raises(ValueError, match=r"observation.use must have shape \(1, 3, 1\)"):
        controller.start(replace(plant.observe(), use=np.ones((1, 3))), plant.inputs)
    with pytest.raises(ValueError, match="inputs must be finite"):
        controller.start(plant.observe(), plant.inputs * np.nan)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"lower": [0, 0]}, r"shape \(units, inputs\)"),
        ({"upper": column(1, -1)}, "input 0 of unit 1 has bounds"),
        ({"sample_time": 0}, "positive seconds"),
        ({"resources": 0}, "at least 1"),
        ({"unit_periods": [1, 1.5]}, "whole numbers"),
        ({"coordinator_period": 0}, "whole numbers"),
        ({"input_use": np.ones((2, 1))}, r"input_use must have shape \(2, 1, 1\)"),
        ({"input_use": np.full((2, 1, 1), np.nan)}, "finite"),
    ],
)
def test_a_malformed_problem_is_refused(fields, reason):
    with pytest.raises(ValueError, match=reason):
        Problem(**{"lower": column(0, 0), "upper": column(1, 1), "sample_time": 1} | fields)
