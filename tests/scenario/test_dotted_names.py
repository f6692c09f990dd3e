import pytest

import cosim
from cosim.scenario.loading import as_document
from cosim.scenario.settings import parse_setting
from cosim.studies.validation.quantities import reach
from tests.support.toy import TOY, toy


def load(folder, text, base=TOY, name="study.toml"):
    (folder / name).write_text(f"extends = '{base}'\n{text}")
    return cosim.load_scenario(folder / name)


@pytest.mark.parametrize(
    ("before", "after", "value"),
    [
        ("subsystems.b.plant.parameters", "", "0.5"),
        ("subsystems.b.plant.structure", "", "3"),
        ("subsystems.b.estimator.parameters", "", "false"),
        ("subsystems.b.estimator.states", ".drift", "0.1"),
        ("subsystems.b.estimator.estimated", "", "{ start = 1, start_std = 1, drift = 0 }"),
        ("fit.parameters.b", "", "{}"),
        ("fit.parameters.b", ".min", "2"),
    ],
)
def test_a_name_means_the_same_with_and_without_quotes(tmp_path, before, after, value):
    def written(name):
        plant = 'subsystems.b.plant.model = "Toy.Lag"'
        return as_document(load(tmp_path, f"{plant}\n{before}.{name}{after} = {value}"))

    quoted = written('"zone.wall.G"')
    assert written("zone.wall.G") == quoted
    setting = {f"{before}.zone.wall.G{after}": parse_setting(f"key={value}")[1], "title": "study"}
    assert as_document(toy(setting)) == quoted


def test_either_spelling_overrides_the_other(tmp_path):
    key = "subsystems.a.plant.parameters"
    load(tmp_path, f'{key} = {{ "wall.G" = 1, wall.C = 2 }}', name="base.toml")
    scenario = load(tmp_path, f"{key}.wall.G = 3", base="base.toml")
    assert scenario.subsystems["a"].plant.parameters == {"wall.G": 3, "wall.C": 2}
    scenario = cosim.load_scenario(tmp_path / "base.toml", {f"{key}.wall": {"G": 4}})
    assert scenario.subsystems["a"].plant.parameters == {"wall.G": 4, "wall.C": 2}
    assert reach(scenario, f"{key}.wall.G") == [(*key.split("."), "wall.G")]


def test_a_name_that_is_given_twice_is_refused(tmp_path):
    with pytest.raises(cosim.InputError, match=r"a\.plant\.parameters: wall\.G is given twice"):
        load(tmp_path, 'subsystems.a.plant.parameters = { "wall.G" = 1, wall.G = 2 }')
