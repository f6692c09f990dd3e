"""load_results gives back what was saved. The expected values are the results in memory."""

import dataclasses
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import cosim
from cosim.report import page
from cosim.scenario.loading import as_document
from cosim.studies.validation.margins import Margin
from tests.support.results import result_of

pytestmark = pytest.mark.xdist_group("results")
SAVED = ["run", "tune", "validate", "fit", "replay"]


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(page, "figure", lambda chart, folder: "")


def differences(old, new, place=""):
    """Yield the place of each field, however deep, that is not the same to ten digits."""
    if isinstance(old, cosim.Scenario):
        old, new = as_document(old), as_document(new)
        old, new = (json.loads(json.dumps(x, sort_keys=True)) for x in (old, new))
    elif dataclasses.is_dataclass(old) and type(old) is type(new):
        names = [field.name for field in dataclasses.fields(old)]
        old, new = ({name: getattr(x, name) for name in names} for x in (old, new))
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        for key in old:
            yield from differences(old[key], new[key], f"{place}/{key}")
    elif isinstance(old, list | tuple) and type(old) is type(new) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}/{index}")
    elif isinstance(old, float | np.ndarray) and isinstance(new, int | float | np.ndarray):
        if np.shape(old) != np.shape(new) or not np.allclose(old, new, 1e-9, 0, equal_nan=True):
            yield place
    elif isinstance(old, dict) or type(old) is not type(new) or old != new:
        yield place


@pytest.mark.parametrize("study", SAVED)
def test_every_field_is_restored(study, tmp_path):
    result = result_of(study)
    loaded = cosim.load_results(cosim.save(result, tmp_path / "first"))
    assert list(differences(result, loaded)) == []
    assert repr(loaded) == repr(result)
    assert loaded.to_pandas().index.names == result.to_pandas().index.names
    assert list(loaded.to_pandas()) == list(result.to_pandas())
    assert (
        list(differences(result, cosim.load_results(cosim.save(loaded, tmp_path / "again")))) == []
    )


def test_the_comparison_of_fields_notices_a_loss():
    result = result_of("validate")
    draws = result.draws | {"noise_scale": result.draws["noise_scale"] * (1 + 1e-6)}
    lossy = replace(result, units={}, draws=draws)
    assert list(differences(result, lossy)) == ["/draws/noise_scale", "/units"]


def test_failed_runs_and_margins_are_restored(tmp_path):
    result = result_of("validate")
    failures = {n: f'-{n} is "out of range", at 3 s' for n in range(result.runs)}
    naive = replace(result.results["naive"], failures=failures, bands={})
    margins = {"nominal": {"local": Margin(2.5, "limit"), "dead_time": Margin(None, None)}}
    dual = replace(result.controllers["dual"], margins=margins)
    changed = replace(
        result,
        results=result.results | {"naive": naive},
        controllers=result.controllers | {"dual": dual},
    )
    assert list(differences(changed, cosim.load_results(cosim.save(changed, tmp_path)))) == []


@pytest.mark.parametrize("study", SAVED)
def test_a_table_that_is_cut_short_or_missing_is_refused_by_name(study, tmp_path):
    folder = cosim.save(result_of(study), tmp_path / "whole").parent
    tables = list(folder.glob("*.csv"))
    assert tables
    for table in tables:
        copy = shutil.copytree(folder, tmp_path / table.stem) / table.name
        copy.write_text("".join(table.read_text("utf-8").splitlines(True)[:-1]), "utf-8")
        for _ in range(2):
            with pytest.raises(cosim.InputError, match=rf"{table.name}.*Run it again"):
                cosim.load_results(copy.parent)
            copy.unlink(missing_ok=True)


@pytest.mark.parametrize(
    ("summary", "message"),
    [
        ({"study": "dream"}, "`dfoc dream`, which this dfoc cannot"),
        ({"logs": 3}, "not as dfoc wrote"),
    ],
)
def test_a_summary_that_cannot_be_read_is_refused(summary, message, tmp_path):
    path = cosim.save(result_of("fit"), tmp_path).with_name("summary.json")
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | summary))
    with pytest.raises(cosim.InputError, match=message):
        cosim.load_results(tmp_path)
