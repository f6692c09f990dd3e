import tempfile

import pytest


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, with an empty folder `tmp` beside it for temporary files."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("DFOC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path / "cache"


@pytest.fixture(
    scope="module",
    params=["embedded", pytest.param("openmodelica", marks=pytest.mark.openmodelica)],
)
def compiler(request):
    return request.param
