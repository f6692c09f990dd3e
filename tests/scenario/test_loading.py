import codecs
import shutil

import numpy as np
import pytest

import cosim
from cosim.scenario import bundled_scenarios
from cosim.scenario.loading import as_document, scenario_text
from cosim.scenario.settings import parse_setting
from cosim.scenario.signals import SeriesReader, signal_values
from tests.support.toy import TOY, toy


def write(folder, text, name="study.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_written_scenario_reads_back_the_same(name, tmp_path):
    scenario = cosim.load_scenario(name)
    again = cosim.load_scenario(write(tmp_path, scenario_text(scenario, tmp_path, "data")))
    moved = {f"signals.{key}.file": s.file for key, s in scenario.signals.items() if s.file}
    assert as_document(cosim.load_scenario(tmp_path, moved)) == as_document(scenario)
    assert all(s.file.startswith(str(tmp_path)) for s in again.signals.values() if s.file)


def test_like_inherits_all_that_it_does_not_restate():
    a, b = toy().subsystems["a"], toy().subsystems["b"]
    assert b.cost != a.cost
    assert b.model_copy(update={"cost": a.cost}) == a


def test_a_setting_changes_only_the_key_that_it_names():
    units = toy({"subsystems.a.inputs.u.max": 7}).subsystems
    assert [unit.inputs["u"].max for unit in units.values()] == [7, 10, 10]
    units = toy({"subsystems.*.inputs.u.max": 7}).subsystems
    assert [unit.inputs["u"].max for unit in units.values()] == [7, 7, 7]


def test_a_star_passes_over_what_cannot_take_the_key():
    scenario = cosim.load_scenario(
        "flow-streams", {"subsystems.*.inputs.x_set.delay": 2, "controllers.*.price_start": 1}
    )
    assert [
        u.inputs["x_set"].delay for u in scenario.subsystems.values() if "x_set" in u.inputs
    ] == [2, 2]
    assert list(scenario.subsystems["unit2"].inputs) == ["y_set", "z_set"]
    assert scenario.controllers["dual"].price_start == 1
    with pytest.raises(cosim.InputError, match="matches nothing"):
        toy({"controllers.*.price_strat": 1})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a.b=1.5", 1.5),
        ("a.b=5 min", "5 min"),
        ('a.b="5"', "5"),
        ("a.b={ x = [1, 2] }", {"x": [1, 2]}),
        (r"a.b=C:\data\x=1.csv", r"C:\data\x=1.csv"),
    ],
)
def test_a_setting_is_a_toml_value_or_else_a_string(text, expected):
    assert parse_setting(text) == ("a.b", expected)


def test_extends_merges_replaces_and_removes(tmp_path):
    path = write(
        tmp_path,
        """
        extends = "gas-lift"
        signals.valve1 = { value = 0.5 }
        controllers.rto = false
        controllers.dual.price_ki = 0.1
        controllers.primal = { architecture = "projected", ki = 1 }
        subsystems.well1.plant.model = "Other"
        subsystems.well2.plant = { model = "Other", parameters = { a = 1 } }
        subsystems.well3.plant.parameters = {}
        """,
    )
    base, child = cosim.load_scenario("gas-lift"), cosim.load_scenario(path)
    assert (child.signals["valve1"].value, child.signals["valve1"].points) == (0.5, None)
    assert "rto" not in child.controllers
    assert child.controllers["dual"].ki == base.controllers["dual"].ki
    assert child.controllers["backoff"] == base.controllers["backoff"]
    assert child.controllers["primal"].ki == 1
    assert [unit.plant.parameters for unit in child.subsystems.values()] == [
        base.subsystems["well1"].plant.parameters,
        {"a": 1},
        {},
    ]
    assert child.title == "study"


def test_a_file_that_extends_itself_is_refused(tmp_path):
    write(tmp_path, 'extends = "b.toml"', "a.toml")
    write(tmp_path, 'extends = "a.toml"', "b.toml")
    with pytest.raises(cosim.InputError, match="extends itself"):
        cosim.load_scenario(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
    ],
    ids=["bom-crlf", "utf-16", "windows-1252"],
)
def test_files_saved_on_windows_load_with_paths_relative_to_them(encode, tmp_path):
    folder = tmp_path / "mes études"
    (folder / "données").mkdir(parents=True)
    (folder / "données" / "météo 1.csv").write_text("time,T\n0,1\n600,7\n")
    text = f"extends = '{TOY}'\ntitle = 'Été'\nsignals.T.file = 'données\\météo 1.csv'\n"
    (folder / "étude.toml").write_bytes(encode(text))
    scenario = cosim.load_scenario(folder / "étude.toml")
    assert scenario.title == "Été"
    assert SeriesReader(600).read(scenario.signals["T"]).at(np.array([300.0])) == [4]


