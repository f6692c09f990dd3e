"""Closed loops with a compiled sample. The same loop on NumPy is the reference, to the bit."""

import numpy as np
import pytest

import cosim
from cosim.acceleration.stepper import Stepper
from cosim.errors import DfocWarning
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.scenario import with_settings
from tests.support.toy import toy


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return a function for the recorded bytes and ending of each run, and the share done in C."""
    steppers, close = [], Stepper.close
    monkeypatch.setattr(Stepper, "close", lambda self: steppers.append(self) or close(self))

    def run(choice, controller, *runs):
        monkeypatch.setenv("DFOC_TRACE", choice)
        progress, scenario = ProgressRecord(tmp_path, create=True), runs[0].scenario
        progress.reset()
        endings = Job(assemble(scenario), controller, runs)(progress)
        samples = np.nan_to_num(progress.samples(), nan=-1234.5).swapaxes(0, 1)
        results = [(x.tobytes(), repr(end)) for x, end in zip(samples, endings, strict=True)]
        return results, steppers[-1].compiled_ticks / scenario.ticks

    return run


def test_a_run_has_the_same_bits_compiled_or_not_and_alone_or_in_a_batch(run):
    """Only the second run has a step that opens its filters' gates, and a noisier meter."""
    base = cosim.load_scenario("gas-lift", {"duration": 300})
    step = [[0, 0.8], [2, 0.8], [2.01, 0.3]]
    rough = with_settings(base, {"signals.valve1.points": step, "noise_scale": 4})
    runs = Run(0, base), Run(7, rough)
    together, share = run("1", "override", *runs)
    assert share > 0.9
    assert together == [run("0", "override", alone)[0][0] for alone in runs]


def test_faults_several_rates_and_a_lossy_network_change_no_bit(run):
    fault = {"target": "b.y", "start": 20, "end": 32}
    scenario = toy(
        {
            "sample_time": 0.5,
            "duration": 150,
            "subsystems.c.sample_time": 1.5,
            "subsystems.a.inputs.u": {
                "min": 0,
                "max": 10,
                "start": 2,
                "delay": 1,
                "max_rate": 0.02,
            },
            "controllers.exchange": {
                "architecture": "exchange",
                "ki": 0.05,
                "price_ki": 0.05,
                "kappa": 0.05,
                "network": {"graph": "ring", "loss": 0.3, "max_delay": 1},
            },
            "faults.lost": fault | {"kind": "missing"},
            "faults.spike": fault | {"kind": "bias", "value": 3, "start": 90, "end": 91},
            "record.signals": ["*", "*.noisy", "*.estimate"],
        }
    )
    found, share = run("1", "exchange", Run(3, scenario))
    assert "held" in found[0][1]
    assert 0.5 < share < 0.95
    assert found == run("0", "exchange", Run(3, scenario))[0]


def test_a_run_that_fails_in_a_compiled_batch_fails_alike_and_alone(run):
    base = toy({"duration": 100, "signals.x.points": [[0, 1], [100, 0]]})
    base = with_settings(base, {"resources.supply.limit": "8 + sqrt(x)"})
    runs = Run(0, base), Run(1, with_settings(base, {"signals.x.points": [[0, 1], [100, -1]]}))
    found, share = run("1", "primal", *runs)
    assert ["supply.limit is not finite at t = 51 s" in end for _, end in found] == [False, True]
    assert share > 0.4
    assert found == run("0", "primal", *runs)[0]


def test_a_signal_with_a_range_is_compiled_until_it_leaves_that(run):
    cap = {"points": [[0, 8.5], [40, 8.5], [40, 11]], "max": 10}
    scenario = toy(
        {"sample_time": 0.5, "duration": 50, "signals.cap": cap, "resources.supply.limit": "cap"}
    )
    with pytest.warns(DfocWarning, match="cap is out of range"):
        (compiled, share), (plain, _) = (run(x, "dual", Run(0, scenario)) for x in "10")
    assert compiled == plain
    assert 0.7 < share < 0.8
