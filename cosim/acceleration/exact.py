"""Operations on traced arrays that round as NumPy's do. Where C would not, NumPy is called."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from cosim.tracing.arrays import Arrays
from cosim.tracing.memory import Memory, Tensor
from cosim.tracing.program import (
    Callback,
    Expression,
    Literal,
    Operation,
    Shape,
    UntraceableError,
)

# IEEE 754 fixes their results. Each library has its own exp, log and so on.
_EXACT = {
    *(np.add, np.subtract, np.multiply, np.divide, np.negative, np.positive, np.square, np.sqrt),
    *(np.absolute, np.sign, np.heaviside, np.floor, np.ceil, np.rint, np.ldexp),
    *(np.maximum, np.minimum, np.fmax, np.fmin),
}
_IN_ORDER = 7  # terms; NumPy adds up more in pairs
_TRIALS = 64  # a wrong order of summation gives the right bits in at most four trials of five

Order = list[tuple[int, bool]]
"""The terms of a sum of products, and whether each is added unrounded, in a fused multiply-add."""


class ExactArrays(Arrays):
    """Keeps in `calls` the function, arguments, keywords and results of each callback."""

    def __init__(self, memory: Memory) -> None:
        super().__init__(memory)
        self.calls: list[tuple[Any, list[Any], dict[str, Any], list[Tensor]]] = []

    def call_back(
        self,
        function: Callable[..., Any] | str,
        arguments: Sequence[Any],
        keywords: dict[str, Any],
        likes: Sequence[Tensor],
    ) -> list[Tensor]:
        """Have Python fill arrays such as `likes`. With none, the call is for its effect."""
        memory = self._memory
        arguments = [memory.copy(x) if memory.is_shifted(x) else x for x in arguments]
        results = [memory.like(like) for like in likes]
        memory.emit(
            Callback(
                len(self.calls),
                [memory.buffer(x) for x in results if x.size],
                [memory.buffer(x) for x in (*arguments, *keywords.values()) if memory.is_traced(x)],
                has_effects=isinstance(function, str) or not likes,
            )
        )
        self.calls.append((function, arguments, keywords, results))
        return results

    def delegated(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Tensor:
        """Return the result of a function whose shape and type depend on no value."""
        given = [x.item() if self._memory.is_traced(x) and not x.ndim else x for x in arguments]
        like = np.asarray(function(*given, **keywords))
        return self.call_back(function, arguments, keywords, [like])[0]

    def applied(self, function: np.ufunc, operands: Sequence[Any], like: Tensor) -> Tensor:
        if like.dtype.kind != "f" or function in _EXACT or not like.size:
            return super().applied(function, operands, like)
        return self.call_back(function, operands, {}, [like])[0]

    def reduce(self, function: np.ufunc, array: Any, axis: Any = 0, **options: Any) -> Tensor:
        array = self.asarray(array)
        if array.dtype.kind == "f" and function in (np.add, np.multiply):
            axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
            sizes = [array.shape[k] for k in axes]
            if math.prod(sizes) > min(max(sizes, default=1), _IN_ORDER) or "where" in options:
                return self.delegated(function.reduce, array, axis, **options)
            options.setdefault("initial", float(function.identity))  # so −0 adds up to 0
        return super().reduce(function, array, axis, **options)

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        like = np.asarray(a @ b)
        if like.dtype.kind != "f" or not (a.size and b.size):
            return super().matmul(a, b)
        small = min(a.ndim, b.ndim) >= 2 and max(a.shape[-2:] + b.shape[-2:]) <= _IN_ORDER
        is_real = a.dtype == b.dtype
        order = (
            small and is_real and _order_of_numpy(*((x.shape[-2:], x.strides[-2:]) for x in (a, b)))
        )
        if not order:
            return self.call_back(np.matmul, (a, b), {}, [like])[0]

        def total(shape: Shape) -> Expression:
            value: Expression = Literal(0.0, "f")
            for k, fused in order:
                factors = self._read(a[..., k, None], shape), self._read(b[..., None, k, :], shape)
                template = "fma({}, {}, {})" if fused else "({} * {} + {})"
                value = Operation(template, (*factors, value), "f")
            return value

        return self.computed(like, total)

    def invoke(self, kernel: Any, rows: Tensor, size: int) -> Tensor:
        raise UntraceableError(f"the kernel {kernel.name}")


@functools.cache
def _order_of_numpy(*layouts: tuple[Shape, Shape]) -> Order | None:
    """Find out by trial how this machine's BLAS multiplies matrices of these shapes and strides."""
    random, factors = np.random.default_rng(0), []
    for shape, strides in layouts:
        if min(strides) < 0:
            return None
        span = 1 + sum((n - 1) * stride // 8 for n, stride in zip(shape, strides, strict=True))
        # Whole numbers, so that Python can work out their products exactly.
        numbers = random.integers(-(2**50), 2**50, (_TRIALS, span)).astype(float)
        factors.append(np.ndarray((_TRIALS, *shape), float, numbers, 0, (8 * span, *strides)))
    (a, b), whole = factors, np.frompyfunc(int, 1, 1)
    terms = list(range(a.shape[-1]))
    exact = [whole(a[..., k, None]) * whole(b[..., None, k, :]) for k in terms]

    def total(order: Order) -> Tensor:
        found = np.zeros(exact[0].shape)
        for k, fused in order:
            found = (whole(found) + exact[k] if fused else found + exact[k].astype(float)).astype(
                float
            )
        return found

    # The last is what a C compiler makes of a·b + c·d + …, where it may fuse.
    orders = [[(k, False) for k in terms], [(k, True) for k in terms]]
    orders.append([(k, True) for k in (*terms[1::-1], *terms[2:])])
    return next((order for order in orders if np.array_equal(total(order), a @ b)), None)
