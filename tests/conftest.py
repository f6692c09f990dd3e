import os
from pathlib import Path

import pytest
from hypothesis import settings

from cosim.compilers.openmodelica.installation import find_omc

RIG_LOGS = Path(__file__).parents[2] / "shared" / "data" / "rig"

# Tests that want OpenModelica ask for it by name, so the others behave alike on every machine.
os.environ["DFOC_COMPILER"] = "embedded"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("dfoc", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("dfoc")


def pytest_runtest_setup(item):
    if item.get_closest_marker("openmodelica") and not find_omc():
        pytest.skip("OpenModelica (omc) is not installed")
    if item.get_closest_marker("rig_data") and not RIG_LOGS.is_dir():
        pytest.skip("the rig's logs are not in ../shared/data/rig")
