"""What the figures show. Expected values are closed forms of the made-up runs."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from controllers import Dual, Primal
from cosim.master.assembly.columns import Column
from cosim.master.metrics.recording import BANDS
from cosim.report.charts import Chart, Curve, Panel, Span
from cosim.report.comparison_charts import comparison_charts
from cosim.report.drawing import NARROW, WIDE, svg
from cosim.report.framing import prefixed, shaded, span_labels, thin, thin_band, view
from cosim.report.quantities import with_prefix
from cosim.report.styles import Style, controller_styles
from cosim.units import conversion

TIME = np.linspace(0, 100, 1001)
MAIN, MINOR = Style("main", "red"), Style("minor", "black", minor=True)


def fleet_of(count):
    return {"subsystems.well1.count": count, "resources.gas.limit": 3 * count}


def panels_of(comparison):
    charts = comparison_charts(comparison)
    return {panel.title: panel for chart in charts for panel in chart.panels}


def curves_of(panel):
    return {curve.style.label: curve for curve in panel.curves}


def texts_of(drawing):
    return [text.text for text in ElementTree.fromstring(drawing).findall(".//{*}text")]


def test_colours_follow_the_architecture_and_not_the_name():
    dual = {"architecture": "dual", "ki": 1, "price_ki": 1}
    extra = {"controllers.fast": dual, "controllers.shy": dual | {"backoff": {"gas": 0.1}}}
    styles = controller_styles(cosim.load_scenario("gas-lift", extra))
    assert styles["fast"].colour == styles["dual"].colour == Dual.description.colour
    assert styles["shy"].colour == styles["backoff"].colour == Dual.description.variants["backoff"]
    assert len({(style.colour, style.dashes) for style in styles.values()}) == len(styles)


@given(st.integers(0, 2**32), st.integers(1, 3000), st.integers(1, 200))
def test_thinning_keeps_the_peaks_the_ends_and_the_order(seed, length, buckets):
    time, values = np.arange(float(length)), np.random.default_rng(seed).normal(size=length)
    times, kept = thin(time, values, buckets)
    assert len(kept) <= 2 * buckets + 2
    assert (kept.min(), kept.max()) == (values.min(), values.max())
    assert (times[0], times[-1]) == (0, length - 1)
    assert (np.diff(times) > 0).all()
    assert (kept == values[times.astype(int)]).all()
    _, lower, upper = thin_band(time, values - 1, values + 1, buckets)
    assert (lower.min(), upper.max()) == (values.min() - 1, values.max() + 1)


def test_a_gap_survives_thinning_and_hides_no_peak():
    values = np.zeros(len(TIME))
    values[300:600], values[299] = np.nan, 5
    _, kept = thin(TIME, values, 10)
    assert np.isnan(kept).any()
    assert np.nanmax(kept) == 5


def test_a_benchmark_leaves_the_panel_rather_than_flatten_it():
    wave, spike = Curve(TIME, np.sin(TIME), MAIN), np.where(TIME == 50, 400.0, 0.0)
    panel = Panel("", "", [wave, Curve(TIME, spike, MINOR)])
    assert view(panel).high < 3
    assert "off scale: minor to 400" in texts_of(svg(Chart("", "", "", 100, [panel]), NARROW))
    assert view(Panel("", "", [wave, Curve(TIME, spike, MAIN)])).high > 400
    assert view(Panel("", "", [wave, Curve(TIME, spike, MAIN)], spiky=True)).cut == {"main": 400}


def test_violation_is_never_cut_off(made_up):
    runs = {"dual": {"gas.use": 7.6}, "rto": {"gas.use": 50}, "primal": {"gas.use": 7.5 + 1e-9}}
    panel = panels_of(made_up(runs))["gas violation"]
    assert list(curves_of(panel)) == ["dual", "rto", "limit"]
    assert view(panel).low < 0 < 42.5 < view(panel).high


@pytest.mark.parametrize(
    "values", [0, np.nan, np.inf, 1e308 * np.sin(TIME), 1e-300 * TIME, 101325 + 0.002 * TIME]
)
def test_extreme_values_still_get_distinct_ticks(values):
    panel = Panel("title", "K", [Curve(TIME, values + 0 * TIME, MAIN)])
    texts = texts_of(svg(Chart("", "", "", 100, [panel]), NARROW))
    ticks = texts[texts.index("Time [s]") + 1 : texts.index("K")]
    assert len(set(ticks)) == len(ticks) >= 2


@pytest.mark.parametrize(
    ("unit", "size", "shown", "factor"),
    [
        ("Pa", 101325, "kPa", 1e-3),
        ("kW", 4.2e6, "GW", 1e-6),
        ("kW.h", 0.05, "W.h", 1e3),
        ("kg/s", 3e-4, "mg/s", 1e6),
        ("W/m2", 2500, "kW/m2", 1e-3),
        ("um", 5e4, "mm", 1e-3),
        ("kg", 5e7, "kg", 1),
        ("W", 1500, "W", 1),
        *((unit, 3e5, unit, 1) for unit in ("m3/s", "m^2", "min", "mmH2O", "Nm3/h", "K", "Mg", "")),
        *((unit, 1e-4, unit, 1) for unit in ("sL/min", "degC", "1/s", "Pa2", "ms", "mt")),
    ],
)
def test_a_prefix_goes_only_where_si_allows_one(unit, size, shown, factor):
    assert with_prefix(unit, size) == (shown, pytest.approx(factor))
    if factor != 1:  # Pint is the independent reference
        assert conversion(unit, shown) == pytest.approx((factor, 0))


def test_a_prefix_scales_the_ticks_the_bands_and_the_off_scale_note():
    wave = 1e5 + 2e4 * np.sin(TIME)
    curves = [Curve(TIME, wave, MAIN, [(wave - 1e3, wave + 1e3)]), Curve(TIME, 9e6 + TIME, MINOR)]
    panel = Panel("p", "Pa", curves)
    assert prefixed(panel).curves[0].bands[0][1][0] == pytest.approx(101)
    texts = texts_of(svg(Chart("", "", "", 100, [panel]), NARROW))
    assert {"kPa", "100", "120", "off scale: minor to 9000"} <= set(texts)


def test_headings_lead_with_the_description_and_keep_the_name(made_up):
    about = "Opening of the valve between the reservoir and the well"
    columns = {
        "valve1": Column("signal", "", "", "valve1"),
        "well1.valve": Column("disturbance", "", "well1", "valve", description=about),
    }
    settings = {"subsystems.well1.disturbances": {"valve": "valve1"}}
    panel = panels_of(made_up({"dual": {}}, columns=columns, settings=settings))["valve1"]
    chart = Chart("", "", "", 100, [panel])
    assert f"{about} (valve1)" in texts_of(svg(chart, WIDE))
    assert {"Opening of the valve between the reservoir …", "valve1"} <= set(
        texts_of(svg(chart, NARROW))
    )


def test_spans_are_cut_to_the_axis_joined_and_labelled_once():
    held = [Span(10, 20, "held"), Span(15, 30, "held"), Span(50, 60, "held")]
    spans = [Span(95, np.inf, "meter lost"), *held, Span(12, 14, "late"), Span(200, 300, "never")]
    panel = Panel("flow", "", [Curve(TIME, TIME, MAIN)], spans=spans)
    shown = shaded(panel, 100)
    assert [(span.start, span.end) for span in shown] == [(10, 30), (12, 14), (50, 60), (95, 100)]
    labels = [(span.label, span.start, row) for span, row in span_labels(shown, 100, letters=50)]
    assert labels == [("held", 10, 0), ("late", 12, 1), ("meter lost", 78, 0)]
    texts = texts_of(svg(Chart("", "", "", 100, [panel]), NARROW))
    assert [texts.count(label) for label in ("held", "meter lost", "never")] == [1, 1, 0]


def test_a_week_is_ticked_by_the_day():
    chart = Chart("", "", "", 604800, [Panel("$a$", "degC", [Curve(TIME, TIME, MAIN)])])
    assert {"$a$", "°C", "Time [h]", "24", "168"} <= set(texts_of(svg(chart, NARROW)))


def test_a_curve_and_its_band_lie_where_the_ticks_say_and_leave_gaps():
    time, values = np.arange(5) * 30.0, np.array([20, 40, np.nan, 80, 60])
    curve = Curve(time, values, Style("", "red"), [(values - 20, values + 20)])
    sheet = ElementTree.fromstring(svg(Chart("", "", "", 120, [Panel("", "", [curve])]), WIDE))

    def stretches(paint, colour):
        paths = sheet.findall(f".//{{*}}g/{{*}}path[@{paint}='{colour}']")
        parts = [part for path in paths for part in path.get("d").split("M")[1:]]
        return [np.array(re.findall(r"-?\d+", x), int).reshape(-1, 2).cumsum(0) for x in parts]

    grid = [start for start, _ in stretches("stroke", "#e6e6e6")]
    ticks = [float(label.text) for label in sheet.findall("{*}text") if label.text.isdigit()]
    assert ticks == [*range(0, 121, 20), *range(0, 101, 20)]
    origin, size = np.array([grid[0][0], grid[7][1]]), [grid[6][0], grid[12][1]]

    def drawn(paint):
        return np.array((stretches(paint, "red") - origin) / (size - origin) * [120, 100])

    line = [[[0, 20], [30, 40]], [[90, 80], [120, 60]]]
    assert drawn("stroke") == pytest.approx(np.array(line), abs=0.1)
    outline = [[90, 100], [120, 80], [120, 40], [90, 60]]
    assert drawn("fill")[1] == pytest.approx(np.array(outline), abs=0.1)


def test_cumulative_gain_is_the_integral_and_the_papers_sum_of_percentages(made_up):
    runs = {"naive": {}, "dual": {"cost": -102}, "rto": {"stop": 9}}
    panels = panels_of(made_up(runs, settings={"cost_unit": "$/h"}))
    gain, percentage = panels["Cumulative gain over naive"], panels["Cumulative percentage gain"]
    assert (gain.unit, list(curves_of(gain))) == ("$", ["naive", "dual"])
    assert curves_of(gain)["dual"].values[-1] == pytest.approx(2 * 50 / 60)
    assert curves_of(percentage)["dual"].values[-1] == pytest.approx(2 * 3000)


@pytest.mark.parametrize("cost", [lambda time: time, lambda time: np.where(time < 99, -5.0, 5.0)])
def test_no_percentage_of_a_cost_that_nears_zero(made_up, cost):
    panels = panels_of(made_up({"naive": {"cost": cost}, "dual": {}}))
    assert [title for title in panels if "Cumulative" in title] == ["Cumulative gain over naive"]


def test_naive_has_no_price(made_up):
    assert list(curves_of(panels_of(made_up({"naive": {}, "dual": {}}))["gas.price"])) == ["dual"]
    assert "gas.price" not in panels_of(made_up({"naive": {}}))


def test_a_limit_that_differs_between_runs_is_drawn_for_each(made_up):
    chart = comparison_charts(made_up({"dual": {"gas.limit": 8}, "primal": {"gas.limit": 9}}))[0]
    limits = {c.style.colour: c.values[0] for c in chart.panels[0].curves if c.style.dashes}
    assert limits == {Dual.description.colour: 8, Primal.description.colour: 9}


def test_a_large_fleet_is_drawn_as_bands(made_up):
    columns = {f"well1.Ql.{key}": Column("output", "L/min", "well1", "Ql", key) for key in BANDS}
    runs = {"dual": dict(zip(columns, [1, 2, 3, 4, 5], strict=True))}
    comparison = made_up(runs, settings=fleet_of(1000), columns=columns)
    (curve,) = panels_of(comparison)["well1.Ql of 1,000 units"].curves
    assert curve.values[0] == 3
    assert [(lower[0], upper[0]) for lower, upper in curve.bands] == [(1, 5), (2, 4)]


def test_many_listed_units_share_a_panel(made_up):
    columns = {f"well1[{n}].Ql": Column("output", "", f"well1[{n}]", "Ql") for n in range(1, 12)}
    runs = {"dual": dict(zip(columns, range(11), strict=True))}
    comparison = made_up(runs, settings=fleet_of(11), columns=columns)
    (curve,) = panels_of(comparison)["Ql of 11 units"].curves
    assert curve.values[0] == 5
    assert [(lower[0], upper[0]) for lower, upper in curve.bands] == [(0, 10), (1, 9)]


def test_outputs_beyond_a_figures_room_are_named(made_up):
    columns = {f"well1.y{n}": Column("output", "", "well1", f"y{n}") for n in range(14)}
    chart = comparison_charts(made_up({"dual": {}}, columns=columns))[-1]
    assert len(chart.panels) == 12
    assert chart.caption.endswith("Only in the CSV files: well1.y12 and well1.y13.")


def test_the_energy_hub_gets_its_setpoint_its_battery_and_each_disturbance_once(made_up):
    columns = {name: Column("signal", "degC", "", name) for name in ("ambient", "setpoint1")} | {
        "house1.Ta": Column("disturbance", "degC", "house1", "Ta"),
        "house1.Tr": Column("output", "degC", "house1", "Tr"),
        "battery.Q": Column("output", "kW.h", "battery", "Q"),
    }
    shared = {"ambient": np.sin, "setpoint1": 22}
    runs = {"dual": shared | {"house1.Tr": 21, "battery.Q": 9}, "primal": shared}
    comparison = made_up(runs, scenario="energy-hub", columns=columns)
    charts = {chart.name: chart for chart in comparison_charts(comparison)}
    assert [panel.title for panel in charts["disturbances"].panels] == ["ambient"]
    assert charts["disturbances"].caption.endswith("setpoint1 = 22 °C.")
    assert curves_of(charts["outputs"].panels[0])["target"].values[0] == 22
    assert [panel.title for panel in charts["components"].panels] == ["battery.Q"]
