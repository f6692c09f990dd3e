"""The parts of a self-contained HTML page. Each escapes the plain text that it is given."""

import re
from base64 import b64encode
from collections.abc import Collection, Mapping, Sequence
from html import escape, unescape
from importlib import resources
from pathlib import Path
from typing import NewType

from cosim.report import embedding
from cosim.report.charts import Chart
from cosim.report.drawing import NARROW, WIDE, svg
from cosim.report.verdict import Verdict
from cosim.scenario import Scenario
from cosim.studies.summary import Provenance

Html = NewType("Html", str)
"""Markup that is safe to put on a page."""

_PHONE = "screen and (max-width: 640px)"  # as in page.css
_HEADING = re.compile("<h2>(.*?)</h2>", re.DOTALL)
_FEWEST_LISTED = 3  # sections
_HOW_TO_EXPLORE = (
    "Drag across a plot to zoom, and double-click to zoom out. Point at it for its values. "
    "Click a name in a legend to hide it, or double-click to see it alone."
)


def document(title: str, parts: Sequence[Html]) -> str:
    """Return a whole page. Its table of contents follows the first part, which is the verdict."""
    lead, *others = parts
    body, contents = _with_contents("\n".join(others))
    if embedding.has_plots(body):
        contents += f'<p class="note explore">{_HOW_TO_EXPLORE}</p>'
        body += embedding.scripts()
    style = resources.files("cosim.report").joinpath("page.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en-GB">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',  # or a browser asks the server for one
            f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            lead,
            contents,
            body,
            "</body>\n</html>\n",
        ]
    )


def _with_contents(body: str) -> tuple[str, str]:
    """Return the body with an anchor at each section, and the links to them."""
    links: dict[str, str] = {}

    def anchored(heading: re.Match[str]) -> str:
        name = "-".join(re.findall(r"\w+", unescape(heading[1]).lower())) or "section"
        while name in links:
            name += "-"
        links[name] = f'<li><a href="#{name}">{heading[1]}</a></li>'
        return f'<h2 id="{name}">{heading[1]}</h2>'

    body = _HEADING.sub(anchored, body)
    contents = f'<nav aria-label="Contents"><ol>{"".join(links.values())}</ol></nav>'
    return body, contents if len(links) >= _FEWEST_LISTED else ""


def banner(verdict: Verdict) -> Html:
    """Return the verdict, to lead a page."""
    sentences = paragraph(verdict.headline)
    if verdict.details:
        sentences = Html(sentences + paragraph(" ".join(verdict.details)))
    return Html(f'<section class="verdict {verdict.tone}">{sentences}</section>')


def section(title: str, parts: Sequence[Html]) -> Html:
    """Return parts under a heading, or nothing if they are all empty."""
    body = "\n".join(filter(None, parts))
    return Html(body and f"<section>\n<h2>{escape(title)}</h2>\n{body}\n</section>")


def folded(title: str, part: Html, *, shown: bool = False) -> Html:
    """Return a part that stays hidden until the reader asks for it, unless it starts `shown`."""
    return Html(f"<details{' open' * shown}><summary>{escape(title)}</summary>\n{part}\n</details>")


def paragraph(text: str) -> Html:
    return Html(text and f"<p>{_prose(text)}</p>")


def note(text: str) -> Html:
    return Html(f'<p class="note">{_prose(text)}</p>')


def bullets(items: Sequence[str]) -> Html:
    body = "".join(f"<li>{_prose(item)}</li>" for item in items)
    return Html(body and f"<ul>{body}</ul>")


def _prose(text: str) -> str:
    """Messages also serve the terminal, where a command or a key stands in backticks."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    *,
    colours: Mapping[str, str] | None = None,
    good: Collection[str] = (),
    bad: Collection[tuple[str, int]] = (),
) -> Html:
    """Return a table of numbers whose first column names the rows.

    By those names, `colours` gives swatches, `good` marks rows, and `bad` marks (name, column).
    """
    headings = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in header)
    lines = []
    for name, *cells in rows:
        colour = (colours or {}).get(name)
        swatch = f'<i class="swatch" style="background: {escape(colour)}"></i>' if colour else ""
        lines.append('<tr class="good">' if name in good else "<tr>")
        lines.append(f'<th scope="row">{swatch}{escape(name)}</th>')
        for column, cell in enumerate(cells, start=1):
            lines.append('<td class="bad">' if (name, column) in bad else "<td>")
            lines.append(f"{escape(cell)}</td>")
        lines.append("</tr>\n")
    return Html(
        f'<div class="scroll"><table>\n<thead><tr>{headings}</tr></thead>\n'
        f"<tbody>\n{''.join(lines)}</tbody></table></div>"
    )


def figure(chart: Chart, folder: Path) -> Html:
    """Draw a chart at both widths, write those to `folder`/figures, and return them embedded.

    Where scripts run and the screen is wide, an interactive plot takes their place.
    """
    (folder / "figures").mkdir(exist_ok=True)
    addresses = []
    for suffix, width in (("", WIDE), ("-narrow", NARROW)):
        drawing = svg(chart, width)
        (folder / "figures" / f"{chart.name}{suffix}.svg").write_text(drawing, encoding="utf-8")
        addresses.append(f"data:image/svg+xml;base64,{b64encode(drawing.encode()).decode()}")
    wide, narrow = addresses
    shows = escape(f"{chart.title}: {', '.join(panel.title for panel in chart.panels)}")
    return Html(
        f"<figure><figcaption>{escape(chart.caption)}</figcaption>\n"
        f'<picture><source media="{_PHONE}" srcset="{narrow}">\n'
        f'<img alt="{shows}" src="{wide}"></picture>\n{embedding.plot(chart)}</figure>'
    )


def provenance(scenario: Scenario, origin: Provenance, command: str) -> Html:
    """Return the section that says what produced a result, and how to repeat it."""
    facts = [
        ("Seed", str(scenario.seed)),
        ("Versions", ", ".join(f"{name} {version}" for name, version in origin.versions.items())),
        ("Compiler", origin.compilers),
        *((model, f"SHA-256 {fmu['sha256']}") for model, fmu in origin.fmus.items()),
        *((f"Time of {signal}", str(time)) for signal, time in origin.times.items()),
    ]
    listed = "".join(f"<dt>{escape(term)}</dt><dd>{escape(fact)}</dd>" for term, fact in facts)
    repeat = paragraph("To repeat this, in the folder that holds this report:")
    return section(
        "Provenance", [Html(f"<dl>{listed}</dl>"), repeat, Html(f"<pre>{escape(command)}</pre>")]
    )
