"""What holds for every class in Plants."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cosim.compilers import bundled_models
from cosim.paths import PLANTS

FILES = sorted(PLANTS.rglob("*.mo"))
MODELS = [name.removeprefix("Plants.") for name in bundled_models()]
KEYWORDS = {"within", "import", "extends", "annotation", "end"}
DECLARATION = re.compile(
    r"(?:(?:protected|final|parameter|constant|input|output|flow)\s+)*"
    r"(?P<type>[\w.]+)\s+(?P<name>\w+)(?P<rest>.*)",
    re.DOTALL,
)


def relative(file):
    return file.relative_to(PLANTS).as_posix()


def declarations(source):
    """Yield the match of each component that a class declares."""
    body = source.split("\n", 2)[2]
    head = re.split(r"^(?:equation|algorithm|end|  annotation)\b", body, flags=re.MULTILINE)[0]
    for statement in re.findall(r'(?:"[^"]*"|[^";])+;', head):
        if statement.split()[0] not in KEYWORDS:
            yield DECLARATION.match(statement.strip())


def lineage(file):
    """Yield the file of a model, and those of all that it extends."""
    yield file
    for base in re.findall(r"^  extends ([\w.]+)", file.read_text(), re.MULTILINE):
        candidates = (folder / f"{base.replace('.', '/')}.mo" for folder in file.parents)
        yield from lineage(next(filter(FILES.__contains__, candidates)))


def test_the_scan_finds_the_models_and_their_declarations():
    assert {"GasLift.Well", "Buildings.House", "Streams.Unit3"} <= set(MODELS)
    assert len(MODELS) == 17
    source = (PLANTS / "GasLift" / "PublishedWell.mo").read_text()
    assert [found["name"] for found in declarations(source)] == ["theta_res", "leakage"]


@pytest.mark.parametrize("file", FILES, ids=relative)
def test_everything_has_a_description_and_a_unit(file):
    source = file.read_text()
    name = file.parent.name if file.stem == "package" else file.stem
    heading = source.splitlines()[1]
    short = r' = Real\(final unit = ".+\)| = (input|output) Real'
    assert re.fullmatch(rf'[a-z ]+ {name}({short})? "[^"]+";?', heading)
    for found in declarations(source):
        assert re.search(r'\s"[^"]+"(\s+annotation\(.*\))?;$', found["rest"]), found["name"]
        # The examples' sources take the unit of whatever they are wired to.
        if "Real" in found["type"] and "Examples" not in relative(file):
            assert "unit = " in found["rest"], found["name"]


@pytest.mark.parametrize("model", MODELS)
def test_every_input_and_output_is_a_connector_with_its_own_place_on_the_icon(plant, model):
    sources = [text.read_text() for text in lineage(PLANTS / f"{model.replace('.', '/')}.mo")]
    places = {
        found["name"]: re.search(r"extent = (.*)\)\)\);", found["rest"])[1]
        for source in sources
        for found in declarations(source)
        if found["type"].startswith("Signals.")
    }
    variables = plant(model).description.modelVariables
    assert set(places) == {v.name for v in variables if v.causality in ("input", "output")}
    assert len(set(places.values())) == len(places)
    assert any("Icon(" in source for source in sources)


def test_a_filter_may_put_the_risers_masses_on_their_bounds(plant):
    riser = plant("GasLift.Riser", "me").start({})
    lowest = {v.name: v.min for v in riser.description.modelVariables}
    bounds = np.array([float(lowest[name]) for name in riser.states])
    assert np.all(bounds >= 0)
    # Finite differences step a little past a bound.
    for masses in (bounds, bounds - 1e-9):
        riser.fmu.setContinuousStates(np.ctypeslib.as_ctypes(masses), 2)
        assert np.all(np.isfinite(riser.get("Ql", "p_top", "der(mg)", "der(ml)")))


@pytest.mark.parametrize("file", [f for f in FILES if f.stem == "package"], ids=relative)
def test_package_order_lists_exactly_the_contents(file):
    classes = {p.stem for p in file.parent.iterdir() if p.is_dir() or p.suffix == ".mo"}
    constants = {found["name"] for found in declarations(file.read_text())}
    listed = file.with_name("package.order").read_text().split()
    assert sorted(listed) == sorted((classes | constants) - {"package"})


@pytest.mark.parametrize("model", MODELS)
def test_fmu_carries_its_tolerance_units_and_descriptions(plant, model):
    description = plant(model).description
    assert float(description.defaultExperiment.tolerance) <= 1e-6
    for variable in description.modelVariables:
        if variable.type == "Real" and variable.causality in ("input", "output", "parameter"):
            assert variable.description, variable.name
            assert variable.unit or variable.declaredType.unit, variable.name


@pytest.mark.parametrize(
    ("model", "states"),
    [
        ("GasLift.Riser", {"mg", "ml"}),
        ("Buildings.HouseEstimator", {"sensor.T", "room.T", "heater.T", "envelope.T"}),
        ("Utilities.WaterHeaterEstimator", {"T_warm", "T_hot", "T_flue"}),
        ("OilField.Well", {"m_annulus", "m_gas", "m_oil"}),
    ],
)
def test_estimator_models_have_the_states_that_scenarios_name(plant, model, states):
    assert set(plant(model).states) == states


@pytest.mark.parametrize("model", [m for m in MODELS if m != "Buildings.SolarBattery"])
@given(seed=st.integers(0, 2**32))
def test_plants_start_at_rest_with_every_value_up_to_half_off(plant, model, seed):
    fmu, random = plant(model), np.random.default_rng(seed)
    values = fmu.defaults("parameter") | fmu.defaults("input")
    # These are scaled about their natural zero or end, to stay physical.
    origins = {"p_pump": 101e3, "floorShare": 1, "heatShare": 1, "sunShare": 1}
    origins |= {"radiatorExponent": 1, "leakageExponent": 1}
    origins |= {"T_chilled": 273, "T_condenser": 290, "T_water": 273, "p_reservoir": 120e5}
    origins |= {"rho_oil": 650} | ({"T_feed": 335} if "Reactors" in model else {})
    for name, value in values.items():
        origin = origins.get(name, 0)
        values[name] = origin + (value - origin) * random.uniform(0.5, 1.5)
    before = fmu.start(values).get(*fmu.states)
    assert_allclose(fmu.get(*values), list(values.values()))
    fmu.step(float(fmu.description.defaultExperiment.stopTime))
    assert np.all(before > 0)
    assert_allclose(fmu.get(*fmu.states), before, rtol=1e-5)