def test_all_mistakes_come_at_once_with_their_keys():
    mistakes = {
        "duraton": (3, "did you mean 'duration'"),
        "seed": ("one", "whole number"),
        "signals.s": (float("nan"), "finite"),
        "subsystems.a.inputs.u.delay": (2.5, "no multiple of sample_time"),
        "subsystems.b.inputs.u": ({"min": 3, "max": 1}, "min (3) is above max (1)"),
        "subsystems.c.estimator.states.y.drif": (1, "did you mean 'drift'"),
        "controllers.dual.price_kii": (1, "did you mean 'price_ki'"),
        "controllers.primal.architecture": ("primall", "did you mean 'primal'"),
    }
    with pytest.raises(cosim.InputError) as caught:
        toy({key: value for key, (value, _) in mistakes.items()})
    heading, *lines = str(caught.value).splitlines()
    assert str(TOY) in heading
    found = dict(line.strip().split(": ", 1) for line in lines)
    assert found.keys() == mistakes.keys()
    assert all(remedy in found[key] for key, (_, remedy) in mistakes.items())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subsystems.*.inputs.u": {"min": 3, "max": 9}}, "use 9 at the least, .* limit of 8.5"),
        ({"controllers.dual.ki": {"a": 1, "b": 1}}, "ki: has no value for c"),
        ({"controllers.dual.ki": -1}, "not negative"),
        ({"controllers.dual.price_ki": {"suply": 1}}, "did you mean 'supply'"),
        ({"controllers.primal.last": "d"}, "last: unknown unit 'd'"),
        ({"subsystems.a.uses.suply": "u"}, "did you mean 'supply'"),
        ({"subsystems.a.cost": "eval(y)"}, "subsystems.a.cost: unknown function"),
        ({"signals.a": 1}, "also used by signals.a"),
        ({"signals.s.points": [[2, 0], [1, 0]]}, "time runs backwards"),
        ({"controllers.'../x'.architecture": "naive"}, "a name has up to 64 letters"),
        ({"subsystems.a.plant.step": 0.3}, "must divide sample_time"),
        ({"subsystems.a.count": 10**9}, "over the limit"),
        ({"duration": "1e9 d"}, "over the limit"),
        ({"subsystems.a.inputs.u.delay": 1e9}, "over the limit"),
        ({"format": 2}, "Upgrade dfoc"),
        ({"subsystems.a": {"like": "b"}, "subsystems.b": {"like": "a"}}, "in a circle"),
        (
            {"controllers.x": {"architecture": "exchange", "network": {"graph": [["a", "b"]]}}},
            "graph: is disconnected: no path from a to c",
        ),
    ],
)
def test_mistakes_across_tables(settings, message):
    with pytest.raises(cosim.InputError, match=message):
        toy(settings)


def test_broken_toml_names_the_line(tmp_path):
    shutil.copy(TOY, tmp_path)
    with pytest.raises(cosim.InputError, match=r"study.toml: is not valid TOML.*line 2"):
        cosim.load_scenario(write(tmp_path, "format = 1\nduration = 5 min\n"))


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ({"points": [[1, 2], [3, 6]]}, [2, 2, 4, 6, 6]),
        ({"points": [[1, 2], [3, 6]], "interpolation": "hold"}, [2, 2, 2, 6, 6]),
        ({"points": [[0, 1], [2, 1], [2, 5]]}, [1, 1, 5, 5, 5]),
        ({"points": [[0, 1], [4, 5]], "swing": 2, "scale": 10, "offset": 1}, [11, 31, 51, 71, 91]),
    ],
)
def test_signals_by_hand(signal, expected):
    spec = toy({"signals.s": signal | {"time_unit": "min"}}).signals["s"]
    values = signal_values(spec, SeriesReader(240).read(spec), np.arange(5) * 60.0)
    assert values.tolist() == expected


def test_a_column_is_converted_to_the_signals_unit(tmp_path):
    path = write(tmp_path, "time,T [K]\n0,273.15\n600,293.15\n", "t.csv")
    spec = toy({"signals.T": {"file": str(path), "unit": "degC"}}).signals["T"]
    assert SeriesReader(600).read(spec).values == pytest.approx([0, 20])
