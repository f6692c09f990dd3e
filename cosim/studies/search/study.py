"""Searching the gains of a scenario's controllers one after another, and judging each winner."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from controllers.streams import stream_key
from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.assembly import Assembly, assemble
from cosim.master.metrics.measures import measure_problems, measures_of, signal_units
from cosim.master.processes.pool import Workers
from cosim.master.tasks.jobs import Progress
from cosim.scenario import Scenario, with_settings
from cosim.scenario.controller_settings import ControllerSettings, all_settings
from cosim.scenario.problems import refuse
from cosim.scenario.schema.validation import ConstraintRequirement, ViolationRequirement
from cosim.scenario.validation_checks import (
    constraint_of,
    requirement_problems,
    requirements_of,
    resource_of,
)
from cosim.studies.derivation import Tuner, with_gains
from cosim.studies.preparation import check_controllers, with_controllers
from cosim.studies.search.evolution import Evolution
from cosim.studies.search.plan import Demands, Plan
from cosim.studies.search.ranking import Ranking
from cosim.studies.search.results import Search
from cosim.studies.search.scoring import candidates_of, score_of
from cosim.studies.search.space import Settings, Space, drifts_of, is_searchable, own_settings
from cosim.studies.search.trials import NOMINAL, Case, Measured, Trials
from cosim.studies.time_scales import time_scales
from cosim.studies.true_optimum import optimum_problems
from cosim.studies.validation.cluster import Cluster
from cosim.studies.validation.draws import Draws
from cosim.studies.validation.execution import Execution
from cosim.studies.validation.journal import Journal, fingerprint
from cosim.studies.validation.margins import DEAD_TIME, layers_of
from cosim.studies.validation.narrowing import narrowed, with_baselines
from cosim.studies.validation.quantities import uncertainty_problems


def search_gains(
    scenario: Scenario,
    only: Sequence[str] | None,
    demands: Demands,
    separation: float,
    pool: Workers,
    scheduler: str | None,
    resume: str | Path | None,
    progress: Progress | None,
) -> tuple[Assembly, dict[str, Search]]:
    """Return the scenario's assembly with the gains that were found, and each search."""
    names = _searched(scenario, only, demands)
    whole, needed = assemble(scenario), with_baselines(scenario, names)
    chosen = with_settings(narrowed(scenario, needed), {"draw": None})
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(Cluster(scheduler)) if scheduler is not None else None
        nominal, starts = _starts(assemble(chosen), pool, names, separation)
        ready = nominal.scenario
        margins = {name: _margins(ready, name, demands) for name in names}
        plans = {n: Plan.of(demands, n, len(starts[n]), len(margins[n])) for n in names}
        draws = Draws(nominal, [*range(demands.runs), *demands.pool])
        assemblies = [*draws.variants, nominal]
        refuse(ready.origin, measure_problems(assemblies))
        refuse(ready.origin, optimum_problems(nominal, pool))
        for name in names:
            _warn_of_the_unbound(ready, name)

        journal = None if resume is None else Journal(Path(resume), fingerprint(assemblies, 0))
        execute = Execution(cluster or pool, progress, 0, _expected_runs(ready, names, demands))
        searcher = _Searcher(Trials(draws, demands, execute, journal), draws, demands, pool)
        searches = {n: searcher.search(n, starts[n], margins[n], plans[n]) for n in names}
    if progress:
        progress(1.0)
    tuned = with_settings(whole.scenario, searcher.settled)
    whole = assemble(tuned) if demands.filters else replace(whole, scenario=tuned)
    return whole, {name: searches[name] for name in scenario.controllers if name in searches}


class _Searcher:
    """Each search is made with the gains that the earlier ones have `settled`."""

    def __init__(self, trials: Trials, draws: Draws, demands: Demands, pool: Workers) -> None:
        self._trials, self._draws, self._demands, self._pool = trials, draws, demands, pool
        self.settled: Settings = {}

    def search(
        self, name: str, starts: dict[str, Settings], margins: Sequence[str], plan: Plan
    ) -> Search:
        def measure(wanted: Sequence[tuple[Settings, Sequence[Case]]]) -> list[Measured]:
            found = self._trials(name, [(self.settled | own, cases) for own, cases in wanted])
            return [replace(x, settings=own) for x, (own, _) in zip(found, wanted, strict=True)]

        demands, variant = self._demands, self._draws.variants[0]
        ranking = functools.partial(Ranking, variant.scenario, measures_of(variant))
        evolution = Evolution(measure, ranking, list(starts.values()), demands.pool, margins)
        start = evolution.start
        origin = self._draws.retuned(self.settled | start.settings).nominal
        local = time_scales(origin, Tuner(origin, self._pool))[name].local
        space = Space(origin.scenario, name, local, demands.filters)
        evolution.run(space, plan, stream_key(origin.scenario.seed, "search"))
        winner = evolution.best

        cases: list[Sequence[Case]] = [range(demands.runs), [NOMINAL, *margins]]
        judged = measure([(x.settings, own) for x in (start, winner) for own in cases])
        before, after = score_of(*judged[:2]), score_of(*judged[2:])
        kept = winner is start or (before.passed and not after.passed)
        self.settled |= (start if kept else winner).settings
        return Search(
            demands,
            evolution.runs,
            next(label for label, settings in starts.items() if settings == start.settings),
            before,
            after,
            kept,
            signal_units(variant),
            candidates_of(evolution.tried, start, winner),
        )


