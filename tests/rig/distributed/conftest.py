import os

import pytest


@pytest.fixture(scope="module")
def quick_disk():
    """Spare the wait for the disk, where no power is cut."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda handle: None)
        yield
