"""The finding on a unit that was held."""

from cosim.master.metrics.holds import hold_findings
from cosim.master.runtime.supervision import ModeChange


def test_a_hold_whose_reason_changes_is_one_hold():
    changes = [
        ModeChange(10, "a", "held", "a.u does not follow its commands"),
        ModeChange(14, "a", "held", "a.y is frozen"),
        ModeChange(30, "a", "active", ""),
        ModeChange(50, "a", "held", "it is in manual"),
    ]
    (finding,) = hold_findings(changes, 56)
    assert "from t = 10 s to 30 s, because a.u does not follow" in finding.message
    assert "1 more time(s), for 26 s in all" in finding.message
