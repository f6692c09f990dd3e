"""The Python functions take what a notebook has at hand."""

import datetime

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.scenario.loading import as_document
from tests.support.toy import TOY, toy

SOURCE = TOY.with_name("Toy.mo")
POINTS = [[0.0, 1.5], [60.0, 2.1]]


@pytest.mark.parametrize(
    ("key", "given", "meant"),
    [
        ("seed", np.int64(3), 3),
        ("sample_time", np.float32(0.1), 0.1),
        ("duration", np.array(20), 20),
        ("duration", np.timedelta64(120_000_000_000, "ns"), 120),
        ("duration", datetime.timedelta(minutes=2), 120),
        ("duration", pd.Timedelta("2 min"), 120),
        ("resources.supply.equality", np.True_, True),
        ("controllers.primal", np.False_, False),
        ("sources", (SOURCE,), [str(SOURCE)]),
        ("sources", SOURCE, [str(SOURCE)]),
        ("libraries", "Modelica", ["Modelica"]),
        ("signals.d.points", np.array(POINTS, dtype=np.float32), POINTS),
        ("signals.d", {"points": pd.DataFrame(POINTS, columns=["time", "d"])}, {"points": POINTS}),
    ],
)
def test_a_setting_means_what_its_plain_value_does(key, given, meant):
    assert as_document(toy({key: given})) == as_document(toy({key: meant}))


def test_a_plug_in_still_gets_an_array_as_an_array():
    mine = {"architecture": "custom", "plugin": "mine.py:Mine", "options": {"a": np.ones(2)}}
    scenario = toy({"controllers.mine": mine, "controllers.mine.options.b": np.ones(2)})
    assert {type(x) for x in scenario.controllers["mine"].options.values()} == {np.ndarray}


def test_simulate_takes_numpy_numbers_and_a_series_of_values():
    model = cosim.build("Toy.Gain", sources=str(SOURCE))
    values = pd.Series({"k": 3, "u": 2})
    table = cosim.simulate(model, stop=np.int64(1), step=np.float32(0.2), values=values).table
    assert table["y"].tolist() == [6] * 6


@pytest.mark.parametrize(
    "inputs",
    [
        pd.DataFrame({"time": [0, 30], "u": [1, 4]}),
        pd.DataFrame({"u": [1, 4]}, index=pd.to_timedelta([0, 0.5], unit="min")),
        {"time [min]": np.array([0, 0.5]), "u": [1, 4]},
    ],
)
def test_simulate_takes_its_inputs_from_memory(inputs):
    model = cosim.build("Toy.Gain", sources=SOURCE)
    run = cosim.simulate(model, stop=30, step=10, values={"k": 2}, inputs=inputs)
    assert run.table["y"] == pytest.approx([2, 4, 6, 8])


def test_validate_takes_a_lone_name_and_numpy_counts(tmp_path):
    scenario = toy({"duration": 10, "requirements.p": {"kind": "peak_violation", "max": 50}})
    validation = cosim.validate(scenario, runs=np.int64(2), only="dual", workers=np.int8(1))
    assert list(validation.controllers) == ["dual"]
    assert type(validation.runs) is int  # or summary.json could not hold it


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cosim.run(TOY, only=3), "only: should be a name or a list of names, not 3"),
        (lambda: cosim.run(TOY, only=np.array(["dual", "x"])), "unknown controller 'x'"),
        (lambda: cosim.validate(TOY, runs=2.5), "should be a whole number, not 2.5"),
        (lambda: cosim.load_scenario(TOY, ["seed=3"]), "settings: should be a dictionary"),
        (lambda: cosim.load_scenario(TOY, {"seed": np.nan}), "seed"),
        (lambda: cosim.build("Toy.Gain", structure=[1]), "structure: should be a dictionary"),
        (
            lambda: cosim.simulate("Plants.Streams.Unit3", stop=1, step=1, inputs=np.ones((2, 2))),
            "give a path, a DataFrame or a dictionary of arrays",
        ),
    ],
)
def test_anything_else_is_refused_with_what_to_give(call, message):
    with pytest.raises(cosim.InputError, match=message):
        call()
