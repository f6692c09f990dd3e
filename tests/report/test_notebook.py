"""Results in a notebook. The expected values are those that the results themselves hold."""

import sys

import numpy as np
import pytest

import cosim
from cosim.report.drawing import WIDE, svg
from cosim.report.requirement_charts import requirement_charts
from tests.support.command import ROOT, environment
from tests.support.results import GAIN, STUDIES, result_of

pytestmark = pytest.mark.xdist_group("results")


def headings(figure):
    return " ".join(note.text for note in figure.layout.annotations)


@pytest.mark.parametrize("study", STUDIES)
def test_every_result_shows_itself(study):
    result = result_of(study)
    assert repr(result).startswith(f"<{type(result).__name__} '")
    assert len(repr(result)) < 300
    view = result._repr_html_()
    assert "<table>" in view
    assert "Toy <b>" not in view
    assert len(view) < 20_000
    assert any(np.isfinite(trace.y).any() for trace in result.plot().data)
    assert not result.to_pandas().empty


def test_the_parts_of_a_result_are_short_too():
    parts = [
        result_of("run").controllers["dual"],
        result_of("validate").controllers["dual"],
        result_of("validate").results["dual"],
        result_of("replay").logs["monday"],
        result_of("simulate").model,
    ]
    assert max(len(repr(part)) for part in parts) < 2000


def test_frames_hold_the_results_own_numbers():
    run, validation, fit, replay = map(result_of, ("run", "validate", "fit", "replay"))
    frame = run.to_pandas()
    assert frame.loc[("dual", 10.5), "a.y"] == run.controllers["dual"].table["a.y"][21]
    assert frame.attrs["units"]["a.y"] == "kW"
    frame = validation.to_pandas()
    assert frame.loc["dual", "passed"].sum() == validation.controllers["dual"].passes
    assert frame.loc["naive", "passed"].isna().all()
    assert frame.loc[("primal", 3), GAIN] == validation.draws[GAIN][3]
    assert fit.to_pandas().loc["a.tau", "interval.high"] == fit.parameters["a.tau"].interval[1]
    trace = replay.logs["b"].open_loop["a.y"]
    assert replay.to_pandas().loc[("b", 2.5), "a.y.predicted"] == trace.predicted[5]
    assert result_of("linearise").to_pandas().loc["der(y)"].tolist() == [-0.5, 0.5, 0.5]
    gain = result_of("tune").gains[0]
    assert result_of("tune").to_pandas().iloc[0]["per_sample"] == gain.per_sample


def test_plot_takes_variables_patterns_and_figures():
    run = result_of("run")
    figure = run.plot(["a.cost.rate", "*.u"])
    assert headings(figure).count("<b>") == 4
    (trace,) = figure.select_traces(selector={"name": "dual", "yaxis": "y2"})
    assert trace.y == pytest.approx(run.controllers["dual"].table["a.u"])
    assert "supply.price" in headings(run.plot("prices"))
    assert "a.y, in bands-primal" in headings(result_of("validate").plot(["requirement-*", "a.y"]))
    with pytest.raises(cosim.InputError, match=r"did you mean 'supply\.use'.*figures are.*inputs"):
        run.plot("suply.use")


@pytest.mark.parametrize("study", ["run", "validate", "fit", "replay", "simulate"])
def test_the_models_descriptions_reach_the_headings(study):
    assert "Heat delivered (" in headings(
        result_of(study).plot("y" if study == "simulate" else "a.y")
    )


def test_a_simulation_is_drawn_from_its_own_start_with_a_prefix():
    figure = result_of("simulate").plot("y")
    assert (figure.layout.xaxis.range, figure.layout.yaxis.title.text) == ((100, 110), "MW")
    assert figure.data[0].y == pytest.approx(3)


def test_a_requirement_gets_its_distribution_and_a_scatter_against_its_cause():
    validation = result_of("validate")
    charts, checks = requirement_charts(validation), validation.controllers["dual"].requirements
    assert list(charts) == ["limit", "pays", "level"]
    distribution, scatter, *_ = charts["level"].panels
    dual, _, limit = distribution.curves
    assert dual.values[::2].tolist() == sorted(checks["level"].values)
    assert np.diff(dual.time)[::2] == pytest.approx(100 / 16)
    assert limit.values.tolist() == [3.5, 3.5]
    assert scatter.across == GAIN  # the only draw that acts on the plant
    assert scatter.curves[0].time.tolist() == validation.draws[GAIN].tolist()
    assert scatter.curves[0].values.tolist() == checks["level"].values.tolist()
    assert scatter.title.endswith("'s spread")
    assert scatter.curves[0].notes[5] == "run 5"
    gains = charts["pays"].panels[0]  # as in the table: in %, and higher is better
    assert (gains.unit, gains.curves[0].values[-1]) == ("%", -100 * checks["pays"].values.min())
    assert GAIN in svg(charts["level"], WIDE)


def test_without_pandas_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(cosim.InputError, match=r"dfoc\[notebook\]"):
        result_of("run").to_pandas()


def test_a_notebook_runs(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cells = [
        f"import cosim; toy = {str(ROOT / 'tests/support/toy.toml')!r}\n"
        "result = cosim.run(cosim.load_scenario(toy, {'duration': 20}), workers=1); result",
        "result.plot('*.y')",
        "result.to_pandas().tail(2)",
    ]
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    own = {"IPYTHONDIR": str(tmp_path), "JUPYTER_RUNTIME_DIR": str(tmp_path)}
    nbclient.NotebookClient(book, timeout=300).execute(cwd=tmp_path, env=environment() | own)
    result, figure, frame = (cell.outputs[-1]["data"] for cell in book.cells)
    assert result["text/plain"].startswith("<Comparison 'toy': ")
    assert "Mean cost" in result["text/html"]
    assert {t["name"] for t in figure["application/vnd.plotly.v1+json"]["data"]} == {
        "dual",
        "primal",
    }
    assert "supply.use" in frame["text/html"]
