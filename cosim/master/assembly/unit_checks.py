"""Values that would pass from one unit of measure into another without being converted."""

import warnings
from collections.abc import Iterator, Mapping

from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.connections import entries, split
from cosim.master.assembly.wiring import Wiring, declared, feeds, is_shared, objective
from cosim.scenario import Scenario
from cosim.scenario.expressions import Tree, parse
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.system import Subsystem
from cosim.units import conversion, is_known


def unit_problems(scenario: Scenario, plants: Mapping[str, Wiring]) -> Iterator[str]:
    """Yield where a bare name is taken to be in another unit, and warn of a sum of two such.

    Expressions convert nothing. One that does more than name a value may well convert it itself.
    """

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
        if _differ(given := unit_of(parse(resource.limit)), resource.unit):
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
            if _differ(given, taken):
                yield (
                    f"{place}: {name} is in {taken}, but {text}, which feeds it, is in {given}. "
                    f'Set units.{name} = "{given}", from which dfoc converts for the model.'
                )
        if not isinstance(entry, Subsystem):
            continue
        for name, text in entry.uses.items():
            if _differ(
                given := unit_of(parse(text), owner), taken := scenario.resources[name].unit
            ):
                yield (
                    f"{place}.uses.{name}: {text} is in {given}, but the resource in {taken}. "
                    f"Give them one unit, if need be by units.{text}, or convert in the expression."
                )
        for key, text in objective(scenario, entry).items():
            for first, second in _terms(parse(text)):
                if _differ(one := unit_of(first, owner), other := unit_of(second, owner)):
                    warnings.warn(
                        f"{scenario.origin}: {place}.{key}: {first} is in {one} and {second} in "
                        f"{other}, and an expression converts nothing. Check `units`.",
                        DfocWarning,
                        stacklevel=1,
                    )


def _differ(one: str | None, other: str | None) -> bool:
    if not one or not other:
        return False
    try:
        return conversion(one, other) != (1, 0)
    except InputError:
        return is_known(one) and is_known(other)


def _terms(tree: Tree) -> Iterator[tuple[Tree, Tree]]:
    """Yield the pairs of operands that must be in one unit."""
    if isinstance(tree, tuple):
        if tree[0] in ("+", "-", "min", "max"):
            yield tree[1], tree[2]
        for operand in tree[1:]:
            yield from _terms(operand)
