"""`dfoc rig` as a user runs it, against a virtual rig in lock-step."""

import contextlib
import json
import signal
import subprocess
import warnings

import numpy as np
import pytest
import tomli_w

import cosim
from cosim.rig.logbook import claimed
from cosim.scenario import with_settings
from cosim.studies.rig.approval import approve, for_the_rig, rig_assembly
from tests.support.command import DFOC, dfoc, environment
from tests.support.rigs import emulated, largest_move, modbus_map, most_used
from tests.support.toy import TOY, toy

RUN = ["rig", "run", "rig.toml", "--controller", "primal", "--write", "--out", "out"]


@pytest.fixture
def scenario(tmp_path):
    document = {
        "extends": str(TOY),
        "sample_time": 0.5,
        "rig": modbus_map(),
        "logs": {"variables": {"a": {"y": "TI101"}}},
        "fit": {"parameters": {"a": {"tau": {}}}},
    }
    (tmp_path / "rig.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return cosim.load_scenario(tmp_path / "rig.toml")


@contextlib.contextmanager
def started(folder, *arguments, until):
    """Yield a command's process once it has printed a line with `until` in it."""
    with subprocess.Popen(
        [*DFOC, *arguments],
        cwd=folder,
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        # A job in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any(until in line for line in process.stdout)
            yield process
        finally:
            process.kill()


def test_killed_and_restarted_and_then_stopped(scenario, tmp_path):
    out, events = tmp_path / "out", []
    with emulated(scenario) as emulator:
        emulator.rig.on_event = events.append
        with started(tmp_path, *RUN, until=" 30 s  supply: ") as process:
            process.kill()
        killed, ticks = cosim.load_results(out), emulator.rig.plants.tick
        assert killed.ending is None
        assert ticks - 1 <= killed.timing.stepped <= ticks  # at most the sample in hand is lost
        for _ in range(11):
            emulator.advance()
        assert {x.reason for x in events} == {"the heartbeat has stopped"}
        standing = dict(emulator.rig.plants.set_points)
        with started(tmp_path, *RUN, "--resume", until=" 30 s  supply: ") as process:
            with pytest.raises(cosim.InputError, match="is at work there"), claimed(out):
                pass
            process.send_signal(signal.SIGTERM)
            said = process.stdout.read()
            assert process.wait() == 0
        left = emulator.rig.plants.set_points
    assert {x.reason for x in events[-3:]} == {"its controller has handed back"}
    assert "Report: out/report.html" in said
    run = cosim.load_results(out)
    assert {name: run.table[name][0] for name in standing} == standing
    assert {name: run.table[name][-1] for name in left} == pytest.approx(left, abs=1e-6)
    assert largest_move(run.table) < 0.05
    assert most_used(run.table) <= 8.5 + 1e-5
    assert len((out / "log-1.csv").read_text().splitlines()) == 1 + killed.timing.samples
    assert (out / "state.json").is_file()

    # The first log has the plant's response, and both are read as they are.
    guess = with_settings(
        scenario, {"subsystems.a.plant": {"model": "Toy.Lag", "parameters": {"tau": 3}}}
    )
    with warnings.catch_warnings(action="error", category=cosim.DfocWarning):
        fitted = cosim.fit(guess, [out / "log-1.csv"], workers=1)
        replayed = cosim.replay(scenario, [out / "log.csv"], workers=1)
    assert fitted.scenario.subsystems["a"].plant.parameters["tau"] == pytest.approx(2, rel=0.1)
    assert not replayed.logs["log"].simulated
    assert replayed.logs["log"].open_loop["b.y"].rmse == pytest.approx(0.01, rel=0.3)  # the noise

    assert "primal ran for" in repr(run)
    assert run.to_pandas().attrs["units"]["supply.use"] == "kW"
    assert run.plot("a.u").data


def test_a_full_disk_ends_the_run_with_a_whole_log_and_the_rig_in_control(scenario, tmp_path):
    events, resource = [], pytest.importorskip("resource")
    with emulated(scenario) as emulator:
        emulator.rig.on_event = events.append
        with started(tmp_path, *RUN, until=" 30 s  supply: ") as process:
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (40_000, 40_000))
            said = process.stdout.read()
            assert process.wait() == 3
    assert "log.csv: cannot be written (File too large), so the run has ended" in said
    assert [x.reason for x in events] == ["its controller has handed back"] * 3
    assert (tmp_path / "out" / "log.csv").read_bytes().endswith(b"\n")
    log = cosim.load_results(tmp_path / "out").table
    assert np.array_equal(log["time"], 0.5 * np.arange(emulator.rig.plants.tick - 1))


def test_the_emulator_and_the_check_as_commands(scenario, tmp_path):
    with started(tmp_path, "rig", "emulate", "rig.toml", "--lock-step", until="Serving") as process:
        said = dfoc("rig", "check", "rig.toml", cwd=tmp_path).stdout
        process.send_signal(signal.SIGINT)
        assert process.stdout.read() == "Stopped after 0 samples.\n"
        assert process.wait() == 0
    assert "All 14 tags can be used." in said


def test_the_emulator_listens_on_this_machine_whatever_the_scenario_says(scenario):
    elsewhere = scenario.rig.url.replace("127.0.0.1", "plc.invalid")
    with (
        pytest.warns(cosim.DfocWarning, match=f"--set rig.url={scenario.rig.url}"),
        emulated(with_settings(scenario, {"rig.url": elsewhere})),
        pytest.raises(cosim.InputError, match=r"cannot listen on 127\.0\.0\.1"),
        emulated(scenario),
    ):
        pass


def test_serve_answers_on_standard_output_and_nothing_else_goes_there(tmp_path):
    done = subprocess.run(
        [*DFOC, "rig", "serve", TOY, "--controller", "dual", "--out", "out"],
        cwd=tmp_path,
        env=environment(),
        input="2 2 2\noops\n2.1 2 2\n",
        capture_output=True,
        text=True,
    )
    first, error, second = done.stdout.splitlines()
    assert (done.returncode, error[:6]) == (0, "error:")
    run = cosim.load_results(tmp_path / "out")
    assert [float(line.split()[0]) for line in (first, second)] == run.table["a.u"].tolist()
    assert cosim.save(run, tmp_path / "copy").with_name("log.csv").is_file()


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        (
            {"architecture": "dual"},
            "lacks ki, price_ki, and a rig runs only gains that are written",
        ),
        (
            {
                "architecture": "exchange",
                "ki": 1,
                "price_ki": 1,
                "kappa": 1,
                "network": {"loss": 0.1},
            },
            "loss would be simulated on the rig",
        ),
    ],
)
def test_what_was_never_written_down_or_is_only_simulated_is_refused(table, complaint):
    with pytest.raises(cosim.InputError, match=complaint):
        for_the_rig(toy({"controllers.new": table}), "new")


