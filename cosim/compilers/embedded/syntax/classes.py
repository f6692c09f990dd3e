"""Parse classes, their elements and their modifiers."""

from collections import Counter
from collections.abc import Iterator

from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.syntax import tree
from cosim.compilers.embedded.syntax.clauses import ClauseParser
from cosim.compilers.embedded.syntax.tree import Definition, Element, Modification

_KINDS = ("class", "model", "record", "block", "connector", "type", "package", "function")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "pure", "impure", "operator")
_TYPE_PREFIXES = (("flow", "stream"), ("discrete", "parameter", "constant"), ("input", "output"))


def parse(text: str, file: str) -> tuple[list[str], list[Definition]]:
    """Return the parts of a file's `within` name, and its classes."""
    parser = _ClassParser(text, file)
    within, definitions = [], []
    if parser.accept("within"):
        within = [] if parser.word == ";" else parser.separated(parser.identifier, ".")
        parser.expect(";")
    while parser.word:
        definitions.append(parser.definition(parser.prefixes("final")))
        parser.expect(";")
    return within, definitions


def _settings(modification: Modification) -> Iterator[str]:
    """Yield the name of each value and class that a modifier sets."""
    for argument in modification.arguments:
        if argument.redeclared:
            yield f"{argument.name}'s class"
        if argument.modification.value:
            yield argument.name
        yield from (f"{argument.name}.{name}" for name in _settings(argument.modification))


