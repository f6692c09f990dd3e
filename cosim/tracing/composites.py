"""NumPy's other functions, in terms of its basic ones. These are traced in their place."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from controllers import linalg
from cosim.tracing.memory import Tensor

_JACOBI_SWEEPS = 30  # at most; convergence is quadratic


def _stack(parts: Sequence[Tensor], axis: int = 0) -> Tensor:
    return np.concatenate([np.expand_dims(part, axis) for part in parts], axis)


def _select(conditions: Sequence[Tensor], choices: Sequence[Any], default: Any = 0) -> Any:
    for index in reversed(range(len(conditions))):
        default = np.where(conditions[index], choices[index], default)
    return default


def _choose(index: Tensor, choices: Sequence[Tensor]) -> Any:
    return _select([index == k for k in range(len(choices) - 1)], choices, choices[-1])


def _take(array: Tensor, indices: Any, axis: int | None = None) -> Any:
    if axis is None:
        return array.ravel()[indices]
    return array[(*[slice(None)] * (axis % array.ndim), indices)]


def _take_along_axis(array: Tensor, indices: Tensor, axis: int) -> Any:
    key: list[Tensor] = list(np.indices(array.shape, sparse=True))
    key[axis] = indices
    return array[tuple(key)]


def _roll(array: Tensor, shift: Any, axis: int) -> Any:
    size = array.shape[axis]
    return _take(array, (np.arange(size) - shift) % size, axis)


def _diff(array: Tensor, n: int = 1, axis: int = -1) -> Tensor:
    array = np.moveaxis(array, axis, 0)
    for _ in range(n):
        array = array[1:] - array[:-1]
    return np.moveaxis(array, 0, axis)


def _argmax(array: Tensor, axis: int | None = None) -> Any:
    array = array.ravel() if axis is None else np.moveaxis(array, axis, -1)
    best = (array == array.max(axis=-1, keepdims=True)) | np.isnan(array)
    return np.where(best, np.arange(array.shape[-1]), array.shape[-1]).min(axis=-1)


def _unravel_index(index: Any, shape: Sequence[int]) -> tuple[Any, ...]:
    return tuple(index // int(np.prod(shape[k + 1 :])) % size for k, size in enumerate(shape))


def _nan_to_num(array: Tensor) -> Tensor:
    largest = np.finfo(float).max
    return np.where(np.isnan(array), 0.0, np.clip(array, -largest, largest))


def _mean(array: Tensor, axis: Any = None, keepdims: bool = False) -> Any:
    total = array.sum(axis=axis, keepdims=keepdims)
    return total / (array.size // total.size)


def _solve(matrices: Tensor, right: Tensor) -> Tensor:
    """Gauss–Jordan elimination with row exchanges. A zero pivot gives NaN."""
    size = matrices.shape[-1]
    if size == 1:
        return right / np.where(matrices == 0, np.nan, matrices)
    batch = np.broadcast_shapes(matrices.shape[:-2], right.shape[:-2])
    table = np.concatenate(
        [np.broadcast_to(x, batch + x.shape[-2:]) for x in (matrices, right)], -1
    )
    rows = np.arange(size)[:, None]
    for k in range(size):  # each step uses up the first column
        top = pivot = table[..., k : k + 1, :]
        if k < size - 1:
            best = k + np.abs(table[..., k:, :1]).argmax(axis=-2)[..., None]
            pivot = np.take_along_axis(table, best, -2)
            table = np.where(rows == best, top, table)
        scaled = pivot[..., 1:] / np.where(pivot[..., :1] == 0, np.nan, pivot[..., :1])
        table = np.where(rows == k, scaled, table[..., 1:] - table[..., :1] * scaled)
    return table


def _pinv(matrices: Tensor, rcond: float = 1e-15) -> Tensor:
    """One-sided Jacobi: rotate the columns of A until A V = U Σ has orthogonal ones."""
    rows, size = matrices.shape[-2:]
    if rows < size:
        return _pinv(matrices.mT, rcond).mT
    identity = np.broadcast_to(np.eye(size), (*matrices.shape[:-2], size, size))
    both = np.concatenate([matrices, identity], axis=-2)
    sweeps, turning = 0, np.isfinite(matrices).any()
    while turning and sweeps < _JACOBI_SWEEPS:
        sweeps, turning = sweeps + 1, np.False_
        for p, q in zip(*np.triu_indices(size, 1), strict=True):
            a, b = both[..., p].copy(), both[..., q].copy()
            aa, bb, ab = (
                (x[..., :rows] * y[..., :rows]).sum(-1, keepdims=True)
                for x, y in ((a, a), (b, b), (a, b))
            )
            turn = np.abs(ab) > 1e-15 * np.sqrt(aa) * np.sqrt(bb)
            ratio = (bb - aa) / (2 * ab)
            tangent = np.where(ratio < 0, -1.0, 1.0) / (np.abs(ratio) + np.hypot(1.0, ratio))
            tangent = np.where(turn, tangent, 0.0)
            cosine = 1 / np.hypot(1.0, tangent)
            both[..., p], both[..., q] = cosine * (a - tangent * b), cosine * (b + tangent * a)
            turning = turning | turn.any()
    left, right = both[..., :rows, :], both[..., rows:, :]
    squares = (left * left).sum(axis=-2, keepdims=True)
    kept = squares > rcond**2 * squares.max(axis=-1, keepdims=True)
    return right @ np.where(kept, left / squares, 0.0).mT  # type: ignore[no-any-return]


def _leading(mask: Tensor, chosen: Tensor, otherwise: Any) -> Tensor:
    return np.where(mask[(..., *[None] * (chosen.ndim - mask.ndim))], chosen, otherwise)


def _where_needed(mask: Tensor, derive: Callable[..., Tensor], sources: Any, otherwise: Any) -> Any:
    return _leading(mask, derive(*sources), otherwise)


def _finite(*arrays: Tensor) -> Any:
    result = np.ones(arrays[0].shape[:2], bool)
    for array in arrays:
        result = result & np.isfinite(array).all(axis=tuple(range(2, array.ndim)))
    return result


def _round(number: Any, digits: int = 0) -> Any:
    return np.rint(number * 10.0**digits) / 10.0**digits


COMPOSITES: dict[Any, Callable[..., Any]] = {
    np.stack: _stack,
    np.select: _select,
    np.choose: _choose,
    np.take: _take,
    np.take_along_axis: _take_along_axis,
    np.roll: _roll,
    np.diff: _diff,
    np.argmax: _argmax,
    np.argmin: lambda array, axis=None: _argmax(-array, axis),
    np.unravel_index: _unravel_index,
    np.nan_to_num: _nan_to_num,
    np.mean: _mean,
    np.clip: lambda array, lower, upper: np.minimum(np.maximum(array, lower), upper),
    np.count_nonzero: lambda array, axis=None: np.asarray(array, bool).sum(axis=axis),
    np.full: lambda shape, value, dtype=None: np.array(np.broadcast_to(value, shape), dtype),
    np.linalg.solve: _solve,
    np.linalg.inv: lambda matrices: _solve(matrices, np.eye(matrices.shape[-1])),
    np.linalg.pinv: _pinv,
    np.round: _round,
    round: _round,
    all: lambda items: np.array(items, bool).all(),
    any: lambda items: np.array(items, bool).any(),
    min: lambda *items: np.array(items[0] if len(items) == 1 else items).min(),
    max: lambda *items: np.array(items[0] if len(items) == 1 else items).max(),
    # The general sides of shortcuts, which in C would only take room.
    linalg.solve: _solve,
    linalg.choose: _leading,
    linalg.where_needed: _where_needed,
    linalg.finite: _finite,
}
