"""Sources as engineers save them, the cache, and the C compiler."""

import errno
import importlib.util
import resource
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

from cosim.compilers import NoCCompilerError, build_fmu
from cosim.compilers import build as building_module
from cosim.compilers.cache import cached
from cosim.errors import BuildError, InputError
from tests.compilers.building import TIMES, build, simulate, write, y_of
from tests.support.command import DFOC, dfoc, environment

RAMP = "parameter Real k = 2; output Real y = k*time;"
ACCENTED = 'model M "Kühler"\n// 20 °C – 5 €\noutput Real y = 2*time "Höhe in µm";\nend M;\n'


def assert_ramps(path):
    assert_allclose(y_of(simulate(path))[:, 0], 2 * TIMES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_modelica_saved_on_windows_builds(tmp_path, encoding):
    (tmp_path / "M.mo").write_text(ACCENTED, encoding=encoding, newline="\r\n")
    path = build_fmu("M", sources=[tmp_path], compiler="embedded").path
    description = fmpy.read_model_description(path)
    assert description.description == "Kühler"
    assert description.modelVariables[0].description == "Höhe in µm"
    assert_ramps(path)


def test_a_package_under_awkward_paths_builds_and_its_errors_name_them(tmp_path, monkeypatch):
    odd = tmp_path / 'Mes modèles; "l\'été" $HOME'
    (package := odd / "Rig 1.2").mkdir(parents=True)
    (package / "package.mo").write_text("package Rig end Rig;")
    (package / "package.order").write_text("M\n", encoding="utf-8-sig", newline="\r\n")
    monkeypatch.setenv("DFOC_CACHE", str(odd / "cache [1]"))
    monkeypatch.setattr(tempfile, "tempdir", str(odd))
    (package / "M.mo").write_text(f"within Rig;\nmodel M {RAMP} end M;")
    assert_ramps(build_fmu("Rig.M", sources=[package], compiler="embedded").path)
    (package / "M.mo").write_text(
        "within Rig;\nmodel M // été\n Real y = if initial() then 1 else 0; end M;"
    )
    with pytest.raises(BuildError) as caught:
        build_fmu("Rig.M", sources=[package / "M.mo"], compiler="embedded")
    assert str(caught.value).startswith(f"{package / 'M.mo'}:3: ")


def test_names_and_descriptions_stay_text_in_c_and_xml(tmp_path):
    text = '*/ "}; #error ??/ %n </x> & <!-- ]]> \\'
    spelt = text.replace("\\", "\\\\").replace('"', '\\"')
    name = "'k*/ \"%n <&>'"
    path = build(
        tmp_path,
        f'"{spelt}" parameter Real {name}(quantity = "{spelt}") = 2 "{spelt}";\n'
        f'output Real y = {name}*time;\nequation assert(y < 9, "{spelt}");',
    )
    description = fmpy.read_model_description(path)
    parameter = description.modelVariables[0]
    assert (parameter.name, parameter.description, parameter.quantity) == (name, text, text)
    assert description.description == text
    assert_ramps(path)


@pytest.mark.parametrize(
    "options",
    [
        {"model": 'M); system("true"); //'},
        {"model": "../M"},
        {"model": "M\n"},
        {"libraries": ['Modelica); system("true"']},
        {"structure": {"k = 1); //": 1}},
        {"structure": {"k": '1); system("true"'}},
        {"structure": {"k": float("nan")}},
    ],
)
def test_a_name_or_value_that_could_be_code_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=r"is not the name of a Modelica|must be a finite number"):
        build_fmu(**{"model": "M"} | options, sources=[write(tmp_path, RAMP)])


def test_the_key_follows_content_and_structure_but_not_the_place(tmp_path, cache):
    first = build(tmp_path, RAMP)
    built_at = first.stat().st_mtime_ns
    assert build(tmp_path / "tmp", RAMP) == first
    assert first.stat().st_mtime_ns == built_at
    others = {build(tmp_path, RAMP.replace("2", "3")), build(tmp_path, RAMP, structure={"k": 3})}
    assert len(others - {first}) == 2


def test_each_compilers_key_ignores_the_others_code(tmp_path, monkeypatch):
    copy = shutil.copytree(Path(building_module.__file__).parent, tmp_path / "compilers")
    monkeypatch.setattr(building_module, "__file__", str(copy / "build.py"))

    def keys_changed_by(file):
        key = building_module._own_code.__wrapped__
        before = {name: key(name) for name in ("embedded", "openmodelica")}
        (copy / file).write_text("edited")
        return [name for name in before if key(name) != before[name]]

    assert keys_changed_by("embedded/runtime/fmi2.c") == ["embedded"]
    assert keys_changed_by("openmodelica/fmu.py") == ["openmodelica"]
    assert keys_changed_by("request.py") == ["embedded", "openmodelica"]
    assert keys_changed_by("cache.py") == []


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"?" + b[100:]]
)
def test_a_damaged_entry_is_rebuilt(tmp_path, cache, damage):
    path = build(tmp_path, RAMP)
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert build(tmp_path, RAMP).read_bytes() == whole
    assert list(cache.iterdir()) == [path]


def test_two_commands_build_at_once(tmp_path, cache):
    command = [*DFOC, "build", "M", "--source", write(tmp_path, RAMP)]
    builders = [subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE) for _ in "ab"]
    printed = [builder.communicate()[0].decode() for builder in builders]
    assert [builder.returncode for builder in builders] == [0, 0]
    (entry,) = cache.iterdir()
    assert all(str(entry) in output for output in printed)
    assert validate_fmu(str(entry)) == []


@pytest.mark.parametrize(
    "room", [10, 12_000]
)  # bytes: too few for the source, and for the C compiler
def test_a_full_disk_during_the_build_leaves_nothing(tmp_path, cache, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    done = dfoc("build", "M", "--source", write(tmp_path, RAMP), status=3, preexec_fn=limit)
    assert "file too large" in done.stderr.lower() or "size limit" in done.stderr
    assert [*cache.glob("*"), *(tmp_path / "tmp").iterdir()] == []


def test_a_full_cache_keeps_its_entries_and_gains_no_fragment(cache, monkeypatch):
    def make(folder):
        (folder / "made").write_text("content")
        return folder / "made"

    def fill_up(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    earlier = cached("a", ".fmu", [], make)
    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(BuildError, match=r"No space left on device.*DFOC_CACHE"):
        cached("b", ".fmu", [], make)
    assert list(cache.iterdir()) == [earlier]


@pytest.fixture
def no_cc(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "tmp"))
    monkeypatch.delenv("CC", raising=False)


@pytest.mark.skipif(
    not importlib.util.find_spec("ziglang"), reason="the zig extra is not installed"
)
def test_the_zig_extra_stands_in_for_a_c_compiler(tmp_path, no_cc):
    path = build(tmp_path, RAMP)
    assert_ramps(path)
    with zipfile.ZipFile(path) as archive:
        assert b"clang version" in archive.read(archive.namelist()[-1])


def test_without_any_c_compiler_the_error_names_the_extra(tmp_path, no_cc, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(NoCCompilerError, match=r"pip install 'dfoc\[zig\]'"):
        build(tmp_path, RAMP)
    monkeypatch.setenv("CC", "icx -O1")
    with pytest.raises(NoCCompilerError, match="CC names the C compiler 'icx'"):
        build(tmp_path, RAMP)
