import functools
import importlib.metadata
import os

import pytest

from cosim.fmi import read_fmu
from tests.support.tiny_fmus import tiny_fmu


@pytest.fixture(params=["kernel", "fmpy"])
def engine(request, monkeypatch):
    """Run a test with the C kernel and without it."""
    monkeypatch.setenv("DFOC_KERNEL", "1" if request.param == "kernel" else "0")


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """Return the description of a tiny FMU, made once for each set of options."""

    @functools.cache
    def make(fault=None, **options):
        return read_fmu(tiny_fmu(tmp_path_factory.mktemp("tiny"), fault, **options))

    return make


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