def test_only_the_tuning_that_a_validation_passed_may_write(tmp_path):
    settings = {
        "duration": 30,
        "controllers.dual.price_start": 0,
        "find_optimum": False,
        "requirements.kept": {"kind": "peak_violation", "max": 1e-6},
        "uncertainty.noise_scale.scale": [0.5, 2],
    }
    cosim.save(cosim.validate(toy(settings), runs=60, workers=1), tmp_path)

    def approved(controller, changes=None, writing=False):
        assembly = rig_assembly(for_the_rig(toy(settings | (changes or {})), controller))
        return approve(assembly, controller, tmp_path, writing=writing)

    with warnings.catch_warnings(action="error", category=cosim.DfocWarning):
        assert approved("primal", writing=True).passed
        assert approved("renamed", {"controllers.renamed.like": "primal"}).passed
    assert approved("dual").text.endswith("FAILED")
    with pytest.raises(cosim.InputError, match=r"differs in controller\.ki\. Validate it"):
        approved("primal", {"controllers.primal.ki": 0.021}, writing=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["fmus"]["Toy.Lag"]["sha256"] = "0"
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.warns(cosim.DfocWarning, match=r"the FMU of Toy\.Lag is another"):
        approved("primal")
    stored = tmp_path / "scenario.toml"
    stored.write_text(stored.read_text().replace("ki = 0.02\n", "ki = 0.2\n"))
    assert "has been edited" in approved("primal", {"controllers.primal.ki": 0.2}).text
