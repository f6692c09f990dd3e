"""What a search found, in words and rows, for the terminal, the report and a notebook alike."""

from collections.abc import Iterator

from cosim.master.metrics.measures import Measure, measure_of
from cosim.report.quantities import duration_text, labelled, listing, number, telling_digits
from cosim.report.requirement_wording import amount, demand, outcome
from cosim.report.tables import Rows
from cosim.report.verdict import Verdict
from cosim.studies.search.results import Score, Search
from cosim.studies.tuning import Tuning
from cosim.studies.validation.margins import DEAD_TIME, RUN_FAILED


def measures(tuning: Tuning, controller: str) -> dict[str, Measure]:
    """Return what each requirement of a searched controller measures."""
    search = tuning.searches[controller]
    names = search.start.requirements
    return {name: measure_of(tuning.scenario, name, search.units.get(name, "")) for name in names}


def score_table(tuning: Tuning, controller: str) -> Rows:
    """Return a header and rows that set the winner beside the starting gains."""
    scenario, search = tuning.scenario, tuning.searches[controller]
    scores, runs = (search.start, search.winner), search.demands.runs
    digits = telling_digits([(x.mean_cost or 0) / scenario.duration for x in scores])

    def cost(value: float | None) -> str:
        return "–" if value is None else number(value / scenario.duration, digits)

    def gain(value: float | None) -> str:
        return "–" if value is None else f"{100 * value:+z.3f}"

    rows = [
        ["Verdict", *("pass" if x.passed else "FAIL" for x in scores)],
        [f"Draws that pass, of {runs:,}", *(f"{x.passes:,}" for x in scores)],
        [labelled("Mean cost", scenario.cost_unit), *(cost(x.mean_cost) for x in scores)],
        [labelled("Nominal cost", scenario.cost_unit), *(cost(x.nominal_cost) for x in scores)],
    ]
    for name in search.start.mean_gain:
        rows.append([f"Mean gain over {name} [%]", *(gain(x.mean_gain[name]) for x in scores)])
        rows.append(
            [f"Nominal gain over {name} [%]", *(gain(x.nominal_gain[name]) for x in scores)]
        )
    for name, measure in measures(tuning, controller).items():
        cells = [
            "FAIL: " * (not met.passed) + amount(scenario, measure, met.worst)
            for met in (x.requirements[name] for x in scores)
        ]
        rows.append([f"Worst {name}", *cells])
    for case in search.start.margins:
        failed = (x.margins[case] for x in scores)
        cells = [f"FAIL: {listing(names)}" if names else "pass" for names in failed]
        rows.append([f"With {_margin(search, case)}", *cells])
    return ["", f"Start ({search.started_from})", "Winner"], rows


def _margin(search: Search, case: str) -> str:
    if case == DEAD_TIME:
        return f"{duration_text(search.demands.delay_margin)} more dead time"
    return f"{case} gains × {search.demands.gain_margin:g}"


def search_verdict(tuning: Tuning) -> Verdict:
    """Say for whom the search found gains that pass, and what stands in the others' way."""
    failed = [name for name, search in tuning.searches.items() if not search.score.passed]
    details = [line for name in tuning.searches for line in _details(tuning, name)]
    if failed:
        headline = (
            f"No gains that pass were found for {listing(failed)}. The scenario has the nearest."
        )
        return Verdict("mixed" if len(failed) < len(tuning.searches) else "bad", headline, details)
    search = next(iter(tuning.searches.values()))
    runs, margins = search.demands.runs, ", and at their margins" * bool(search.score.margins)
    return Verdict(
        "good",
        f"The gains of {listing(list(tuning.searches))} pass on {runs:,} fresh "
        f"draw{'s' * (runs > 1)}{margins}.",
        details,
    )


def _details(tuning: Tuning, name: str) -> Iterator[str]:
    search = tuning.searches[name]
    start, winner, origin = search.start, search.winner, f"its {search.started_from} gains"
    effort = f"{len(search.candidates):,} tunings in {search.runs:,} runs"
    if not search.score.passed:
        yield from _obstacles(tuning, name)
    elif not search.kept_start:
        yield f"{name}: the best of {effort} {_change(start, winner)} {origin}" + (
            "." if start.passed else ", which fail."
        )
    elif winner.passed:
        yield f"{name} keeps {origin}: none of {effort} did better."
    else:
        yield (
            f"{name} keeps {origin}, since the best of {effort} fails on the fresh draws. "
            "A larger --budget searches on more draws."
        )
    if search.score.passed and (known := search.chosen.fails):
        yield (
            f"{name} fails {listing(known)} on some of the search's own draws, so a longer "
            "validation may fail it."
        )
    for key, met in search.score.requirements.items():
        if met.runs_needed:
            yield f"To show {name}'s pass rate for {key} takes --runs {met.runs_needed}."


def _change(start: Score, winner: Score) -> str:
    if not start.mean_cost or winner.mean_cost is None:
        return "replaces"
    saving = 100 * (start.mean_cost - winner.mean_cost) / abs(start.mean_cost)
    return f"costs {number(abs(saving), 2)}\u00a0% {'less' if saving >= 0 else 'more'} than"


def _obstacles(tuning: Tuning, name: str) -> Iterator[str]:
    scenario, search, known = tuning.scenario, tuning.searches[name], measures(tuning, name)
    score, tried, runs = search.score, len(search.candidates), search.demands.runs
    for key, count in search.obstacles.items():
        margins = listing(
            [_margin(search, x) for x, y in score.margins.items() if key in y] or [""]
        )
        if key == RUN_FAILED:
            yield f"{name}'s run on the nominal plant stops with {margins}."
            continue
        met, measure = score.requirements[key], known[key]
        text = f"{key} stands in {name}'s way: "
        if met.runs_needed and not met.passed:
            text += f"{runs:,} draws are too few for its confidence."
        elif met.passed or met.worst is None:
            text += demand(scenario, key, measure)
            text += f" fails with {margins}." if met.passed else " has no value in any run."
        else:
            text += f"{outcome(scenario, key, measure, met.worst)}, and it fails in "
            text += f"{runs - met.passes:,} of {runs:,} draws."
        yield f"{text} {count or 'None'} of {tried:,} tunings met it on their own draws."
    if score.stopped:
        yield f"{len(score.stopped):,} of {name}'s runs did not finish, first {score.stopped[0]}"
