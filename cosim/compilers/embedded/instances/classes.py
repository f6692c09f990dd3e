"""Classes and their instances, as chapters 5 and 7 of the Modelica specification define them.

A class that is used as a package is instantiated too, once for each set of modifiers. A name
therefore always leads to an element of one instance, and no two uses of a class share a value.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from cosim.compilers.embedded.instances import lookup, rules
from cosim.compilers.embedded.instances.modifiers import Layer, in_force, layers_on
from cosim.compilers.embedded.instances.rules import replaces
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.syntax import tree
from cosim.compilers.embedded.syntax.tree import Declaration, Definition, Element, Extends
from cosim.errors import suggest

if TYPE_CHECKING:
    from cosim.compilers.embedded.evaluation.expressions import Scope
    from cosim.compilers.embedded.evaluation.values import Value
    from cosim.compilers.embedded.instances.components import Part

_LONGEST_ANCESTRY = 60  # classes; a longer one is taken for a circle


@dataclass(eq=False)
class ClassInstance:
    """The elements of a class and of its base classes, under one set of modifiers.

    The components of a "model" become variables. Those of a "package" and of a "call", of a
    function or of a record's constructor, are replaced by their values.
    """

    nature: Literal["model", "package", "call"]
    scope: Scope  # in which to evaluate its modifiers
    name: str = ""  # of the component that it is, in full
    part: Part | None = None  # that component
    members: dict[str, Member] = field(default_factory=dict)
    bodies: list[ClassBody] = field(default_factory=list)  # of its base classes, and its own last
    assigned: dict[str, Value] = field(default_factory=dict)  # a running function's variables

    def fill(self, of: ModifiedClass, layers: Sequence[Layer] = ()) -> ClassInstance:
        """Add the members of a class, with `layers` on top of the class's own."""
        return self.fill_from(of.chain()[-1], [*layers, *of.all_layers()])

    def fill_from(self, of: ModifiedClass, layers: Sequence[Layer]) -> ClassInstance:
        _check_names(layers, self._inherit(of, layers, False, 0))
        return self

    def add_stored(self, body: ClassBody, layers: Sequence[Layer]) -> None:
        """Add the classes of a package that have files of their own."""
        for name, load in body.definition.stored.items():
            body.names.add(name)
            self.members.setdefault(name, Member(name, load, body, layers))

    def _inherit(
        self, of: ModifiedClass, layers: Sequence[Layer], protected: bool, depth: int
    ) -> ClassBody:
        definition = of.definition
        rules.check_class(definition)
        if depth > _LONGEST_ANCESTRY:
            raise definition.place.error(f"{definition.name} extends itself")
        body = ClassBody(definition, self, of.enclosing)
        own = [x for x in definition.elements if isinstance(x, Element) and not replaces(x)]
        for element in own:
            if element.name in body.names:
                raise element.place.error(f"{element.name} is declared twice")
            body.names.add(element.name)
            if isinstance(element, Definition):  # first, since a base class may be among them
                self._add(element, body, layers, protected)
        self.add_stored(body, layers)

        # An element that is redeclared in the class itself acts as a modifier of the bases.
        replacing = [x for x in definition.elements if isinstance(x, Element) and replaces(x)]
        arguments = [
            tree.ElementModification(x.name, x.modification, False, "final" in x.prefixes, x)
            for x in replacing
        ]
        below = [*layers, Layer(tree.Modification(definition.place, arguments), body)]
        inherited: set[str] = set()

        def extend(base: ModifiedClass, modification: tree.Modification, hidden: bool) -> None:
            chain = base.chain()
            if any(link.definition.sizes for link in chain) or chain[-1].is_scalar:
                feature = f"adding elements to {base.definition.name}, as overdetermined types do"
                raise modification.place.error(UnsupportedError(feature))
            rules.check_base(definition, base.definition, modification.place)
            own_layers = (
                _under_class_extends(base, self) if base is of.replaced else base.all_layers()
            )
            added = [Layer(modification, body), *own_layers]
            parent = self._inherit(chain[-1], [*below, *added], protected or hidden, depth + 1)
            _check_names(added, parent)
            inherited.update(parent.names)
            body.bases.append(parent)

        if definition.extension:
            if not of.replaced:
                raise definition.place.error(f"no class {definition.name} is inherited to extend")
            extend(of.replaced, definition.extension, False)
        for item in definition.elements:
            if isinstance(item, Extends):
                base = lookup.find_class(body, item.base)
                extend(base, item.modification, item.protected)
            elif isinstance(item, Declaration) and not replaces(item):
                self._add(item, body, layers, protected)
        for element in replacing:
            if element.name not in inherited:
                raise element.place.error(f"no {element.name} is inherited to redeclare")
            for ancestor in [] if "redeclare" in element.prefixes else body.lineage()[1:]:
                ancestor.in_doubt.add(element.name)
        for name in inherited & body.found_outside:
            raise definition.place.error(
                f"{name} is needed to find a base class of {definition.name}, and is inherited too"
            )
        body.names |= inherited
        # The equations of a class that is inherited along two paths count once.
        twins = [other for other in self.bodies if other.definition is definition]
        if not twins:
            self.bodies.append(body)
        elif twins[0].enclosing is not body.enclosing and definition.equations:
            feature = f"inheriting the equations of {definition.name} from two packages"
            raise definition.place.error(UnsupportedError(feature))
        return body

    def _add(
        self, element: Element, body: ClassBody, layers: Sequence[Layer], protected: bool
    ) -> None:
        member = Member(element.name, element, body, layers)
        member.protected = protected or "protected" in element.prefixes
        first = self.members.setdefault(element.name, member)
        if first is not member and not first.is_spelt_like(member):
            raise element.place.error(
                f"{element.name} is inherited or declared twice, and not in the same way; "
                f"the other is at {first.original.place}"
            )


