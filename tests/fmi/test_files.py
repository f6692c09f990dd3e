"""Reading, unpacking, loading and compiling FMU files, sound and unsound."""

import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from fmpy import fmi2
from fmpy.logging import addLoggerProxy
from numpy.testing import assert_allclose

from cosim.compilers.embedded import RUNTIME
from cosim.errors import BuildError, DfocError, DfocWarning, InputError
from cosim.fmi import Simulator, archive, default_interface, kernel, read_fmu, solver_warning
from cosim.fmi.kernel import load_kernel
from tests.support.tiny_fmus import tiny_fmu

versions = pytest.mark.parametrize("version", [2, 3])
XML = "modelDescription.xml"


@pytest.fixture
def altered(tiny, tmp_path):
    """Copy a tiny FMU, with text replaced in its description and with members added or dropped."""

    def alter(old="", new="", *, add=None, drop="none", **options):
        path = tmp_path / "altered.fmu"
        with zipfile.ZipFile(tiny(**options).path) as source, zipfile.ZipFile(path, "w") as target:
            members = {n: source.read(n) for n in source.namelist() if not n.startswith(drop)}
            if old:
                assert old.encode() in members[XML]
                members[XML] = members[XML].replace(old.encode(), new.encode())
            for name, content in (members | (add or {})).items():
                target.writestr(name, content)
        return path

    return alter


def check_step_response(fmu, size=1):
    """Check that each lag has covered 1 - 1/e of its own step after a second."""
    inputs = np.arange(1.0, size + 1)[:, None]
    with Simulator(fmu, size, inputs=["u"], outputs=["y"]) as lags:
        lags.initialise({}, inputs)
        lags.advance(0, 1)
        assert not lags.failures
        assert_allclose(lags.exchange(inputs), inputs * (1 - np.exp(-1)), rtol=1e-6)


@versions
@pytest.mark.filterwarnings("error")
def test_description(tmp_path, version):
    path = tiny_fmu(tmp_path, version=version, directional=True)
    assert read_fmu(path) is read_fmu(str(path))
    fmu = pickle.loads(pickle.dumps(read_fmu(path)))
    assert (fmu.name, fmu.fmi_version, fmu.interfaces) == ("lag", f"{version}.0", ("me", "cs"))
    assert (fmu.directional_derivatives, fmu.single_instance) == (True, False)
    assert (fmu.states, fmu.feedthrough) == (("y",), {"y": set(), "error": {"u"}})
    tau = fmu.variables["tau"]
    assert (tau.causality, tau.type, tau.unit, tau.start) == ("parameter", "real", "s", 1)
    assert fmu.variables["y"].nominal == 1  # declared as 0
    assert fmu.platform_problem() is None
    assert fmu.why_not_settable("tau") is None


def test_arrays_are_scalars_and_undeclared_feedthrough_is_from_every_input(tiny):
    fmu = tiny(model="mixed", version=3)
    assert [name for name in fmu.variables if name[0] == "C"][1:3] == ["C[1,2]", "C[2,1]"]
    assert fmu.states == ("x[1]", "x[2]")
    assert fmu.feedthrough["total"] == {"u[1]", "u[2]", "n", "on"}
    assert [fmu.variables[name].type for name in ("n", "on")] == ["integer", "boolean"]


