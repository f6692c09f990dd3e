"""Draws against the distributions that they claim (SciPy's), and the mistakes that they refuse."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.studies.validation.batching import batch_count, batch_size
from cosim.studies.validation.draws import Draws
from cosim.studies.validation.narrowing import narrowed
from cosim.studies.validation.quantities import quantities_of, sample
from tests.support.toy import run_batch, run_one, toy

TAU, GAIN = "subsystems.a.plant.parameters.tau", "subsystems.a.plant.parameters.gain"
JOINT = {"keys": [TAU, GAIN], "mean": [2e9, 1], "covariance": [[4e16, -1.2e7], [-1.2e7, 0.01]]}
MANY = 4000


def drawn(uncertainty, numbers=range(MANY), **settings):
    scenario = toy({"uncertainty": uncertainty} | settings)
    quantities = quantities_of(scenario)
    values = sample(scenario, quantities, np.array(numbers))
    return {quantity.name: column for quantity, column in zip(quantities, values.T, strict=True)}


def draws(uncertainty, runs=20, settings=None):
    return Draws(assemble(toy({"uncertainty": uncertainty} | (settings or {}))), range(runs))


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"uniform": [1, 4]}, stats.uniform(1, 3)),
        ({"scale": [0.5, 1.5]}, stats.uniform(0.5, 1)),
        ({"normal": [2, 0.3]}, stats.norm(2, 0.3)),
        ({"normal": [2, 1], "min": 1.5, "max": 4}, stats.truncnorm(-0.5, 2, 2, 1)),
    ],
)
def test_each_distribution_is_the_one_named(spec, law):
    assert stats.kstest(drawn({TAU: spec})[TAU], law.cdf).pvalue > 0.01


def test_jointly_normal_keys_have_their_covariance_whatever_their_sizes():
    values = np.array(list(drawn({"fit": JOINT}).values()))
    assert values.mean(axis=1) == pytest.approx(JOINT["mean"], rel=0.01)
    assert np.cov(values) == pytest.approx(np.array(JOINT["covariance"]), rel=0.08)


def test_jointly_normal_keys_are_cut_off_and_not_clipped():
    gain = drawn({"fit": JOINT | {"min": [-np.inf, 1]}})[GAIN]
    assert stats.kstest(gain, stats.halfnorm(1, 0.1).cdf).pvalue > 0.01


def test_whole_samples_of_dead_time_are_equally_likely():
    key = "subsystems.a.inputs.u.delay"
    delays, counts = np.unique(
        drawn({key: {"uniform": [0.9, 2]}}, sample_time=0.5)[key], return_counts=True
    )
    assert delays.tolist() == [1, 1.5, 2]
    assert stats.chisquare(counts).pvalue > 0.01


def test_a_star_draws_for_each_place_unless_together():
    star = "subsystems.*.plant.parameters.tau"
    apart = np.array(list(drawn({star: {"uniform": [1, 2]}}).values()))
    assert np.abs(np.corrcoef(apart) - np.eye(3)).max() < 0.05
    run = draws({star: {"uniform": [1, 2], "together": True}}).run(3)
    assert len({unit.plant.parameters["tau"] for unit in run.scenario.subsystems.values()}) == 1


@given(st.lists(st.integers(0, 199), min_size=1, max_size=5))
def test_a_draw_depends_on_neither_the_other_runs_nor_the_other_keys(numbers):
    own = {"fit": JOINT | {"min": [2e9, 0]}, "noise_scale": {"normal": [1, 0.1]}}
    everything = drawn({"subsystems.b.inputs.u.start": {"uniform": [1, 2]}} | own, range(200))
    for name, values in drawn(own, numbers).items():
        assert np.array_equal(values, everything[name][numbers])


def test_the_seed_changes_the_draws():
    first, second = (drawn({TAU: {"uniform": [1, 2]}}, seed=seed)[TAU] for seed in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05


def test_scale_starts_from_the_models_default_and_from_every_number_of_a_gain():
    half = {"scale": [0.5, 0.5]}
    scenario = draws({TAU: half, "controllers.dual.ki": half}).run(0).scenario
    assert scenario.subsystems["a"].plant.parameters == {"tau": 1}
    assert scenario.subsystems["a"].estimator.parameters == {}
    assert scenario.controllers["dual"].ki == {"a": 0.06, "b": 0.03, "c": 0.015}


def test_the_later_entry_has_a_place_that_two_reach():
    uncertainty = {"subsystems.*.plant.parameters.tau": {"scale": [2, 2]}, TAU: {"choice": [7]}}
    units = draws(uncertainty).run(0).scenario.subsystems.values()
    assert [unit.plant.parameters["tau"] for unit in units] == [7, 4, 4]


def test_a_choice_over_several_keys_keeps_each_row_whole():
    made = draws({"pair": {"keys": [TAU, GAIN], "choice": [[1, 2], [3, 4]]}})
    plants = [made.run(number).scenario.subsystems["a"].plant for number in range(20)]
    assert {tuple(plant.parameters.values()) for plant in plants} == {(1, 2), (3, 4)}


def test_no_noise_outranks_a_drawn_noise_level():
    run = draws({"noise_scale": {"uniform": [1, 2]}}, settings={"noise_scale": 0}).run(0)
    assert run.scenario.noise_scale == 0


def test_a_choice_of_plants_makes_variants_whose_parameters_are_then_drawn():
    plants = ["Toy.Lag", {"model": "Toy.Lag", "parameters": {"tau": 10}}]
    made = draws({TAU: {"scale": [3, 3]}, "subsystems.a.plant": {"choice": plants}})
    assert len(made.variants) == 2
    taus = [made.run(n).scenario.subsystems["a"].plant.parameters["tau"] for n in range(20)]
    assert taus == [[6, 30][int(c) - 1] for c in made.table["subsystems.a.plant"]]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("noise_scale", 3),
        ("signals.load.swing", 0.5),
        ("resources.supply.limit", 7),
        ("subsystems.a.disturbances.d", 0.5),
        ("subsystems.b.disturbances.d", 0.5),
        ("subsystems.a.inputs.u.start", 1),
        ("subsystems.a.inputs.u.max", 2.2),
        ("subsystems.a.constants.share", 1.5),
        ("subsystems.a.constants.aim", 4),
        ("subsystems.a.estimator.parameters.gain", 1.2),
        ("subsystems.a.estimator.states.y.drift", 0.05),
        ("controllers.dual.price_start", 5),
        ("controllers.dual.ki.a", 0.01),
        ("controllers.dual.coordinator_sample_time", 4),
        (GAIN, 1.2),
    ],
)
def test_a_drawn_key_acts_as_if_it_had_been_set(key, value, tmp_path):
    """The master reads some keys from each run and others from the batch; none may be lost."""
    settings = {
        "duration": 30,
        "signals.load.points": [[0, 0], [10, 1]],
        "subsystems.b.disturbances.d": "load",
        "subsystems.a.constants": {"share": 1, "aim": 5},
        "subsystems.a.uses.supply": "share * u",
        "subsystems.a.cost": "0.5 * (y - aim)^2",
    }
    made = draws({key: {"uniform": [value, value]}}, 1, settings)
    (table,) = run_batch(made.assembly(0).scenario, "dual", tmp_path, [made.run(0)])
    assert not np.array_equal(table["cost"], run_one(toy(settings), "dual", tmp_path)["cost"])
    expected = run_one(toy(settings | {key: value}), "dual", tmp_path)
    assert np.array_equal(table["cost"], expected["cost"])


def test_dropping_a_controller_leaves_the_other_draws_as_they_were():
    uncertainty = {
        "gains": {
            "keys": ["controllers.dual.ki", "controllers.primal.ki"],
            "choice": [[1, 2], [3, 4]],
        },
        "controllers.*.price_start": {"uniform": [0, 4]},
        "controllers.*.network.loss": {"uniform": [0, 0.1]},
    }
    whole = draws(uncertainty)
    part = Draws(assemble(narrowed(whole.nominal.scenario, ["primal"])), range(20))
    for number in range(20):
        kept = part.run(number).scenario.controllers
        assert kept == {"primal": whole.run(number).scenario.controllers["primal"]}


@pytest.mark.parametrize(
    ("uncertainty", "message"),
    [
        ({"duration": {"uniform": [1, 2]}}, "cannot vary between runs"),
        ({"subsystems.aa.inputs.u.max": {"uniform": [8, 9]}}, "did you mean 'a'"),
        ({"subsystems.a.plant.parameters.tua": {"uniform": [1, 2]}}, "did you mean 'tau'"),
        ({"subsystems.a.inputs.u.dealy": {"uniform": [1, 2]}}, "did you mean 'delay'"),
        ({"controllers.*.price_strat": {"uniform": [1, 2]}}, "matches nothing"),
        ({"controllers.dual.price_start": {"scale": [1, 2]}}, "no value to scale"),
        ({"subsystems.a.cost": {"scale": [1, 2]}}, "is not a number"),
        ({"subsystems": {"a": {"scale": [1, 2]}}}, "put the whole dotted key in quotes"),
        ({"noise_scale": {"normal": [0.1, 1]}}, r"run \d+ is not a valid scenario: noise_scale"),
        ({"subsystems.a.plant": {"choice": ["Toy.Lag", "Toy.Gain"]}}, r"run \d+ is not a valid"),
        ({"fit": JOINT | {"min": [2e9, 1], "max": [2e9, 1]}}, "fell between min and max"),
    ],
)
def test_a_mistake_is_named_before_any_run(uncertainty, message):
    with pytest.raises(cosim.InputError, match=message):
        draws(uncertainty)


@given(st.integers(0, 10**5), st.integers(0, 64))
def test_no_batch_outgrows_the_memory_bound(runs, workers):
    scenario = toy()
    assert runs <= batch_count(scenario, runs, workers) * batch_size(scenario)


def test_samples_are_drawn_as_whole_rows_equally_often():
    keys = [f"subsystems.a.plant.parameters.{name}" for name in ("gain", "tau")]
    scenario = toy({"uncertainty.fit": {"keys": keys, "samples": [[1, 6], [2, 3], [3, 2]]}})
    drawn = sample(scenario, quantities_of(scenario), np.arange(3000))
    assert (drawn.prod(axis=1) == 6).all()
    assert np.bincount(drawn[:, 0].astype(int))[1:] == pytest.approx([1000] * 3, abs=80)
    assert np.array_equal(sample(scenario, quantities_of(scenario), np.array([7])), drawn[7:8])
    with pytest.raises(cosim.InputError, match="a number for each"):
        toy({"uncertainty.fit": {"keys": keys, "samples": [[1, 6], [2]]}})