@dataclass(eq=False)
class ClassBody:
    """The text of one class within an instance: the place from which its names are looked up."""

    definition: Definition
    instance: ClassInstance
    enclosing: ClassBody | None
    names: set[str] = field(default_factory=set)  # which it declares or inherits
    bases: list[ClassBody] = field(default_factory=list)
    found_outside: set[str] = field(default_factory=set)
    values: dict[tuple[int, bool], Value] = field(default_factory=dict)  # of its modifiers
    in_doubt: set[str] = field(default_factory=set)  # which an heir extends, but does not redeclare

    def lineage(self) -> list[ClassBody]:
        return [self, *(ancestor for base in self.bases for ancestor in base.lineage())]


@dataclass(eq=False)
class Member:
    """A component or a class of an instance. It is resolved when it is first used."""

    name: str
    source: Element | Callable[[], Definition]  # the latter reads a file
    body: ClassBody  # of the original declaration
    outer_layers: Sequence[Layer]  # of the instance
    protected: bool = False
    part: Part | None = None
    _class: ModifiedClass | None = None

    @property
    def is_component(self) -> bool:
        return isinstance(self.source, Declaration)

    @property
    def original(self) -> Element:
        return self.source if isinstance(self.source, Element) else self.source()

    def layers(self) -> list[Layer]:
        element = self.original
        own = Layer(element.modification, self.body, (), element, "final" in element.prefixes)
        layers = [*layers_on(self.name, self.outer_layers, self.is_component), own]
        declared = [layer.declares for layer in layers if layer.declares]
        for new, old in itertools.pairwise(declared):
            rules.check_replaceable(new, old)
        return layers

    def as_class(self) -> ModifiedClass:
        if not self._class:
            self._class = _modified_class(self.name, self.layers())
        return self._class

    def is_spelt_like(self, other: Member) -> bool:
        def spelling(member: Member) -> list[object]:
            layers = [x for x in member.layers() if x.declares or not x.is_empty]
            return [(layer.modification, layer.declares) for layer in layers]

        return spelling(self) == spelling(other)


