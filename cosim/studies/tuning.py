"""Deriving or searching the gains of a scenario's controllers, and saving the result."""

import csv
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple, dataclass, field, fields
from pathlib import Path
from typing import Any

from controllers.tuning.design import TimeScales
from cosim.arguments import plain
from cosim.errors import DfocWarning, InputError
from cosim.files import scenario_destination
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.pool import Workers
from cosim.master.tasks.jobs import Progress
from cosim.scenario import Scenario, load_scenario
from cosim.scenario.controller_settings import (
    ControllerSettings,
    all_settings,
)
from cosim.scenario.loading import scenario_text
from cosim.studies.csv_tables import damaged, inert, read_records
from cosim.studies.derivation import SEPARATION, Tuner, with_gains
from cosim.studies.folders import staged_results
from cosim.studies.gain_sheet import LoopGain, list_gains
from cosim.studies.preparation import ScenarioLike, as_scenario, check_controllers, with_controllers
from cosim.studies.result import Result
from cosim.studies.search.plan import Demands
from cosim.studies.search.results import Search
from cosim.studies.search.storage import read_searches, summary_of, write_candidates
from cosim.studies.search.study import search_gains
from cosim.studies.summary import Provenance, write_summary
from cosim.studies.time_scales import time_scales

_HEADER = "# Tuned by dfoc, and yours to edit: only --force replaces it.\n"
_FAILED = "# The gains of {} FAIL a requirement or a margin. The search found none that pass.\n"


@dataclass(frozen=True, repr=False)
class Tuning(Result):
    """Derived or searched gains, and the scenario that has them.

    Attributes:
        scenario: The scenario with the new gains, ready to run.
        gains: Each gain of each loop of the tuned controllers, per second and per sample.
        time_scales: By tuned controller: the closed-loop time constants that the gains give.
        separation: The separation of time scales that was asked for.
        provenance: The versions and FMUs that produced it.
        searches: By searched controller: the `start` and the `winner` on fresh draws, all
            `candidates`, and the requirements that are `obstacles`. Empty without a search.

    Example:
        >>> tuning = cosim.tune("gas-lift", only=["dual"])
        >>> comparison = cosim.run(tuning.scenario, only=["dual"])
    """

    scenario: Scenario
    gains: list[LoopGain]
    time_scales: dict[str, TimeScales]
    separation: float
    provenance: Provenance
    searches: dict[str, Search] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """False if searched gains fail a requirement or a margin. Derived ones are not judged."""
        return all(search.score.passed for search in self.searches.values())


