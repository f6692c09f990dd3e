"""The random quantities behind [uncertainty]: where each goes, and what it is in each run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from controllers.streams import normal, stream_key, uniform
from cosim.errors import InputError
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import (
    description_of,
)
from cosim.scenario.documents import Document
from cosim.scenario.loading import as_document
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema.control import TABLES
from cosim.scenario.schema.validation import Uncertain
from cosim.scenario.settings import Place, dotted, places, split_key

Numbers = NDArray[np.int64]

_TABLES = ("signals", "resources", "subsystems", "components", "controllers", "faults")
_MOST_TRIES = 10_000  # for a jointly normal draw within its bounds


@dataclass(frozen=True)
class Quantity:
    """One random number, and the places that it decides."""

    name: str
    """The dotted key, or for several places the entry's name."""
    label: str
    """The entry's name."""
    spec: Uncertain
    places: dict[Place, int]
    """With each, the position in `keys` of the key that reached it."""

    def concerns(self, controller: str) -> bool:
        return any(place[0] != "controllers" or place[1] == controller for place in self.places)

    def chosen(self, drawn: float, place: Place) -> Any:
        """Return what a `choice` puts at a place."""
        assert self.spec.choice
        choice = self.spec.choice[int(drawn)]
        return choice[self.places[place]] if self.spec.keys else choice


def is_dead_time(place: Place) -> bool:
    return place[-1] == "max_delay" or (place[-1] == "delay" and place[2] == "inputs")


def reach(scenario: Scenario, key: str) -> list[Place]:
    """Return the places that an uncertain key means. Raises InputError if it may not vary."""
    parts = split_key(key)
    if parts != ["noise_scale"]:
        if parts[0] not in _TABLES or len(parts) < 2 or parts[::2] == ["subsystems", "count"]:
            raise InputError(
                f"'{key}' cannot vary between runs. Name noise_scale, or a key of one of the "
                f"{', '.join(_TABLES)}; an entry with a name of its own needs `keys`."
            )
        if parts[1] not in ("*", *(entries := getattr(scenario, parts[0]))):
            raise InputError(unknown(parts[0], "name", parts[1], entries))
    document = as_document(scenario)
    try:
        found = places(document, key)
    except InputError:
        # So that a scenario can lose the controllers that such a key is about.
        gains = {gain for spec in TABLES.values() for gain in spec.model_fields}
        gains -= {
            gain for spec in scenario.controllers.values() for gain in type(spec).model_fields
        }
        if parts[:2] == ["controllers", "*"] and gains.intersection(parts[2:3]):
            return []
        raise
    homes = dict(_tables(document, ()))
    reached = [(*homes[id(table)], name) for table, name in found]
    if parts[:2] != ["controllers", "*"] or len(parts) < 3:
        return reached
    choices = {p: description_of(scenario.controllers[p[1]]).choices.get(p[2]) for p in reached}
    return [p for p, choice in choices.items() if not choice or choice.kind != "graph"]  # no faults


def _tables(table: Document, place: Place) -> Iterator[tuple[int, Place]]:
    yield id(table), place
    for name, child in table.items():
        if isinstance(child, dict):
            yield from _tables(child, (*place, name))


def uncertainty_problems(scenario: Scenario) -> Iterator[str]:
    """Yield the keys that mean nothing, or may not vary."""
    for label, spec in scenario.uncertainty.items():
        for key in spec.keys or [label]:
            try:
                reach(scenario, key)
                if spec.is_joint and split_key(key)[0] == "controllers":
                    raise InputError("a controller's keys cannot be drawn jointly. Use `normal`.")
            except InputError as error:
                yield f"uncertainty.{dotted((label,))}: {error}"


