"""Calibrating plant parameters on logs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError, SimulationError
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.pool import Workers
from cosim.master.tasks.jobs import Progress
from cosim.scenario import with_settings
from cosim.scenario.settings import dotted
from cosim.studies.calibration.calibrated import estimator_settings, place_of, uncertainty
from cosim.studies.calibration.channels import channels
from cosim.studies.calibration.logs import Log, LogSources, read_logs
from cosim.studies.calibration.own_logs import as_started
from cosim.studies.calibration.prediction import POOR_FIT, Predictor, Trace, doubts_about, warn
from cosim.studies.calibration.regression import MOST_EVALUATIONS, LeastSquares, Unknowns, solve
from cosim.studies.calibration.residuals import Z
from cosim.studies.calibration.results import Calibration, FittedLog, FittedParameter
from cosim.studies.calibration.targets import Target, as_parameters, find_targets, find_weights
from cosim.studies.calibration.valleys import valleys
from cosim.studies.preparation import ScenarioLike, as_scenario
from cosim.studies.summary import Provenance, pin_compiler

MAX_VALUES = 5 * 10**7  # in the Jacobian, of which a few copies are held
_HALFWAY = 8  # batches; nobody knows how many a fit will take
_ENTANGLED = 0.7  # a correlation


def fit(
    scenario: ScenarioLike,
    logs: LogSources,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Fit the plant parameters that a scenario's `[fit]` names to logs, by bounded least squares.

    Each parameter that the logs cannot identify gives a `DfocWarning`.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one. Its `[logs]` maps the
            columns.
        logs: One log or a list of them: each a path, a pandas DataFrame or a dictionary of arrays.
        workers: The number of worker processes. Default: one for each core.
        progress: Called now and then with a guess at the finished share, from 0 to 1.

    Raises:
        InputError: If `[fit]` does not match the models, or a log does not match `[logs]`.
        SimulationError: If a plant fails at the starting values, or right beside a point that the
            fit has reached.

    Example:
        >>> calibration = cosim.fit("gas-lift", ["monday.csv", "tuesday.csv"])
        >>> tuning = cosim.tune(calibration.scenario)
    """
    assembly = assemble(as_scenario(scenario))
    targets, wanted = find_targets(assembly), channels(assembly)
    read = read_logs(assembly, logs)
    weights = find_weights(assembly, wanted, read)
    unknowns = Unknowns(*np.array([(t.start, t.lower, t.upper) for t in targets]).T)
    with Workers(workers, timeout=assembly.scenario.timeout) as pool:
        read = as_started(assembly, read, pool)
        predictor = Predictor(assembly, read, pool)
        residuals = _Residuals(predictor, targets, weights, progress)
        before, remarks = predictor.traces({}, wanted), []
        for log, traces in zip(read, before, strict=True):
            remarks += warn(doubts_about(log, traces))
        solution = solve(residuals, unknowns, residuals.measured)
        curved = valleys(residuals, unknowns, solution)
        fitted = as_parameters(targets, solution.values)
        after = predictor.traces(fitted, wanted)
        follow = assembly.scenario.fit.update_estimators
        followed = estimator_settings(assembly, fitted, pool) if follow else {}

    results = {
        log.name: FittedLog(log.path, log.sha256, log.simulated, traces, first, times=log.times)
        for log, traces, first in zip(read, after, before, strict=True)
    }
    table, dropped = uncertainty(assembly.scenario, targets, solution, curved)
    settings: dict[str, Any] = {dotted(place_of(t)): fitted[t.entry][t.parameter] for t in targets}
    calibrated = with_settings(assembly.scenario, settings | followed | {"uncertainty": table})
    parameters = dict(_described(targets, solution))
    remarks += warn(_on_parameters(parameters, solution))
    remarks += warn([*_on_errors(after, weights), *dropped])
    return Calibration(
        scenario=pin_compiler(calibrated, assembly),
        parameters=parameters,
        covariance=solution.covariance,
        estimator_settings=followed,
        logs=results,
        converged=solution.converged,
        remarks=remarks,
        provenance=Provenance.of(assembly),
    )


