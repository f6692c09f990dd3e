"""Other tools' FMUs as the plants of a scenario. Expected values are closed forms of the lag."""

import math
import shutil
import zipfile

import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import TOY, toy

pytestmark = pytest.mark.filterwarnings("error::cosim.errors.DfocWarning")

IN_KW = [
    ('"continuous"><Real start="0"', '"continuous"><Real start="0" unit="kW"'),
    ('<Real nominal="0"', '<Real unit="kW"'),
    ("</UnitDefinitions>", '<Unit name="kW"/></UnitDefinitions>'),
]
LATE = ("<ModelVariables", '<DefaultExperiment startTime="3600"/><ModelVariables')


def component(fmu, u, **plant):
    return {"plant": {"model": str(fmu), **plant}, "inputs": {"u": u}}


def short(**settings):
    return toy({"duration": 3, "sample_time": 0.5} | settings)


@pytest.mark.parametrize("habit", ["lazy_reset", "shares_all"])
def test_twins_cost_the_same_and_each_unit_has_its_own_parameters(tmp_path, habit):
    fmu = tiny_fmu(tmp_path, habits=(habit, "needs_stop"), interfaces=("cs",), edits=IN_KW)
    settings = {"controllers.twin": {"architecture": "primal", "ki": 0.02}, "duration": 0.5}
    for unit, gain in ("a", 2), ("b", 0.5):
        settings |= {
            f"subsystems.{unit}.plant": {"model": str(fmu), "parameters": {"gain": gain}},
            f"subsystems.{unit}.disturbances": {},
            f"subsystems.{unit}.estimator.inputs.d": 0,
        }
    result = cosim.run(short(**settings), only=["primal", "twin"], workers=1)
    first, second = result.controllers.values()
    assert first.cost == second.cost
    for unit, gain in ("a", 2), ("b", 0.5):
        expected = gain * first.table[f"{unit}.u"][0] * (1 - math.exp(-0.5))
        assert first.table[f"{unit}.y"][1] == pytest.approx(expected)


def test_warnings_and_lagging_links_are_findings(tmp_path):
    fmu = tiny_fmu(tmp_path, habits=("warns", "stale"), interfaces=("cs",))
    scenario = short(
        signals={"s": {"interpolation": "hold", "points": [[0, 0], [1, 5]]}},
        components={"first": component(fmu, "s"), "second": component(fmu, "0 * first.error")},
    )
    found = [f for f in cosim.run(scenario, only=["dual"]).findings if f.kind == "fmu_warning"]
    assert [(f.controller, f.unit) for f in found] == [("dual", "first")] * 2
    assert found[0].message == "The plant of first warns: u is too high at t = 1."
    assert "error lags the inputs by one step" in found[1].message


def test_a_validation_and_a_replay_tell_of_warnings_too(tmp_path):
    settings = {
        "components.lag": component(tiny_fmu(tmp_path, habits=("warns",), interfaces=("cs",)), 2),
        "requirements.cheap": {"kind": "cost", "max": 1e9},
    }
    with pytest.warns(cosim.DfocWarning, match="in 2 runs, first in run 0 of dual. The plant of"):
        cosim.validate(short(**settings), runs=2, only=["dual"], workers=1)
    log = tmp_path / "log.csv"
    log.write_text("time,a.u,b.u,c.u,a.y\n" + "".join(f"{t},2,2,2,2\n" for t in range(4)))
    with pytest.warns(cosim.DfocWarning) as caught:
        cosim.replay(short(**settings), [log], workers=1)
    assert [str(w.message) for w in caught].count(
        "The plant of lag warns: u is too high at t = 0."
    ) == 1


