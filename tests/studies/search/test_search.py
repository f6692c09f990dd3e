"""Searches of the toy problem. What they report is checked by `validate` and `run`, which share no
code with the search above the runs themselves."""

import dataclasses
import json

import numpy as np
import pytest

import cosim
from cosim.studies.search.trials import Trials
from tests.support import uniform_price
from tests.support.command import dfoc
from tests.support.inline import inline_workers
from tests.support.toy import TOY, toy

SHORT = {
    "duration": 40,
    "sample_time": 0.5,
    "controllers.naive.architecture": "naive",
    "uncertainty": {
        "noise_scale": {"scale": [0.5, 2]},
        "subsystems.a.plant.parameters.tau": {"scale": [0.7, 1.5]},
    },
    "requirements": {
        "peak": {"kind": "peak_violation", "max": 0.3, "start": 20},
        "wear": {"kind": "travel", "signal": "*.u", "max": 4},
        "pays": {"kind": "cost", "against": "naive", "max": 0.5},
    },
}
SMALL = {"search": True, "budget": 120, "runs": 6, "only": ["dual"]}


@pytest.fixture(scope="module", autouse=True)
def _inline(tmp_path_factory):
    with inline_workers(tmp_path_factory.mktemp("progress")):
        yield


@pytest.fixture(scope="module")
def tuning(_inline):
    return cosim.tune(toy(SHORT), **SMALL | {"budget": 600, "runs": 20})


@pytest.fixture(scope="module")
def small(_inline):
    return cosim.tune(toy(SHORT), **SMALL)


def test_the_winner_is_cheaper_and_passes_as_a_validation_finds(tuning):
    search = tuning.searches["dual"]
    validation = cosim.validate(tuning.scenario, runs=20, only=["dual"], margins=True)
    judgement, costs = validation.controllers["dual"], validation.results["dual"].metrics["cost"]
    assert tuning.passed
    assert validation.passed
    assert search.winner.mean_cost == costs.mean() < 0.97 * search.start.mean_cost
    for name, check in judgement.requirements.items():
        assert search.winner.requirements[name].worst == check.worst
    naive = validation.results["naive"].metrics["cost"].mean()
    assert search.winner.mean_gain["naive"] == pytest.approx(1 - costs.mean() / naive)
    margins = {layer: margin.value for layer, margin in judgement.margins["nominal"].items()}
    assert min(margins["local"], margins["coordinator"]) > 1.5 / 1.022  # as finely as it looks
    assert margins["dead_time"] >= 0.5
    assert (
        search.winner.nominal_cost
        == cosim.run(tuning.scenario, only=["dual"]).controllers["dual"].cost
    )


