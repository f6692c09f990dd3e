"""A run keeps its faults and modes, and its report shades them."""

import cosim
from cosim.report.comparison_charts import comparison_charts
from cosim.report.fault_marks import mode_table
from cosim.studies.comparison import write_comparison
from tests.support.toy import toy


def test_a_drawn_fault_and_its_hold_are_kept_and_shaded_on_their_own_unit(tmp_path):
    settings = {
        "duration": 200,
        "sample_time": 2,
        "find_optimum": False,
        "faults.gap": {"target": "b.y", "kind": "missing", "start": 10, "end": 120},
        "uncertainty": {"faults.gap.start": {"choice": [40]}},
        "draw": 0,
    }
    comparison = cosim.run(toy(settings), only=["primal"], workers=1)
    write_comparison(comparison, tmp_path)
    for result in (comparison, cosim.load_results(tmp_path)):
        # Held at the eleventh sample without a reading, and back at the fifth with one.
        modes = [(x.time, x.unit, x.mode, x.reason) for x in result.controllers["primal"].modes]
        assert modes == [(60, "b", "held", "b.y is missing"), (128, "b", "active", "")]
        assert mode_table(result)[1] == [["primal", "b", "held", "60 s", "128 s", "b.y is missing"]]
        spans = {
            panel.title: [(span.start, span.end, span.label) for span in panel.spans]
            for chart in comparison_charts(result)
            for panel in chart.panels
        }
        assert spans["b.u"] == [(40, 120, "b.y missing"), (60, 128, "held")]
        assert spans["supply.use"] == [(40, 120, "b.y missing"), (60, 128, "a unit held")]
        assert spans["a.u"] == []
