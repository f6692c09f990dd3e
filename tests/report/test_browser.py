"""The report as headless Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import cosim

LAPTOP, PHONE = 1280, 390

# A window cannot be as narrow as a phone, so each page gets a frame. No script may run in those.
FRAME = '<iframe sandbox="allow-same-origin" name="{}" src="{}" width="{}" height="700"></iframe>'
MEASURE = """<pre></pre><script>
function measure(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const links = all("[src], [srcset], [href]").map(tag => tag.src || tag.srcset || tag.href);
  const loaded = frame.contentWindow.performance.getEntriesByType("resource").map(r => r.name);
  return {
    outside: [...links, ...loaded].filter(address => !address.startsWith("data:")),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    tableOverflow: all(".scroll").map(box => box.scrollWidth - box.clientWidth),
    first: all("body > *").slice(0, 2).map(tag => tag.classList[0] || tag.localName),
    verdictBottom: page.querySelector(".verdict")?.getBoundingClientRect().bottom,
    zooms: all("img").map(image => image.width / image.naturalWidth),
  };
}
onload = () => document.querySelector("pre").textContent = JSON.stringify(Object.fromEntries(
  [...document.querySelectorAll("iframe")].map(frame => [frame.name, measure(frame)])));
</script>"""
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--hide-scrollbars"),
    *("--allow-file-access-from-files", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"),
]


@pytest.fixture(scope="module")
def measured(made_up, awkward_report, tmp_path_factory):
    chromium = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    folder = tmp_path_factory.mktemp("browser")
    runs = {"naive": {}, "override": {"cost": -515.235, "gas.use": 7.5487}, "exchange": {}}
    pages = {"plain": cosim.save(made_up(runs), folder), "awkward": awkward_report}
    pages["faulty"] = folder / "faulty.html"
    pages["faulty"].write_text('<!doctype html><img src="figures/cost.svg" width="900">')
    frames = [
        FRAME.format(f"{name} {width}", path.as_uri(), width)
        for name, path in pages.items()
        for width in (LAPTOP, PHONE)
    ]
    harness = folder / "harness.html"
    harness.write_text("".join(frames) + MEASURE)
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [chromium, *FLAGS, *as_root, f"--user-data-dir={folder}/profile", harness.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=180).stdout
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
@pytest.mark.parametrize("name", ["plain", "awkward"])
def test_the_report_is_whole_legible_and_leads_with_the_verdict(measured, name, width):
    page = measured[f"{name} {width}"]
    assert page["outside"] == []
    assert page["overflow"] == 0
    assert page["first"] == ["h1", "verdict"]
    assert page["verdictBottom"] < 700
    # Every figure was decoded, and its 9 pt text is shown at 8 pt or more.
    assert len(page["zooms"]) >= 3
    assert all(zoom and 8 / 9 < zoom < 1.5 for zoom in page["zooms"])


def test_one_resources_table_needs_no_scrolling_on_a_phone(measured):
    assert measured[f"plain {PHONE}"]["tableOverflow"] == [0]


def test_the_measurements_notice_a_faulty_page(measured):
    page = measured[f"faulty {PHONE}"]
    assert page["outside"]
    assert page["overflow"] > 0
