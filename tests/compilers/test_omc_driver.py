"""How omc is found, driven and ended, against a stand-in. test_openmodelica.py has the real one."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import pytest

from cosim.compilers import build_fmu, processes
from cosim.errors import BuildError, DfocWarning, InputError
from tests.compilers.building import build, have_ended, wait_for, write
from tests.support.command import DFOC, environment

STAND_IN = Path(__file__).with_name("stand_in_omc.py")


class Omc:
    def __init__(self, folder):
        self.folder = folder
        (folder / "bin").mkdir(parents=True)
        command = shlex.join([sys.executable, str(STAND_IN)])
        for tool in ("omc", "cmake", "make", "zip"):
            (folder / "bin" / tool).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (folder / "bin" / tool).chmod(0o755)
        self.will("build")

    def will(self, behaviour):
        (self.folder / "behaviour").write_text(behaviour)

    def record(self):
        file = self.folder / "record"
        return file.exists() and json.loads(file.read_text())


@pytest.fixture
def omc(tmp_path, cache, monkeypatch):
    stand_in = Omc(tmp_path / "Open Modelica")
    monkeypatch.setenv("STAND_IN", str(stand_in.folder))
    monkeypatch.setenv("PATH", str(stand_in.folder / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("OPENMODELICAHOME", "OPENMODELICALIBRARY", "MODELICAPATH", "DFOC_COMPILER"):
        monkeypatch.delenv(name, raising=False)
    return stand_in


@pytest.fixture(params=["script", "server"])
def route(request, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0 if request.param == "script" else 1000)
    return request.param


def assert_tidy(tmp_path, omc):
    wait_for(lambda: have_ended(omc.record()["processes"]), seconds=20)
    wait_for(lambda: not any((tmp_path / "tmp").iterdir()), seconds=20)


def test_auto_prefers_omc_and_root_takes_the_script(tmp_path, omc, route):
    source = write(tmp_path, '"A <model>" parameter Integer n = 1;')
    built = build_fmu("M", sources=[source], structure={"n": 7})
    assert (built.compiler, built.compiler_version) == ("openmodelica", "1.27.0")
    record = omc.record()
    assert record["route"] == route
    assert "= M(final n = 7)" in record["wrapper"]
    assert "Tolerance = 1e-08" in record["wrapper"]
    assert f"--fmiFlags=s:cvode --numProcs={processes.cores()}" in record["script"]
    assert not record["would_download"]
    description = zipfile.ZipFile(built.path).read("modelDescription.xml")
    assert b'modelName="M" description="A &lt;model&gt;"' in description
    assert description.count(b"<Unknown") == 1
    assert_tidy(tmp_path, omc)


@pytest.mark.skipif(sys.platform != "linux", reason="dfoc chooses C flags only on Linux")
def test_the_users_c_settings_follow_ours(tmp_path, omc, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-fplt")
    monkeypatch.setenv("CPATH", "/my headers")
    build(tmp_path, "", "openmodelica")
    flags, folders = omc.record()["c_settings"]
    assert flags.split().index("-fno-plt") < flags.split().index("-fplt")
    ours, theirs = folders.split(":")
    assert Path(ours, "math.h").is_file()
    assert theirs == "/my headers"


def test_the_script_takes_over_where_the_server_does_not_start(tmp_path, omc, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    omc.will("no server")
    build(tmp_path, "", "openmodelica")
    assert omc.record()["route"] == "script"


def test_omc_is_found_by_its_home_and_otherwise_asked_for(tmp_path, omc, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "tmp"))
    with pytest.raises(InputError, match=r"openmodelica\.org/download.*OPENMODELICAHOME"):
        build(tmp_path, "", "openmodelica")
    monkeypatch.setenv("OPENMODELICAHOME", str(omc.folder))
    with pytest.raises(BuildError, match="OpenModelica needs cmake and make and zip"):
        build(tmp_path, "", "auto")


def test_an_omc_that_cannot_start_is_named(tmp_path, omc):
    (omc.folder / "bin" / "omc").write_text("#!/bin/sh\necho error: no libomc.so; exit 127\n")
    with pytest.raises(BuildError, match=r"(?s)omc does not start.*--compiler embedded.*libomc"):
        build(tmp_path, "", "auto")


def test_no_path_of_the_users_reaches_omcs_commands(tmp_path, omc, monkeypatch):
    (odd := tmp_path / 'é "); system("x"); \\ \'').mkdir()
    source = write(odd, "").rename(odd / '"); y.mo')
    build_fmu("M", sources=[source])
    assert 'loadFile("source0/M.mo",' in omc.record()["script"]
    assert "system" not in omc.record()["script"]
    monkeypatch.setattr(tempfile, "tempdir", str(odd))
    with pytest.raises(BuildError, match="set TMPDIR to another folder"):
        build(tmp_path, "Real x = 1;", "openmodelica")


@pytest.mark.parametrize(
    ("log", "expected"),
    [
        (
            "[$PWD/source0/M.mo:4:1-4:1:writable] Error: Missing token: SEMICOLON\n",
            ":4: Missing token: SEMICOLON",
        ),
        (
            "Warning: Some units are odd.\nError: Too few equations in DfocModel.\n"
            "[/om/OMCompiler/Compiler/X.mo:9:5-9:8:writable] Error: Internal error it failed\n",
            ":1: Too few equations in M.",
        ),
        (
            "Error: Error building simulator. Build log: cmd: cmake\n-- Detecting C\n"
            "M.c:3:1: error: unknown type\n[ 5%] Building\n",
            ":1: the generated C did not build:\nM.c:3:1: error: unknown type",
        ),
    ],
)
def test_a_failure_that_exits_with_0_gives_file_line_and_message(tmp_path, omc, log, expected):
    omc.will(log)
    with pytest.raises(BuildError) as caught:
        build(tmp_path, "", "openmodelica")
    assert str(caught.value) == f"{tmp_path / 'M.mo'}{expected}"


def test_a_crash_is_reported_at_once(tmp_path, omc, route):
    omc.will("crash")
    with pytest.raises(BuildError, match="status 139 and made no FMU:\nSegmentation fault"):
        build(tmp_path, "", "openmodelica")
    assert_tidy(tmp_path, omc)


def test_the_deadline_ends_omc_and_its_children(tmp_path, omc, route, monkeypatch):
    build(tmp_path, "", "openmodelica")  # so that the deadline is not spent on its version
    (omc.folder / "record").unlink()
    omc.will("hang")
    communicate = subprocess.Popen.communicate

    def once_it_hangs(process, timeout):
        wait_for(omc.record)
        return communicate(process, timeout=timeout)

    monkeypatch.setattr(subprocess.Popen, "communicate", once_it_hangs)
    monkeypatch.setattr(processes, "DEADLINE", 0.1)
    with pytest.raises(BuildError, match="omc did not finish within"):
        build(tmp_path, "Real x = 1;", "openmodelica")
    assert_tidy(tmp_path, omc)


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_survives_an_interrupt(tmp_path, omc, interrupt):
    omc.will("hang")
    with subprocess.Popen(
        [*DFOC, "build", "M", "--source", write(tmp_path, "")],
        env=environment(),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        wait_for(omc.record)
        command.send_signal(interrupt)
    assert_tidy(tmp_path, omc)


def test_libraries_are_loaded_and_the_key_follows_those_in_use(tmp_path, omc):
    libraries = tmp_path / ".openmodelica" / "libraries"
    for name, text in ("Rigs 1.0", "uses(Parts)"), ("Parts", ""), ("Unused 2", ""):
        (libraries / name).mkdir(parents=True)
        (libraries / name / "package.mo").write_text(text)

    def build_rig():
        return build_fmu("Rigs.Big", libraries=["Rigs"]).path

    first = build_rig()
    assert 'loadModel(Rigs, {"default"})' in omc.record()["script"]
    assert omc.record()["library_path"].startswith(f"{libraries}{os.pathsep}")
    (libraries / "Unused 2" / "New.mo").touch()
    assert build_rig() == first
    (libraries / "Parts" / "New.mo").touch()
    assert build_rig() != first
    with pytest.raises(InputError, match=r"Rig is not in .*did you mean 'Rigs'.*installPackage"):
        build_fmu("Rig.Big", libraries=["Rig"])


def test_libraries_need_not_be_named(tmp_path, omc, monkeypatch):
    for name in ("Rigs 1.0", "Parts"):
        (tmp_path / "path" / name).mkdir(parents=True)
        (tmp_path / "path" / name / "package.mo").touch()
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "path"))
    build_fmu("Rigs.Big")
    assert "if isPackage(Rigs) then true else loadModel(Rigs," in omc.record()["script"]

    uses = 'annotation(uses(Rigs(version = "1.0"), Plants(version = "1"), Gone(version = "2")));'
    build(tmp_path, uses, "openmodelica")
    assert re.findall(r"loadModel\((.*?)\)", omc.record()["script"]) == ['Rigs, {"1.0"}']
    (tmp_path / "path" / "Rigs 1.0" / "package.mo").write_text('noneFromVersion = "0.9"')
    for version, tried in ("0.9", '{"0.9", "default"}'), ("0.8", '{"0.8"}'):
        build(tmp_path, f'annotation(uses(Rigs(version = "{version}")));', "openmodelica")
        assert f"loadModel(Rigs, {tried})" in omc.record()["script"]
    omc.will("Error: Class Gone.Pump not found\n")
    with pytest.raises(BuildError, match=r"(?s)Gone\.Pump not found.*installPackage\(Gone\)"):
        build(tmp_path, f"Gone.Pump pump; {uses}", "openmodelica")


@pytest.mark.parametrize(
    ("use", "is_lost"),
    [
        ("extends Big;", True),
        ("model A extends M.Alias(k = 2); end A; A a;", True),
        ("extends Plain; Big b; model Unused extends Big; end Unused;", False),
    ],
)
def test_modifiers_that_omc_would_lose_are_warned_of(tmp_path, omc, recwarn, use, is_lost):
    shorts = "model Big = Tank(k = 4); model Alias = Big; model Plain = Tank;"
    warnings.simplefilter("always")
    for _ in range(2):  # from the cache too
        recwarn.clear()
        build(tmp_path, f"model Tank parameter Real k; end Tank; {shorts} {use}", "openmodelica")
        assert any("extends the short class" in str(x.message) for x in recwarn) == is_lost


def test_an_old_omc_is_refused_or_passed_over(tmp_path, omc):
    (omc.folder / "bin" / "omc").write_text("#!/bin/sh\necho OMCompiler v1.9.7\n")
    with pytest.raises(InputError, match=r"is OpenModelica 1\.9\.7, and dfoc needs 1\.21 or later"):
        build(tmp_path, "", "openmodelica")
    with pytest.warns(DfocWarning, match="so the embedded compiler is used"):
        built = build_fmu("M", sources=[write(tmp_path, "output Real y = time;")])
    assert built.compiler == "embedded"


@pytest.mark.parametrize(
    ("written", "file", "copy"),
    [
        ('"modelica://Pkg/Data/load.txt"', "Pkg/Data/load.txt", "Pkg/Data/load.txt"),
        ('"modelica://Pkg.Sub.M/my%20load.txt"', "Pkg/Sub/my load.txt", "Pkg/Sub/my load.txt"),
        ('"modelica://Pkg/Data/" + name', "Pkg/Data/2024/load.txt", "Pkg/Data/2024/load.txt"),
        ('"modelica://Pkg/load" + String(k)', "Pkg/load1", "Pkg/load1"),
        ('"modelica://Pkg/../data/load.txt"', "data/load.txt", "data/load.txt"),
        ('"HERE/load.txt"', "load.txt", None),
        ('"file://HERE/load.txt"', "load.txt", None),
    ],
)
def test_a_data_file_reaches_omc_and_an_edit_rebuilds(tmp_path, omc, written, file, copy):
    (tmp_path / "Pkg" / "Sub").mkdir(parents=True)
    (tmp_path / "Pkg" / "package.mo").write_text(
        f"package Pkg model M String s = {written.replace('HERE', str(tmp_path))}; end M; end Pkg;"
    )
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    paths = []
    for content in ("1", "2"):
        (tmp_path / file).write_text(content)
        paths.append(build_fmu("Pkg.M", sources=[tmp_path / "Pkg"]).path)
        assert copy is None or omc.record()["files"][f"source0/{copy}"] == content
    (tmp_path / "Pkg" / "notes.txt").touch()
    assert paths[0] != paths[1] == build_fmu("Pkg.M", sources=[tmp_path / "Pkg"]).path


def test_a_data_file_whose_name_the_model_computes_rebuilds_too(tmp_path, omc):
    table = tmp_path / "load.txt"
    omc.will(f"copy {table}")
    for content in ("1", "2"):
        table.write_text(content)
        path = build(tmp_path, "", "openmodelica")
        assert zipfile.ZipFile(path).read(f"resources{table}").decode() == content
    omc.will("crash")
    assert build(tmp_path, "", "openmodelica") == path