def quantities_of(scenario: Scenario) -> list[Quantity]:
    """Return what a run draws. Where two entries reach one place, the later has it."""
    refuse(scenario.origin, uncertainty_problems(scenario))
    owners: dict[Place, tuple[str, int]] = {}
    for label, spec in scenario.uncertainty.items():
        for column, key in enumerate(spec.keys or [label]):
            owners |= dict.fromkeys(reach(scenario, key), (label, column))
    if not scenario.noise_scale:  # --no-noise means none, whatever a run would draw
        owners.pop(("noise_scale",), None)
    found: dict[tuple[str, str], Quantity] = {}
    for place, (label, column) in owners.items():
        spec = scenario.uncertainty[label]
        name = label if spec.together or (spec.choice and spec.keys) else dotted(place)
        if spec.is_joint and spec.keys:
            name = spec.keys[column]
        found.setdefault((label, name), Quantity(name, label, spec, {})).places[place] = column
    return list(found.values())


def sample(scenario: Scenario, quantities: Sequence[Quantity], numbers: Numbers) -> Array:
    """Return (runs, quantities): a factor for `scale`, a position for `choice`, else the value.

    Each depends on the seed, the run's number and the quantity's name alone.
    """
    drawn = np.empty((len(numbers), len(quantities)))
    joint: dict[str, Array] = {}
    for column, quantity in zip(drawn.T, quantities, strict=True):
        if quantity.spec.is_joint:
            if quantity.label not in joint:
                joint[quantity.label] = _jointly(scenario, quantity.label, numbers)
            column[:] = joint[quantity.label][:, next(iter(quantity.places.values()))]
        else:
            key = stream_key(scenario.seed, "uncertainty", quantity.name)
            column[:] = _at(quantity, uniform(key, numbers), scenario.sample_time)
    return drawn


def _at(quantity: Quantity, quantile: Array, sample_time: float) -> Array:
    spec = quantity.spec
    if spec.choice:
        return np.floor(quantile * len(spec.choice))
    if spec.uniform and all(map(is_dead_time, quantity.places)):
        # Rounding would give the two ends half the chance of the others.
        low, high = np.round(np.array(spec.uniform) / sample_time, 6)
        if (count := np.floor(high) - np.ceil(low) + 1) > 0:
            return np.asarray((np.ceil(low) + np.floor(quantile * count)) * sample_time)
    if spec.normal and spec.normal[1]:
        from scipy.special import ndtr

        low, high = ndtr((np.array(spec.bounds) - spec.normal[0]) / spec.normal[1])
        return np.asarray(np.clip(spec.at(low + (high - low) * quantile, 1.0), *spec.bounds))
    return spec.at(quantile, 1.0)


def _jointly(scenario: Scenario, label: str, numbers: Numbers) -> Array:
    """Return (runs, keys), drawing again for each run that falls outside the bounds."""
    spec = scenario.uncertainty[label]
    if spec.samples and spec.keys:
        chance = uniform(stream_key(scenario.seed, "uncertainty", spec.keys[0]), numbers)
        return np.asarray(np.array(spec.samples)[(chance * len(spec.samples)).astype(int)])
    covariance, (low, high) = np.array(spec.covariance), spec.bounds
    # The root is of the correlation, because variances may differ by many orders of magnitude.
    spread = np.sqrt(np.abs(np.diag(covariance)))
    divisor = np.where(spread > 0, spread, 1.0)
    sizes, axes = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T * spread

    drawn, pending = np.empty((len(numbers), len(root))), np.arange(len(numbers))
    for attempt in range(_MOST_TRIES):
        values = np.array(spec.mean)
        for key, row in zip(spec.keys or (), root, strict=True):
            # Term by term: the last bit of a matrix product depends on the number of runs.
            stream = stream_key(scenario.seed, "uncertainty", key, attempt)
            values = values + normal(stream, numbers[pending])[:, None] * row
        drawn[pending] = values
        if not len(pending := pending[((values < low) | (values > high)).any(axis=1)]):
            return drawn
    raise InputError(
        f"{scenario.origin}: uncertainty.{dotted((label,))}: none of {_MOST_TRIES:,} draws for run "
        f"{numbers[pending[0]]} fell between min and max. Widen them, or narrow `covariance`."
    )
