"""From a file to a checked scenario, and back."""

import re
import shutil
from collections.abc import Mapping, Set
from pathlib import Path
from typing import Any

import tomli_w

from cosim.arguments import by_name, plain
from cosim.errors import InputError
from cosim.files import final_place
from cosim.scenario.checks import inconsistencies
from cosim.scenario.documents import (
    Document,
    expand_likes,
    locate,
    read_document,
)
from cosim.scenario.file_paths import change_paths, relative
from cosim.scenario.plugins import plugin_name
from cosim.scenario.problems import refuse, validate
from cosim.scenario.schema import Scenario
from cosim.scenario.settings import apply_settings

FORMAT = 1
# A row of a table of numbers, which tomli_w gives a line for each number.
_ROW = re.compile(r"^    \[\n((?:        [-+.\de]+,\n)+)    \],$", re.MULTILINE)


def load_scenario(source: str | Path, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario.

    Args:
        source: The path of a TOML file, or the name of a bundled scenario.
        settings: New values by dotted key, as `--set` gives them.

    Raises:
        InputError: Listing every mistake found, each with its key.

    Example:
        >>> cosim.load_scenario("gas-lift", {"duration": "5 min"}).duration
        300.0
    """
    path = locate(source)
    outside: set[str] = set()
    document = read_document(path, outside)
    document.setdefault("title", path.stem)
    return _checked(document, by_name("settings", settings), str(source), outside)


def with_settings(scenario: Scenario, settings: Mapping[str, Any]) -> Scenario:
    """Return a copy of a scenario with new values for some dotted keys."""
    if not settings:
        return scenario
    return _checked(as_document(scenario), settings, scenario.origin, scenario._outside)


def _checked(
    document: Document, settings: Mapping[str, Any], origin: str, outside: Set[str]
) -> Scenario:
    apply_settings(document, settings, Path())
    expand_likes(document, origin)
    if type(document.get("format")) is int and document["format"] > FORMAT:
        raise InputError(
            f"{origin}: format: this dfoc reads format {FORMAT}, not {document['format']}. "
            "Upgrade dfoc."
        )
    scenario, problems, damaged = validate(document)
    if scenario is not None:
        problems += inconsistencies(scenario, damaged)
    refuse(origin, problems)
    assert scenario is not None
    scenario._origin, scenario._outside = origin, frozenset(outside)
    return scenario


def as_document(scenario: Scenario) -> Document:
    """Return the keys that were given, with times in seconds and paths absolute."""
    return scenario.model_dump(exclude_unset=True, exclude_none=True)


def scenario_text(scenario: Scenario, folder: Path, data: str) -> str:
    """Return a scenario as TOML for `folder`, copying its tables into the subfolder `data`.

    Its other paths are relative too, so that the project can move, but for those that the user
    gave in full to a place outside it.
    """
    document, home = as_document(scenario), final_place(folder)
    copies: dict[Path, str] = {}
    for signal in document.get("signals", {}).values():
        if "file" in signal:
            source = Path(signal["file"])
            if source not in copies:
                taken = f"{data}/{source.name}" in copies.values()
                copies[source] = f"{data}/{f'{len(copies)}-' if taken else ''}{source.name}"
                (folder / data).mkdir(exist_ok=True)
                shutil.copyfile(source, folder / copies[source])
            signal["file"] = copies[source]
    estimators = [unit.get("estimator", {}) for unit in document.get("subsystems", {}).values()]
    for table in (*document.get("controllers", {}).values(), *estimators):
        if "plugin" in table:
            table["plugin"] = plugin_name(table["plugin"])

    def written(path: str) -> str:
        return path if path in scenario._outside else relative(path, home)

    text = tomli_w.dumps(change_paths(plain(document), written))
    return _ROW.sub(lambda row: f"    [{' '.join(row[1].split())[:-1]}],", text)
