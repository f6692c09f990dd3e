"""Flatten Modelica with rumoca, and answer the questions whose answers its format scatters."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import rumoca

from cosim.compilers.embedded.arrays import Node, UnsupportedError
from cosim.compilers.embedded.baked import baked_parameters
from cosim.compilers.embedded.connections import doubtful_subscripts
from cosim.compilers.embedded.places import PlacedError, Places, span_of
from cosim.compilers.embedded.survey import Survey
from cosim.compilers.request import WRAPPER, Request
from cosim.errors import BuildError

_FIXED_ROLES = ("parameter", "constant")
_REFUSED = {
    "when_chains": "when equations",
    "algorithms": "algorithm sections outside functions",
    "initial_algorithms": "initial algorithm sections",
}


class FlatModel:
    """A model with its components expanded. `tree` is what rumoca calls the flat stage."""

    def __init__(self, request: Request, folder: Path) -> None:
        self._request = request
        staged, survey = request.stage(folder), Survey(request)
        self._places = places = Places(request, staged, survey)
        places.refuse(survey.oversized())
        roots = [file.parent if file.stem == "package" else file for file in staged.main_files]
        # rumoca reads only the roots whose names appear in the text that it is handed.
        names = [name for root in request.needed for name in root.names if name.isidentifier()]
        text = f"{request.wrapper()}// {' '.join(names)}\n"
        try:
            with _no_stderr():
                session = rumoca.Session(roots=[str(root) for root in roots])
                self.tree: Node = session.loads(text, model=WRAPPER).to_dict("flat")
        except BaseException as error:
            # A panic in Rust arrives as a class that cannot be imported, and is no Exception.
            if isinstance(error, rumoca.RumocaError) or type(error).__name__ == "PanicException":
                raise places.explain(str(error)) from None
            raise
        for key, feature in _REFUSED.items():
            if self.tree[key]:
                places.refuse(survey.refused())
                raise UnsupportedError(feature)
        variables = self.tree["variables"]
        # rumoca passes over a modifier of something that does not exist.
        request.check_structure(
            [name for name in variables if self.role_of(variables[name]) in _FIXED_ROLES]
        )
        places.refuse_mistranslations()
        places.refuse(doubtful_subscripts(self.tree, survey, places))
        self._shaping = baked_parameters(self.tree, survey, places)

    def type_of(self, declaration: Node) -> str:
        canonical = self.tree["effective_types"][str(declaration["type_id"])]["canonical_type"]
        names = {number: name for name, number in self.tree["predefined_types"].items()}
        return str(names.get(canonical, "integer")).capitalize()

    def first_value(self, declaration: Node) -> int:
        """Return the value of a parameter that was given none. Enumerations count from 1."""
        canonical = self.tree["effective_types"][str(declaration["type_id"])]["canonical_type"]
        return int(canonical not in self.tree["predefined_types"].values())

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

    def start_is_of_type(self, declaration: Node) -> bool:
        """Tell whether a start value is only the default of the variable's type."""
        (start,) = declaration["start"].values()
        owner, _ = self._places.source_of(span_of(start["span"]))
        return owner is not None and owner.kind == "type"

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
        """Begin the message of any BuildError with the file and line of `span`."""
        try:
            yield
        except PlacedError:
            raise
        except BuildError as error:
            raise PlacedError(f"{self._places.of_span(span)}: {error}") from None


@contextlib.contextmanager
def _no_stderr() -> Iterator[None]:
    """Hide the backtrace that Rust prints when it panics."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a windowed program has no stderr
            stack.callback(os.close, kept := os.dup(2))
            stack.callback(os.dup2, kept, 2)
            os.dup2(stack.enter_context(Path(os.devnull).open("wb")).fileno(), 2)
        yield
