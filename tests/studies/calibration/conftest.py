import pytest

from tests.support.inline import inline_workers


@pytest.fixture
def inline(tmp_path_factory):
    with inline_workers(tmp_path_factory.mktemp("progress")):
        yield