class _Residuals:
    """The weighted errors of the plants on the logs, as the regression's `Model`."""

    def __init__(
        self,
        predictor: Predictor,
        targets: Sequence[Target],
        weights: Mapping[str, float],
        progress: Progress | None,
    ) -> None:
        self._predictor, self._targets, self._progress, self._calls = (
            predictor,
            targets,
            progress,
            0,
        )
        self._names = [[name for name in log.measured if name in weights] for log in predictor.logs]
        self._weights = [np.array([weights[name] for name in names]) for names in self._names]
        self._measured = []
        seen: dict[str, Log] = {}
        for log, names in zip(predictor.logs, self._names, strict=True):
            if (twin := seen.setdefault(log.sha256, log)) is not log:
                raise InputError(
                    f"{log.path}: is the same as {twin.path}, and counting it twice would make "
                    "the fit look surer than it is. Leave one out."
                )
            if not names:
                raise InputError(f"{log.path}: has none of fit.outputs. Leave it out.")
            measured = np.column_stack([log.measured[name] for name in names])
            measured[log.time < predictor.assembly.scenario.logs.warm_up] = np.nan
            self._measured.append(measured)
        count = sum(int(np.isfinite(measured).sum()) for measured in self._measured)
        if count <= len(targets):
            raise InputError(
                f"{count} values cannot fit {len(targets)} parameters. Log for longer."
            )
        if count * len(targets) > MAX_VALUES:
            raise InputError(
                f"{count:,} values times {len(targets)} parameters are over the limit of "
                f"{MAX_VALUES:.0e}. Thin the logs, or fit a few units at a time."
            )

    @property
    def measured(self) -> list[Array]:
        """Each log's weighted (rows, outputs) readings."""
        return [values * w for values, w in zip(self._measured, self._weights, strict=True)]

    def __call__(self, sets: Array, needed: bool) -> list[Array]:
        parameters = [as_parameters(self._targets, values) for values in sets]
        predicted, failures = self._predictor(parameters, self._names)
        if failures and needed:
            row, cause = next(iter(failures.items()))
            pairs = zip(self._targets, sets[row], strict=True)
            point = ", ".join(f"{target.name} = {value:.4g}" for target, value in pairs)
            raise SimulationError(
                f"{cause}\nThe fit had reached {point}."
                " Narrow the bounds in fit.parameters to where the plant works."
            )
        self._calls += 1
        if self._progress:
            self._progress(self._calls / (self._calls + _HALFWAY))
        for values in predicted:
            values[list(failures)] = np.inf
        terms = zip(predicted, self._measured, self._weights, strict=True)
        return [(values - measured) * weights for values, measured, weights in terms]


def _described(
    targets: Sequence[Target], solution: LeastSquares
) -> Iterator[tuple[str, FittedParameter]]:
    for index, target in enumerate(targets):
        value, error = (
            float(solution.values[index]),
            float(solution.covariance[index, index] ** 0.5),
        )
        parameter = FittedParameter(
            unit=target.unit,
            start=target.start,
            value=value,
            standard_error=error,
            interval=(max(value - Z * error, target.lower), min(value + Z * error, target.upper)),
            bounds=(target.lower, target.upper),
            identifiable=bool(solution.identifiable[index]),
            held=bool(solution.held[index]),
            at_bound=bool(solution.at_bound[index]),
        )
        yield target.name, parameter


def _on_parameters(
    parameters: Mapping[str, FittedParameter], solution: LeastSquares
) -> Iterator[str]:
    if not solution.converged:
        yield (
            f"the fit had not converged after {MOST_EVALUATIONS} steps. Fit the calibrated "
            "scenario again, or fit fewer parameters."
        )
    names, errors = np.array(list(parameters)), np.sqrt(np.diag(solution.covariance))
    linked = np.abs(solution.covariance) > _ENTANGLED * np.outer(errors, errors)
    for (name, found), others in zip(parameters.items(), linked, strict=True):
        if found.held:
            alike = ", ".join(names[others & ~solution.held])
            why = f"cannot tell it from {alike}" if alike else "hardly depend on it"
            where = "its starting value" if found.value == found.start else "the nearest that fits"
            yield (
                f"{name} is unidentifiable: the logs {why}. It is held at {found.value:.4g}, "
                f"{where}, with an assumed uncertainty of ±{found.standard_error:.2g}. "
                "Add a log that excites it, or stop fitting it."
            )
        elif not found.identifiable:
            held = ", ".join(
                names[others & solution.held] if others @ solution.held else ["others"]
            )
            yield f"{name} is unidentifiable on its own: its value rests on {held} being as held."
        if found.at_bound:
            yield (
                f"{name} ended on its bound, {found.value:.4g}, where its interval means little. "
                "Widen the bound, or check the model and the logs' units."
            )


def _on_errors(logs: Sequence[Mapping[str, Trace]], names: Iterable[str]) -> Iterator[str]:
    for name in names:
        worst, noise = max((log[name].rmse or 0.0, log[name].noise) for log in logs if name in log)
        if 0 < POOR_FIT * noise < worst:
            yield (
                f"{name} is still off by {worst:.3g} (RMS), {worst / noise:.1f} times its sensor's "
                "noise. If the model lacks something, the intervals are too narrow."
            )
