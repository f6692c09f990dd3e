"""A user's own controllers.py, beside the script that imports dfoc."""

import subprocess
import sys

import pytest

from tests.support.command import environment
from tests.support.toy import TOY

STUDY = f"""
import cosim
scenario = cosim.load_scenario({str(TOY)!r}, {{"duration": 5}})
assert not cosim.run(scenario, only="dual", workers=1).failures
"""


def run(folder, script):
    (folder / "study.py").write_text(script)
    command = [sys.executable, "study.py"]
    done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize(
    ("file", "script"),
    [
        ("controllers.py", STUDY),
        ("controllers/__init__.py", "import controllers, cosim.scenario; assert controllers.KP"),
    ],
)
def test_dfoc_works_and_names_the_clash_once(tmp_path, file, script):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("KP = 2.0")
    said = run(tmp_path, script)
    assert said.count("Rename yours") == 1
    assert str(tmp_path.resolve() / file.removesuffix("/__init__.py")) in said


@pytest.mark.parametrize("script", ["import cosim", "import controllers, cosim"])
def test_a_plain_folder_of_that_name_is_no_clash(tmp_path, script):
    (tmp_path / "controllers").mkdir()
    assert run(tmp_path, script) == ""
