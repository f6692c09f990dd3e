"""The real OpenModelica, against the embedded compiler and closed forms."""

import os
import select
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import fmpy
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import cosim
from cosim.compilers import bundled_models
from cosim.compilers.openmodelica.installation import find_omc
from cosim.errors import BuildError, InputError
from tests.compilers.building import TIMES, build, have_ended, simulate, wait_for, y_of
from tests.support.command import DFOC, ROOT, environment
from tests.support.toy import run_one, toy

pytestmark = pytest.mark.openmodelica

COMPILERS = ["embedded", "openmodelica"]
RAMP = '"Kühler" output Real y = 2*time "Höhe";'


@pytest.fixture(autouse=True)
def no_download(monkeypatch):
    """Lead any download to a socket of ours, and fail if one was tried."""
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        for name in ("http_proxy", "https_proxy", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        yield
        assert select.select([proxy], [], [], 0)[0] == []


def step_response(folder, name, compiler, structure):
    """Return the outputs as each input in turn rises by a fifth, or from zero by 50."""
    model = cosim.build(name, compiler=compiler, structure=structure)
    description = fmpy.read_model_description(model.path)
    stop = float(description.defaultExperiment.stopTime)
    inputs = [v for v in description.modelVariables if v.causality == "input"]
    inputs.sort(key=lambda variable: variable.name)
    times = np.linspace(0, stop, 101)
    columns = [
        np.where(times > stop * (i + 1) / 10, 1.2 * float(v.start) or 50, float(v.start))
        for i, v in enumerate(inputs)
    ]
    header = ",".join(["time", *(variable.name for variable in inputs)])
    table = np.transpose([times, *columns])
    np.savetxt(folder / "inputs.csv", table, delimiter=",", header=header, comments="")
    run = cosim.simulate(model, stop=stop, step=stop / 100, inputs=folder / "inputs.csv")
    assert run.failure is None
    return run.table


@pytest.mark.parametrize(
    ("name", "structure"),
    [(name, {}) for name in bundled_models()]
    + [("Plants.GasLift.DriftFluxWell", {"nHose": 2, "nRiser": 3})],
    ids=str,
)
def test_both_compilers_agree_open_loop(tmp_path, name, structure, record_property):
    ours, theirs = (step_response(tmp_path, name, compiler, structure) for compiler in COMPILERS)
    assert ours.keys() == theirs.keys()
    assert any(np.ptp(ours[output]) > 0.01 for output in ours.keys() - {"time"})
    # An output that rests at zero is held to 1e-4 of a thousandth of its unit.
    scales = {output: max(np.abs(ours[output]).max(), 1e-3) for output in ours}
    worst = max(np.abs(ours[output] - theirs[output]).max() / scales[output] for output in ours)
    record_property("difference", float(worst))
    assert worst < 1e-4


@pytest.mark.parametrize("compiler", COMPILERS)
def test_the_cell_count_sets_the_states_and_is_then_fixed(compiler):
    structure = {"nHose": 2, "nRiser": 3}
    model = cosim.build("Plants.GasLift.DriftFluxWell", compiler=compiler, structure=structure)
    assert model.name == "Plants.GasLift.DriftFluxWell"
    assert sum("alpha" in state.name for state in model.states) == 5
    with pytest.raises(InputError, match="nHose"):
        cosim.simulate(model, stop=1, step=1, values={"nHose": 4})


def test_a_state_that_is_an_output_keeps_its_name_and_its_start(tmp_path):
    (source := tmp_path / "Lags.mo").write_text(
        'model Lags type Power = Real(unit = "kW"); input Power u, d; '
        "output Power y(start = 2, fixed = true), q[2](each start = 2, each fixed = true); "
        "equation 2*der(y) = u + d - y; der(q) = -q/4; end Lags;"
    )
    model = cosim.build("Lags", sources=source, compiler="openmodelica")
    assert {state.name for state in model.states} == {"q[1]", "q[2]", "y"}
    table = cosim.simulate(model, stop=2, step=0.5, values={"q[2]": 3}).table
    closed_form = np.outer([2, 3], np.exp(-table["time"] / 4))
    assert_allclose([table["q[1]"], table["q[2]"]], closed_form, rtol=1e-5)

    def estimates(*names):
        states = {name: {"start": 6, "start_std": 1e-9} for name in names}
        own = {"kind": "ekf", "model": str(model.path), "states": states}
        changes = {"duration": 2, "record.signals": ["*.estimate"], "compiler": "embedded"}
        return run_one(toy(changes | {"subsystems.a.estimator": own}), "dual", tmp_path)

    for name in ("y", "_D_outputAlias_y"):  # the second is OpenModelica's own
        assert estimates(name)["a.y.estimate"][0] == pytest.approx(6)
    with pytest.raises(InputError, match="are one state"):
        estimates("y", "_D_outputAlias_y")


def test_a_short_model_keeps_its_modifiers_and_its_experiment(tmp_path):
    (source := tmp_path / "Ramps.mo").write_text(
        "package Ramps model Ramp parameter Real k = 1, n = 1; output Real y = k*n*time; end Ramp; "
        "model Steep = Ramp(k = 4); model M = Steep annotation(experiment(StopTime = 7)); "
        "end Ramps;"
    )
    path = cosim.build("Ramps.M", sources=source, structure={"n": 2}, compiler="openmodelica").path
    assert_allclose(y_of(simulate(path))[:, 0], 8 * TIMES)
    experiment = fmpy.read_model_description(path).defaultExperiment
    assert (float(experiment.stopTime), float(experiment.tolerance)) == (7, 1e-8)


@pytest.mark.lengthy
@pytest.mark.parametrize("study", ["gas-lift", "energy-hub"])
def test_both_compilers_give_the_same_summary(study, record_property):
    ours, theirs = (cosim.run(cosim.load_scenario(study, {"compiler": c})) for c in COMPILERS)
    assert "openmodelica" in theirs.provenance.compilers
    assert not theirs.failures
    differences = []
    for name, run in ours.controllers.items():
        other = theirs.controllers[name]
        differences.append(abs(other.cost / run.cost - 1))
        for resource, peak in run.peak_violation.items():
            # A violation of under 0.01 % of the limit is rounding, and is held to 1 % of that.
            least = 1e-4 * run.table[f"{resource}.limit"].max()
            integral, span = run.violation_integral[resource], run.table["time"][-1]
            differences += [
                abs(other.peak_violation[resource] - peak) / max(peak, least),
                abs(other.violation_integral[resource] - integral) / max(integral, least * span),
            ]
    record_property("difference", float(max(differences)))
    assert max(differences) < 0.01


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("Real y;\nequation\ny = 1 +;", 4, "No viable alternative"),
        ("Real y;\nequation\ny = tme;", 4, "Variable tme not found"),
        ("Real y, z;\nequation\ny = 1;", 1, "1 equation(s) and 2 variable(s)"),
        (
            'function f output Real z; external "C" annotation(Include = "no C"); end f;\n'
            "output Real y = f();",
            1,
            "the generated C did not build",
        ),
    ],
)
def test_a_faulty_model_gives_file_line_and_message(tmp_path, body, line, message):
    (folder := tmp_path / 'l\'été "1"').mkdir()
    with pytest.raises(BuildError) as caught:
        build(folder, body, "openmodelica")
    text = str(caught.value)
    assert text.startswith(f"{folder / 'M.mo'}:{line}: ")
    assert message in text
    assert "Dfoc" not in text
    assert len(text.splitlines()) < 15


