"""Programs written for version 0.1.0 still fit. `surface-0.1.0.json` describes that version."""

import json
from pathlib import Path

import pytest

from tests.stored.surface import surface

RELEASED = json.loads(Path(__file__).with_name("surface-0.1.0.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def present():
    return surface()


def assert_takes_the_same_calls(old, new):
    by_name = {item["name"]: item for item in new}
    for position, item in enumerate(old):
        now = by_name.pop(item["name"])
        assert item.items() <= now.items()  # so a required argument may gain a default
        assert item["kind"] == "KEYWORD_ONLY" or new[position] is now
    assert all("default" in item or item["kind"].startswith("VAR") for item in by_name.values())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_public_name_takes_the_same_calls(name, present):
    old, new = RELEASED["names"][name], present["names"][name]
    assert_takes_the_same_calls(old["parameters"], new["parameters"])
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    for member, parameters in old.get("members", {}).items():
        assert_takes_the_same_calls(parameters, new["members"][member])


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_takes_the_same_flags(command, present):
    old, new = RELEASED["commands"][command], present["commands"][command]
    for flag, option in new.items():
        assert not option["required"] or old[flag]["required"], flag
    for flag, option in old.items():
        assert option["required"] or new[flag]["default"] == option["default"], flag


def test_errors_keep_their_exit_statuses(present):
    assert RELEASED["exit statuses"].items() <= present["exit statuses"].items()
