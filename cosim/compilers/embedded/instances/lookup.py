"""Find what a name means, from the class in which it is written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from cosim.compilers.embedded.instances.rules import SCALAR_TYPES
from cosim.compilers.embedded.refusals import TRY_OPENMODELICA, PlacedError, UnsupportedError
from cosim.compilers.embedded.syntax.tree import Name
from cosim.errors import suggest

if TYPE_CHECKING:
    from cosim.compilers.embedded.instances.classes import (
        ClassBody,
        ClassInstance,
        Member,
        ModifiedClass,
    )

PREDEFINED = (*SCALAR_TYPES, "StateSelect", "AssertionLevel")


def find_first(body: ClassBody, name: Name) -> Member | None:
    """Return what the first part of `name` stands for, if anything."""
    word = name.parts[0][0]
    top = body.instance.scope.top
    for place in () if name.is_global else _outwards(body):
        if word in place.in_doubt:
            feature = f"using {word} in a base class, when it is extended without `redeclare`"
            raise name.place.error(UnsupportedError(feature))
        if word in place.names:
            if not (member := place.instance.members.get(word)):  # while its bases are looked for
                raise name.place.error(f"{word} is a component, where a class is needed")
            if place is not body and member.is_component:
                _check_constant(member, name)
            return inner(member)
        place.found_outside.add(word)
        if imported := _imported(place, word, top):
            return imported
        if "encapsulated" in place.definition.prefixes and word not in PREDEFINED:
            return None
    return top.instance.members.get(word)


def find_class(body: ClassBody, name: Name) -> ModifiedClass:
    member = find(body, name)
    if member.is_component:
        raise name.place.error(f"{name} is a component, where a class is needed")
    return member.as_class()


def find(body: ClassBody, name: Name) -> Member:
    """Return what a name stands for, when all but its last part are classes."""
    member = find_first(body, name)
    if not member:
        raise unknown(body, name)
    for word, _ in name.parts[1:]:
        if member.is_component:
            raise name.place.error(f"{member.name} in {name} is a component, and not a package")
        member = within(member.as_class().package(), word, name)
    return member


def within(instance: ClassInstance, word: str, name: Name) -> Member:
    """Return the member that follows a dot in `name`."""
    member = instance.members.get(word)
    if not member:
        prefixes = instance.bodies[-1].definition.prefixes if instance.bodies else frozenset()
        if "stand-in" in prefixes:
            raise name.place.error(beyond_stand_in(str(name)))
        if "expandable" in prefixes:
            feature = f"expandable connectors that do not declare their signals, as {name}"
            raise name.place.error(UnsupportedError(feature))
        public = [key for key, found in instance.members.items() if not found.protected]
        raise name.place.error(f"there is no '{word}' in {name}; {suggest(word, public)}")
    if member.protected and instance.nature == "package":
        raise name.place.error(f"{word} in {name} is protected; move it to a public section")
    return inner(member)


def beyond_stand_in(name: str) -> str:
    return (
        f"{name} is not in dfoc's small part of the Modelica Standard Library; check its spelling, "
        f"put the whole library on MODELICAPATH or among the sources, or {TRY_OPENMODELICA}"
    )


def unknown(body: ClassBody, name: Name, others: Iterable[str] = ()) -> PlacedError:
    word = name.parts[0][0]
    if word == "Clock":
        return name.place.error(UnsupportedError("clocks"))
    known = [key for place in _outwards(body) for key in [*place.names, *place.definition.imports]]
    hint = suggest(word, [*known, *body.instance.scope.top.names, *others])
    if not hint.startswith("did you mean"):
        hint = "declare it, or give its file as a source"
    return name.place.error(f"unknown name '{name}'; {hint}")


def _outwards(body: ClassBody) -> Iterator[ClassBody]:
    while body.enclosing:
        yield body
        body = body.enclosing


def _imported(body: ClassBody, word: str, top: ClassBody) -> Member | None:
    definition = body.definition
    if word in definition.imports:
        return find(top, definition.imports[word])
    found: list[Member] = []
    for name in definition.wildcards:
        member = find_class(top, name).package().members.get(word)
        if member and not member.protected and member not in found:
            found.append(member)
        if len(found) > 1:
            raise name.place.error(f"two packages that are imported with .* both have {word}")
    return found[0] if found else None


def _check_constant(member: Member, name: Name) -> None:
    prefixes = {x for layer in member.layers() if layer.declares for x in layer.declares.prefixes}
    if "constant" not in prefixes:
        raise name.place.error(
            f"{member.name} belongs to the enclosing class {member.body.definition.name}, and is "
            "not a constant; pass it in as a modifier or an argument"
        )


def inner(member: Member) -> Member:
    """Return the inner element that an outer one stands for, and any other as it is."""
    element = member.original
    if "outer" not in element.prefixes:
        return member
    if any(not layer.is_empty or layer.declares is not element for layer in member.layers()):
        raise element.place.error(f"{member.name} is outer, so only its inner can be modified")
    instance = member.body.instance
    while instance.part:
        instance = instance.part.owner
        found = instance.members.get(member.name)
        if found and any(x.declares and "inner" in x.declares.prefixes for x in found.layers()):
            if found.is_component != member.is_component:
                break
            return found
    raise element.place.error(
        f"{member.name} is outer, and has no inner; declare one in a model that contains this one"
    )