def test_a_model_of_the_standard_librarys_parts(tmp_path):
    body = """
      import Modelica.Units.SI;
      parameter SI.Time T = 2;
      Modelica.Blocks.Sources.Step step(startTime = 1);
      Modelica.Blocks.Continuous.FirstOrder lag(T = T, y(start = 0, fixed = true));
      output Real y = lag.y;
    equation
      connect(step.y, lag.u);
    """
    try:
        path = build(tmp_path, body, "openmodelica", libraries=["Modelica"])
    except InputError:
        pytest.skip("the Modelica Standard Library is not installed")
    expected = 1 - np.exp(-np.maximum(TIMES - 1, 0) / 2)
    assert_allclose(y_of(simulate(path, "ModelExchange"))[:, 0], expected, atol=1e-6)


def is_open_to_all(path):
    return all(folder.stat().st_mode & 1 for folder in Path(path).resolve().parents)


@pytest.fixture(params=[pytest.param("root", marks=pytest.mark.lengthy), "ordinary user"])
def user(request):
    """Return a folder of the user's with an awkward name, and how to start dfoc as that user."""
    is_root = os.geteuid() == 0
    if request.param == "root" and not is_root:
        pytest.skip("the tests do not run as root")
    other, python = "nobody" if is_root and request.param != "root" else None, sys.executable
    if other and not all(map(is_open_to_all, [ROOT / "cosim", np.__file__, find_omc()])):
        pytest.skip("dfoc or omc is in a folder that is closed to an ordinary user")
    if other and not is_open_to_all(python):
        python = shutil.which(f"python3.{sys.version_info.minor}", path=os.defpath)
        if not python:
            pytest.skip("no Python of this version is open to an ordinary user")
    with tempfile.TemporaryDirectory(suffix=" été") as name:
        folder = Path(name)
        (folder / "tmp").mkdir()
        for path in (folder, folder / "tmp"):
            path.chmod(0o777)
        source = folder / "M.mo"
        source.write_text(f"model M {RAMP}\nend M;", encoding="cp1252", newline="\r\n")

        own = {"HOME": folder, "DFOC_CACHE": folder / "cache", "TMPDIR": folder / "tmp"}

        if other:  # a cmake from pip needs our Python
            own["PATH"] = os.pathsep.join([str(find_omc().parent), "/usr/bin", os.defpath])

        def start():
            return subprocess.Popen(
                [python, *DFOC[1:], "build", "M", "--source", source, "--compiler", "openmodelica"],
                cwd=folder,
                env=environment(
                    PYTHONPATH=os.pathsep.join([str(ROOT), *site.getsitepackages()]), **own
                ),
                user=other,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

        yield folder, start, request.param != "root"


def when_compiling_c(command):
    """Return the command lines of all that the command has started, by process."""

    def family():
        assert command.poll() is None
        children = psutil.Process(command.pid).children(recursive=True)
        try:
            lines = {child.pid: " ".join(child.cmdline()) for child in children}
        except psutil.NoSuchProcess:
            return None
        return any("--target install" in line for line in lines.values()) and lines

    return wait_for(family, seconds=600)


def test_root_and_an_ordinary_user_build_with_few_jobs(user):
    folder, start, is_ordinary = user
    with start() as command:
        lines = "\n".join(when_compiling_c(command).values())
    assert command.returncode == 0
    assert ("--interactive=zmq" in lines) == is_ordinary
    assert f"--parallel -j{len(os.sched_getaffinity(0))} " in lines
    (path,) = (folder / "cache").iterdir()
    assert fmpy.read_model_description(path).description == "Kühler"
    assert_allclose(y_of(simulate(path))[:, 0], 2 * TIMES)
    assert sorted(file.name for file in folder.rglob("*")) == sorted(
        ["M.mo", "tmp", "cache", path.name]
    )


@pytest.mark.lengthy
@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_or_folder_survives_an_interrupt(user, interrupt):
    folder, start, _ = user
    with start() as command:
        family = when_compiling_c(command)
        command.send_signal(interrupt)
    wait_for(lambda: have_ended(family), seconds=5)
    wait_for(lambda: not any((folder / "tmp").iterdir()), seconds=5)