class _ClassParser(ClauseParser):
    def prefixes(self, *words: str) -> frozenset[str]:
        found = set()
        while self.word in words:
            found.add(self.take())
        return frozenset(found)

    def definition(self, prefixes: frozenset[str]) -> Definition:
        place = self.place
        prefixes |= self.prefixes(*_CLASS_PREFIXES)
        kind = self.accept(*_KINDS) or ("operator" if "operator" in prefixes else "")
        if not kind:
            raise self.unexpected("a class, such as `model`")
        extends = self.accept("extends")
        found = Definition(self.identifier(), place, prefixes, Modification(place), kind=kind)
        if not extends and self.accept("="):
            self._short_class(found)
            return found
        if extends:
            found.extension = self._arguments()
        found.description = self.description()
        self._composition(found)
        self.expect("end", found.name)
        return found

    def _short_class(self, found: Definition) -> None:
        if self.accept("enumeration"):
            self.expect("(")
            is_open = self.accept(":") or self.word == ")"
            found.literals = () if is_open else tuple(self.separated(self._literal))
            self.expect(")")
        elif self.word == "der":
            self.expression()
            found.refused = tree.Refused("partial derivatives of functions", found.place)
        else:
            found.prefixes |= self.prefixes("input", "output")
            found.base, found.sizes = self.name(subscripted=False), self.subscripts()
            found.modification = self._arguments()
        self._comment(found)

    def _literal(self) -> str:
        name = self.identifier()
        self.description()
        self.annotation()
        return name

    def _comment(self, element: Element) -> None:
        element.description = self.description() or element.description
        element.annotation |= self.annotation()

    def _composition(self, found: Definition) -> None:
        visibility: frozenset[str] = frozenset()
        while self.word != "end":
            place = self.place
            if section := self.accept("public", "protected"):
                visibility = frozenset({section} - {"public"})
            elif self.word in ("initial", "equation", "algorithm"):
                initial = self.accept("initial")
                if self.accept("algorithm"):
                    if initial:
                        found.refused = tree.Refused("initial algorithm sections", place)
                    found.algorithms.append((place, self.clauses(":=")))
                else:
                    self.expect("equation")
                    (found.initial_equations if initial else found.equations).extend(
                        self.clauses("=")
                    )
            else:
                if self.word == "annotation":
                    found.annotation |= self.annotation()
                elif self.word == "external":
                    self._external(found)
                elif self.accept("import"):
                    self._import(found)
                elif self.accept("extends"):
                    base = self.name(subscripted=False)
                    if str(base) == "ExternalObject":
                        found.refused = tree.Refused("external objects", place)
                    found.elements.append(tree.Extends(base, self._arguments(), bool(visibility)))
                    self.annotation()
                else:
                    own = self.prefixes("redeclare", "final", "inner", "outer", "replaceable")
                    found.elements += self._elements(visibility | own, several=True)
                self.expect(";")

    def _external(self, found: Definition) -> None:
        place = self.place
        self.take()
        language = self.description()
        call = None if self.word in (";", "annotation") else self.expression()
        output, call = (call, self.expression()) if self.accept("=") else (None, call)
        self.annotation()
        if language == "builtin" and output and isinstance(call, tree.Call):
            call.function.is_global = True
            found.algorithms.append((place, [tree.Equality(place, output, call)]))
        elif isinstance(call, tree.Call) and str(call.function) == "ModelicaError":
            check = tree.Name([("assert", [])], True, place)
            failure = tree.Call(check, [tree.Constant(False), *call.arguments], {})
            found.algorithms.append((place, [tree.CallClause(place, failure)]))
        else:
            found.refused = tree.Refused(f"the external function {found.name}", place)

    def _import(self, found: Definition) -> None:
        alias = ""
        if self.following == "=":
            alias = self.identifier()
            self.take()
        name = self.name(subscripted=False)
        name.is_global = True
        imports = {alias or name.parts[-1][0]: name}
        if ending := "" if alias else self.accept(".*", "."):
            if ending == ".*" or self.accept("*"):
                found.wildcards.append(name)
                imports = {}
            else:
                self.expect("{")
                imports = {
                    word: tree.Name([*name.parts, (word, [])], True, name.place)
                    for word in self.separated(self.identifier)
                }
                self.expect("}")
        for word, target in imports.items():
            if found.imports.setdefault(word, target) != target:
                raise name.place.error(f"the name {word} is imported twice")
        self.description()
        self.annotation()

    def _elements(self, prefixes: frozenset[str], several: bool) -> list[Element]:
        found: list[Element]
        if self.word in _KINDS or self.word in _CLASS_PREFIXES:
            found = [self.definition(prefixes)]
        else:
            prefixes |= {self.accept(*choices) for choices in _TYPE_PREFIXES} - {""}
            base, sizes = self.name(subscripted=False), self.subscripts()
            found = [self._declaration(prefixes, base, sizes)]
            while several and self.accept(","):
                found.append(self._declaration(prefixes, base, sizes))
        if "replaceable" in prefixes and self.accept("constrainedby"):
            constraint = tree.Extends(self.name(subscripted=False), self._arguments())
            self._comment(found[-1])
            for element in found:
                element.constraint = constraint
        return found

    def _declaration(
        self, prefixes: frozenset[str], base: tree.Name, sizes: tree.Subscripts
    ) -> Element:
        place, name = self.place, self.identifier()
        sizes = self.subscripts() + sizes
        found = tree.Declaration(name, place, prefixes, self._modification(), base, sizes)
        if self.accept("if"):
            found.condition = self.expression()
        self._comment(found)
        return found

    def _modification(self) -> Modification:
        found = self._arguments()
        if self.accept("=", ":="):
            removed = tree.Refused("`break` in a modifier", self.place)
            found.value = removed if self.accept("break") else self.expression()
        return found

    def _arguments(self) -> Modification:
        found = Modification(self.place)
        if self.accept("("):
            found.arguments = [] if self.word == ")" else self.separated(self._element_modification)
            self.expect(")")
            for name, count in Counter(_settings(found)).items():
                if count > 1:
                    raise found.place.error(f"{name} is given twice in one modifier; keep one")
        return found

    def _element_modification(self) -> tree.ElementModification:
        place, prefixes = self.place, self.prefixes("redeclare", "each", "final", "replaceable")
        each, final = "each" in prefixes, "final" in prefixes
        if self.word == "break":
            raise place.error(UnsupportedError("`break` in a modifier"))
        if prefixes & {"redeclare", "replaceable"}:
            (element,) = self._elements(prefixes - {"each"}, several=False)
            return tree.ElementModification(
                element.name, element.modification, each, final, element
            )
        *outer, name = self.separated(self.identifier, ".")
        found = tree.ElementModification(name, self._modification(), final=final)
        self.description()
        for name in reversed(outer):  # a.b = 1 means a(b = 1)
            found = tree.ElementModification(name, Modification(place, [found]))
        found.each = each
        return found