@dataclass(eq=False)
class ModifiedClass:
    """A class where it stands, with the modifiers that lie on it there."""

    definition: Definition
    enclosing: ClassBody
    layers: Sequence[Layer] = ()
    replaced: ModifiedClass | None = None  # what `model extends A` extends
    _chain: list[ModifiedClass] | None = None
    _package: ClassInstance | None = None

    @property
    def is_scalar(self) -> bool:
        """Whether this is Real, Integer, Boolean, String or an enumeration."""
        return self.definition.kind == "predefined" or self.definition.literals is not None

    def chain(self) -> list[ModifiedClass]:
        """Return this class, and those that it is short for, up to the one that is written out."""
        if not self._chain:
            chain = [self]
            while following := chain[-1]._short_for():
                chain.append(following)
                if len(chain) > _LONGEST_ANCESTRY:
                    raise self.definition.place.error(f"{self.definition.name} is its own base")
            self._chain = chain
        return self._chain

    def all_layers(self) -> list[Layer]:
        """Return its modifiers, and those of the classes that it is short for."""
        return [layer for link in self.chain() for layer in link.layers]

    def _short_for(self) -> ModifiedClass | None:
        definition = self.definition
        if definition.base:
            # A short class opens no scope of its own.
            return lookup.find_class(self.enclosing, definition.base)
        match definition.elements:
            case [Extends(base, modification)] if definition.kind in ("type", "connector", "class"):
                # `type T extends Real(...); end T` is a short class written at length.
                body = ClassBody(definition, self.enclosing.instance, self.enclosing)
                if lookup.find_class(body, base).chain()[-1].is_scalar:
                    short = replace(definition, base=base, elements=[])
                    return ModifiedClass(short, body, [Layer(modification, body)])
        return None

    def package(self) -> ClassInstance:
        """Return the instance in which the names after this class's dot are found."""
        if not self._package:
            chain = self.chain()
            if self is not chain[-1] and not any(link.layers for link in chain[:-1]):
                return chain[-1].package()
            # It is in place before it is filled, as a package may extend a class within itself.
            self._package = ClassInstance("package", self.enclosing.instance.scope)
            try:
                self._package.fill(self)
            except BaseException:
                self._package = None
                raise
        return self._package


def _modified_class(name: str, layers: Sequence[Layer]) -> ModifiedClass:
    layers = [replace(layer, path=()) for layer in layers]  # an array's elements share the class
    declaring, kept = in_force(name, layers)
    latest, replaced = declaring[0], None
    definition = latest.declares
    assert isinstance(definition, Definition)
    if definition.extension and declaring[1:]:
        position = next(i for i, layer in enumerate(layers) if layer is latest)
        kept, replaced = layers[:position], _modified_class(name, layers[position + 1 :])
    for layer in kept:
        if layer.has_value:
            raise layer.modification.place.error(f"{name} is a class, and cannot be given a value")
    if definition.base and not definition.sizes:
        for layer in declaring[1:]:
            if layer.declares and layer.declares.sizes:
                feature = f"redeclaring the array class {name} without its sizes"
                raise definition.place.error(UnsupportedError(feature))
    kept = [layer for layer in kept if not layer.is_empty]
    return ModifiedClass(definition, latest.body, kept, replaced)


def _under_class_extends(replaced: ModifiedClass, heir: ClassInstance) -> list[Layer]:
    """Return the layers of the A in `model extends A`.

    omc keeps only those that are written on A itself, and looks their names up in the heir.
    """
    return [
        replace(x, disputed=True)
        if link is not replaced or x.constrains or x.survives
        else replace(x, survives=heir)
        for link in replaced.chain()
        for x in link.layers
    ]


def _check_names(layers: Sequence[Layer], body: ClassBody) -> None:
    for layer in layers:
        for argument in layer.modification.arguments:
            if argument.name not in body.names and not layer.disputed:
                raise argument.modification.place.error(
                    f"{body.definition.name} has no '{argument.name}' to modify; "
                    f"{suggest(argument.name, sorted(body.names))}"
                )
