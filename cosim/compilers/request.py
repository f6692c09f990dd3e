"""What to build, checked so that nothing in it can be mistaken for code."""

import functools
import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cosim.compilers import outline
from cosim.compilers.sources import Root
from cosim.errors import InputError, suggest
from cosim.paths import PLANTS

DEFAULT_TOLERANCE = 1e-8
WRAPPER = "DfocModel"  # wraps the model, to set its structure

NOT_IN_XML = re.compile(r"[\x00-\x1f\ufffe\uffff]")

_RESOURCE = re.compile(r'"modelica://(\w+)[\w.]*/')
_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)
MODEL_KINDS = ("model", "block", "class")


@dataclass(frozen=True)
class Staged:
    """Copies of the sources that a model needs."""

    main_files: list[Path]  # one for each root: the file itself, or its package.mo
    originals: dict[Path, Path]  # by their copies

    def restore_paths(self, message: str) -> str:
        for copy, original in self.originals.items():
            for spelling in (str(copy), copy.as_posix(), str(copy.resolve())):
                message = message.replace(spelling, str(original))
        return message


@dataclass(frozen=True)
class Request:
    model: str
    roots: Sequence[Root]
    libraries: Sequence[str]
    structure: Mapping[str, bool | int | float]
    released: Sequence[str] = ()
    """Parameters that become inputs, which only the embedded compiler can do."""

    def __post_init__(self) -> None:
        for kind, names in (
            ("class", [self.model]),
            ("library", self.libraries),
            ("parameter", self.structure),
        ):
            for name in names:
                if not _NAME.fullmatch(name):
                    raise InputError(
                        f"{name!r} is not the name of a Modelica {kind}, which has only "
                        "letters, digits and underscores, with dots between its parts"
                    )
        for name, value in self.structure.items():
            if not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise InputError(f"{name} must be a finite number, true or false, not {value!r}")

    def ingredients(self) -> Iterator[str | bytes]:
        """Yield all that the FMU depends on, apart from the compiler."""
        yield from (self.model, ",".join(self.libraries), _nested(self.structure), *self.released)
        for root in self.roots:
            for file, content in root.files.items():
                yield from (file.relative_to(root.path).as_posix(), content)

    @functools.cached_property
    def needed(self) -> list[Root]:
        """The roots that the model may refer to. A fault in any other is no concern of ours."""
        owners: dict[str, list[Root]] = {}
        for root in self.roots:
            for name in root.names:
                # The user's own copy of Plants takes the place of the bundled one.
                if root.path != PLANTS or name not in owners:
                    owners.setdefault(name, []).append(root)
        needed: list[Root] = []
        pending = [self.model.split(".")[0]]
        while pending:
            name = pending.pop()
            if name not in owners:
                continue
            root, *rivals = owners.pop(name)
            if rivals:
                raise InputError(f"both {root.path} and {rivals[0].path} define {name}; keep one")
            if not any(root is other for other in needed):
                needed.append(root)
                words = {word for _, found in root.classes.values() for word in found.words}
                words |= {uri[1] for uri in map(_RESOURCE.match, words) if uri}
                pending += sorted(words & set(owners))
        return needed

    @functools.cached_property
    def classes(self) -> dict[str, tuple[Path, outline.Class]]:
        return {name: found for root in self.needed for name, found in root.classes.items()}

    @property
    def place(self) -> str:
        """The file and line of the model, or its name if those are unknown."""
        if self.model not in self.classes:
            return self.model
        file, found = self.classes[self.model]
        return f"{file}:{found.line}"

    @property
    def identifier(self) -> str:
        """The model's name as a name in C, and of a file."""
        return self.model.replace(".", "_")

    def check_model(self) -> None:
        """Refuse a name that is plainly not that of a model."""
        if self.model in self.classes:
            _, found = self.classes[self.model]
            if found.partial or found.kind not in MODEL_KINDS:
                kind = f"partial {found.kind}" if found.partial else found.kind
                raise InputError(f"{self.place}: {self.model} is a {kind}, not a complete model")
            return
        parts = self.model.split(".")
        parents = [".".join(parts[:count]) for count in range(1, len(parts))]
        may_be_inherited = any(self.classes[p][1].inherits for p in parents if p in self.classes)
        is_unreadable = bool(self.needed) and not self.needed[0].classes
        if not (parts[0] in self.libraries or may_be_inherited or is_unreadable):
            raise self.unknown_model()

    def unknown_model(self) -> InputError:
        models = [name for root in self.roots for name in buildable(root)]
        last = self.model.split(".")[-1]
        namesakes = [name for name in models if name.split(".")[-1] == last]
        hint = f"did you mean '{namesakes[0]}'?" if namesakes else suggest(self.model, models)
        return InputError(f"there is no Modelica model '{self.model}'; {hint}")

    def description(self) -> str:
        text = self.classes[self.model][1].description if self.model in self.classes else ""
        return NOT_IN_XML.sub(" ", text)

    def experiment(self) -> dict[str, float]:
        own = self.classes[self.model][1].experiment if self.model in self.classes else {}
        return {"Tolerance": DEFAULT_TOLERANCE} | own

    def wrapper(self, *, short: bool = False) -> str:
        """Return the Modelica for the model with its structure set, as a long or a short class."""
        settings = ", ".join(f"{name} = {value}" for name, value in self.experiment().items())
        modifiers = f"({_nested(self.structure)})" if self.structure else ""
        if short:
            definition = f"model {WRAPPER} = {self.model}{modifiers}"
            return f"{definition} annotation(experiment({settings}));\n"
        return (
            f"model {WRAPPER} extends {self.model}{modifiers}; "
            f"annotation(experiment({settings})); end {WRAPPER};\n"
        )

    def stage(self, folder: Path) -> Staged:
        copies = [root.stage(folder / f"source{i}") for i, root in enumerate(self.needed)]
        originals = {copy: original for files in copies for copy, original in files.items()}
        return Staged([next(iter(files)) for files in copies], originals)


def buildable(root: Root) -> list[str]:
    """Return the models in `root` that are meant to stand alone."""
    return [
        name
        for name, (_, found) in root.classes.items()
        if found.kind in MODEL_KINDS
        and not found.partial
        and not {"BaseClasses", "Components", "Interfaces"} & set(name.split(".")[:-1])
    ]


def _nested(values: Mapping[str, bool | int | float]) -> str:
    """Write a.b and a.c as a(b, c)."""
    parts: dict[str, dict[str, bool | int | float]] = {}
    for name in sorted(values):
        if "." in name:
            first, rest = name.split(".", 1)
            parts.setdefault(first, {})[rest] = values[name]
    own = [f"final {name} = {_literal(values[name])}" for name in sorted(values) if "." not in name]
    return ", ".join(own + [f"{name}({_nested(inner)})" for name, inner in parts.items()])


def _literal(value: bool | int | float) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    # An Integer literal suits a Real parameter too, but not the other way round.
    return str(int(value)) if value == int(value) and abs(value) < 2**31 else repr(float(value))
