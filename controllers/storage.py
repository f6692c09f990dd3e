"""Saving the state of controllers and estimators to a JSON file, and restoring it."""

import json
import math
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Problem, State

FORMAT = 1
_KINDS = "biuf"  # NumPy's codes for booleans, integers and floats


class Stateful(Protocol):
    """A controller, an estimator, or anything else that keeps all its memory in `state`."""

    state: State


def save_state(path: str | os.PathLike[str], parts: Mapping[str, Stateful]) -> None:
    """Write the state of the named `parts` to `path`. A power cut leaves the old file or the new.

    Example:
        >>> save_state("state.json", {"controller": controller})
    """
    entries = {
        name: _identity(part)
        | {"state": {key: _encode(f"{name}.{key}", array) for key, array in part.state.items()}}
        for name, part in parts.items()
    }
    text = json.dumps({"format": FORMAT, "parts": entries}, allow_nan=False)
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with temporary.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def load_state(path: str | os.PathLike[str], parts: Mapping[str, Stateful]) -> None:
    """Restore the named `parts` from `path`. They must be built as saved, though gains may differ.

    The file may hold further parts. If anything does not fit, a ValueError says what, and no part
    has changed.

    Example:
        >>> save_state("state.json", {"controller": controller})
        >>> load_state("state.json", {"controller": controller})
    """
    try:
        saved = _read(Path(path))
        states = {name: _fitting_state(name, part, saved) for name, part in parts.items()}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for name, part in parts.items():
        part.state = states[name]


def _identity(part: Stateful) -> dict[str, Any]:
    """Say what a part is. A controller has no arrays until it starts, so its sizes are added."""
    identity: dict[str, Any] = {"class": type(part).__name__}
    problem = getattr(part, "problem", None)
    if isinstance(problem, Problem):
        units, inputs = problem.lower.shape
        identity |= {"units": units, "inputs": inputs, "resources": int(problem.resources)}
    return identity


def _encode(name: str, value: NDArray[Any]) -> dict[str, Any]:
    array = np.asarray(value)
    if array.dtype.kind not in _KINDS or array.dtype.itemsize > 8:
        raise ValueError(f"{name} must be an array of numbers or booleans, not of {array.dtype}")
    # Python writes floats so that they read back exactly. JSON has no NaN or infinity.
    values = [item if math.isfinite(item) else str(item) for item in array.ravel().tolist()]
    return {"dtype": array.dtype.name, "shape": array.shape, "values": values}


def _decode(entry: dict[str, Any]) -> NDArray[Any]:
    dtype = np.dtype(entry["dtype"])
    if dtype.kind not in _KINDS:
        raise TypeError(dtype)
    return np.array(entry["values"], dtype=dtype).reshape(entry["shape"])


def _read(path: Path) -> dict[str, dict[str, Any]]:
    """Return each part's entry, with its state as arrays."""
    try:
        content = json.loads(path.read_bytes())
        version = content["format"]
        if version == FORMAT:
            return {
                name: entry
                | {"state": {key: _decode(item) for key, item in entry["state"].items()}}
                for name, entry in content["parts"].items()
            }
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise ValueError("this file is damaged, or was not written by save_state") from None
    raise ValueError(f"it has format {version!r}, but this version reads {FORMAT}; upgrade dfoc")


def _fitting_state(name: str, part: Stateful, saved: dict[str, dict[str, Any]]) -> State:
    if name not in saved:
        raise ValueError(f"it holds no part called {name!r}, only {sorted(saved)}")
    for key, expected in _identity(part).items():
        if (found := saved[name].get(key)) != expected:
            raise ValueError(f"{name!r} was saved with {key} = {found}, but here it is {expected}")

    state: State = saved[name]["state"]
    current = part.state
    # What a part has learnt to remember since the file was written starts as it stands.
    state = {
        key: current[key] for key in getattr(part, "newer_state", ()) if key in current
    } | state
    if current and (odd := current.keys() ^ state.keys()):
        raise ValueError(f"{name!r} was saved with other settings: only one side has {sorted(odd)}")
    for key, value in current.items():
        ours, theirs = np.asarray(value), state[key]
        if ours.dtype.kind != theirs.dtype.kind or not _same_shape(ours.shape, theirs.shape):
            raise ValueError(
                f"{name}.{key} was saved as {theirs.dtype} {theirs.shape}, but here it is "
                f"{ours.dtype} {ours.shape}; build {name!r} with the sizes it was saved with"
            )
    return state


def _same_shape(ours: tuple[int, ...], theirs: tuple[int, ...]) -> bool:
    """An axis of length 0 is one whose length a part learns from its first readings."""
    return len(ours) == len(theirs) and all(
        a == b or 0 in (a, b) for a, b in zip(ours, theirs, strict=True)
    )


def saved_parts(path: str | os.PathLike[str]) -> set[str]:
    """Return the names of the parts in a file that `load_state` has read."""
    return set(_read(Path(path)))
