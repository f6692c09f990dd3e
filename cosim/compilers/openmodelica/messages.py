"""Turn omc's messages into errors that give file, line and cause."""

import re

from cosim.compilers.openmodelica import libraries
from cosim.compilers.processes import error_lines
from cosim.compilers.request import WRAPPER, Request, Staged

_HEADING = re.compile(
    r"^(?:\[(?P<file>[^\n]*?):(?P<line>\d+):\d+-\d+:\d+:\w+\] )?"
    r"(?P<level>Error|Warning|Notification): ",
    re.MULTILINE,
)
_MOST_ERRORS = 5


def explain(log: str, request: Request, staged: Staged) -> str:
    """Return the errors in what omc's getErrorString() gave, or "" if there are none."""
    sources = set(map(str, staged.originals.values()))
    headings = list(_HEADING.finditer(log))
    ends = [heading.start() for heading in headings[1:]] + [len(log)]
    errors, hints = [], []
    for heading, end in zip(headings, ends, strict=False):
        text = log[heading.end() : end].strip().replace(WRAPPER, request.model)
        if text.startswith("Error building simulator"):
            text = f"the generated C did not build:\n{error_lines(text.partition(chr(10))[2])}"
        file = staged.restore_paths(heading["file"] or "")
        # Others are the wrapper, which users never see, and omc's own sources.
        is_users = file in sources or (heading["file"] and not _is_internal(file, text))
        place = f"{file}:{heading['line']}" if is_users else request.place
        if heading["level"] == "Error":
            errors.append(f"{place}: {staged.restore_paths(text)}")
        elif "does not have any remaining equation" in text or _lacks_a_library(text):
            hints.append(f"{place}: {text.splitlines()[0]}")
    causes = [error for error in errors if "Internal error" not in error] or errors
    return "\n".join(list(dict.fromkeys(causes + hints if causes else []))[:_MOST_ERRORS])


def _lacks_a_library(text: str) -> bool:
    """omc also says that it skipped those that it loads later, when they are needed."""
    skipped = re.search(r"Skipped loading package (\w+)", text)
    return skipped is not None and not libraries.is_installed(skipped[1])


def _is_internal(file: str, text: str) -> bool:
    return file.endswith(f"{WRAPPER}.mo") or "OMCompiler" in file or text.startswith("Internal")
