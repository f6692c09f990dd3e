"""Parse expressions, by the grammar in appendix A of the Modelica specification."""

from collections.abc import Callable
from typing import TypeVar

from cosim.compilers.embedded.syntax import tree
from cosim.compilers.embedded.syntax.scanner import Scanner
from cosim.compilers.embedded.syntax.tree import Expression

T = TypeVar("T")
_SIGNS = ("+", "-", ".+", ".-")


class ExpressionParser(Scanner):
    def separated(self, item: Callable[[], T], separator: str = ",") -> list[T]:
        items = [item()]
        while self.accept(separator):
            items.append(item())
        return items

    def expression(self) -> Expression:
        if self.accept("if"):
            return self._branches()
        first = self._disjunction()
        if not self.accept(":"):
            return first
        second = self._disjunction()
        if self.accept(":"):
            return tree.Range(first, second, self._disjunction())
        return tree.Range(first, None, second)

    def name(self, subscripted: bool = True) -> tree.Name:
        place, is_global = self.place, bool(self.accept("."))
        parts = []
        while True:
            parts.append((self.identifier(), self.subscripts() if subscripted else []))
            if self.word != "." or self.following in ("{", "*"):  # which end an import's name
                return tree.Name(parts, is_global, place)
            self.take()

    def subscripts(self) -> tree.Subscripts:
        if not self.accept("["):
            return []
        found = self.separated(lambda: None if self.accept(":") else self.expression())
        self.expect("]")
        return found

    def iterators(self) -> tree.Iterators:
        def iterator() -> tuple[str, Expression]:
            implicit = tree.Refused("for-loops without a range", self.place)
            return self.identifier(), self.expression() if self.accept("in") else implicit

        return self.separated(iterator)

    def call(self, function: tree.Name) -> tree.Call:
        call = tree.Call(function, [], {})
        self.expect("(")
        while not self.accept(")"):
            if call.arguments or call.named:
                self.expect(",")
            if self.following == "=":
                if self.word in call.named:
                    raise self.place.error(f"the argument {self.word} is given twice")
                name = self.identifier()
                self.take()
                call.named[name] = self._argument()
            elif call.named:
                raise self.unexpected("a named argument")
            else:
                call.arguments.append(self._argument())
        return call

    def _argument(self) -> Expression:
        if self.accept("function"):
            return tree.PartialCall(self.call(self.name()))
        item = self.expression()
        return tree.Comprehension(item, self.iterators(), False) if self.accept("for") else item

    def _branches(self) -> Expression:
        condition = self.expression()
        self.expect("then")
        yes = self.expression()
        if self.accept("elseif"):
            return tree.IfExpression(condition, yes, self._branches())
        self.expect("else")
        return tree.IfExpression(condition, yes, self.expression())

    def _chain(
        self, first: Expression, operators: tuple[str, ...], operand: Callable[[], Expression]
    ) -> Expression:
        rest = []
        while self.word in operators:
            rest.append((self.take(), operand()))
        return tree.Chain(first, rest) if rest else first

    def _disjunction(self) -> Expression:
        return self._chain(self._conjunction(), ("or",), self._conjunction)

    def _conjunction(self) -> Expression:
        return self._chain(self._relation(), ("and",), self._relation)

    def _relation(self) -> Expression:
        if self.accept("not"):
            return tree.Unary("not", self._relation())
        left = self._sum()
        if operator := self.accept("<", "<=", ">", ">=", "==", "<>"):
            return tree.Chain(left, [(operator, self._sum())])
        return left

    def _sum(self) -> Expression:
        return self._chain(self._signed(self._term), _SIGNS, self._term)

    def _signed(self, operand: Callable[[], Expression]) -> Expression:
        sign = self.accept(*_SIGNS)
        return tree.Unary(sign[-1], operand()) if sign else operand()

    def _term(self) -> Expression:
        def factor() -> Expression:
            return self._signed(self._power)  # a*-b is not in the grammar, but has one meaning

        return self._chain(factor(), ("*", "/", ".*", "./"), factor)

    def _power(self) -> Expression:
        base = self._primary()
        if operator := self.accept("^", ".^"):
            return tree.Chain(base, [(operator, self._signed(self._primary))])
        return base

    def _primary(self) -> Expression:
        word, place = self.word, self.place
        if word.isascii() and word.removeprefix(".")[:1].isdigit():
            self.take()
            return tree.Constant(int(word) if word.isdigit() and len(word) < 19 else float(word))
        if self.at_string:
            return tree.Constant(self.string())
        if self.accept("true", "false"):
            return tree.Constant(word == "true")
        if self.accept("end"):
            return tree.End()
        if self.accept("initial", "pure"):
            return self.call(tree.Name([(word, [])], True, place))
        if self.accept("("):
            return self._parenthesised()
        if self.accept("["):
            rows = self.separated(lambda: self.separated(self.expression), ";")
            self.expect("]")
            return tree.Brackets(rows)
        if self.accept("{"):
            return self._braces()
        if not (self.at_identifier or word == "."):
            raise self.unexpected()
        name = self.name()
        return self.call(name) if self.word == "(" else name

    def _parenthesised(self) -> Expression:
        items = self.separated(lambda: None if self.word in (",", ")") else self.expression())
        self.expect(")")
        if len(items) > 1 or items[0] is None:
            return tree.Receivers(items)
        return tree.Subscripted(items[0], self.subscripts()) if self.word == "[" else items[0]

    def _braces(self) -> Expression:
        items = [] if self.word == "}" else self.separated(self.expression)
        found: Expression = tree.Braces(items)
        if len(items) == 1 and self.accept("for"):
            found = tree.Comprehension(items[0], self.iterators())
        self.expect("}")
        return found