def tune(
    scenario: ScenarioLike,
    *,
    only: Sequence[str] | None = None,
    separation: float = SEPARATION,
    workers: int | None = None,
    search: bool = False,
    budget: int | None = None,
    runs: int | None = None,
    gain_margin: float | None = None,
    delay_margin: float | None = None,
    filters: bool = False,
    scheduler: str | None = None,
    resume: str | Path | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Derive the controllers' gains from the estimators' models, in place of any that they have.

    With `search`, go on to the gains of least mean cost that meet the scenario's requirements over
    its uncertainty. The result depends neither on the workers nor on an interrupt. Check `passed`.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one.
        only: The controllers to tune; the others stay as they are. Default: all.
        separation: How many times slower than the slowest local loop the coordinator is to be; at
            least 1.
        workers: The most worker processes to use. One is enough without a search.
        search: Whether to search. The arguments below are for that.
        budget: The most runs to search with, for each controller. Default: 2,000.
        runs: The fresh draws on which the winner and the start are then judged. Default: 100.
        gain_margin: The factor on each layer's gains with which the nominal plant must still meet
            the requirements. Default: 1.5.
        delay_margin: The further dead time with which it must, in seconds. Default: half the
            longest `delay`, and at least a sample.
        filters: Also search the filters' process noise, for a single controller.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        resume: A folder that keeps the finished runs. A later call skips those.
        progress: Called now and then with the finished share, from 0 to 1.

    Raises:
        InputError: If a unit has no model, is unstable or has a cost that is not convex, or if none
            of the controllers is of a built-in architecture with gains.

    Example:
        >>> tuning = cosim.tune("gas-lift", only=["dual"], separation=8)
        >>> price_gain = tuning.scenario.controllers["dual"].price_ki
    """
    separation = plain(separation)
    if not 1 <= separation <= 1000:
        raise InputError(f"--separation: must be from 1 to 1000, not {separation:g}. Try 5.")
    scenario = as_scenario(scenario)
    if search:
        demands = Demands.checked(scenario, budget, runs, gain_margin, delay_margin, filters)
        with Workers(workers, timeout=scenario.timeout) as pool:
            assembly, searches = search_gains(
                scenario, only, demands, separation, pool, scheduler, resume, progress
            )
            scales = time_scales(assembly, Tuner(assembly, pool))
        gains = [gain for name in searches for gain in list_gains(assembly, name)]
        scales, provenance = {name: scales[name] for name in searches}, Provenance.of(assembly)
        return Tuning(assembly.scenario, gains, scales, separation, provenance, searches)
    for_a_search = {
        "--budget": budget,
        "--runs": runs,
        "--gain-margin": gain_margin,
        "--delay-margin": delay_margin,
        "--filters": filters or None,
        "--scheduler": scheduler,
    }
    if given := [option for option, value in for_a_search.items() if value is not None]:
        raise InputError(f"{given[0]}: does nothing without --search. Add that.")
    return _derived(scenario, only, separation, workers)


def _derived(
    scenario: Scenario, only: Sequence[str] | None, separation: float, workers: int | None
) -> Tuning:
    chosen = all_settings(with_controllers(scenario, only))
    if not (names := [item.name for item in chosen if item.description.rule]):
        raise InputError(
            f"{scenario.origin}: controllers: dfoc has no tuning rules for "
            f"{', '.join(item.name for item in chosen)}: rto has no gains, and a plug-in needs a "
            "`description` with a `rule`. Choose another architecture."
        )
    for item in chosen:
        if item.spec.architecture == "custom" and item.name not in names:
            message = f"{item.name} is a plug-in with no tuning rule, so it stays as it is."
            warnings.warn(message, DfocWarning, stacklevel=3)
    assembly = assemble(scenario)
    with Workers(workers, timeout=scenario.timeout) as pool:
        tuner = Tuner(assembly, pool)
        assembly, scales = with_gains(assembly, tuner, names, separation=separation, afresh=True)
        check_controllers(assembly, pool, names)
    gains = [gain for name in names for gain in list_gains(assembly, name)]
    return Tuning(assembly.scenario, gains, scales, separation, Provenance.of(assembly))


def save_tuning(tuning: Tuning, out: Path, force: bool, page: Callable[[Path], str]) -> Path:
    """Write a tuning into a folder, or as a .toml file with a table. Return the scenario.

    `page` makes the report of a search, given a folder for its figures.
    """
    scenario = scenario_destination(out)
    with staged_results(scenario.parent, tuning.scenario, force=force) as stage:
        if scenario == out:
            _write_gains(tuning, stage / f"{out.stem}-gains.csv")
        else:
            _write_gains(tuning, stage / "gains.csv")
            write_summary(stage, "tune", tuning.scenario, tuning.provenance, _findings(tuning))
        if tuning.searches:
            with tempfile.TemporaryDirectory(prefix="dfoc-figures-") as aside:
                html = page(Path(aside) if scenario == out else stage)
            (stage / report_of(out).name).write_text(html, encoding="utf-8")
            if scenario != out:
                write_candidates(tuning.searches, stage)
        failed = [name for name, search in tuning.searches.items() if not search.score.passed]
        text = (
            _HEADER
            + "".join(_FAILED.format(name) for name in failed)
            + scenario_text(tuning.scenario, stage, "data")
        )
        (stage / scenario.name).write_text(text, encoding="utf-8")
    return scenario


def report_of(out: Path) -> Path:
    """Return where the report of a search goes."""
    is_file = scenario_destination(out) == out
    return out.with_name(f"{out.stem}-report.html") if is_file else out / "report.html"


def read_tuning(folder: Path, summary: dict[str, Any]) -> Tuning:
    """Return the tuning that a folder holds."""
    kinds: dict[str, Any] = {item.name: item.type for item in fields(LoopGain)}
    gains = [
        LoopGain(**{key: kinds[key](cell) for key, cell in record.items()})
        for record in read_records(folder / "gains.csv")
    ]
    if len(gains) != summary.get("gain_rows", len(gains)):
        raise damaged(folder / "gains.csv")
    scales = {name: TimeScales(**x["time_scales"]) for name, x in summary["controllers"].items()}
    scenario = load_scenario(folder / "scenario.toml")
    provenance, searches = Provenance.read(summary), read_searches(folder, summary)
    return Tuning(scenario, gains, scales, summary["separation"], provenance, searches)


def _findings(tuning: Tuning) -> dict[str, object]:
    controllers = {}
    for name, scales in tuning.time_scales.items():
        settings = ControllerSettings(tuning.scenario, name)
        keys = [gain.gain for gain in tuning.gains if gain.controller == name]
        gains = {key: settings.values[key] for key in (*keys, *settings.choices_of("guards"))}
        controllers[name] = {"time_scales": asdict(scales), "gains": gains}
        if search := tuning.searches.get(name):
            controllers[name]["search"] = summary_of(search)
    rows = len(tuning.gains)
    return {"separation": tuning.separation, "controllers": controllers, "gain_rows": rows}


def _write_gains(tuning: Tuning, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in fields(LoopGain))
        for gain in tuning.gains:
            writer.writerow(inert(x) if isinstance(x, str) else f"{x:.10g}" for x in astuple(gain))
