"""Running the statements and expressions of one call of a Python function."""

import ast
import builtins
import contextlib
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim.tracing.arrays import Selection
from cosim.tracing.memory import Scope
from cosim.tracing.merging import Maybe, RaisedError, Unknown, needed, sure
from cosim.tracing.program import Loop, UntraceableError
from cosim.tracing.source import Definition

_OPERATORS: dict[type, tuple[str, str]] = {
    ast.Add: ("add", "add"),
    ast.Sub: ("sub", "subtract"),
    ast.Mult: ("mul", "multiply"),
    ast.Div: ("truediv", "divide"),
    ast.FloorDiv: ("floordiv", "floor_divide"),
    ast.Mod: ("mod", "remainder"),
    ast.Pow: ("pow", "power"),
    ast.MatMult: ("matmul", "matmul"),
    ast.BitAnd: ("and_", "bitwise_and"),
    ast.BitOr: ("or_", "bitwise_or"),
    ast.BitXor: ("xor", "bitwise_xor"),
    ast.LShift: ("lshift", "left_shift"),
    ast.RShift: ("rshift", "right_shift"),
    ast.USub: ("neg", "negative"),
    ast.UAdd: ("pos", "positive"),
    ast.Invert: ("invert", "invert"),
    ast.Not: ("not_", "logical_not"),
    ast.Lt: ("lt", "less"),
    ast.LtE: ("le", "less_equal"),
    ast.Gt: ("gt", "greater"),
    ast.GtE: ("ge", "greater_equal"),
    ast.Eq: ("eq", "equal"),
    ast.NotEq: ("ne", "not_equal"),
}
# Variables that no Python name can clash with. The first says why statements are being skipped.
_JUMP, _RESULT = "<jump>", "<result>"
_NONE, _CONTINUE, _BREAK, _RETURN = range(4)
_MOST_UNROLLED = 10_000
_TRACER = str(Path(__file__).parent)


class Span:
    """A `range` with a traced end."""

    def __init__(self, *ends: Any) -> None:
        if len(ends) > 2:
            raise UntraceableError("a range with a step, whose ends depend on the readings")
        self.start, self.stop = (0, *ends)[-2:]


class _Variables(dict[str, Any]):
    birth: Scope


@dataclass(eq=False)
class Closure:
    """A function with the frame that it was defined in."""

    node: Definition
    outer: "Frame"
    name: str
    defaults: list[Any]
    keyword_defaults: dict[str, Any]

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        outer, spec = self.outer, self.node.args
        frame = Frame(outer.interpreter, outer, outer.names, outer.file)
        names = [x.arg for x in (*spec.posonlyargs, *spec.args)]
        bound = dict(zip(reversed(names), reversed(self.defaults), strict=False))
        bound |= self.keyword_defaults | dict(zip(names, args, strict=False))
        known = {*names, *(x.arg for x in spec.kwonlyargs)}
        bound |= {key: x for key, x in keywords.items() if key in known}
        others = {key: x for key, x in keywords.items() if key not in known}
        if (
            known - set(bound)
            or (others and not spec.kwarg)
            or (args[len(names) :] and not spec.vararg)
        ):
            raise UntraceableError(f"these arguments of {self.name}")
        if spec.vararg:
            bound[spec.vararg.arg] = args[len(names) :]
        if spec.kwarg:
            bound[spec.kwarg.arg] = outer.interpreter.memory.born(others)
        frame.variables.update(bound)
        frame.first_argument = args[0] if args else None
        place = outer.interpreter.place
        with outer.interpreter.memory.section(self.name):
            if isinstance(self.node, ast.Lambda):
                return frame.value(self.node.body)
            frame.run(self.node.body)
        outer.interpreter.place = place
        return frame.variables.get(_RESULT)


