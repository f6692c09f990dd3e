"""Libraries and data files with the real OpenModelica. Each model's output is its table's value."""

import os

import pytest

import cosim
from cosim.compilers.openmodelica import libraries
from tests.compilers.building import build

pytestmark = pytest.mark.openmodelica

LOAD = """
model Load
  Modelica.Blocks.Sources.CombiTimeTable table(tableOnFile = true, tableName = "t",
    fileName = Modelica.Utilities.Files.loadResource({name}));
  output Real y = table.y[1];
end Load;
"""


@pytest.fixture(autouse=True)
def standard_library():
    if not libraries.is_installed("Modelica"):
        pytest.skip("the Modelica Standard Library is not installed")


def write_package(folder, name):
    (folder / "Site" / "Data").mkdir(parents=True)
    uses = 'annotation(uses(Modelica(version = "4.0.0"), Unneeded(version = "1")));'
    text = f"package Site {LOAD.format(name=name)} {uses} end Site;"
    (folder / "Site" / "package.mo").write_text(text)


def assert_follows(table, **options):
    for value in (3, 5):
        table.write_text(f"#1\ndouble t(2,2)\n0 {value}\n10 {value}\n")
        model = cosim.build("Site.Load", compiler="openmodelica", **options)
        run = cosim.simulate(model, stop=1, step=1)
        assert (run.failure, run.table["y"].tolist()) == (None, [value, value])
    assert cosim.build("Site.Load", compiler="openmodelica", **options).path == model.path


@pytest.mark.parametrize(
    "name", ['"modelica://Site/Data/load.txt"', '"HERE/Site/" + "Data/load.txt"']
)
def test_an_edited_table_reaches_the_model(tmp_path, cache, name):
    write_package(tmp_path, name.replace("HERE", tmp_path.as_posix()))
    assert_follows(tmp_path / "Site" / "Data" / "load.txt", sources=tmp_path / "Site")


def test_a_mistake_beside_a_library_of_another_version_is_all_that_is_said(tmp_path):
    body = 'Real y = tme; annotation(uses(Modelica(version = "4.0.0")));'
    with pytest.raises(cosim.BuildError, match=r"^\S+M\.mo:2: Variable tme not found[^\n]*$"):
        build(tmp_path, body, "openmodelica")


def test_a_mistake_in_a_library_that_omc_loads_unasked_is_all_that_is_said(tmp_path):
    with pytest.raises(cosim.BuildError, match=r"^\S+M\.mo:2: Class \S+Constnat not[^\n]*$"):
        build(tmp_path, "Modelica.Blocks.Sources.Constnat source;", "openmodelica")


def test_an_edited_table_reaches_a_library_that_is_not_named(tmp_path, cache, monkeypatch):
    write_package(tmp_path / "libraries", '"modelica://Site/Data/load.txt"')
    main_file = tmp_path / "libraries" / "Site" / "package.mo"
    main_file.write_text(main_file.read_text().replace(', Unneeded(version = "1")', ""))
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "libraries"), prepend=os.pathsep)
    assert_follows(main_file.parent / "Data" / "load.txt")
