"""Connection sets and their equations, by chapters 9 and 15 of the Modelica specification."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi as ca

from cosim.compilers.embedded.dae import Assertion, Dae
from cosim.compilers.embedded.evaluation import operators, references, values
from cosim.compilers.embedded.evaluation.expressions import Scope
from cosim.compilers.embedded.evaluation.values import Text, Value
from cosim.compilers.embedded.instances import lookup
from cosim.compilers.embedded.instances.classes import ClassInstance
from cosim.compilers.embedded.instances.components import Part, part_of, parts_of
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar
from cosim.compilers.embedded.syntax import tree
from cosim.errors import BuildError

_LEAST_FLOW = 1e-15  # so that streams which stand still mix in equal shares

# A variable's name, and whether it is connected from within the model that has its connector.
_End = tuple[str, bool]


class ConnectionSets:
    """The variables that `connect` has joined."""

    def __init__(self, dae: Dae) -> None:
        self._dae = dae
        self._parts: dict[str, Part] = {}  # of each variable
        self._sets: dict[_End, list[_End]] = {}
        self._uses: Counter[int] = Counter()
        self._complete = False

    def register(self, part: Part) -> None:
        """Note the variables of a component, all of which must be known before any is joined."""
        for name in part.element_names():
            self._parts[name] = part
            if part.coupling == "flow":
                self._set_of((name, False))

    def add(self, scope: Scope, clauses: Sequence[tree.Clause]) -> None:
        """Make the connections among `clauses`."""
        for clause in filter(has_connections, clauses):
            with clause.place:
                match clause:
                    case tree.Connect(_, left, right):
                        self._connect(scope, left, right)
                    case tree.ForClause(_, iterators, body):
                        for inner in scope.iterate(iterators):
                            self.add(inner, body)
                    case tree.IfClause(_, condition, yes, no):
                        self.add(scope, yes if self._dae.freeze(scope.condition(condition)) else no)

    def equations(self) -> Iterator[Scalar]:
        """Yield the residuals of all sets, after which no connection may be added."""
        self._complete = True
        for name, part in self._parts.items():
            is_signal = "expandable" in part.owner.bodies[-1].definition.prefixes
            if is_signal and not {(name, False), (name, True)} & self._sets.keys():
                feature = f"expandable connectors with a signal that nothing connects, as {name}"
                raise part.place.error(UnsupportedError(feature))
        for ends in {id(ends): ends for ends in self._sets.values()}.values():
            coupling = self._parts[ends[0][0]].coupling
            symbols = [self._symbol(name) for name, _ in ends]
            if coupling == "flow":
                yield operators.total(map(self._entering, ends))
            elif coupling == "stream":
                outside = [end for end in ends if end[1]]
                yield from (self._symbol(end[0]) - self._mixture(end) for end in outside)
            else:
                yield from (symbols[0] - other for other in symbols[1:])

    def inflow(self, stream: Scalar) -> Scalar:
        """Return inStream()."""
        return self._mixture((self._stream_name(stream), False))

    def actual(self, stream: Scalar) -> Scalar:
        """Return actualStream()."""
        flow = self._flow_of(self._stream_name(stream))
        return ca.if_else(self._symbol(flow) > 0, self.inflow(stream), stream)

    def count(self, scope: Scope, connector: tree.Expression) -> int:
        """Return cardinality()."""
        if not self._complete or not isinstance(connector, tree.Name):
            raise UnsupportedError("cardinality() in a size or in the condition of a connection")
        found = references.follow(scope, connector)
        return self._uses[id(values.only(found, found.type))]

    def _connect(self, scope: Scope, left: tree.Name, right: tree.Name) -> None:
        sides = [_connector(scope, name) for name in (left, right)]
        if sides[0] and sides[1]:
            (a, a_outside), (b, b_outside) = sides[0], sides[1]
            self._uses.update(id(item) for item in [*a.items, *b.items])
            for x, y in _matching(a, b):
                self._join(x, a_outside, y, b_outside)

    def _join(self, a: Scalar, a_outside: bool, b: Scalar, b_outside: bool) -> None:
        if isinstance(a, Text) or isinstance(b, Text):
            if values.spelt(a) != values.spelt(b):
                raise BuildError("the connectors have different strings")
            return
        parts = [self._parts.get(x.name()) if x.is_symbolic() else None for x in (a, b)]
        kinds = {p.coupling if p and p.variability != "parameter" else "fixed" for p in parts}
        if len(kinds) > 1:
            raise BuildError("the connectors differ in what is a flow, a stream or a parameter")
        if kinds == {"fixed"}:
            message = Text([f"the connected parameters {a} and {b} differ"])
            self._dae.assertions.append(Assertion(ca.eq(a, b), message, fatal=True))
            return
        first, second = self._set_of((a.name(), a_outside)), self._set_of((b.name(), b_outside))
        if first is not second:
            first, second = sorted([first, second], key=len, reverse=True)
            first += second
            self._sets |= dict.fromkeys(second, first)

    def _set_of(self, end: _End) -> list[_End]:
        return self._sets.setdefault(end, [end])

    def _symbol(self, name: str) -> Scalar:
        return self._dae.variables[name].symbol

    def _entering(self, end: _End) -> Scalar:
        """Return a flow, counted from the junction into the connector."""
        return -self._symbol(end[0]) if end[1] else self._symbol(end[0])

    def _stream_name(self, stream: Scalar) -> str:
        name: str = stream.name() if isinstance(stream, ca.SX) and stream.is_symbolic() else ""
        if not self._complete:
            raise UnsupportedError("inStream() in a value that tells an array's size")
        if name not in self._parts or self._parts[name].coupling != "stream":
            raise BuildError("inStream() and actualStream() take a stream variable")
        return name

    def _flow_of(self, stream: str) -> str:
        connector = self._parts[stream].owner
        while connector.part and connector.part.coupling:  # a record of streams
            connector = connector.part.owner
        flows = [part for part in parts_of(connector) if part.coupling == "flow"]
        if len(flows) != 1 or flows[0].rank or not flows[0].is_scalar_type:
            raise BuildError(f"the connector of the stream {stream} needs one scalar flow")
        return flows[0].name

    def _mixture(self, end: _End) -> Scalar:
        """Return what the others in a set send to one of its streams."""
        others = [other for other in self._sets.get(end, []) if other != end]
        weights, streams = [], []
        for name, outside in others:
            flow = self._dae.variables[self._flow_of(name)]
            # A port whose flow cannot turn, such as a sensor's, sends nothing.
            room = flow.limits.get("max", 1) if outside else -flow.limits.get("min", -1)
            if room > 0 or len(others) == 1:
                weights.append(ca.fmax(-self._entering((flow.name, outside)), _LEAST_FLOW))
                streams.append(self._mixture((name, False)) if outside else self._symbol(name))
        if len(streams) > 1:
            carried = (weight * stream for weight, stream in zip(weights, streams, strict=True))
            return operators.total(carried) / operators.total(weights)
        if streams:
            return streams[0]
        return self._mixture((end[0], False)) if end[1] else self._symbol(end[0])


def has_connections(clause: tree.Clause) -> bool:
    match clause:
        case tree.ForClause(_, _, body):
            return any(map(has_connections, body))
        case tree.IfClause(_, _, yes, no):
            return any(map(has_connections, [*yes, *no]))
    return isinstance(clause, tree.Connect)


def _connector(scope: Scope, name: tree.Name) -> tuple[Value, bool] | None:
    """Return connectors and whether they are the model's own, or None if they are left out."""
    members = [lookup.find_first(scope.body, name)]
    first = name.parts[0][0]
    if not members[0] or first not in scope.body.names:
        raise lookup.unknown(scope.body, name)
    path: list[Part] = []
    for count in range(1, len(name.parts) + 1):
        if count > 1:
            owners = references.follow(scope, replace(name, parts=name.parts[: count - 1]))
            if not all(isinstance(owner, ClassInstance) for owner in owners.items):
                raise BuildError(f"there is no connector {name}")
            members = [lookup.within(x, name.parts[count - 1][0], name) for x in owners.items]
        if not all(member and member.is_component for member in members):
            raise BuildError(f"{name} is not a connector")
        parts = [part_of(member) for member in members if member]
        if not any(part.is_present for part in parts):
            return None
        path.append(parts[0])
        is_outer = parts[0].owner is not (owners.items[0] if count > 1 else scope.body.instance)
        if is_outer and parts[0].kind == "connector":
            raise UnsupportedError(f"connecting the outer connector {name}")
    if all(part.kind != "connector" for part in path):
        raise BuildError(f"{name} is not a connector; write an equation instead")
    for _, subscripts in name.parts:
        for subscript in filter(None, subscripts):
            for index in replace(scope, end=1).value(subscript).items:
                if not scope.dae.is_parametric(index):
                    raise BuildError(f"the subscripts of {name} must not vary in time")
    return references.follow(scope, name), path[0].kind == "connector"


def _matching(a: Value, b: Value) -> Iterator[tuple[Scalar, Scalar]]:
    """Yield the variables that have the same place in two connectors."""
    values.common_shape([a, b])
    values.require(b, a.type)
    for x, y in zip(a.items, b.items, strict=True):
        if not isinstance(x, ClassInstance):
            yield x, y
            continue
        if "equalityConstraint" in x.members:
            raise UnsupportedError("overdetermined connectors")
        own, others = ({p.member.name: p for p in parts_of(z) if p.is_present} for z in (x, y))
        if own.keys() != others.keys():
            if "expandable" in x.bodies[-1].definition.prefixes:
                raise UnsupportedError("expandable connectors that declare different signals")
            raise BuildError(f"only one of the connectors has {min(own.keys() ^ others.keys())}")
        for name, part in own.items():
            yield from _matching(part.value(), others[name].value())
