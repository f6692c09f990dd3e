"""A validation counts the findings that `run` would give."""

import json

import numpy as np
import pytest

import cosim
from cosim.studies.validation import batching
from tests.support.toy import toy

GAIN, END = "subsystems.b.plant.parameters.gain", "faults.gap.end"
STUDY = {
    "duration": 100,
    "controllers.dual": False,
    "faults.gap": {"target": "c.y", "kind": "missing", "start": 50, "end": 55},
    # A filter's gain is 1, and a unit is held after ten samples without a reading.
    "uncertainty": {GAIN: {"choice": [1, 1.5]}, END: {"uniform": [52, 70]}},
    "requirements.limit": {"kind": "peak_violation", "max": 0},
}


def test_findings_are_counted_through_an_interrupt_and_change_no_verdict(tmp_path, monkeypatch):
    def interrupt(_):
        if list((tmp_path / "kept").glob("*.npz")):
            raise KeyboardInterrupt

    monkeypatch.setattr(batching, "_MOST_UNITS", 12)
    arguments = {"runs": 12, "workers": 1, "resume": tmp_path / "kept"}
    with pytest.raises(KeyboardInterrupt):
        cosim.validate(toy(STUDY), **arguments, progress=interrupt)
    validation = cosim.validate(toy(STUDY), **arguments)
    wrong, held = (
        np.flatnonzero(validation.draws[GAIN] == 2),
        np.flatnonzero(validation.draws[END] > 60),
    )
    assert 0 < len(wrong) < 12
    assert 0 < len(held) < 12
    assert [(x.kind, x.controller, x.unit, x.runs, x.run) for x in validation.findings] == [
        ("filter_mismatch", "primal", "b", len(wrong), wrong[0]),
        ("unit_held", "primal", "c", len(held), held[0]),
    ]
    assert validation.passed

    page = cosim.save(validation, tmp_path / "out").read_text()
    assert page.index(f"filter_mismatch: primal in {len(wrong)} of 12 runs") < page.index("<table>")
    first = json.loads((tmp_path / "out" / "summary.json").read_text())["findings"][0]
    assert "b.y reads" in first["message"]
    assert first["command"] == f"dfoc run scenario.toml --draw {wrong[0]} --only primal"
    assert cosim.load_results(tmp_path / "out").findings == validation.findings
