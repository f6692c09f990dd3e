"""Flatten Modelica with rumoca, and answer the questions whose answers its format scatters."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

import rumoca

from cosim.compilers.embedded.arrays import Node, UnsupportedError
from cosim.compilers.request import WRAPPER, Request
from cosim.errors import BuildError

_REFUSED = {
    "when_chains": "when equations",
    "algorithms": "algorithm sections outside functions",
    "initial_algorithms": "initial algorithm sections",
}


class FlatModel:
    """A model with its components expanded. `tree` is what rumoca calls the flat stage."""

    def __init__(self, request: Request, folder: Path) -> None:
        self._request = request
        staged = request.stage(folder)
        roots = [file.parent if file.stem == "package" else file for file in staged.main_files]
        try:
            session = rumoca.Session(roots=[str(root) for root in roots])
            self.tree: Node = session.loads(request.wrapper(), model=WRAPPER).to_dict("flat")
        except rumoca.RumocaError as error:
            raise BuildError(str(error)) from None
        for key, feature in _REFUSED.items():
            if self.tree[key]:
                raise UnsupportedError(feature)
        self._shaping = {
            name
            for selection in self.tree.get("parameter_branch_selections", [])
            for candidates in selection["references"]
            for name in [next((c for c in candidates if c in self.tree["variables"]), "")]
        }

    def type_of(self, declaration: Node) -> str:
        canonical = self.tree["effective_types"][str(declaration["type_id"])]["canonical_type"]
        names = {number: name for name, number in self.tree["predefined_types"].items()}
        return str(names.get(canonical, "integer")).capitalize()

    def role_of(self, declaration: Node) -> str:
        name = declaration["name"]
        for variability in ("Constant", "Parameter"):
            if variability in declaration["variability"]:
                return variability.lower()
        owner = name.split(".")[0].split("[")[0]
        exposed = {*self.tree["top_level_connectors"], *self.tree["top_level_input_components"]}
        if ("." not in name or owner in exposed) and not declaration["is_protected"]:
            for causality in ("Input", "Output"):
                if causality in declaration["causality"]:
                    return causality.lower()
        return "local"

    def has_start(self, declaration: Node) -> bool:
        start = declaration["start"]
        return bool(start) and start.get("Literal", {}).get("span") != declaration["source_span"]

    def shapes_model(self, declaration: Node) -> bool:
        name = declaration["name"]
        annotated = declaration["evaluate"] and not self.tree["variable_final_flags"].get(name)
        return annotated or name in self._shaping or name in self._request.structure

    def equations(self, listed: str, looped: str) -> Iterator[tuple[Node, dict[str, int], Node]]:
        """Yield each equation's residual, the loop indices to evaluate it at, and its place."""
        # For speed, rumoca fills the inside of some loops with placeholders, and gives a template.
        loops = {
            loop["first_equation_index"]: loop
            for loop in self.tree[looped]
            if not loop["interiors_materialized"]
        }
        equations, position = self.tree[listed], 0
        while position < len(equations):
            if position not in loops:
                yield equations[position]["residual"], {}, equations[position]["span"]
                position += 1
                continue
            loop = loops.pop(position)
            binders = loop["domain"]["binders"]
            ranges = [
                range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"])
                for b in binders
            ]
            for point in itertools.product(*ranges):
                indices = {b["display_name"]: i for b, i in zip(binders, point, strict=True)}
                for residual in loop["template"]["body"]:
                    yield residual, indices, equations[position]["span"]
                    position += 1

    @contextlib.contextmanager
    def located(self, span: Node) -> Iterator[None]:
        yield
