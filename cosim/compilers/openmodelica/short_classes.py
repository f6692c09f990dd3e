"""omc drops the modifiers of a short class that is extended, and says nothing.

After `model Big = Tank(A = 4)`, a model with `extends Big` gets the default area. It is so in
OpenModelica 1.22 and 1.27.
"""

import re
from collections.abc import Iterator

from cosim.compilers.outline import Class
from cosim.compilers.request import Request

_NAME = r"(?:\. )?(?:\w+ \. )*(\w+)"  # in spaced words; the group is its last part
_SHORT = re.compile(rf"= (?:(?:in|out)put )?{_NAME} (\( [^)])?")
_EXTENDS = re.compile(rf"\bextends {_NAME}")


def lost_modifiers(request: Request) -> Iterator[str]:
    """Yield a warning for each such `extends` that the model may use, going by names alone."""
    by_name: dict[str, list[tuple[str, Class]]] = {}
    for name, (file, found) in request.classes.items():
        by_name.setdefault(name.rpartition(".")[2], []).append((str(file), found))

    def is_modified(name: str, seen: tuple[str, ...] = ()) -> bool:
        candidates = [] if name in seen else [x for _, x in by_name.get(name, [])]
        shorts = [_SHORT.match(" ".join(x.words)) for x in candidates if x.kind != "type"]
        return any(x[2] or is_modified(x[1], (*seen, name)) for x in shorts if x)

    reached, pending = set(), request.model.split(".")
    while pending:
        if (name := pending.pop()) in reached:
            continue
        reached.add(name)
        for place, found in by_name.get(name, []):
            pending += [word for word in found.words if word in by_name]
            code = " ".join(word for word in found.words if not word.startswith('"'))
            for base in filter(is_modified, _EXTENDS.findall(code)):
                yield (
                    f"{place}:{found.line}: {found.name} extends the short class {base}, whose "
                    f"modifiers OpenModelica then ignores; write {base} with `extends` in place "
                    "of `=`, or use --compiler embedded"
                )