def test_the_winner_is_the_cheapest_of_those_that_passed_the_whole_pool(tuning):
    candidates = tuning.searches["dual"].candidates
    winner = next(x for x in candidates if x.role == "winner")
    audited = [x.cost for x in candidates if x.runs == 600 // 60 + 3 and not x.fails]
    assert winner.cost == min(audited) < max(audited)
    assert 300 < tuning.searches["dual"].runs == sum(x.runs for x in candidates) <= 600


def test_only_the_searched_gains_change(tuning):
    before, after = (x.model_dump() for x in (toy(SHORT), tuning.scenario))
    assert before["controllers"].pop("dual") != after["controllers"].pop("dual")
    assert before == after


def test_a_pass_on_fresh_draws_does_not_hide_a_failure_on_the_searchs_own(small):
    search = small.searches["dual"]
    assert "own draws" not in small._repr_html_()
    candidates = [
        dataclasses.replace(x, fails=["wear"] * (x is search.chosen)) for x in search.candidates
    ]
    searches = {"dual": dataclasses.replace(search, candidates=candidates)}
    assert "dual fails wear on some" in dataclasses.replace(small, searches=searches)._repr_html_()


def test_it_is_saved_and_read_back(tuning, tmp_path):
    path = cosim.save(tuning, tmp_path)
    loaded = cosim.load_results(tmp_path)
    assert loaded.searches == tuning.searches
    assert cosim.load_scenario(path).controllers == tuning.scenario.controllers
    assert json.loads((tmp_path / "summary.json").read_text())["controllers"]["dual"]["search"][
        "passed"
    ]
    assert (tmp_path / "figures" / "search-dual.svg").is_file()
    assert "pass on 20 fresh draws" in repr(loaded)
    assert {"winner", "passes", "fails"} <= {trace.name for trace in loaded.plot().data}
    table = tmp_path / "candidates.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(cosim.InputError, match=r"candidates\.csv"):
        cosim.load_results(tmp_path)


def test_an_interrupted_search_resumes_to_the_same_result(small, tmp_path, monkeypatch):
    done, do = [], Trials._do

    def counted(self, batches):
        if len(done) == 3:
            done.append(0)
            raise KeyboardInterrupt
        done.append(sum(len(runs) for _, _, runs in batches))
        do(self, batches)

    monkeypatch.setattr(Trials, "_do", counted)
    with pytest.raises(KeyboardInterrupt):
        cosim.tune(toy(SHORT), **SMALL, resume=tmp_path)
    state, shares = np.random.get_state()[1].tolist(), []  # noqa: NPY002
    resumed = cosim.tune(toy(SHORT), **SMALL, resume=tmp_path, progress=shares.append, workers=3)
    assert min(done[:3]) > 0
    assert done[4:7] == [0, 0, 0]
    assert resumed.searches == small.searches
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert np.random.get_state()[1].tolist() == state  # noqa: NPY002


def test_another_seed_gives_another_search(small):
    other = cosim.tune(toy(SHORT | {"seed": 1}), **SMALL)
    assert (
        other.searches["dual"].candidates[-1].gains != small.searches["dual"].candidates[-1].gains
    )


def test_the_search_never_sees_the_draws_that_judge_it(monkeypatch):
    asked, call = [], Trials.__call__

    def noted(self, controller, wanted):
        asked.append({case for _, cases in wanted for case in cases if isinstance(case, int)})
        return call(self, controller, wanted)

    monkeypatch.setattr(Trials, "__call__", noted)
    cosim.tune(toy(SHORT), **SMALL | {"budget": 40})
    *searching, judging = asked
    assert judging == set(range(6))
    assert judging.isdisjoint(set().union(*searching))


def test_a_gain_that_is_uncertain_is_drawn_about_each_candidates():
    drawn = {"uncertainty": {"controllers.*.price_ki": {"scale": [0.3, 0.6]}}}
    tuning = cosim.tune(toy(SHORT | drawn), **SMALL)
    costs = cosim.validate(tuning.scenario, runs=6, only=["dual"]).results["dual"].metrics["cost"]
    assert not tuning.searches["dual"].kept_start
    assert tuning.searches["dual"].score.mean_cost == costs.mean()


def test_the_filters_are_searched_and_a_baseline_that_uses_them_follows():
    settings = SHORT | {"controllers.naive.ki": 0.05}
    settings["subsystems.*.estimator.states"] = {"*": {"drift": 0.005}}
    tuning = cosim.tune(toy(settings), **SMALL, filters=True)
    drifts = {unit.estimator.states["*"].drift for unit in tuning.scenario.subsystems.values()}
    assert len(drifts) == 1
    assert drifts != {0.005}
    check = cosim.validate(tuning.scenario, runs=6, only=["dual"]).controllers["dual"]
    assert (
        tuning.searches["dual"].score.requirements["pays"].worst == check.requirements["pays"].worst
    )


def test_a_baseline_with_gains_is_searched_before_those_that_must_beat_it():
    scenario = toy(SHORT | {"controllers.naive.ki": 0.02})
    tuning = cosim.tune(scenario, **SMALL | {"only": ["primal", "naive"], "budget": 60})
    assert list(tuning.searches) == ["primal", "naive"]
    assert tuning.scenario.controllers["naive"] != scenario.controllers["naive"]
    primal, naive = (search.score for search in tuning.searches.values())
    assert primal.mean_gain["naive"] == pytest.approx(1 - primal.mean_cost / naive.mean_cost)


def test_a_plug_in_is_searched_from_its_description_and_needs_no_rule(monkeypatch):
    described = uniform_price.UniformPrice.description
    ruleless = dataclasses.replace(described, rule=None)
    monkeypatch.setattr(uniform_price.UniformPrice, "description", ruleless)
    table = {"architecture": "custom", "plugin": uniform_price.UniformPrice}
    table["options"] = {"rate": 0.02, "price_rate": 0.02}
    tuning = cosim.tune(
        toy(SHORT | {"controllers": {"mine": table}, "requirements.pays": None}),
        **SMALL | {"only": None},
    )
    search = tuning.searches["mine"]
    assert search.started_from == "given"
    assert (search.start.passed, search.winner.passed) == (False, True)
    assert list(search.winner.margins) == ["local", "coordinator", "dead_time"]
    assert set(tuning.scenario.controllers["mine"].options["rate"]) == {"a", "b", "c"}


class Wary(uniform_price.UniformPrice):
    description = uniform_price.UniformPrice.description

    def __init__(self, problem, *, rate, price_rate):
        if (price_rate > 0.02).any():
            raise ValueError("price_rate is too high")
        super().__init__(problem, rate=rate, price_rate=price_rate)


def test_gains_that_an_architecture_refuses_only_fail_their_candidate():
    table = {"architecture": "custom", "plugin": Wary}
    tuning = cosim.tune(
        toy(SHORT | {"controllers.mine": table}), **SMALL | {"only": ["mine"], "budget": 60}
    )
    candidates = tuning.searches["mine"].candidates
    refused = [1.5 * x.gains["controllers.mine.options.price_rate"] > 0.02 for x in candidates]
    assert ["the run fails" in x.fails for x in candidates] == refused
    assert 0 < sum(refused) < len(refused)


def test_an_architecture_with_a_single_gain_is_searched():
    table = {"architecture": "peer", "ki": 0.001}
    tuning = cosim.tune(
        toy(SHORT | {"controllers.peer": table}), **SMALL | {"only": ["peer"], "budget": 60}
    )
    assert len({x.gains["controllers.peer.ki"] for x in tuning.searches["peer"].candidates}) > 10


def test_if_nothing_passes_it_names_the_requirement_and_marks_the_file(tmp_path):
    """The inputs start at a total of 6 kW, so no gains keep the use under 5."""
    low = {"kind": "bounds", "signal": "supply.use", "max": 5}
    tuning = cosim.tune(toy(SHORT | {"requirements.low": low}), **SMALL)
    assert not tuning.passed
    assert next(iter(tuning.searches["dual"].obstacles.items())) == ("low", 0)
    assert "low stands in dual&#x27;s way" in tuning._repr_html_()
    path = cosim.save(tuning, tmp_path / "rig.toml")
    assert "# The gains of dual FAIL" in path.read_text()
    assert {x.name for x in tmp_path.iterdir()} == {"rig.toml", "rig-gains.csv", "rig-report.html"}


def test_a_margin_that_cannot_be_had_fails_though_every_draw_passes():
    settings = SHORT | {"requirements": {"pays": {"kind": "cost", "max": "8 cost"}}}
    with pytest.warns(cosim.DfocWarning, match="no requirement holds dual to the limit on supply"):
        tuning = cosim.tune(toy(settings), **SMALL | {"budget": 40}, delay_margin=39.8)
    search = tuning.searches["dual"]
    assert search.demands.delay_margin == 40
    assert search.score.margins["dead_time"] == ["pays"]
    assert search.score.passes == 6
    assert not tuning.passed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 10}, r"--budget: a search of dual takes at least \d+ runs"),
        ({"budget": "many"}, "--budget: must be a number from 1 to 1,000,000"),
        ({"budget": 100.5}, "--budget: should be a whole number"),
        ({"runs": 0}, "--runs: must be"),
        ({"gain_margin": 0.5}, "--gain-margin: must be a number from 1 to 32"),
        ({"gain_margin": float("nan")}, "--gain-margin: must be"),
        ({"delay_margin": -1}, "--delay-margin: must be a number from 0 to 40"),
        ({"search": False}, "--budget: does nothing without --search"),
        ({"only": ["naive"]}, "there is no gain to search in naive"),
        ({"only": None, "filters": True}, "all controllers share the filters"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.tune(toy(SHORT), **SMALL | arguments)


def test_the_command_fails_without_passing_gains_and_will_not_search_in_vain(tmp_path):
    (tmp_path / "s.toml").write_text(
        f'format = 1\nextends = "{TOY.as_posix()}"\nduration = 20\n'
        'requirements.low = { kind = "bounds", signal = "supply.use", max = 5 }\n'
    )
    command = ["tune", "s.toml", "--search", "--budget=30", "--runs=2", "--only=primal"]
    command += ["--workers=1", "--out=found"]
    assert "low stands in primal's way" in dfoc(*command, cwd=tmp_path, status=1).stdout
    files = {"scenario.toml", "gains.csv", "summary.json", "candidates.csv", "report.html"}
    assert {x.name for x in (tmp_path / "found").iterdir()} == {*files, "figures"}
    assert "pass --force" in dfoc(*command, cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "found" / "unfinished").exists()
