"""Find the parameters whose values rumoca has built into the flat model.

Setting one later would change its value, but not all that follows from it.
"""

import re
from collections.abc import Iterator, Sequence

from cosim.compilers.embedded.arrays import Node
from cosim.compilers.embedded.phrases import iterators, mentions
from cosim.compilers.embedded.places import Places, Span, span_of
from cosim.compilers.embedded.survey import Survey
from cosim.compilers.outline import Class, Token

_SUBSCRIPTS = re.compile(r"\[[^\]]*\]")


def by_ending(tree: Node) -> dict[str, list[str]]:
    """Return the variables that each dotted name in the source may stand for."""
    found: dict[str, list[str]] = {}
    for name in tree["variables"]:
        parts = _SUBSCRIPTS.sub("", name).split(".")
        for first in range(len(parts)):
            found.setdefault(".".join(parts[first:]), []).append(name)
    return found


def baked_parameters(tree: Node, survey: Survey, places: Places) -> set[str]:
    variables, endings = tree["variables"], by_ending(tree)

    def declared_in(owner: Class, name: str) -> bool:
        return places.source_of(span_of(variables[name]["source_span"]))[0] is owner

    def named_in(owner: Class, tokens: Sequence[Token]) -> Iterator[str]:
        for _, mention in mentions(tokens):
            namesakes = endings.get(mention, [])
            if not namesakes:  # perhaps an outer component, which stands nearer the top
                namesakes = endings.get(mention.split(".")[-1], []) if "." in mention else []
            own = [name for name in namesakes if declared_in(owner, name)]
            yield from own or ([] if mention in iterators(owner) else namesakes)

    baked = {
        next((name for name in candidates if name in variables), "")
        for selection in tree.get("parameter_branch_selections", [])
        for candidates in selection["references"]
    }
    for owner, tokens in survey.shaping():
        baked.update(named_in(owner, tokens))
    # A number that stands where the source has names was worked out from them.
    bindings = [variable["binding"] for variable in variables.values()]
    for span in set(_literals([tree["equations"], tree["initial_equations"], bindings])):
        origin, tokens = places.source_of(span)
        baked.update(named_in(origin, tokens) if origin else [])
    return baked | set(_copied(tree, places))


def _literals(tree: object) -> Iterator[Span]:
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, dict) and "Literal" in node:
            yield span_of(node["Literal"]["span"])
        elif isinstance(node, dict):
            pending += [item for key, item in node.items() if key not in ("span", "name")]
        elif isinstance(node, list):
            pending += node


def _copied(tree: Node, places: Places) -> Iterator[str]:
    """Yield the variables whose values rumoca has copied to others, and those others.

    With `R data(a = 2); Part part(r = data);` part.r.a is bound to that very 2, not to data.a.
    """
    bound: dict[Span, set[str]] = {}
    # Instances of one class share its numbers too, but reach them by the same path from it.
    paths: dict[Span, set[object]] = {span: {"equation"} for span in _literals(tree["equations"])}
    for name, variable in tree["variables"].items():
        parts = variable["component_ref"]["parts"]
        owners = [places.source_of(span_of(part["span"]))[0] for part in parts]
        names = [part["ident"] for part in parts]
        for span in _literals(variable["binding"]):
            bound.setdefault(span, set()).add(name)
        for span in _literals([variable["binding"], variable["start"]]):
            written_in = places.source_of(span)[0]
            inherited = len(parts) - 1 - variable["binding_from_modification"]
            first = max((i for i, o in enumerate(owners) if o is written_in), default=inherited)
            paths.setdefault(span, set()).add(tuple(names[max(first, 0) :]))
    for span, names_bound in bound.items():
        if len(paths[span]) > 1:
            yield from names_bound
