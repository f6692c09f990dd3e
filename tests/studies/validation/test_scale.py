"""The same results from any workers, a Dask cluster that loses one, and an interrupt."""

import contextlib
import json
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import tomli_w

import cosim
from cosim.report.junit import write_junit
from cosim.studies.validation import cluster, write_validation
from tests.support.command import DFOC, dfoc, environment
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import TOY

RUNS = 390
FAIL_AT = "subsystems.b.plant.parameters.fail_at"


def study(folder):
    """Write a scenario that needs an FMU, a table and a plug-in of its own, and return its path."""
    folder.mkdir(exist_ok=True)
    (folder / "load.csv").write_text("time,load\n0,0\n100,1\n")
    (folder / "mine.py").write_text("from controllers import Ekf as Mine\n")
    document = {
        "format": 1,
        "extends": str(TOY),
        "duration": 100,
        "signals": {"load": {"file": "load.csv"}},
        "subsystems": {
            "a": {"disturbances": {"d": "load"}, "estimator": {"plugin": "mine.py:Mine"}},
            "b": {"plant": str(tiny_fmu(folder, "crash")), "disturbances": {}},
        },
        "controllers": {"primal": False},
        "uncertainty": {
            FAIL_AT: {"uniform": [0, 120_000]},
            "subsystems.*.inputs.u.delay": {"uniform": [0, 3]},
            "signals.load.swing": {"normal": [1, 0.2]},
        },
        "requirements": {
            "cheap": {"kind": "cost", "max": 500, "pass_rate": 0.5},
            "calm": {"kind": "oscillation", "signal": "*.u", "period": 10, "max": 0.01},
        },
    }
    document["subsystems"]["b"]["estimator"] = {"inputs": {"d": 0}}
    (folder / "study.toml").write_text(tomli_w.dumps(document))
    return folder / "study.toml"


def files(folder):
    return {name: (folder / name).read_text() for name in ("runs.csv", "junit.xml")} | {
        "controllers": json.loads((folder / "summary.json").read_text())["controllers"]
    }


def everything(validation, folder):
    folder.mkdir()
    write_validation(validation, folder)
    write_junit(validation, folder / "junit.xml")
    bands = [x for r in validation.results.values() for b in r.bands.values() for x in b.values()]
    return files(folder) | {"bands": np.array(bands).tobytes()}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    validation = cosim.validate(study(folder), runs=RUNS, workers=1)
    crashed = np.flatnonzero(validation.draws[FAIL_AT] < 100).tolist()
    assert crashed
    assert list(validation.results["dual"].failures) == crashed
    assert "the plant of b crashed" in validation.results["dual"].failures[crashed[0]]
    return everything(validation, folder / "out")


def test_two_workers_give_the_same(reference, tmp_path):
    validation = cosim.validate(study(tmp_path), runs=RUNS, workers=2)
    assert everything(validation, tmp_path / "out") == reference


def test_an_interrupted_command_resumes_from_its_finished_runs(reference, tmp_path):
    command = ["validate", str(study(tmp_path)), f"--runs={RUNS}", "--workers=1", "--out=out"]
    journal = tmp_path / "out" / "unfinished"
    with subprocess.Popen(
        [*DFOC, *command],
        cwd=tmp_path,
        env=environment(),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and len(list(journal.glob("*.npz"))) < 2:
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert b"The same command resumes" in process.communicate()[1]
    assert process.returncode == 130
    assert not (tmp_path / "out" / "summary.json").exists()
    damaged = min(journal.glob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    dfoc(*command, cwd=tmp_path, status=1)
    assert files(tmp_path / "out") | {"bands": reference["bands"]} == reference
    assert not journal.exists()


def test_a_journal_serves_only_the_validation_that_wrote_it(tmp_path):
    path, journal = study(tmp_path), tmp_path / "journal"

    def attempt():
        shares = []
        validation = cosim.validate(path, runs=3, workers=1, resume=journal, progress=shares.append)
        return validation, bool(shares)

    first, _ = attempt()
    second, simulated = attempt()
    assert not simulated
    assert everything(second, tmp_path / "second") == everything(first, tmp_path / "first")
    for change in (
        lambda: (tmp_path / "load.csv").write_text("time,load\n0,0\n100,2\n"),
        lambda: shutil.copy(tiny_fmu(tmp_path), tmp_path / "lag2-crash.fmu"),
        lambda: path.write_text("seed = 1\n" + path.read_text()),
    ):
        change()
        with pytest.warns(cosim.DfocWarning, match="starts afresh"):
            assert attempt()[1]


@contextlib.contextmanager
def dask_cluster(folder):
    """Yield the address of a scheduler on loopback, and two workers with their own caches."""
    distributed = pytest.importorskip("distributed")
    common = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    common.append(f"--scheduler-file={folder / 'scheduler.json'}")
    roles = [["scheduler", "--port=0"], *[["worker", "--nthreads=1", "--no-nanny"]] * 2]
    with contextlib.ExitStack() as stack:
        processes = []
        for index, role in enumerate(roles):
            (home := folder / str(index)).mkdir(parents=True)
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role[0]}", *role[1:], *common],
                cwd=home,
                env=environment(DFOC_CACHE=home / "cache", TMPDIR=home),
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            processes.append(process)
        with distributed.Client(scheduler_file=folder / "scheduler.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes[1:]


def test_a_cluster_without_our_files_gives_the_same_though_a_worker_is_killed(reference, tmp_path):
    path = study(tmp_path / "study")
    with dask_cluster(tmp_path / "dask") as (address, workers):
        killed_at = []

        def sabotage(share):
            if path.exists():  # the first jobs are sent, and the workers have yet to start them
                path.parent.rename(tmp_path / "hidden")
            if share > 0 and not killed_at:
                workers[0].kill()
                killed_at.append(share)

        validation = cosim.validate(path, runs=RUNS, scheduler=address, progress=sabotage)
        assert killed_at[0] < 0.8
        assert workers[1].poll() is None  # the FMU's crash did not reach it
    assert any((tmp_path / "dask" / "2" / "cache" / "unpacked").iterdir())
    (tmp_path / "hidden").rename(path.parent)
    assert everything(validation, tmp_path / "out") == reference


def test_an_address_without_a_scheduler_is_bad_input(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(cosim.InputError, match="no Dask scheduler answers"):
            cosim.validate(study(tmp_path), runs=1, scheduler=address)


def test_a_worker_with_other_versions_refuses_its_job():
    with pytest.raises(cosim.InputError, match="Install the same versions"):
        cluster._run("dfoc 0.0.1", b"")
