"""Parse equations and statements."""

from cosim.compilers.embedded.refusals import SourceLine
from cosim.compilers.embedded.syntax import tree
from cosim.compilers.embedded.syntax.expressions import ExpressionParser

_AFTER_CLAUSES = {
    *("end", "else", "elseif", "elsewhen"),
    *("equation", "algorithm", "public", "protected", "external", "annotation"),
}


class ClauseParser(ExpressionParser):
    def clauses(self, equals: str) -> list[tree.Clause]:
        """Parse equations if `equals` is =, and statements if it is :=."""
        found = []
        while self.word not in _AFTER_CLAUSES and (self.word != "initial" or self.following == "("):
            found.append(self._clause(equals))
            self.description()
            self.annotation()
            self.expect(";")
        return found

    def _clause(self, equals: str) -> tree.Clause:
        place, is_statement = self.place, equals == ":="
        if self.accept("if"):
            return self._if(place, equals)
        if self.accept("for"):
            return tree.ForClause(place, self.iterators(), self._loop("for", equals))
        if self.word == "when":
            while self.accept("when", "elsewhen"):
                self.expression()
                self.expect("then")
                self.clauses(equals)
            self.expect("end", "when")
            return tree.RefusedClause(place, "when equations")
        if is_statement and self.accept("while"):
            return tree.WhileClause(place, self.expression(), self._loop("while", equals))
        if is_statement and self.word in ("break", "return"):
            return tree.Jump(place, self.take())
        if not is_statement and self.accept("connect"):
            self.expect("(")
            first = self.name()
            self.expect(",")
            second = self.name()
            self.expect(")")
            return tree.Connect(place, first, second)
        left = self.expression()
        if isinstance(left, tree.Call) and self.word != equals:
            return tree.CallClause(place, left)
        self.expect(equals)
        return tree.Equality(place, left, self.expression())

    def _if(self, place: SourceLine, equals: str) -> tree.Clause:
        condition = self.expression()
        self.expect("then")
        yes, branch = self.clauses(equals), self.place
        if self.accept("elseif"):
            return tree.IfClause(place, condition, yes, [self._if(branch, equals)])
        no = self.clauses(equals) if self.accept("else") else []
        self.expect("end", "if")
        return tree.IfClause(place, condition, yes, no)

    def _loop(self, keyword: str, equals: str) -> list[tree.Clause]:
        self.expect("loop")
        body = self.clauses(equals)
        self.expect("end", keyword)
        return body
