"""What a run says of its filters. The toy's model is exact, so its innovations are N(0, 1)."""

import numpy as np
import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.scenario import with_settings
from tests.support.toy import run_one, toy

BASE = {"duration": 100, "sample_time": 0.5}
EXACT = BASE | {"subsystems.*.estimator.states.y.drift": 1e-5}
WRONG_GAIN = BASE | {"subsystems.b.plant.parameters.gain": 1.3}
BIASED = {"subsystems.b.plant.names.y": {"name": "y", "offset": 0.05}}


def findings(settings, folder, runs=1):
    scenario, progress = toy(settings), ProgressRecord(folder, create=True)
    progress.reset()
    batch = [Run(number, scenario) for number in range(runs)]
    endings = Job(assemble(scenario), "dual", batch, record=False)(progress)
    assert not any(ending.failure for ending in endings)
    return [[x for x in ending.findings if x.kind.startswith("filter")] for ending in endings]


@pytest.mark.parametrize("settings", [BASE, EXACT])
def test_500_runs_tell_an_exact_model_from_a_bias_of_five_sigma(settings, tmp_path):
    assert sum(map(bool, findings(settings, tmp_path, 500))) < 5
    biased = findings(settings | BIASED, tmp_path, 500)
    assert sum(any("b.y reads" in x.message for x in found) for found in biased) > 475
    assert {x.unit for found in biased for x in found} == {"b"}


def test_the_finding_gives_the_size_and_the_sign_of_a_bias(tmp_path):
    ((found,),) = findings(EXACT | BIASED | {"noise_scale": 0}, tmp_path)
    assert (found.kind, found.controller, found.unit) == ("filter_mismatch", "dual", "b")
    assert "b.y reads 5 σ above its prediction" in found.message


def test_a_sensor_without_stated_noise_is_judged_by_its_size(tmp_path):
    silent = {"subsystems.*.measurements.y.noise": 0, "subsystems.*.estimator.states": {}}
    assert findings(BASE | silent | {"subsystems.b.plant.parameters.gain": 1.0001}, tmp_path) == [
        []
    ]
    assert [x.unit for x in findings(WRONG_GAIN | silent, tmp_path)[0]] == ["b"]


def test_a_sensor_that_is_noisier_than_stated_is_named_so(tmp_path):
    (found,) = findings(EXACT | {"subsystems.c.estimator.noise.y": 0.002}, tmp_path)
    assert [x.message.partition(" times")[0][:-2] for x in found] in (
        ["The filter of c does not fit: c.y scatters 4."],
        ["The filter of c does not fit: c.y scatters 5."],
    )


def test_what_the_filters_know_is_recorded_on_request_only(tmp_path):
    estimated = {"subsystems.b.estimator.estimated.d": {"start": 0, "start_std": 1, "drift": 0}}
    scenario = toy(
        BASE
        | estimated
        | {"subsystems.b.disturbances.d": 0.7, "subsystems.b.estimator.states.y.start_std": 1}
    )
    assert not [name for name in run_one(scenario, "dual", tmp_path) if name.count(".y.")]
    patterns = ["*.innovation", "b.*.estimate", "*.std"]
    table = run_one(with_settings(scenario, {"record.signals": patterns}), "dual", tmp_path)
    assert abs(table["b.d.estimate"][-1] - 0.7) < 3 * table["b.d.std"][-1] < 0.01
    assert np.std(table["a.y.innovation"]) == pytest.approx(1, abs=0.2)
    assert "a.y.estimate" not in table


def test_a_requirement_on_the_fit_fails_the_draws_with_a_wrong_model():
    settings = BASE | {
        "uncertainty": {"subsystems.b.plant.parameters.gain": {"choice": [1.0, 1.3]}},
        "subsystems.*.estimator.parameters": "plant",
        "subsystems.*.plant.parameters": {"tau": 5, "gain": 1},
        "requirements.fits": {"kind": "filter_fit", "max": 1.5, "start": 10},
    }
    validation = cosim.validate(toy(settings), runs=8, only=["dual"], workers=1)
    check, (drawn,) = validation.controllers["dual"].requirements["fits"], validation.draws.values()
    assert 0 < check.passes < 8
    assert np.array_equal(check.met, drawn == 1)  # so the filter knew tau, but not the draw
    assert check.values[check.met] == pytest.approx(1, abs=0.15)


def test_the_plants_parameters_must_mean_something_to_the_filter():
    settings = {
        "subsystems.a.plant.parameters.gain": 2,
        "subsystems.a.estimator": {"kind": "ekf", "model": "Toy.Integrator", "parameters": "plant"},
    }
    with pytest.raises(cosim.InputError, match=r"a\.estimator\.parameters: .* none of the plant's"):
        assemble(toy(settings))
