"""The scenario of each run of a validation.

Most draws change only numbers that each run of a batch may have its own of. The others, such as a
choice of plant, make a variant: an assembly of its own, whose runs are batched apart.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly, assemble
from cosim.master.runtime.batch_keys import may_differ
from cosim.master.runtime.process_image import Run
from cosim.scenario import Scenario, with_settings
from cosim.scenario.checks import inconsistencies
from cosim.scenario.documents import Document
from cosim.scenario.loading import as_document
from cosim.scenario.problems import refuse, validate
from cosim.scenario.schema.fields import is_number
from cosim.scenario.schema.models import ModelSpec
from cosim.scenario.settings import Place, dotted, value_at
from cosim.scenario.signals import TIME_DIGITS
from cosim.studies.validation.quantities import Quantity, is_dead_time, quantities_of, sample

MAX_RUNS = 1_000_000


class Draws:
    """Draws some runs of a ready assembly, and builds the variants that they need."""

    def __init__(self, nominal: Assembly, numbers: Sequence[int]) -> None:
        self.nominal, scenario = nominal, nominal.scenario
        if numbers[-1] >= MAX_RUNS:
            raise InputError(f"{scenario.origin}: draw: no validation has run {numbers[-1]}.")
        self.quantities = quantities_of(scenario)
        self._numbers = numbers
        self.values = sample(scenario, self.quantities, np.array(numbers, dtype=np.int64))
        """(runs, quantities), as `sample` gives them."""
        self._own: list[_Target] = []
        shared: list[_Target] = []
        for column, quantity in enumerate(self.quantities):
            for place in quantity.places:
                target = (column, quantity, place)
                choices = [
                    quantity.chosen(i, place) for i in range(len(quantity.spec.choice or ()))
                ]
                (self._own if may_differ(scenario, place, choices) else shared).append(target)

        self.variants: list[Assembly] = []
        self.variant_of = np.zeros(len(numbers), dtype=np.int64)
        """For each run, its position in `variants`."""
        self._plans: list[tuple[Document, list[tuple[_Target, Any]]]] = []
        known: dict[str, int] = {}
        given = self._given(nominal, shared)
        for row, values in enumerate(self.values):
            changes = _changes(scenario, given, values)
            if repr(changes) not in known:
                known[repr(changes)] = len(self.variants)
                self._add_variant(numbers[row], changes)
            self.variant_of[row] = known[repr(changes)]
        # An invalid draw is nearly always an extreme one. Better to hear of it before the runs.
        for row in sorted({0, *self.values.argmin(axis=0), *self.values.argmax(axis=0)}):
            self.run(numbers[row])

    def retuned(self, settings: Mapping[str, Any]) -> "Draws":
        """Return the same draws about other gains or process noise, which need no new FMUs."""

        def changed(assembly: Assembly) -> Assembly:
            return replace(assembly, scenario=with_settings(assembly.scenario, settings))

        other = copy.copy(self)
        other.nominal = changed(self.nominal)
        other.variants = [other.nominal if x is self.nominal else changed(x) for x in self.variants]
        other._plans = [self._plan(variant) for variant in other.variants]
        return other

    def assembly(self, number: int) -> Assembly:
        """Return the variant that a run belongs to."""
        return self.variants[int(self.variant_of[self._numbers.index(number)])]

    def run(self, number: int) -> Run:
        """Return a run. Raises InputError if its draw makes an invalid scenario."""
        row = self._numbers.index(number)
        document, given = self._plans[int(self.variant_of[row])]
        changes = _changes(self.nominal.scenario, given, self.values[row])
        scenario, problems, damaged = validate(_changed(document, changes))
        if scenario is not None:
            problems += inconsistencies(scenario, damaged)
        if problems:
            raise self._invalid(number, "; ".join(p.rstrip(".") for p in problems[:5]))
        assert scenario is not None
        return Run(number, scenario)

    @property
    def table(self) -> dict[str, Array]:
        """Each quantity over the runs, with choices numbered from 1."""
        pairs = zip(self.quantities, self.values.T, strict=True)
        return {quantity.name: values + bool(quantity.spec.choice) for quantity, values in pairs}

    def describe(self, number: int) -> str:
        """Say what a run drew."""
        row, table = self._numbers.index(number), self.table
        drawn = [
            f"{q.name} {'×' if q.spec.scale else '= choice' if q.spec.choice else '='} "
            f"{table[q.name][row]:.4g}"
            for q in self.quantities
        ]
        return f"This is run {number} of the validation: {', '.join(drawn) or 'its noise'}."

    def _add_variant(self, number: int, changes: Mapping[Place, Any]) -> None:
        variant, scenario = self.nominal, self.nominal.scenario
        try:
            if changes:
                settings = {dotted(place): value for place, value in changes.items()}
                variant = assemble(with_settings(scenario, settings))
        except InputError as error:
            reason = str(error).removeprefix(f"{scenario.origin}: ").rstrip(".")
            raise self._invalid(number, reason) from None
        for key in ("unit_names", "resources", "controllers"):
            if list(getattr(variant.scenario, key)) != list(getattr(scenario, key)):
                raise self._invalid(number, "it adds or removes a unit, resource or controller")
        self.variants.append(variant)
        self._plans.append(self._plan(variant))

    def _plan(self, variant: Assembly) -> tuple[Document, list[tuple["_Target", Any]]]:
        document: Document = as_document(variant.scenario) | {"uncertainty": {}, "requirements": {}}
        return document, self._given(variant, self._own)

    def _invalid(self, number: int, reason: str) -> InputError:
        return InputError(
            f"{self.nominal.scenario.origin}: uncertainty: the draw of run {number} is not a valid "
            f"scenario: {reason}. Correct the entry, or cut its distribution off with min and max."
        )

    def _given(self, assembly: Assembly, targets: list["_Target"]) -> list[tuple["_Target", Any]]:
        """Return the targets that a draw changes, each with its nominal value."""
        given, problems = [], []
        for target in targets:
            _, quantity, place = target
            try:
                value = _nominal(assembly, place)
                starred = any("*" in key for key in quantity.spec.keys or [quantity.label])
                if quantity.spec.scale and value is None and starred and place[0] == "controllers":
                    continue  # a gain that this controller does without
                _check_kind(quantity, place, value)
                given.append((target, value))
            except InputError as error:
                problems.append(f"uncertainty.{dotted((quantity.label,))}: {error}")
        refuse(assembly.scenario.origin, problems)
        return given


_Target = tuple[int, Quantity, Place]
"""A column of the draws, its quantity, and one place that it goes to."""


def _nominal(assembly: Assembly, place: Place) -> Any:
    """Return the value that a place has before the draw; a parameter's may be its model's own."""
    value, owner = value_at(assembly.scenario, place), value_at(assembly.scenario, place[:-2])
    if isinstance(owner, ModelSpec) and place[-2] == "parameters":
        fmu = assembly.models[owner.label].fmu
        if obstacle := fmu.why_not_settable(place[-1]):
            raise InputError(obstacle)
        return fmu.variables[place[-1]].start if value is None else value
    return value


def _check_kind(quantity: Quantity, place: Place, value: Any) -> None:
    if quantity.spec.scale and value == 0 and "*" not in str(quantity.spec.keys or quantity.label):
        raise InputError(f"{dotted(place)} is 0, which no `scale` can vary. Use `uniform`.")
    is_gain = place[0] == "controllers" and isinstance(value, dict | list)
    if quantity.spec.choice or is_number(value) or is_gain:
        return
    if value is None and quantity.spec.scale:
        raise InputError(f"{dotted(place)} has no value to scale. Check the key, or give it one.")
    if value is not None and (quantity.spec.scale or not isinstance(value, str)):
        raise InputError(
            f"{dotted(place)} is not a number. Name one, such as a signal's `value`, `scale` or "
            "`swing`, or use `choice`."
        )


def _changes(
    scenario: Scenario, given: list[tuple[_Target, Any]], values: Array
) -> dict[Place, Any]:
    changes = {}
    for (column, quantity, place), nominal in given:
        value: Any = float(values[column])
        if quantity.spec.choice:
            value = quantity.chosen(value, place)
        else:
            value = scaled(nominal, value) if quantity.spec.scale else value
            if is_dead_time(place):
                value = round(scenario.samples_in(value) * scenario.sample_time, TIME_DIGITS)
        changes[place] = value
    return changes


def scaled(value: Any, factor: float) -> Any:
    """Return a number times `factor`, or a gain's table with every number so."""
    if isinstance(value, dict):
        return {key: scaled(item, factor) for key, item in value.items()}
    return [scaled(item, factor) for item in value] if isinstance(value, list) else value * factor


def _changed(document: Document, changes: Mapping[Place, Any]) -> Document:
    """Return a document with new values. Only the tables on the way to them are copied."""
    document = dict(document)
    for (*path, key), value in changes.items():
        table = document
        for part in path:
            if not isinstance(child := table.get(part, {}), dict):
                raise InputError(
                    f"uncertainty: {dotted(tuple(path))} is not a table. Vary it whole."
                )
            table[part] = table = dict(child)
        table[key] = value
    return document
