"""Where classes come from: sources, MODELICAPATH, and dfoc's part of the standard library."""

import os

import fmpy
import pytest
from numpy.testing import assert_allclose
from scipy import constants

from cosim.compilers import build_fmu
from cosim.errors import BuildError
from tests.compilers.building import TIMES, build, simulate, write, y_of
from tests.compilers.embedded.evaluating import translated, values_of

# With SciPy's values. Its measured ones are of a later CODATA than the library's.
CONSTANTS = {
    **{name: getattr(constants, name) for name in ["pi", "c", "h", "k", "N_A", "R", "G", "sigma"]},
    "mu_0": constants.mu_0,
    "epsilon_0": constants.epsilon_0,
    "g_n": constants.g,
    "q": constants.e,
    "F": constants.value("Faraday constant"),
    "T_zero": -constants.zero_Celsius,
    "D2R": constants.degree,
}


def install(folder, gain):
    """Write a library that stands for the whole standard library, with faults in unused parts."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "package.mo").write_text(
        'package Modelica model Stop equation terminate("x"); end Stop; end Modelica;'
    )
    (folder / "Broken.mo").write_text("within Modelica; model Broken Real = ; end Broken;")
    (folder / "Ramp.mo").write_text(
        f"within Modelica; model Ramp Real y = {gain}*time + ModelicaServices.Machine.eps;end Ramp;"
    )
    return folder


def test_the_constants_have_their_published_values():
    body = "".join(f"Real {name} = Modelica.Constants.{name};" for name in CONSTANTS)
    assert values_of(translated(f"model M {body} end M;")) == pytest.approx(CONSTANTS, 2e-9, 0)


def test_units_and_signal_connectors_reach_the_fmu(tmp_path):
    body = """
      Modelica.Blocks.Interfaces.RealInput u(unit = "W");
      output Modelica.Units.SI.Temperature T = 300 + u;
    """
    path = build(tmp_path, body, libraries=["Modelica"])
    variables = fmpy.read_model_description(path).modelVariables
    assert [(v.causality, v.unit) for v in variables] == [("input", "W"), ("output", "K")]


def test_the_rest_of_the_standard_library_is_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    with pytest.raises(
        BuildError, match=r"M\.mo:2: Modelica\.Blocks\.Math\.Gain is .*MODELICAPATH"
    ):
        build(tmp_path, "Modelica.Blocks.Math.Gain gain;")


def test_a_library_is_taken_from_the_path_and_an_edit_rebuilds(tmp_path, monkeypatch):
    install(tmp_path / "first" / "Modelica 4.9.0", 1)
    newest = install(tmp_path / "first" / "Modelica 4.10.0", 2)
    install(tmp_path / "second" / "Modelica 5.0.0", 3)
    folders = [tmp_path / name for name in ("none", "first", "second")]
    monkeypatch.setenv("MODELICAPATH", os.pathsep.join(map(str, folders)))
    for gain in (2, 20):
        install(newest, gain)
        found = y_of(simulate(build(tmp_path, "extends Modelica.Ramp;")))
        assert_allclose(found[:, 0], gain * TIMES, atol=1e-12)


def test_a_library_among_the_sources_is_checked_only_where_it_is_used(tmp_path):
    library = install(tmp_path / "Modelica 4.1.0", 3)
    options = {"sources": [write(tmp_path, "extends Modelica.Ramp;"), library]}
    found = y_of(simulate(build_fmu("M", compiler="embedded", **options).path))
    assert_allclose(found[:, 0], 3 * TIMES, atol=1e-12)
    with pytest.raises(BuildError, match=r"Broken\.mo:1: syntax error"):
        build_fmu("Modelica.Broken", compiler="embedded", **options)


def test_a_misspelt_class_of_a_library_gets_one_line(tmp_path, monkeypatch):
    monkeypatch.setenv("MODELICAPATH", str(install(tmp_path / "all" / "Modelica", 1).parent))
    with pytest.raises(BuildError, match=r"^[^\n]*M\.mo:2: [^\n]*did you mean 'Ramp'\?$"):
        build(tmp_path, "Modelica.Rmap r;")