def test_a_changed_file_is_read_again(altered):
    first = read_fmu(altered('modelName="lag"', 'modelName="first"'))
    assert read_fmu(altered('modelName="lag"', 'modelName="second"')).name == "second"
    with pytest.raises(InputError, match="has changed since it was read"):
        check_step_response(first)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"drop": XML}, "has no modelDescription.xml"),
        ({"add": {XML: "<fmiModelDescription"}}, "cannot be read"),
        ({"add": {XML: "<html/>"}}, "cannot be read"),
        ({"old": 'fmiVersion="2.0"', "new": 'fmiVersion="4.0"'}, "Unsupported FMI version"),
        ({"old": 'Identifier="lag"', "new": 'Identifier="../lag"'}, "no valid modelIdentifier"),
        ({"add": {"../escaped": ""}}, "outside its folder"),
        ({"add": {"resources\\..\\..\\escaped": ""}}, "outside its folder"),
        ({"add": {"/escaped": ""}}, "outside its folder"),
        ({"add": {"C:escaped": ""}}, "outside its folder"),
        (
            {"model": "mixed", "version": 3, "old": 'sion start="2"', "new": 'sion start="99999"'},
            "more scalar variables than the limit",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::cosim.errors.DfocWarning")
def test_an_unsound_archive_is_refused(altered, change, words):
    with pytest.raises(InputError, match=f"altered.fmu.*{words}"):
        read_fmu(altered(**change))


def test_what_is_no_archive_is_refused(tiny, tmp_path):
    truncated = tmp_path / "truncated.fmu"
    truncated.write_bytes(tiny().path.read_bytes()[:-100])
    for path, words in (
        (truncated, "damaged"),
        (tmp_path / "no.fmu", "cannot"),
        (tmp_path, "cannot"),
    ):
        with pytest.raises(InputError, match=words):
            read_fmu(path)


@pytest.mark.parametrize(("limit", "value"), [("MAX_UNPACKED_BYTES", 2**20), ("MAX_MEMBERS", 3)])
def test_limits_on_unpacking(altered, monkeypatch, limit, value):
    monkeypatch.setattr(archive, limit, value)
    with pytest.raises(InputError, match="the limit is"):
        read_fmu(altered(add={"resources/zeros": bytes(2**20)}))


def test_validation_findings_are_a_warning(altered):
    with pytest.warns(DfocWarning, match="departs from the FMI standard.*colour"):
        fmu = read_fmu(altered("<ModelVariables", '<ModelVariables colour="red"'))
    check_step_response(fmu)


def test_a_binary_for_another_platform_is_named(altered):
    fmu = read_fmu(altered(drop="binaries", add={"binaries/win32/lag.dll": ""}))
    with pytest.raises(InputError, match="binaries for win32 only and no C sources"):
        check_step_response(fmu)


def test_a_failed_load_leaves_the_working_directory(tiny, altered):
    binary = next(n for n in zipfile.ZipFile(tiny().path).namelist() if n.startswith("binaries"))
    before = Path.cwd()
    with pytest.raises(InputError, match="cannot be loaded"):
        check_step_response(read_fmu(altered(add={binary: "not a library"})))
    assert Path.cwd() == before


def test_an_instance_that_cannot_be_made_is_a_failure(altered):
    with Simulator(read_fmu(altered(drop="resources")), 1, inputs=[], outputs=["y"]) as lag:
        lag.initialise({}, np.empty((1, 0)))
        assert "could not be instantiated" in lag.failures[0]
        assert np.isnan(lag.exchange(np.empty((1, 0))))


@versions
@pytest.mark.parametrize("option", ["source_only", "single_instance"])
def test_sources_and_single_instances_in_awkward_folders(tmp_path, monkeypatch, version, option):
    folder = tmp_path / "Kjøretøy é 100%"
    path = tiny_fmu(folder, version=version, tool=f"unique to {tmp_path}", **{option: True})
    load_kernel()
    monkeypatch.setenv("DFOC_CACHE", str(folder / "ca che"))
    fmu = read_fmu(path)
    assert (fmu.has_sources, bool(fmu.platforms)) == (option == "source_only", not fmu.has_sources)
    check_step_response(fmu, size=3)
    files = sorted(folder.rglob("*"))
    check_step_response(fmu, size=3)
    assert sorted(folder.rglob("*")) == files


def test_sources_that_do_not_compile(altered):
    fmu = read_fmu(altered(source_only=True, add={"sources/tiny.c": "#error on purpose"}))
    with pytest.raises(BuildError, match=r"(?s)altered.fmu has no binary.*on purpose"):
        check_step_response(fmu)


def test_unpacking_at_once_and_over_damage(tiny, tmp_path, monkeypatch):
    fmu = tiny(source_only=True)
    monkeypatch.setenv("DFOC_CACHE", str(tmp_path))

    def unpack_and_list(_):
        folder = archive.unpack(fmu.path, fmu.sha256)
        return {name: (folder / name).read_bytes() for name in members}

    with zipfile.ZipFile(fmu.path) as source:
        members = {name: source.read(name) for name in source.namelist()}
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(unpack_and_list, range(4))) == [members] * 4
    folder = archive.unpack(fmu.path, fmu.sha256)
    shutil.rmtree(folder / "sources")
    (folder / "resources" / "fault").write_text("9 9")  # the same size
    assert unpack_and_list(None) == members
    assert sum(path.is_file() for path in tmp_path.rglob("*")) == len(members)


