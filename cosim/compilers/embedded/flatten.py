"""Instantiate a model, and gather its variables and equations."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

from cosim.compilers.embedded.connections import ConnectionSets
from cosim.compilers.embedded.dae import Dae
from cosim.compilers.embedded.equations import scalar_equations
from cosim.compilers.embedded.evaluation.expressions import Scope
from cosim.compilers.embedded.instances import lookup, variables
from cosim.compilers.embedded.instances.classes import ClassBody, ClassInstance, ModifiedClass
from cosim.compilers.embedded.instances.components import parts_of
from cosim.compilers.embedded.instances.contents import Contents
from cosim.compilers.embedded.instances.modifiers import Layer
from cosim.compilers.embedded.library import top_level
from cosim.compilers.embedded.syntax import tree
from cosim.compilers.request import MODEL_KINDS, Request
from cosim.errors import BuildError, InputError, suggest


class FlatModel:
    """The model that a request names."""

    def __init__(self, request: Request) -> None:
        self._request = request
        library = top_level(request)
        self._scope = _top_scope(library)
        self._class = self._find(self._scope)
        self.definition = self._class.definition
        for name in request.structure:
            # On an instance of its own, so that nothing is frozen at its default.
            with contextlib.suppress(BuildError):  # which the model itself will give, if it counts
                self._check_structure(_top_scope(library), name)

    def dae(self) -> Dae:
        """Return its equations. The steps are in the order in which they need each other."""
        dae, connections = self._scope.dae, self._scope.connections
        structure = _modification(self._request.structure, self.definition)
        model = ClassInstance("model", self._scope)
        model.fill(self._class, [Layer(structure, self._scope.top)])
        contents = Contents(model)
        parts, bodies = contents.parts, contents.bodies
        dae.variables = {name: dae.variables[name] for p in parts for name in p.element_names()}
        self._fix_structure()
        for part in parts:
            with part.place:
                variables.describe(part)
            connections.register(part)
        scopes = [self._scope.at(body, events=True) for body in bodies]
        for scope in scopes:
            connections.add(scope, scope.body.definition.equations)
        joined = list(connections.equations())
        for name in dae.variables:
            dae.define(name)
        for scope in scopes:
            sides = scalar_equations(scope, scope.body.definition.equations)
            dae.equations += [left - right for left, right in sides]
        dae.equations += joined
        checks = len(dae.assertions)
        for scope in scopes:
            sides = scalar_equations(scope, scope.body.definition.initial_equations)
            dae.initial_equations += [left - right for left, right in sides]
        dae.assertions[checks:] = [replace(a, initial=True) for a in dae.assertions[checks:]]
        dae.drop_unused()
        dae.release(self._request.released)
        return dae

    def _check_structure(self, scope: Scope, name: str) -> None:
        instances = [ClassInstance("model", scope).fill(self._find(scope))]
        parameters = []
        for instance in instances:
            for part in parts_of(instance):
                if part.is_scalar_type and part.variability in ("constant", "parameter"):
                    parameters.append(part.name)
                elif not part.is_scalar_type and not part.rank and name.startswith(f"{part.name}."):
                    instances += part.value().items
        if name not in parameters:
            raise InputError(
                f"{self.definition.place}: {self._request.model} has no parameter '{name}' to set "
                f"as structure; {suggest(name, parameters)}"
            )

    def _find(self, scope: Scope) -> ModifiedClass:
        instance, found = scope.top.instance, None
        for word in self._request.model.split("."):
            member = (found.package() if found else instance).members.get(word)
            if not member or member.is_component:
                if found and "stand-in" in found.definition.prefixes:
                    raise InputError(lookup.beyond_stand_in(self._request.model))
                raise self._request.unknown_model()
            found = member.as_class()
        assert found
        definition = found.definition
        is_partial = any("partial" in link.definition.prefixes for link in found.chain())
        if is_partial or definition.kind not in MODEL_KINDS or found.chain()[-1].is_scalar:
            kind = f"partial {definition.kind}" if is_partial else definition.kind
            raise InputError(
                f"{definition.place}: {self._request.model} is a {kind}, not a complete model"
            )
        return found

    def _fix_structure(self) -> None:
        dae = self._scope.dae
        for name in self._request.structure:
            if name in dae.variables and dae.variables[name].role == "parameter":
                dae.freeze(dae.variables[name].symbol)


def _top_scope(definition: tree.Definition) -> Scope:
    dae = Dae()
    instance = ClassInstance("package", None)  # type: ignore[arg-type]
    top = ClassBody(definition, instance, None)
    instance.scope = Scope(dae, ConnectionSets(dae), top, top)
    instance.add_stored(top, [])
    return instance.scope


def _modification(
    structure: Mapping[str, bool | int | float], model: tree.Definition
) -> tree.Modification:
    whole = tree.Modification(model.place)
    for name, number in structure.items():
        # An Integer suits a Real parameter too, but not the other way round.
        if not isinstance(number, bool):
            number = int(number) if number == int(number) else float(number)
        inner = tree.Modification(model.place, value=tree.Constant(number))
        for word in reversed(name.split(".")):
            inner = tree.Modification(model.place, [tree.ElementModification(word, inner)])
        whole.arguments += inner.arguments
    return whole
