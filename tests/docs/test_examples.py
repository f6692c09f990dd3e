"""Every example in the manual runs, a page at a time, in an empty folder.

A block whose first line is a comment with a file name is saved as that file. A `python` block is
run, and so is each `$ dfoc` line of a `console` block. A line says so if its status is not 0.
"""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support.command import ROOT, dfoc, environment

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.(?:toml|mo|py|csv))\b")
PAGES = [
    page
    for page in sorted(ROOT.glob("docs/*.md"))
    if re.search("^```(console|python)$", page.read_text(encoding="utf-8"), re.MULTILINE)
]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(x, id=x.stem, marks=[pytest.mark.lengthy] * (x.stem == "tutorial"))
        for x in PAGES
    ],
)
def test_the_examples_run(page, tmp_path):
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := FILE_NAME.match(text):
            (tmp_path / named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            run_python(text, tmp_path)
        elif language == "console":
            for line in re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.MULTILINE):
                program, *arguments = shlex.split(line, comments=True)
                assert program == "dfoc", f"put this in an sh block, which is not run: {line}"
                status = re.search(r"# exits with (\d)", line)
                dfoc(*arguments, cwd=tmp_path, status=int(status[1]) if status else 0)


def run_python(code, folder):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
