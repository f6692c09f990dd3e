"""The report in headless Chromium, with no network: its layout, and what a reader can do."""

import os
import shutil

import numpy as np
import pytest

import cosim
from cosim.master.assembly.columns import Column
from cosim.report import page
from cosim.report.charts import Chart, Curve, Panel, Span
from cosim.report.styles import Style

playwright = pytest.importorskip("playwright.sync_api")
pytestmark = pytest.mark.xdist_group("browser")

LAPTOP, PHONE = 1280, 390
MEASURE = """() => {
  const all = selector => [...document.querySelectorAll(selector)];
  return {
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    tableOverflow: all(".scroll").map(box => box.scrollWidth - box.clientWidth),
    first: all("body > *").slice(0, 3).map(tag => tag.classList[0] || tag.localName),
    verdictBottom: document.querySelector(".verdict")?.getBoundingClientRect().bottom,
    zooms: all("img").map(image => image.width / image.naturalWidth),
  };
}"""
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--hide-scrollbars"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Open a page. Its `troubles` are its errors, its dialogues and whatever else it asks for."""
    tabs = []

    def visit(path, width=LAPTOP, scripts=True):
        size = {"width": width, "height": 900}
        tab = browser.new_page(viewport=size, offline=True, java_script_enabled=scripts)
        tabs.append(tab)
        tab.set_default_timeout(120_000)
        tab.troubles = troubles = []
        own = (path.as_uri(), "data:", "blob:")
        tab.on("request", lambda asked: asked.url.startswith(own) or troubles.append(asked.url))
        tab.on("console", lambda message: message.type != "error" or troubles.append(message.text))
        tab.on("pageerror", lambda error: troubles.append(error))
        tab.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        tab.goto(path.as_uri())
        return tab

    yield visit
    for tab in tabs:
        tab.close()


@pytest.fixture(scope="module")
def plain(made_up, tmp_path_factory):
    """A run of 50 min, in which override's use rises from 7 to 8 sL/min."""
    runs = {"naive": {}, "override": {"cost": -515.235, "gas.use": lambda time: 7 + time / 3000}}
    columns = {"well1.p": Column("output", "Pa", "well1", "p")}
    runs["override"]["well1.p"] = lambda time: 101325 + time / 600
    return cosim.save(made_up(runs, columns=columns), tmp_path_factory.mktemp("plain"))


def until(tab, name, condition):
    """Wait for a condition on the plot `p` of that name."""
    tab.wait_for_function(
        f"(p => p.following === false && {condition})(document.querySelector('[data-name={name}]'))"
    )


def shows(start, end):
    near = f"Math.abs(a.range[0] - {start}) + Math.abs(a.range[1] - {end}) < 0.3"
    axes = "Object.entries(p._fullLayout).filter(([key]) => /^xaxis/.test(key))"
    return f"{axes}.every(([, a]) => {near})"


def point(tab, name, share):
    """Return the pixel at a share of the width of a plot's first panel."""
    until(tab, name, "true")
    panel = tab.locator(f"[data-name={name}] .nsewdrag").first
    panel.scroll_into_view_if_needed()
    box = panel.bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def drag(tab, name, start, end):
    tab.mouse.move(*point(tab, name, start))
    tab.mouse.down()
    tab.mouse.move(*point(tab, name, end), steps=3)
    tab.mouse.up()


def hover(tab, name, share):
    tab.mouse.move(*point(tab, name, share))
    texts = tab.locator(f"[data-name={name}] .hoverlayer text")
    texts.first.wait_for()
    return texts.all_text_contents()


