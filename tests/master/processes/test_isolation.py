"""An FMU that crashes, hangs, asserts or returns NaN ends its own run and nothing else."""

import contextlib
import json
import resource
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.pool import Workers
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.master.tasks.jobs import run_jobs
from tests.support.command import DFOC, dfoc, environment
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import TOY, toy

FAULTS = {
    "crash": "the plant of b crashed at t = 7 s: Segmentation fault",
    "hang": "the plant of b hung at t = 7 s: no answer for 2 s",
    "nan": "the plant of b failed at t = 8 s: .*non-finite",
    "assert": "the plant of b failed at t = 7 s: .*the lag gave up",
}


def faulty(folder, fault, fail_at=7.5):
    return {
        "duration": 20,
        "timeout": 2,
        "subsystems.b.plant": str(tiny_fmu(folder, fault)),
        "subsystems.b.plant.parameters.fail_at": fail_at,
        "subsystems.b.disturbances": {},
        "subsystems.b.estimator.inputs.d": 0,
    }


def options(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_the_samples_so_far_are_kept(fault, tmp_path):
    result = cosim.run(toy(faulty(tmp_path, fault)), only=["dual"], workers=1)
    sound = cosim.run(toy(faulty(tmp_path, None)), only=["dual"], workers=1)
    run = result.controllers["dual"]
    with pytest.raises(cosim.SimulationError, match=FAULTS[fault]):
        raise cosim.SimulationError(run.failure)
    assert run.cost is None
    assert np.array_equal(run.table["b.y"], sound.controllers["dual"].table["b.y"][:8])


@pytest.mark.parametrize("fault", ["crash", "nan"])
def test_the_rest_of_a_batch_is_untouched(fault, tmp_path):
    settings = faulty(tmp_path, fault)
    runs = [
        Run(number, toy(settings | {"subsystems.b.plant.parameters.fail_at": at}))
        for number, at in enumerate([99, 7.5, 99])
    ]
    assembly = assemble(runs[0].scenario)
    jobs = [Job(assembly, "dual", runs), Job(assembly, "primal", runs[::2])]
    jobs.append(Job(assembly, "dual", [Run(3, runs[0].scenario)]))
    with Workers(1, timeout=5) as pool:
        found = {(o.controller, o.number): o for o in run_jobs(jobs, pool)}
        alone = list(run_jobs([Job(assembly, "dual", runs[2:])], pool))
    assert [key for key, outcome in found.items() if outcome.failure] == [("dual", 1)]
    assert len(found) == 6
    assert found["dual", 2].metrics == alone[0].metrics


def test_other_controllers_results_are_saved_and_the_status_is_3(tmp_path):
    # From a price of 0, dual alone draws over 9 kW, at which the component's input is NaN.
    settings = {
        "duration": 60,
        "controllers.dual.price_start": 0,
        "components.fuse.plant": "Toy.Gain",
        "components.fuse.inputs.u": "sqrt(9 - supply.use)",
    }
    done = dfoc("run", TOY, "--out", tmp_path, *options(settings), status=3)
    assert "dual: the plant of fuse failed at t = " in done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())["controllers"]
    assert summary["dual"]["cost"] is None
    assert summary["primal"]["cost"] > 0
    tables = cosim.load_results(tmp_path).controllers
    assert 0 < len(tables["dual"].table["time"]) < len(tables["primal"].table["time"]) == 61


def test_an_estimator_that_diverges_fails_its_run():
    scenario = toy({"duration": 5, "subsystems.b.cost": "sqrt(y - 2) - y"})
    assert "the estimator of b failed" in cosim.run(scenario, only=["dual"]).failures["dual"]


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupt_leaves_no_process_or_folder_and_earlier_results_whole(stop, tmp_path):
    scratch, out = tmp_path / "scratch", tmp_path / "out"
    scratch.mkdir()
    cosim.save(cosim.run(toy({"duration": 3}), only=["dual"]), out)
    before = snapshot(out)
    settings = options(faulty(tmp_path, "hang") | {"timeout": 600, "find_optimum": "false"})
    command = subprocess.Popen(
        [*DFOC, "run", TOY, "--out", out, "--workers=2", *settings],
        env=environment(TMPDIR=scratch),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while len(list(scratch.glob("*/samples.npy"))) < 2:
        assert command.poll() is None
        time.sleep(0.05)
    workers = psutil.Process(command.pid).children(recursive=True)
    command.send_signal(stop)
    assert "Traceback" not in command.communicate()[1]
    assert command.returncode in (128 + stop, -stop)
    for worker in workers:
        with contextlib.suppress(psutil.NoSuchProcess):
            for _ in range(600):
                if worker.status() == psutil.STATUS_ZOMBIE:
                    break
                time.sleep(0.05)
            assert worker.status() == psutil.STATUS_ZOMBIE
    assert len(workers) == 2
    assert list(scratch.iterdir()) == []
    assert snapshot(out) == before


def test_a_disk_that_fills_leaves_earlier_results_whole(tmp_path):
    cosim.save(cosim.run(toy({"duration": 3}), only=["dual"]), tmp_path)
    before = snapshot(tmp_path)
    later = cosim.run(toy({"duration": 400}), only=["dual"])
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, hard))
    try:
        with pytest.raises(cosim.InputError, match="cannot write there"):
            cosim.save(later, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert snapshot(tmp_path) == before
    assert not list(tmp_path.glob(".*"))