def test_a_start_time_strings_and_an_unzipped_fmu_move_with_the_project(tmp_path):
    project = tmp_path / "project"
    zipfile.ZipFile(tiny_fmu(tmp_path, "assert", edits=[LATE])).extractall(project / "lag")
    (project / "table.txt").touch()
    text = f"extends = '{TOY}'\nduration = 3\n"
    for name, word in ("one", "abc"), ("two", "table.txt"):
        text += f"""[components.{name}]
            inputs.u = 0
            plant.model = "lag"
            plant.start_time = "1 h"
            plant.parameters = {{ word = "{word}", fail_at = 3601.5 }}
            """
    (project / "s.toml").write_text(text)
    moved = shutil.move(project, tmp_path / "moved")
    run = cosim.run(moved / "s.toml", only=["dual"]).controllers["dual"]
    # The lag starts from the length of its string.
    assert (run.table["one.y"][0], run.table["two.y"][0]) == (3, len(bytes(moved / "table.txt")))
    assert "failed at t = 1 s" in run.failure
    assert "gave up at t = 3602" in run.failure


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"edits": [LATE]}, "is made to start at 3600 s.*`start_time`"),
        ({"habits": ("fixed_step",), "interfaces": ("cs",)}, "fixed step of 0.4 s, and 0.5 s"),
    ],
)
def test_a_clock_that_does_not_fit_is_warned_of(tmp_path, options, words):
    with pytest.warns(cosim.DfocWarning, match=words):
        assemble(short(components={"lag": component(tiny_fmu(tmp_path, **options), 0)}))


@pytest.mark.parametrize(("name", "value"), [("word", 1), ("tau", "long")])
def test_text_is_for_strings_only(tmp_path, name, value):
    lag = component(tiny_fmu(tmp_path), 0, parameters={name: value})
    with pytest.raises(cosim.InputError, match=f"parameters.{name}: is (a|no) string"):
        assemble(short(components={"lag": lag}))


def test_a_pulse_in_a_signal_that_the_samples_miss_is_warned_of():
    pulse = {"interpolation": "hold", "points": [[0, 0], [1.1, 5], [1.4, 0]]}
    with pytest.warns(cosim.DfocWarning, match=r"signals.s reaches 5 at 1.1 s"):
        assemble(short(signals={"s": pulse}))


def test_an_estimators_parameter_outside_its_declared_range_is_warned_of(tmp_path):
    edits = [*IN_KW, ('<Real start="1" unit="s"', '<Real start="1" unit="s" min="0.1"')]
    model = {"model": str(tiny_fmu(tmp_path, edits=edits)), "parameters": {"tau": -1}}
    with pytest.warns(cosim.DfocWarning, match=r"estimator.parameters: 'tau' is -1 s, below"):
        assemble(toy({f"subsystems.a.estimator.{key}": x for key, x in model.items()}))


def test_a_variable_without_a_unit_where_one_is_expected():
    plant = {"model": "Toy.LagInWatts", "names": {"u": "heat", "y": "percent"}}
    with pytest.warns(cosim.DfocWarning, match=r"'percent' of Toy.LagInWatts has no unit.* in kW"):
        assemble(toy({"subsystems.b.plant": plant}))
    plant["names"]["y"] = {"name": "percent", "scale": 1}
    assemble(toy({"subsystems.b.plant": plant}))
    chain = {"components.g": component("Toy.Gain", 1), "subsystems.a.disturbances.d": "g.y"}
    with pytest.warns(cosim.DfocWarning, match=r"d is in kW, but g.y, which feeds it, has no unit"):
        assemble(toy(chain))
    assemble(toy(chain | {"components.g.units.y": "kW"}))


def test_units_that_an_fmu_defines(tmp_path):
    def lag(unit, base):
        edits = [(old, new.replace('"kW"', f'"{unit}"')) for old, new in IN_KW]
        edits.append((f'"{unit}"/></Unit', f'"{unit}"><BaseUnit {base}/></Unit></Unit'))
        return component(tiny_fmu(tmp_path / unit, edits=edits), 0)

    def scale(settings):
        return assemble(toy(settings)).groups[-1].plant.outputs["y"].scale

    thermal = {"components.m": lag("MW_th", 'kg="1" m="2" s="-3" factor="1e6"')}
    assert scale(thermal | {"components.m.units.y": "kW"}) == 1000
    with pytest.raises(cosim.InputError, match=r"d is in kW, but m.y, which feeds it, is in MW_th"):
        assemble(toy(thermal | {"subsystems.a.disturbances.d": "m.y"}))
    wrong = {"components.m": lag("MW", 'kg="1" m="2" s="-3" factor="1e3"')}
    with pytest.warns(cosim.DfocWarning, match="1 MW is 1000 kW by the usual meanings"):
        assert scale(wrong | {"components.m.units.y": "kW"}) == 1000
