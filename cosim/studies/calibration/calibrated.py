"""The scenario that a fit leads to: its plants, its estimators and its uncertainty."""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.fmi import Fmu
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.wiring import Port
from cosim.master.processes.pool import Workers
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.plant import Plant
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.tasks.log_replay import Parameters, with_parameters
from cosim.scenario import Scenario
from cosim.scenario.loading import as_document
from cosim.scenario.settings import Place, dotted
from cosim.studies.calibration.regression import LeastSquares
from cosim.studies.calibration.targets import Target
from cosim.studies.calibration.valleys import SAMPLES, Valley
from cosim.studies.validation.quantities import reach

_FEWEST_SAMPLES = SAMPLES // 10
_INNER = " inside"  # keeps a model's own name apart from the scenario's names


def place_of(target: Target) -> Place:
    return (*target.plant.split("."), "parameters", target.parameter)


def estimator_settings(assembly: Assembly, fitted: Parameters, pool: Workers) -> dict[str, float]:
    """Return the values that the estimators take over from their plants, by dotted key.

    A parameter, or the start of an estimated input, follows the plant's variable of the same name
    and unit, if that is fitted or is computed from what is.
    """
    settings: dict[str, float] = {}
    computed: dict[str, dict[str, Place]] = {}
    for group in assembly.groups:
        if group.filter is None:
            continue
        plant, model = group.plant.fmu, group.filter.fmu
        for entry in (entry for entry in group.entries if entry in fitted):
            here = ("subsystems", entry, "estimator")
            for name in filter(functools.partial(_is_shared, plant, model), model.variables):
                if name in group.filter.estimated:
                    place: Place = (*here, "estimated", name, "start")
                elif model.variables[name].causality == "parameter":
                    place = (*here, "parameters", name)
                else:
                    continue
                if name in fitted[entry]:
                    settings[dotted(place)] = fitted[entry][name]
                elif plant.why_not_settable(name):
                    computed.setdefault(entry, {})[name] = place
    if computed:
        values = pool.call(functools.partial(_at_time_zero, assembly, fitted, computed))
        for (entry, name), (before, after) in values.items():
            if np.isfinite(after) and abs(after - before) > 1e-9 * abs(after):
                settings[dotted(computed[entry][name])] = float(after)
    return dict(sorted(settings.items()))


def _is_shared(plant: Fmu, model: Fmu, name: str) -> bool:
    ours, theirs = plant.variables.get(name), model.variables[name]
    alike = ours is not None and (ours.type, ours.unit) == ("real", theirs.unit)
    return alike and not model.why_not_settable(name)


def _at_time_zero(
    assembly: Assembly,
    fitted: Parameters,
    wanted: dict[str, dict[str, Place]],
    progress: ProgressRecord,
) -> dict[tuple[str, str], Array]:
    """Return plant variables as a run starts, without and with the fit; for a fleet, the mean."""
    groups = []
    for group in assembly.groups:
        inner = {n + _INNER: Port(n) for entry in group.entries for n in wanted.get(entry, ())}
        groups.append(
            replace(group, plant=replace(group.plant, outputs=group.plant.outputs | inner))
        )
    assembly, scenario = replace(assembly, groups=tuple(groups)), assembly.scenario
    image = ProcessImage(assembly, [Run(0, scenario), Run(0, with_parameters(scenario, fitted))])
    with contextlib.ExitStack() as resources, np.errstate(all="ignore"):
        plant = Plant(image, progress, resources)
        plant.initialise([block.given_inputs() for block in plant.units])
    index = assembly.layout.index
    return {
        (entry, name): image.values[
            :, [index[f"{member}.{name}{_INNER}"] for member in scenario.members(entry)]
        ].mean(axis=1)
        for entry, names in wanted.items()
        for name in names
    }


def uncertainty(
    scenario: Scenario, targets: Sequence[Target], fit: LeastSquares, curved: Sequence[Valley]
) -> tuple[dict[str, Any], list[str]]:
    """Return `[uncertainty]` with the fit's entries, and remarks on these and on any that went.

    The fit's come last, so that they override an entry which also reaches other parameters.
    """
    fitted = [place_of(target) for target in targets]
    plants = {(*place[:3], *end) for place in fitted for end in ([], ["model"], ["parameters"])}
    kept, remarks = {}, []
    for label, table in as_document(scenario).get("uncertainty", {}).items():
        try:
            reached = {
                place for key in table.get("keys", [label]) for place in reach(scenario, key)
            }
        except InputError:  # `validate` will say what is wrong with it
            reached = set()
        if reached & plants:
            remarks.append(
                f"uncertainty.{dotted((label,))} is left out of the calibrated scenario, "
                "because it swaps in plants that this fit has not calibrated. "
                "Fit and validate those apart."
            )
        elif not reached or reached.difference(fitted):
            kept[label] = table
    keys, names = np.array([dotted(place) for place in fitted]), np.array([t.name for t in targets])
    normal, entries = np.ones(len(targets), dtype=bool), list[dict[str, Any]]()
    for valley in curved:
        if len(valley.samples) < _FEWEST_SAMPLES:
            remarks.append(
                f"most draws of {', '.join(names[valley.members])} in the calibrated scenario's "
                "[uncertainty] contradict the logs. Before validating, narrow their bounds in "
                "fit.parameters, or fit fewer of them."
            )
        else:
            normal &= ~valley.members
            rows = [[float(f"{value:.8g}") for value in row] for row in valley.samples]
            entries.append({"keys": keys[valley.members].tolist(), "samples": rows})
    joint = {
        "keys": keys[normal].tolist(),
        "mean": fit.values[normal].tolist(),
        "covariance": fit.covariance[np.ix_(normal, normal)].tolist(),
        "min": np.array([target.lower for target in targets])[normal].tolist(),
        "max": np.array([target.upper for target in targets])[normal].tolist(),
    }
    labels = itertools.chain(["fit"], (f"fit-{number}" for number in itertools.count(2)))
    for entry in [joint] * bool(normal.any()) + entries:
        kept[next(label for label in labels if label not in kept)] = entry
    return kept, remarks
