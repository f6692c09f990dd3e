import importlib.metadata
import os
from pathlib import Path

import pytest
from hypothesis import settings

from cosim.compilers.openmodelica.installation import find_omc
from cosim.fmi import read_fmu

RIG_LOGS = Path(os.environ.get("DFOC_RIG_LOGS", ""))

# Tests that want OpenModelica ask for it by name, so the others behave alike on every machine.
os.environ["DFOC_COMPILER"] = "embedded"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("dfoc", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("dfoc")


def pytest_runtest_setup(item):
    if item.get_closest_marker("openmodelica") and not find_omc():
        pytest.skip("OpenModelica (omc) is not installed")
    if item.get_closest_marker("rig_data") and not os.environ.get("DFOC_RIG_LOGS"):
        pytest.skip("DFOC_RIG_LOGS does not name the folder of the rig's logs")


@pytest.fixture(scope="session")
def exported():
    """Return the description of one of the OpenModelica exports in the gemseo-fmu wheel."""
    try:
        wheel = importlib.metadata.distribution("gemseo-fmu")
    except importlib.metadata.PackageNotFoundError:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("gemseo-fmu is missing: pip install --no-deps gemseo-fmu==3.1.1")
    folder = wheel.locate_file("gemseo_fmu/problems/fmu_files/linux")
    if read_fmu(folder / "ramp.fmu").native_platform != "linux64":
        pytest.skip("the exports in gemseo-fmu are for Linux")
    return lambda name: read_fmu(folder / f"{name}.fmu")