class Frame:
    """Local variables, inside those of `outer` and then the module's `names`."""

    def __init__(
        self, interpreter: Any, outer: "Frame | None", names: dict[str, Any], file: str
    ) -> None:
        self.interpreter, self.outer, self.names, self.file = interpreter, outer, names, file
        self._memory, self._flow = interpreter.memory, interpreter.flow
        self._library = interpreter.library
        self.variables = _Variables({_JUMP: _NONE})
        self.variables.birth = self._memory.scope
        self.first_argument: Any = None

    def _set(self, name: str, value: Any) -> None:
        self._flow.touch(self.variables)
        self.variables[name] = value

    def _get(self, name: str) -> Any:
        if name in self.variables:
            return self.variables[name]
        if self.outer:
            return self.outer._get(name)
        return self.names[name] if name in self.names else getattr(builtins, name)

    def _operate(self, operator: type, *operands: Any) -> Any:
        return self._library.operate(_OPERATORS[operator], *operands)

    def _branch(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        def reconcile(thing: Any, a: Any, b: Any) -> None:
            # The variables of a side that has returned no longer matter.
            for ours, theirs in ((a, b), (b, a)) if thing is self.variables else ():
                if ours[_JUMP] is _RETURN and theirs[_JUMP] is not _RETURN:
                    ours.update({k: x for k, x in theirs.items() if k not in (_JUMP, _RESULT)})

        return self._flow.branch(condition, then, otherwise, reconcile)

    def _unless_jumped(self, action: Callable[[], Any]) -> None:
        jump = self.variables[_JUMP]

        def going_on() -> None:
            self._set(_JUMP, _NONE)
            action()

        self._branch(self._operate(ast.Eq, jump, _NONE), going_on, lambda: None)

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for place, statement in enumerate(statements):
            if self.variables[_JUMP] is not _NONE:
                return self._unless_jumped(lambda: self.run(statements[place:]))  # noqa: B023
            if not self.file.startswith(_TRACER):
                self.interpreter.place = f"{self.file}:{statement.lineno}"
            self._execute(statement)
        return None

    def _execute(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr():
                self.value(node.value)
            case ast.Assign():
                value = self.value(node.value)
                for target in node.targets:
                    self._assign(target, value)
            case ast.AnnAssign():
                if node.value:
                    self._assign(node.target, self.value(node.value))
            case ast.AugAssign():
                self._assign(node.target, self._updated(node))
            case ast.If(body=[ast.Raise()], orelse=[]) if self.interpreter.skips_checks:
                # A check that has no translation is left out: it changes no result.
                with contextlib.suppress(UntraceableError):
                    self._branch(self._test(node.test), lambda: self.run(node.body), lambda: None)
            case ast.If():
                self._branch(
                    self._test(node.test),
                    lambda: self.run(node.body),
                    lambda: self.run(node.orelse),
                )
            case ast.For(orelse=[]):
                self._for(node, self.value(node.iter))
            case ast.While(orelse=[]):
                self._while(lambda: self._test(node.test), lambda: self.run(node.body))
            case ast.Return():
                self._set(_RESULT, self.value(node.value) if node.value else None)
                self._set(_JUMP, _RETURN)
            case ast.Break() | ast.Continue():
                self._set(_JUMP, _BREAK if isinstance(node, ast.Break) else _CONTINUE)
            case ast.Raise():
                raise RaisedError
            case ast.With():
                with contextlib.ExitStack() as stack:
                    for item in node.items:
                        entered = stack.enter_context(self.value(item.context_expr))
                        if item.optional_vars:
                            self._assign(item.optional_vars, entered)
                    self.run(node.body)
            case ast.Try(finalbody=[]) if all(
                isinstance(x.body[-1], ast.Raise) for x in node.handlers
            ):
                self.run([*node.body, *node.orelse])  # such handlers only reword an error
            case ast.FunctionDef(decorator_list=[]):
                self._set(node.name, self._function(node, node.name))
            case ast.Pass() | ast.Assert():
                pass
            case _:
                raise UntraceableError(f"this form of '{ast.unparse(node).split()[0].rstrip(':')}'")

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name():
                self._set(target.id, value)
            case ast.Attribute():
                self.interpreter.set_attribute(self.value(target.value), target.attr, value)
            case ast.Subscript():
                self._library.set_item(self.value(target.value), self.value(target.slice), value)
            case ast.Starred():
                self._assign(target.value, value)
            case ast.Tuple() | ast.List():
                items = self._library.items(value)
                for place, part in enumerate(target.elts):
                    if isinstance(part, ast.Starred):
                        end = len(items) - (len(target.elts) - place - 1)
                        items[place:end] = [self._memory.born(items[place:end])]
                for part, item in zip(target.elts, items, strict=True):
                    self._assign(part, item)

    def _updated(self, node: ast.AugAssign) -> Any:
        """Return the target's new value, which for an array or a table is the same object."""
        old = sure(self.value(node.target))
        new = self._operate(type(node.op), old, self.value(node.value))
        if isinstance(old, np.ndarray) and old.ndim:
            self._library.set_item(old, ..., new)
        elif isinstance(old, dict | set) and not isinstance(new, Unknown):
            self._flow.touch(old)
            old.clear()
            old.update(new)
        elif isinstance(old, list) and not isinstance(new, Unknown):
            self._library.set_item(old, slice(None), new)
        else:
            return new
        return old

    def _round(self, body: Callable[[], Any]) -> None:
        body()
        self._land(_CONTINUE)

    def _land(self, jump: int) -> None:
        now = self.variables[_JUMP]
        if self._memory.is_traced(now):
            self._set(
                _JUMP, self._library.arrays.where(self._operate(ast.Eq, now, jump), _NONE, now)
            )
        elif now == jump:
            self._set(_JUMP, _NONE)

    def _for(self, node: ast.For, over: Any) -> None:
        def body(item: Any) -> None:
            self._assign(node.target, item)
            self.run(node.body)

        if isinstance(over, Span):
            counter = f"<count at {node.lineno}>"

            def counted() -> None:
                self._set(counter, self._operate(ast.Add, count := self.variables[counter], 1))
                body(count)

            self._set(counter, over.start)
            return self._while(
                lambda: self._operate(ast.Lt, self.variables[counter], over.stop), counted
            )
        rounds: list[tuple[Any, Any]]
        if not isinstance(over, Selection):
            rounds = [(True, item) for item in self._library.items(over)]
        elif isinstance(node.body[-1], ast.Raise):
            found = self._library.arrays.reduce(np.logical_or, over.mask, None)
            return self._branch(found, lambda: self.run(node.body[-1:]), lambda: None)  # type: ignore[no-any-return]
        else:
            indices = np.ndindex(over.mask.shape)
            rounds = [(self._library.item(over.mask, x), x[0] if over.flat else x) for x in indices]
        for taken, item in rounds:
            self._unless_jumped(
                lambda: self._branch(taken, lambda: self._round(lambda: body(item)), lambda: None)  # noqa: B023
            )
        return self._land(_BREAK)

    def _while(self, test: Callable[[], Any], body: Callable[[], Any]) -> None:
        def going() -> Any:
            return self._branch(
                self._operate(ast.Eq, self.variables[_JUMP], _NONE), test, lambda: False
            )

        for _ in range(_MOST_UNROLLED):
            if self._memory.is_traced(first := going()):
                break
            if not first:
                return self._land(_BREAK)
            self._round(body)
        else:
            raise UntraceableError("a loop that does not end")
        flag = self._memory.copy(first)

        def again() -> None:
            self._set(_JUMP, _NONE)
            self._round(body)
            self._library.set_item(flag, ..., going())

        self._memory.emit(Loop(self._memory.read(flag, ()), self._flow.repeat(again)))
        return self._land(_BREAK)

    def _test(self, node: ast.expr) -> Any:
        if isinstance(node, ast.BoolOp):
            return self._chain(node.values, isinstance(node.op, ast.And), self._test)
        return self._truth(self.value(node))

    def _truth(self, value: Any) -> Any:
        if isinstance(own := getattr(type(value), "__bool__", None), types.FunctionType):
            value = self.interpreter.call(own, value)
        return self._library.truth(value)

    def _chain(self, nodes: list[ast.expr], both: bool, evaluate: Callable[[ast.expr], Any]) -> Any:
        first = evaluate(nodes[0])
        if len(nodes) == 1:
            return first
        decided = (not both) if evaluate == self._test else first
        sides = [lambda: self._chain(nodes[1:], both, evaluate), lambda: decided]
        return self._branch(self._truth(first), *(sides if both else sides[::-1]))

    def value(self, node: ast.expr) -> Any:
        return self.interpreter.evaluated(self._value(node))

    def _value(self, node: ast.expr) -> Any:
        born = self._memory.born
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return self._get(node.id)
            case ast.Attribute():
                return self.interpreter.attribute(self.value(node.value), node.attr)
            case ast.Call(func=ast.Name(id="super"), args=[]):
                return super(self._get("__class__"), self.first_argument)
            case ast.Call():
                function, args = self.value(node.func), self._items(node.args)
                keywords = self._pairs(
                    [(x.arg and ast.Constant(x.arg), x.value) for x in node.keywords]
                )
                return self.interpreter.call(function, *args, **keywords)
            case ast.Subscript():
                return self._library.item(self.value(node.value), self.value(node.slice))
            case ast.Slice():
                return slice(*(x and self.value(x) for x in (node.lower, node.upper, node.step)))
            case ast.BinOp():
                return self._operate(type(node.op), self.value(node.left), self.value(node.right))
            case ast.UnaryOp():
                evaluate = self._test if isinstance(node.op, ast.Not) else self.value
                return self._operate(type(node.op), evaluate(node.operand))
            case ast.BoolOp():
                return self._chain(node.values, isinstance(node.op, ast.And), self.value)
            case ast.Compare():
                return self._compare(self.value(node.left), node.ops, node.comparators)
            case ast.IfExp():
                return self._branch(
                    self._test(node.test),
                    lambda: self.value(node.body),
                    lambda: self.value(node.orelse),
                )
            case ast.NamedExpr():
                self._assign(node.target, value := self.value(node.value))
                return value
            case ast.Tuple():
                return tuple(self._items(node.elts))
            case ast.List():
                return born(self._items(node.elts))
            case ast.Set():
                return born(set(self._items(node.elts)))
            case ast.Dict():
                return born(self._pairs(list(zip(node.keys, node.values, strict=True))))
            case ast.ListComp() | ast.GeneratorExp() | ast.SetComp() | ast.DictComp():
                return self._comprehension(node)
            case ast.Lambda():
                return self._function(node, "lambda")
            case ast.JoinedStr():
                parts = [self.value(part) for part in node.values]
                unknown = [part for part in parts if isinstance(part, Unknown)]
                return unknown[0] if unknown else "".join(parts)
            case ast.FormattedValue():
                if self._library.depends(value := self.value(node.value)):
                    return Unknown("text that depends on the readings")
                value = repr(value) if node.conversion == ord("r") else value
                return format(value, self.value(node.format_spec) if node.format_spec else "")
        raise UntraceableError(f"the expression '{ast.unparse(node)[:60]}'")

    def _items(self, nodes: list[ast.expr]) -> list[Any]:
        items: list[Any] = []
        for node in nodes:
            starred = isinstance(node, ast.Starred)
            items += self._library.items(self.value(node.value)) if starred else [self.value(node)]  # type: ignore[attr-defined]
        return items

    def _pairs(self, nodes: list[tuple[Any, ast.expr]]) -> dict[Any, Any]:
        pairs: dict[Any, Any] = {}
        for key, node in nodes:
            pairs |= {self.value(key): self.value(node)} if key else needed(self.value(node))
        return pairs

    def _compare(self, left: Any, operators: list[ast.cmpop], nodes: list[ast.expr]) -> Any:
        operator, right = type(operators[0]), self.value(nodes[0])
        if operator in (ast.Is, ast.IsNot):
            absent = isinstance(left, Maybe) and right is None
            result = self._operate(ast.Not, left.present) if absent else needed(left) is right
        elif operator in (ast.In, ast.NotIn):
            if self._library.depends(left) or self._memory.is_traced(right):
                raise UntraceableError("'in' on values that depend on the readings")
            result = left in needed(right)
        else:
            result = self._operate(operator, left, right)
        if operator in (ast.IsNot, ast.NotIn):
            result = self._operate(ast.Not, result)
        if len(nodes) == 1:
            return result
        return self._branch(
            self._library.truth(result),
            lambda: self._compare(right, operators[1:], nodes[1:]),
            lambda: False,
        )

    def _comprehension(
        self, node: ast.ListComp | ast.GeneratorExp | ast.SetComp | ast.DictComp
    ) -> Any:
        inner, found = Frame(self.interpreter, self, self.names, self.file), []
        entry = ast.Tuple([node.key, node.value]) if isinstance(node, ast.DictComp) else node.elt

        def walk(clauses: list[ast.comprehension]) -> bool:
            if not clauses:
                found.append(inner.value(entry))
                return True
            if isinstance(over := inner.value(clauses[0].iter), Unknown | Span):
                return False
            for item in self._library.items(over):
                inner._assign(clauses[0].target, item)
                for condition in clauses[0].ifs:
                    if self._memory.is_traced(kept := inner._test(condition)):
                        return False
                    if not kept:
                        break
                else:
                    if not walk(clauses[1:]):
                        return False
            return True

        if not walk(node.generators):
            return Unknown("a list whose length depends on the readings")
        make: Any = {ast.DictComp: dict, ast.SetComp: set}.get(type(node), list)
        return self._memory.born(make(found))

    def _function(self, node: Definition, name: str) -> Closure:
        spec = node.args
        pairs = zip(spec.kwonlyargs, spec.kw_defaults, strict=True)
        keyword_defaults = {arg.arg: self.value(x) for arg, x in pairs if x}
        return Closure(node, self, name, self._items(spec.defaults), keyword_defaults)
