"""Values that would pass from one unit of measure into another without being converted."""

import warnings
from collections.abc import Iterator, Mapping

from cosim.errors import DfocWarning, InputError
from cosim.fmi import defined_conversion
from cosim.master.assembly.connections import entries, split
from cosim.master.assembly.filter_wiring import FilterWiring
from cosim.master.assembly.wiring import Port, Wiring, declared, feeds, is_shared, objective
from cosim.scenario import Scenario
from cosim.scenario.expressions import Tree, parse
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.models import ModelSpec
from cosim.scenario.schema.system import Subsystem
from cosim.unit_spellings import is_ambiguous
from cosim.units import is_known

_Model = tuple[str, ModelSpec, Wiring | FilterWiring]  # with its key in an entry


def unit_problems(scenario: Scenario, plants: Mapping[str, Wiring]) -> Iterator[str]:
    """Yield where a bare name is taken to be in another unit, and warn of a sum of two such.

    Expressions convert nothing. One that does more than name a value may well convert it itself.
    """

    definitions = {
        k: v for plant in plants.values() if plant.model for k, v in plant.fmu.units.items()
    }

    def differ(one: str | None, other: str | None) -> bool:
        if not one or not other:
            return False
        try:
            return defined_conversion(one, other, definitions) != (1, 0)
        except InputError:
            return all(u in definitions or is_known(u) or is_ambiguous(u) for u in (one, other))

    def unit_of(tree: Tree, owner: str = "") -> str | None:
        if not isinstance(tree, str):
            return None
        unit = scenario.subsystems.get(owner)
        if unit and (tree in declared(unit) or not is_shared(scenario, tree)):
            return plants[owner].units.get(tree)
        if tree in scenario.signals:
            return scenario.signals[tree].unit
        source, variable = split(tree)
        return plants[source].units.get(variable) if source in plants else None

    for name, resource in scenario.resources.items():
        if differ(given := unit_of(parse(resource.limit)), resource.unit):
            yield (
                f"resources.{name}.limit: {resource.limit} is in {given}, but the resource in "
                f"{resource.unit}. Give them one unit, or convert in the expression."
            )
    for owner, (place, entry) in entries(scenario).items():
        fed = [(name, text, "") for name, text in feeds(entry).items()]
        if isinstance(entry, Subsystem) and isinstance(entry.estimator, EkfSpec):
            fed += [(name, text, owner) for name, text in entry.estimator.inputs.items()]
        for name, text, scope in fed:
            given, taken = unit_of(parse(text), scope), plants[owner].units.get(name)
            if differ(given, taken):
                yield (
                    f"{place}: {name} is in {taken}, but {text}, which feeds it, is in {given}. "
                    f'Set units.{name} = "{given}", from which dfoc converts for the model.'
                )
            elif taken and not given and not scope and _is_output(plants, parse(text)):
                _warn(
                    scenario,
                    f"{place}: {name} is in {taken}, but {text}, which feeds it, has no unit and "
                    "passes unchanged. State its unit under `units` where it comes from.",
                )
        if not isinstance(entry, Subsystem):
            continue
        for name, text in entry.uses.items():
            if differ(given := unit_of(parse(text), owner), taken := scenario.resources[name].unit):
                yield (
                    f"{place}.uses.{name}: {text} is in {given}, but the resource in {taken}. "
                    f"Give them one unit, if need be by units.{text}, or convert in the expression."
                )
        for key, text in objective(scenario, entry).items():
            for first, second in _terms(parse(text)):
                if differ(one := unit_of(first, owner), other := unit_of(second, owner)):
                    _warn(
                        scenario,
                        f"{place}.{key}: {first} is in {one} and {second} in {other}, and an "
                        "expression converts nothing. Check `units`.",
                    )


def warn_of_missing_units(
    scenario: Scenario, plants: Mapping[str, Wiring], filters: Mapping[str, FilterWiring]
) -> None:
    """Warn where a model's variable has no unit, and the scenario takes it to be in one."""
    told = set()  # of units that are alike, the first speaks for all
    for owner, (place, entry) in entries(scenario).items():
        models: list[_Model] = [("plant", entry.plant, plants[owner])]
        if isinstance(entry, Subsystem) and isinstance(entry.estimator, EkfSpec):
            models.append(("estimator", entry.estimator, filters[owner]))
        for key, spec, wiring in models:
            for name, variable in _unconverted(spec, wiring, models):
                unit = plants[owner].units.get(name)
                if unit not in (None, "", "1") and (wiring.fmu, variable, unit) not in told:
                    told.add((wiring.fmu, variable, unit))
                    _warn(
                        scenario,
                        f"{place}.{key}: '{variable}' of {wiring.fmu.name} has no unit, but {name} "
                        f"is in {unit}, and values pass unchanged. Give it a unit in the model, or "
                        f'set names.{name} = {{ name = "{variable}", scale = 1, offset = 0 }} with '
                        "the right numbers.",
                    )


def _unconverted(
    spec: ModelSpec, wiring: Wiring | FilterWiring, models: list[_Model]
) -> Iterator[tuple[str, str]]:
    """Yield the scenario's and the model's name of each real variable whose unit is a guess."""
    fmu = wiring.fmu
    has_units = any(fmu.variables[port.variable].unit for port in _ports(wiring).values())
    for name, port in _ports(wiring).items():
        variable, alias = fmu.variables[port.variable], spec.names.get(name)
        if variable.unit or variable.type != "real":
            continue
        if alias and (alias.scale is not None or alias.offset is not None):
            continue
        in_other_model = any(
            name in _ports(other) and other.fmu.variables[_ports(other)[name].variable].unit
            for _, _, other in models
        )
        # Otherwise the scenario merely labels a model that was written for it without units.
        if has_units or alias or in_other_model:
            yield name, port.variable


def _ports(wiring: Wiring | FilterWiring) -> dict[str, Port]:
    return wiring.outputs | wiring.inputs


def _is_output(plants: Mapping[str, Wiring], tree: Tree) -> bool:
    """Tell whether an expression just names a real output of a plant."""
    source, name = split(tree) if isinstance(tree, str) else ("", "")
    port = plants[source].outputs.get(name) if source in plants else None
    return bool(port and plants[source].fmu.variables[port.variable].type == "real")


def _warn(scenario: Scenario, message: str) -> None:
    warnings.warn(f"{scenario.origin}: {message}", DfocWarning, stacklevel=2)


def _terms(tree: Tree) -> Iterator[tuple[Tree, Tree]]:
    """Yield the pairs of operands that must be in one unit."""
    if isinstance(tree, tuple):
        if tree[0] in ("+", "-", "min", "max"):
            yield tree[1], tree[2]
        for operand in tree[1:]:
            yield from _terms(operand)
