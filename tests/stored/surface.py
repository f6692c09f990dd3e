"""Describes all that a program can rely on. At a release: python -m tests.stored.surface > FILE"""

import dataclasses
import inspect
import json

import typer.main

import controllers
import cosim
from cosim.cli import app


def _parameters(function):
    return [
        {"name": item.name, "kind": item.kind.name}
        | ({} if item.default is item.empty else {"default": repr(item.default)})
        for item in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    """Return each public attribute, with its parameters if it is a method."""
    own = [base for base in cls.__mro__ if base.__module__.startswith(("cosim", "controllers"))]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return {
        name: _parameters(member) if inspect.isfunction(member := getattr(cls, name, None)) else []
        for name in sorted(names)
        if not name.startswith(("_", "model_"))
    }


def _describe(item):
    if not inspect.isclass(item):
        return {"parameters": _parameters(item)}
    made_by_users = item.__module__.startswith("controllers") or dataclasses.is_dataclass(item)
    takes = made_by_users and inspect.isfunction(item.__init__)
    return {
        "parameters": _parameters(item) if takes else [],
        "members": _members(item),
        "bases": [
            base.__name__
            for base in item.__mro__[1:]
            if base.__module__ == "builtins" or base.__name__ in controllers.__all__ + cosim.__all__
        ],
    }


def surface():
    commands = typer.main.get_command(app)
    return {
        "names": {
            f"{package.__name__}.{name}": _describe(getattr(package, name))
            for package in (cosim, controllers)
            for name in package.__all__
        },
        "commands": {
            name: {
                flag if flag.startswith("-") else f"argument {position + 1}": {
                    "required": item.required,
                    "default": repr(item.default),
                }
                for position, item in enumerate(command.params)
                for flag in item.opts
            }
            for name, command in {"": commands, **commands.commands}.items()
        },
        "exit statuses": {
            name: getattr(cosim, name).exit_status for name in cosim.__all__ if "Error" in name
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
