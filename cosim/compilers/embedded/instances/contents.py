"""Walk through a model's components, and list what takes part in its equations."""

from dataclasses import replace

import casadi as ca

from cosim.compilers.embedded.connections import has_connections
from cosim.compilers.embedded.dae import Assertion
from cosim.compilers.embedded.evaluation.values import Text
from cosim.compilers.embedded.instances import lookup
from cosim.compilers.embedded.instances.classes import ClassBody, ClassInstance, Member
from cosim.compilers.embedded.instances.components import Part, part_of, parts_of
from cosim.compilers.embedded.instances.modifiers import winner
from cosim.compilers.embedded.refusals import PlacedError, UnsupportedError
from cosim.compilers.embedded.symbols import column


class Contents:
    """The components of scalar types that are variables, and the text of every class."""

    def __init__(self, model: ClassInstance) -> None:
        self.parts: list[Part] = []
        self.bodies: list[ClassBody] = []
        self._model = model
        self._visit(model)

    def _visit(self, instance: ClassInstance) -> None:
        for member in list(instance.members.values()):
            if member.is_component and "outer" in member.original.prefixes:
                self._match_inner(member)
        for part in _in_order(instance):
            self._add(part)
        for body in instance.bodies:
            for place, _ in body.definition.algorithms:
                raise place.error(UnsupportedError("algorithm sections outside functions"))
            for clause in filter(has_connections, body.definition.initial_equations):
                raise clause.place.error("connect() cannot be an initial equation")
            self.bodies.append(body)

    def _add(self, part: Part) -> None:
        if not part.is_present:
            return
        if not part.is_scalar_type:
            for instance in part.value().items:
                self._visit(instance)
        elif part.type == "String":
            if part.variability not in ("constant", "parameter"):
                part.value()
        elif part.variability != "constant":
            part.value()
            self.parts.append(part)
        elif winner(part.name, part.layers):
            value = column(part.value().items)
            if not self._model.scope.dae.is_parametric(value):
                raise part.place.error(f"the constant {part.name} depends on a variable")

    def _match_inner(self, member: Member) -> None:
        try:
            inner = part_of(lookup.inner(member))
        except PlacedError:
            if member.name in self._model.members or any(not x.is_empty for x in member.layers()):
                raise
            inner = self._add_inner(member)
        outer = part_of(member)
        if outer.is_present and (outer.type, outer.shape) != (inner.type, inner.shape):
            raise outer.place.error(
                f"the outer {member.name} differs in type or size from the inner at {inner.place}"
            )

    def _add_inner(self, outer: Member) -> Part:
        """Give the whole model the inner component that it lacks, as the language prescribes."""
        element = replace(outer.original, prefixes=outer.original.prefixes ^ {"inner", "outer"})
        body = ClassBody(outer.body.definition, self._model, outer.body)
        member = self._model.members[outer.name] = Member(outer.name, element, body, [])
        self._add(part_of(member))
        message = Text([f"no inner {outer.name} is declared, so it has its default values"])
        self._model.scope.dae.assertions.append(Assertion(ca.SX(0), message, False, initial=True))
        return part_of(member)


def _in_order(instance: ClassInstance) -> list[Part]:
    """Return the components in the order that saved filters have their states in."""

    own, *inherited = instance.bodies[-1].lineage()
    order = [*inherited, own] if instance.part else [own, *inherited]
    parts = [part for part in parts_of(instance) if part.member.body in order]
    return sorted(parts, key=lambda part: order.index(part.member.body))
