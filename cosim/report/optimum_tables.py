"""A comparison against the true optimum and the requirements, for the terminal and the report."""

from cosim.report.quantities import labelled, listing, number, quantity, time_scale
from cosim.report.requirement_wording import amount, demand
from cosim.report.tables import Rows
from cosim.scenario.schema.validation import SETTLING_BAND
from cosim.studies.comparison import Comparison

_LARGEST_SHARE = 10  # a loss of more times the optimum's cost says nothing as a percentage


def optimum_table(comparison: Comparison) -> Rows:
    """Return a row for each run that finished, if the optimum is known at all."""
    scenario, least = comparison.scenario, comparison.optimum.cost
    runs = {name: run for name, run in comparison.controllers.items() if run.cost is not None}
    losses = {name: run.loss for name, run in runs.items() if run.loss is not None}
    clock = time_scale(scenario.duration)
    columns = {
        labelled("Mean loss", scenario.cost_unit, "\n"): {
            name: number(loss / scenario.duration) for name, loss in losses.items()
        },
        "Loss\n[%]": {
            name: number(100 * loss / abs(least), 2)
            for name, loss in losses.items()
            if least and abs(loss) < _LARGEST_SHARE * abs(least)
        },
        "Distance at the end\n[% of range]": {
            name: f"{100 * run.distance:.2f}"
            for name, run in runs.items()
            if run.distance is not None
        },
        f"Settling time\n[{clock.unit}]": {
            name: number(run.settling_time / clock.seconds)
            for name, run in runs.items()
            if run.settling_time is not None
        },
    }
    columns = {heading: cells for heading, cells in columns.items() if cells}
    rows = [[name, *(cells.get(name, "–") for cells in columns.values())] for name in runs]
    return ["Controller", *columns], rows if columns else []


def optimum_text(comparison: Comparison) -> str:
    """Say what the optimum costs or why that is not known, and how far to trust it."""
    scenario, optimum = comparison.scenario, comparison.optimum
    if optimum.cost is None:
        why = optimum.failure  # results of the first release have neither
        return f"No loss is given, since the true optimum is not known: {why}" if why else ""
    text = "The true optimum has a mean cost of "
    text += quantity(optimum.cost / scenario.duration, scenario.cost_unit, 6)
    losses = [abs(run.loss) for run in comparison.controllers.values() if run.loss is not None]
    if optimum.cost_error and optimum.cost_error > min(losses, default=0.0) / 20:
        text += f", give or take {number(optimum.cost_error / scenario.duration, 1)}"
    return (
        f"{text}. It is the plants' best steady state for the signals of each moment. While "
        "they have not settled it is a reference and no bound, so a loss can be negative."
    )


OPTIMUM_TERMS = (
    "Loss = cost − the optimum's. The distance is that of the furthest input, averaged over the "
    "last tenth of the run. The settling time runs from the optimum's last move until every input "
    f"stays within {100 * SETTLING_BAND:g} % of its range from it; a dash means that they do not."
)


def compliance_table(comparison: Comparison) -> Rows:
    """Return a row for each controller to which a requirement applies."""
    runs = {name: run.requirements for name, run in comparison.controllers.items()}
    names = [name for name in comparison.measures if any(name in own for own in runs.values())]

    def cell(controller: str, name: str) -> str:
        if (result := runs[controller].get(name)) is None:
            return "–"
        value = amount(comparison.scenario, comparison.measures[name], result.value)
        return value if result.met else "FAIL" if result.value is None else f"FAIL {value}"

    rows = [[name, *(cell(name, key) for key in names)] for name, own in runs.items() if own]
    return ["Controller", *names], rows


def requirement_lines(comparison: Comparison) -> list[str]:
    """Return what each requirement asks."""
    scenario, measures = comparison.scenario, comparison.measures
    return [f"{name}: {demand(scenario, name, measure)}" for name, measure in measures.items()]


def compliance_text(comparison: Comparison) -> str:
    """Say what one run can show, and which requirements it could not be held to."""
    text = "These are single runs."
    if left := [
        name for name in comparison.scenario.requirements if name not in comparison.measures
    ]:
        text += f" They cannot show {listing(left)}."
    return f"{text} `dfoc validate` judges the requirements over the uncertainty."