def test_a_cache_that_cannot_be_written_is_named(tiny, monkeypatch):
    fmu = tiny()
    monkeypatch.setenv("DFOC_CACHE", str(fmu.path))
    with pytest.raises(DfocError, match="set DFOC_CACHE"):
        archive.unpack(fmu.path, fmu.sha256)


@pytest.mark.parametrize(("compiler", "is_broken"), [("no-such-cc", False), (sys.executable, True)])
def test_running_without_a_working_c_compiler(tiny, tmp_path, compiler, is_broken):
    script = (
        "import sys; from cosim.fmi import read_fmu, fmu_seconds;"
        "from tests.fmi.test_files import check_step_response;"
        "check_step_response(read_fmu(sys.argv[1])); assert fmu_seconds() == 0"
    )
    outcome = subprocess.run(
        [sys.executable, "-c", script, tiny().path],
        env=os.environ | {"CC": compiler, "DFOC_CACHE": str(tmp_path)},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 0, outcome.stderr
    assert ("more slowly" in outcome.stderr) == is_broken


def test_messages_arrive_after_someone_else_has_taken_fmpys_logger(tiny):
    foreign = fmi2.fmi2CallbackFunctions(logger=fmi2.fmi2CallbackLoggerTYPE(lambda *_: None))
    addLoggerProxy(fmi2.byref(foreign))
    with Simulator(tiny("assert"), 1, inputs=[], outputs=[]) as lag:
        lag.initialise({"fail_at": -1}, np.empty((1, 0)), time=2.5)
        assert lag.failures[0].endswith("the lag gave up at t = 2.5")


@pytest.mark.parametrize(
    ("tool", "interfaces", "flags", "default", "warns"),
    [
        ("dfoc 0.1", ("me", "cs"), None, "cs", False),
        ("dfoc 0.1", ("me",), None, "me", False),
        ("Dymola", ("me", "cs"), None, "me", False),
        ("Dymola", ("cs",), None, "cs", False),
        ("OpenModelica Compiler", ("me", "cs"), '{"s": "cvode"}', "me", False),
        ("OpenModelica Compiler", ("me", "cs"), '{"s": "euler"}', "me", False),
        ("OpenModelica Compiler", ("me", "cs"), None, "me", False),
        ("OpenModelica Compiler", ("cs",), "{}", "cs", True),
    ],
)
def test_choice_of_interface(altered, tool, interfaces, flags, default, warns):
    add = flags and {"resources/lag_flags.json": flags}
    fmu = read_fmu(altered("dfoc tests", tool, add=add, interfaces=interfaces))
    assert default_interface(fmu) == default
    assert ("Euler" in (solver_warning(fmu, default) or "")) == warns


def test_openmodelicas_own_cvode_is_warned_of_too(altered):
    flags = {"resources/lag_flags.json": '{"s": "cvode"}'}
    fmu = read_fmu(altered("dfoc tests", "OpenModelica Compiler", add=flags))
    assert "use model exchange" in solver_warning(fmu, "cs")


def test_the_kernel_builds_for_windows_with_mingw(tmp_path):
    if not (compiler := shutil.which("x86_64-w64-mingw32-gcc")):
        pytest.skip("MinGW (x86_64-w64-mingw32-gcc) is not installed")
    sources = Path(kernel.__file__).parent.glob("*.c")
    flags = "-shared", "-Werror", f"-I{RUNTIME}"
    subprocess.run([compiler, *flags, *sources, "-o", tmp_path / "k.dll"], check=True)
