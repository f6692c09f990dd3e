"""An architecture that cannot serve a problem does not stop the others."""

import json

import pytest

import cosim
from tests.support.toy import toy

MEASURED = {
    "duration": 20,
    "sample_time": 2,
    "subsystems.a.uses.supply": "y",
    "controllers.primal.use_ki": 0.05,
    "controllers.peer": {"architecture": "peer"},
}


def test_the_others_run_and_the_reason_is_kept(tmp_path):
    comparison = cosim.run(toy(MEASURED))
    assert list(comparison.controllers) == ["dual", "primal"]
    assert "needs every use to be a known multiple" in comparison.skipped["peer"]
    assert not comparison.failures

    assert "needs every use" in cosim.save(comparison, tmp_path).read_text(encoding="utf-8")
    entries = json.loads((tmp_path / "summary.json").read_text())["controllers"]
    assert (entries["dual"]["skipped"], entries["peer"]["cost"]) == (None, None)
    assert entries["peer"]["skipped"] == cosim.load_results(tmp_path).skipped["peer"]


def test_alone_it_is_an_error():
    with pytest.raises(cosim.InputError, match=r"controllers\.peer: .* needs every use"):
        cosim.run(toy(MEASURED), only="peer")
