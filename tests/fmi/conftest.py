import functools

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