def test_a_reader_hovers_zooms_and_hides_a_trace_in_every_plot(visit, plain):
    tab = visit(plain)
    assert {"25 min", "override : 7.5 sL/min", "naive : 7.5 sL/min"} <= set(
        hover(tab, "resources", 0.5)
    )
    assert not tab.locator("img").first.is_visible()

    drag(tab, "resources", 0.2, 0.4)
    for name in ("resources", "cost", "prices"):
        until(tab, name, shows(10, 20))
    assert {"15 min", "override : 7.3 sL/min"} <= set(hover(tab, "resources", 0.5))

    lines = tab.locator("[data-name=prices] .scatterlayer .js-line")
    assert lines.count() == 1
    tab.locator("[data-name=cost] .legend .traces", has_text="override").click()
    playwright.expect(lines).to_have_count(0, timeout=60_000)

    tab.get_by_text("Show the figure").click()  # a folded plot catches up
    until(tab, "other-outputs", shows(10, 20) + " && p.data.at(-1).visible == 'legendonly'")
    tab.locator("[data-name=other-outputs] .legend .traces", has_text="override").click()
    playwright.expect(lines).to_have_count(1, timeout=60_000)
    assert "override : 101.3265 kPa" in hover(tab, "other-outputs", 0.5)

    tab.mouse.dblclick(*point(tab, "cost", 0.5))
    for name in ("resources", "cost", "other-outputs"):
        until(tab, name, shows(0, 50))

    tab.get_by_role("link", name="Provenance").click()
    playwright.expect(tab.get_by_role("heading", name="Provenance")).to_be_in_viewport()
    tab.emulate_media(media="print")
    assert tab.locator("img").first.is_visible()
    tab.emulate_media(media="screen")
    tab.set_viewport_size({"width": PHONE, "height": 900})
    assert tab.locator("img").first.is_visible()
    assert tab.evaluate(MEASURE)["tableOverflow"] == [0]
    assert tab.troubles == []


def test_plots_zoom_with_those_of_their_own_clock_whatever_their_unit(visit, tmp_path):
    markup = "<i>lost</i> %{x} $a$ </script><script>alert(1)</script>"

    def figure(name, duration, clock):
        time = np.linspace(0, duration, 101)
        curve = Curve(time, 101325 + time * 0.00321, Style("fine", "red"))
        panel = Panel(markup, "K", [curve], spans=[Span(30, 60, markup)])
        return page.figure(Chart(name, "", "", duration, [panel], clock=clock), tmp_path)

    parts = [page.note(""), figure("a", 100, "one"), figure("b", 600, "one"), figure("c", 100, "")]
    (path := tmp_path / "page.html").write_text(page.document("", parts), encoding="utf-8")
    tab = visit(path)
    assert "fine : 101325.1605 K" in hover(tab, "a", 0.5)  # beyond single precision
    drag(tab, "a", 0.3, 0.9)
    until(tab, "b", shows(0.5, 1.5))
    until(tab, "c", shows(0, 100))
    shade = tab.locator("[data-name=c] .shapelayer path").bounding_box()
    edges = [point(tab, "c", share)[0] for share in (0.3, 0.6)]
    assert [shade["x"], shade["x"] + shade["width"]] == pytest.approx(edges, abs=3)
    labels = tab.locator("[data-name=c] .annotation-text").all_text_contents()
    assert labels == [markup, markup]
    assert tab.troubles == []


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_without_scripts_it_is_whole_legible_and_leads_with_the_verdict(
    visit, plain, awkward_report, width
):
    for path in (plain, awkward_report):
        tab = visit(path, width, scripts=False)
        measured = tab.evaluate(MEASURE)
        assert tab.troubles == []
        assert measured["overflow"] == 0
        assert measured["first"] == ["h1", "verdict", "nav"]
        assert measured["verdictBottom"] < 700
        # Every figure was decoded, and its 9 pt text is shown at 8 pt or more.
        assert len(measured["zooms"]) >= 3
        assert all(zoom and 8 / 9 < zoom < 1.5 for zoom in measured["zooms"])


def test_the_measurements_notice_a_faulty_page(visit, plain):
    (path := plain.with_name("faulty.html")).write_text('<img src="figures/cost.svg" width="900">')
    tab = visit(path, PHONE)
    assert tab.troubles
    assert tab.evaluate(MEASURE)["overflow"] > 0
