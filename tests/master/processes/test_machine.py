"""A fault of the machine is an error, and never a failed run or a verdict."""

import os
import shlex
import shutil
import subprocess

import pytest

import cosim
from cosim.master.processes.pool import Workers
from tests.support.command import DFOC, environment
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import TOY, toy

EASY = {"duration": 20, "requirements.easy": {"kind": "peak_violation", "max": 9}}


def sabotaged(folder, action):
    """Return a scenario whose controller does `action` in its worker, at every sample."""
    (folder / "mine.py").write_text(
        "import os, resource, signal\n"
        "from controllers import Naive\n"
        "class Mine(Naive):\n"
        "    def step(self, observation):\n"
        f"        {action}\n"
        "        return super().step(observation)\n"
    )
    mine = {"architecture": "custom", "plugin": f"{folder}/mine.py:Mine"}
    return toy(EASY | {"controllers": {"mine": mine}})


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "stopped from outside"),
        ("bytearray(2**60)", "out of memory"),
        ("raise RuntimeError('write: No space left on device')", "ran short of"),
    ],
)
def test_a_shortage_gives_no_verdict(action, message, tmp_path):
    with pytest.raises(cosim.SimulationError, match=message):
        cosim.validate(sabotaged(tmp_path, action), runs=1, workers=1)


def test_a_batch_that_is_too_large_for_the_machine_is_done_in_parts(tmp_path):
    action = "len(observation.limit) > 1 and os.kill(os.getpid(), signal.SIGKILL)"
    assert cosim.validate(sabotaged(tmp_path, action), runs=2, workers=1).passed


def test_a_worker_that_cannot_start_is_an_error(monkeypatch):
    monkeypatch.setattr("sys.executable", shutil.which("false"))
    with Workers(1, timeout=5) as pool:
        pool.submit(print)
        with pytest.raises(cosim.SimulationError, match="a worker process did not start"):
            list(pool.finished())


def test_a_suspended_worker_is_not_taken_for_a_hung_fmu():
    def suspend_inside_an_fmu(progress):
        import signal

        progress.cursor("plant", ["a"])[0] = 0
        os.kill(os.getpid(), signal.SIGSTOP)

    with Workers(1, timeout=0.3) as pool:
        pool.submit(suspend_inside_an_fmu)
        with pytest.raises(cosim.SimulationError, match="stopped from outside"):
            list(pool.finished())


def on_a_small_disk(folder, free, settings):
    """Validate with a temporary folder of its own that has `free` kB, in a private namespace."""
    (small := folder / "small").mkdir()
    mount = f"mount -t tmpfs -o size={free}k tmpfs {shlex.quote(str(small))}"
    try:
        subprocess.run(["unshare", "-rm", "sh", "-c", mount], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("unshare cannot mount a small disk here")
    command = [*DFOC, "validate", TOY, "--runs=2", "--only=dual", "--workers=1", "--out=out"]
    command += ["--set=requirements.easy={kind='peak_violation',max=9}", "--set=duration=20"]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    script = f"{mount} && exec {shlex.join(map(str, command))}"
    return subprocess.run(
        ["unshare", "-rm", "sh", "-c", script],
        cwd=folder,
        env=environment(TMPDIR=small),
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("free", [8, 40], ids=["for the worker", "for an FMU that crashes"])
def test_a_full_temporary_disk_is_named_and_gives_no_verdict(free, tmp_path):
    settings = {
        "subsystems.b.plant": tiny_fmu(tmp_path, "crash"),
        "subsystems.b.plant.parameters.fail_at": 7.5,
        "subsystems.b.disturbances": {},
        "subsystems.b.estimator.inputs.d": 0,
    }
    cosim.run(toy({"duration": 1}), only=["dual"], workers=1)  # compiling needs room too
    done = on_a_small_disk(tmp_path, free, settings)
    assert done.returncode == 3
    assert f"the temporary folder {tmp_path / 'small'} is full" in done.stderr
    assert not (tmp_path / "out" / "junit.xml").exists()


def test_a_reader_that_leaves_early_does_not_turn_a_pass_into_a_fail(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*DFOC, "validate", TOY, "--runs=1", "--only=dual", "--set=duration=2", "--out=out"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0


def test_a_fault_that_windows_would_raise_is_a_crash_of_its_run(tmp_path):
    # The event is the one by which ctypes announces a fault, before it raises an OSError.
    action = (
        "import sys; from cosim.master.processes.worker import crash_at_a_fault; "
        "sys.addaudithook(crash_at_a_fault); sys.audit('ctypes.seh_exception', 0xC0000005)"
    )
    assert (
        "crashed at t = 0 s" in cosim.run(sabotaged(tmp_path, action), workers=1).failures["mine"]
    )
