"""Findings travel from a job to the summary and the report. Expected values are counted by hand."""

import json
from dataclasses import replace

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.metrics.findings import Finding, finding_lines, summarised
from cosim.master.metrics.meters import Totals
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job
from cosim.report.verdict import comparison_verdict
from tests.report.conftest import made_up
from tests.support.toy import toy


def test_a_failed_run_keeps_the_findings_of_inspectors_but_not_of_meters(tmp_path):
    class Grumbler(Totals):
        def findings(self, row):
            return [Finding("metered", None, None, "seen")]

    def inspect(system, row):
        return [Finding("inspected", None, "a", f"row {row}")]

    cost = {"duration": 3, "subsystems.a.cost": "(y - 5)^2 + sqrt(k)"}
    sound, broken = (toy(cost | {"subsystems.a.constants.k": k}) for k in (1, -1))
    progress = ProgressRecord(tmp_path, create=True)
    progress.reset()
    job = Job(
        assemble(sound), "dual", [Run(0, sound), Run(1, broken)], False, [Grumbler], [inspect]
    )
    finished, failed = job(progress)
    assert [finding.kind for finding in finished.findings] == ["inspected", "metered"]
    assert failed.failure
    assert failed.findings == (Finding("inspected", "dual", "a", "row 1"),)


def test_a_fleet_is_summarised_for_each_kind():
    many = [Finding("cold", "dual", f"h{i}", f"h{i} is cold.") for i in range(1500)]
    other = Finding("hot", "dual", "h9", "h9 is hot.")
    *first, rest, last = summarised([*many, other])
    assert (first, last, rest.unit) == (many[:3], other, None)
    assert rest.message == (
        "1,497 more findings of this kind, for h3, h4, h5, h6, h7 and 1,492 other units."
    )


def test_controllers_that_share_a_message_share_its_line():
    findings = [Finding("k", name, None, "Same.") for name in ("dual", "primal")]
    lines = finding_lines([Finding("k", None, None, "All."), *findings])
    assert lines == ["All.", "dual, primal: Same."]


def test_findings_are_saved_and_those_of_the_winner_spoil_the_verdict(tmp_path):
    sound = made_up({"dual": {"cost": -110}, "primal": {}}, settings={"duration": 50})
    for name, tone in [("primal", "good"), ("dual", "mixed"), (None, "mixed")]:
        comparison = replace(
            sound, findings=[Finding("off_optimum", name, "well1", "It is <off>.")]
        )
        assert comparison_verdict(comparison).tone == tone
    page = cosim.save(comparison, tmp_path).read_text(encoding="utf-8")
    assert page.index("It is &lt;off&gt;.") < page.index("<table")
    assert json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["findings"] == [
        {"kind": "off_optimum", "controller": None, "unit": "well1", "message": "It is <off>."}
    ]
    assert cosim.load_results(tmp_path).findings == comparison.findings
