"""The manual is held to the schema, the commands and the public names."""

import doctest
import inspect
import re

import pytest
import typer.main

import controllers
import cosim
from cosim.cli import app
from tests.docs import docstrings, reference
from tests.support.command import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_the_key_reference_is_the_schemas():
    assert text(reference.PAGE) == reference.render(), "run: python -m tests.docs.reference"


def test_the_command_reference_has_exactly_the_commands_and_options():
    commands = typer.main.get_command(app).commands
    page = text("docs/commands.md")
    assert set(re.findall(r"`dfoc (\w+)", page)) == set(commands)
    assert set(re.findall(r"`dfoc rig (\w+)", page)) == set(commands["rig"].commands)
    every = [*commands.values(), *commands["rig"].commands.values()]
    options = {name for item in every for p in item.params for name in p.opts}
    assert set(re.findall(r"`(--[\w-]+)", page)) == {x for x in options if x.startswith("--")}


@pytest.mark.parametrize("package", [cosim, controllers])
def test_every_public_name_is_in_the_python_reference(package):
    named = set(re.findall(r"`(\w+)", text("docs/python.md")))
    assert set(package.__all__) <= named
    assert all(getattr(package, name).__doc__ for name in package.__all__)


@pytest.mark.parametrize("name", docstrings.PUBLIC)
def test_help_describes_every_argument_and_has_an_example(name):
    item = docstrings.PUBLIC[name]
    described = set(re.findall(r"^    (\w+): \S", inspect.getdoc(item), re.MULTILINE))
    assert docstrings.arguments(item) <= described
    assert "\nExample:\n    >>> " in inspect.getdoc(item)
    for example in doctest.DocTestParser().get_examples(item.__doc__):
        compile(example.source, name, "single")


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"docs/[\w-]+\.md", text("README.md")))
    assert listed == {f"docs/{page.name}" for page in PAGES[1:]}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)# ]*)#?([^) ]*)\)", text(page)):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
