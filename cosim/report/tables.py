"""Results as rows of text, for the terminal and the report alike."""

from cosim.report.quantities import integral_scale, labelled, number, telling_digits, time_scale
from cosim.report.scores import baseline, scores
from cosim.studies.comparison import Comparison

Rows = tuple[list[str], list[list[str]]]
"""A header, whose headings hold line breaks to stay narrow, and the rows."""


def comparison_table(comparison: Comparison) -> Rows:
    """Return a header and a row for each controller."""
    scenario, scored, naive = comparison.scenario, scores(comparison), baseline(comparison)
    digits = telling_digits([score.mean_cost for score in scored.values()])
    columns = {
        labelled("Mean cost", scenario.cost_unit, "\n"): {
            name: number(score.mean_cost, digits) for name, score in scored.items()
        }
    }
    if naive and len(scored) > 1:
        reference = scored[naive].mean_cost
        columns[labelled(f"Gain over\n{naive}", "%" if reference else scenario.cost_unit)] = {
            name: "–" if name == naive else _gain(score.mean_cost, reference)
            for name, score in scored.items()
        }
    for key, resource in scenario.resources.items():
        total = integral_scale(resource.unit, scenario.duration)
        columns[labelled(f"Peak {key}\nviolation", resource.unit, "\n")] = {
            name: number(score.peak[key]) for name, score in scored.items()
        }
        columns[labelled(f"Integrated {key}\nviolation", total.unit, "\n")] = {
            name: number(score.integral[key] / total.seconds) for name, score in scored.items()
        }
    for key in dict.fromkeys(key for score in scored.values() for key in score.local):
        columns[f"Peak {key}\nviolation\n(local)"] = {
            name: number(score.local[key]) for name, score in scored.items()
        }
        runs, clock = comparison.controllers, time_scale(scenario.duration)
        for heading, unit, field in (
            (f"Time in {key}\nviolation", clock.unit, "constraint_violation_time"),
            (f"Integrated {key}\nviolation", f"× {clock.unit}", "constraint_violation_integral"),
        ):
            if all(getattr(runs[name], field) for name in scored):  # older results have none
                columns[f"{heading}\n[{unit}]"] = {
                    name: number(
                        bool(score.local[key]) * getattr(runs[name], field)[key] / clock.seconds
                    )
                    for name, score in scored.items()
                }
    failed = ["failed", *["–"] * (len(columns) - 1)]
    rows = [
        [name, *([cells[name] for cells in columns.values()] if name in scored else failed)]
        for name in comparison.controllers
    ]
    return ["Controller", *columns], rows


def _gain(cost: float, reference: float) -> str:
    """Positive is better, whatever the sign of the costs."""
    gain = (reference - cost) * (100 / abs(reference) if reference else 1)
    return f"{gain:+z.2f}" if reference and abs(gain) < 1e5 else f"{gain:+.3g}"