def _searched(scenario: Scenario, only: Sequence[str] | None, demands: Demands) -> list[str]:
    """Return the controllers to search, each after those that it is compared with."""
    chosen, origin = all_settings(with_controllers(scenario, only)), scenario.origin
    refuse(origin, [*uncertainty_problems(scenario), *requirement_problems(scenario)])
    if not (names := [item.name for item in chosen if is_searchable(item)]):
        raise InputError(
            f"{origin}: controllers: there is no gain to search in "
            f"{', '.join(item.name for item in chosen)}. Give gains to start from, or choose "
            "another architecture. A plug-in needs a `description` that lists its gains."
        )
    for item in chosen:
        if item.spec.architecture == "custom" and item.name not in names:
            message = f"{item.name} is a plug-in that describes no gains, so it stays as it is."
            warnings.warn(message, DfocWarning, stacklevel=1)
    if demands.filters and len(names) > 1:
        raise InputError(
            f"--filters: all controllers share the filters. Choose one, as in --only {names[-1]}."
        )
    if demands.filters and not any(drifts_of(scenario)):
        raise InputError(f"{origin}: --filters: no filter gives a `drift` to start from. Add one.")

    def upstream(name: str) -> int:
        found = [name]
        for _ in scenario.controllers:
            found = with_baselines(scenario, found)
        return len(found)

    return sorted(names, key=upstream)


def _starts(
    assembly: Assembly, pool: Workers, names: Sequence[str], separation: float
) -> tuple[Assembly, dict[str, dict[str, Settings]]]:
    """Return the assembly with all gains in place, and those that each search may start from."""
    given = {item.name: item for item in all_settings(assembly.scenario)}
    lacking = [name for name, item in given.items() if item.missing()]
    tuner = Tuner(assembly, pool)
    if searched := [name for name in lacking if name in names]:
        assembly, _ = with_gains(assembly, tuner, searched, separation=separation)
    if baselines := [name for name in lacking if name not in names]:  # as a validation would
        assembly, _ = with_gains(assembly, tuner, baselines)
    check_controllers(assembly, pool, list(given))
    starts: dict[str, dict[str, Settings]] = {}
    for name in names:
        own = own_settings(assembly.scenario, name)
        starts[name] = {"given": own}
        # Gains that were given are all that a search needs, so the rules may fail.
        with contextlib.suppress(InputError):
            if given[name].description.rule:
                ruled, _ = with_gains(assembly, tuner, [name], separation=separation, afresh=True)
                derived = own_settings(ruled.scenario, name)
                starts[name] = {"derived": derived} | ({} if derived == own else starts[name])
    return assembly, starts


def _margins(scenario: Scenario, controller: str, demands: Demands) -> list[str]:
    layers = list(layers_of(scenario, controller)) if demands.gain_margin > 1 else []
    return layers + [DEAD_TIME] * (demands.delay_margin > 0)


def _expected_runs(scenario: Scenario, names: Sequence[str], demands: Demands) -> int:
    own = demands.budget + 2 * demands.runs
    baseline = own if demands.filters else len(demands.pool) + demands.runs
    baselines = {x for name in names for x in with_baselines(scenario, [name])[1:]}
    return own * len(names) + baseline * len(baselines)


def _warn_of_the_unbound(scenario: Scenario, controller: str) -> None:
    if limits := list(_unbound(scenario, controller)):
        warnings.warn(
            f"{scenario.origin}: no requirement holds {controller} to {' or '.join(limits)}, so "
            "the search may lower the cost by violating it. Add one to [requirements].",
            DfocWarning,
            stacklevel=1,
        )


def _unbound(scenario: Scenario, controller: str) -> Iterator[str]:
    specs = requirements_of(scenario, controller).values()
    settings = ControllerSettings(scenario, controller)
    description = settings.description
    by_design = description.feasible or description.role == "baseline"
    if not by_design or settings.problem.input_use is None:
        held = {resource_of(scenario, x) for x in specs if isinstance(x, ViolationRequirement)}
        yield from (f"the limit on {name}" for name in scenario.resources if name not in held)
    held = {constraint_of(scenario, x) for x in specs if isinstance(x, ConstraintRequirement)}
    names = dict.fromkeys(key for unit in scenario.subsystems.values() for key in unit.constraints)
    yield from (f"the local constraint {name}" for name in names if name not in held)
