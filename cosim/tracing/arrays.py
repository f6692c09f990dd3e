"""NumPy's basic operations on traced arrays. `composites` builds the others from these."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from cosim.tracing.memory import Memory, Tensor, addresses, converted, kind_of, root_of
from cosim.tracing.merging import Unknown, needed
from cosim.tracing.program import (
    Access,
    Assign,
    Expression,
    Invoke,
    Kernel,
    Literal,
    Operation,
    Shape,
    UntraceableError,
    accesses,
)

_UNROLLED = 6  # terms of a sum that are written out
_SAME_IN_C = "sqrt exp log sin cos tan tanh sinh cosh floor ceil fmax fmin log10 log1p expm1 hypot"
_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_EITHER, _BOTH = "({} || {})", "({} && {})"
_ARITHMETIC = {name: f"({{}} {sign} {{}})" for name, sign in _COMPARISONS.items()} | {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "negative": "(-{})",
    "positive": "{}",
}
# By the kind of the operands. A lower-case name that C lacks is one of the emitter's helpers.
_TEMPLATES = {
    "f": _ARITHMETIC
    | {x: f"{x}({', '.join(['{}'] * getattr(np, x).nin)})" for x in _SAME_IN_C.split()}
    | {x: f"{x}({{}}, {{}})" for x in ("maximum", "minimum", "heaviside")}
    | {x: f"{x}({{}})" for x in ("sign", "square")}
    | {
        "divide": "({} / {})",
        "power": "pow({}, {})",
        "absolute": "fabs({})",
        "rint": "nearbyint({})",
        "arctan": "atan({})",
        "isnan": "(isnan({}) != 0)",
        "isinf": "(isinf({}) != 0)",
        "isfinite": "(isfinite({}) != 0)",
        "ldexp": "ldexp({}, (int){})",
    },
    "i": _ARITHMETIC
    | {
        "maximum": "most({}, {})",
        "minimum": "least({}, {})",
        "remainder": "modulo({}, {})",
        "floor_divide": "quotient({}, {})",
        "absolute": "llabs({})",
    },
    "b": dict.fromkeys(("add", "maximum", "bitwise_or", "logical_or"), _EITHER)
    | dict.fromkeys(("multiply", "minimum", "bitwise_and", "logical_and"), _BOTH)
    | dict.fromkeys(("not_equal", "bitwise_xor", "logical_xor"), "({} != {})")
    | {"invert": "(!{})", "logical_not": "(!{})", "equal": "({} == {})"},
}
_NEUTRAL = {"maximum": -np.inf, "minimum": np.inf, "fmax": np.nan, "fmin": np.nan}


class Selection(Unknown):
    """The indices at which a traced mask holds, as `np.argwhere` or `np.flatnonzero` give them."""

    def __init__(self, mask: Tensor, flat: bool) -> None:
        super().__init__("a list of indices whose length depends on the readings")
        self.mask, self.flat = mask, flat


def _applied(function: np.ufunc, operands: Sequence[Expression], kind: str) -> Expression:
    """Return a ufunc of these operands, whose result is of `kind`."""
    name, kinds = function.__name__, {operand.kind for operand in operands}
    common = "f" if "f" in kinds | {kind} else "i" if "i" in kinds | {kind} else "b"
    common = "b" if name.startswith("logical") else "f" if name.startswith("is") else common
    if name not in _TEMPLATES[common]:
        raise UntraceableError(
            f"np.{name} of {'whole numbers' * (common == 'i') or 'these values'}"
        )
    template, operands = _TEMPLATES[common][name], [converted(x, common) for x in operands]
    if template in (_EITHER, _BOTH):
        for known, other in (operands, operands[::-1]):
            if isinstance(known, Literal):
                return known if bool(known.value) == (template == _EITHER) else other
    return Operation(template, tuple(operands), kind)


def _chosen(condition: Expression, a: Expression, b: Expression, kind: str) -> Expression:
    condition, a, b = converted(condition, "b"), converted(a, kind), converted(b, kind)
    if isinstance(condition, Literal):
        return a if condition.value else b
    return Operation("({} ? {} : {})", (condition, a, b), kind)


class Arrays:
    """The methods take what NumPy's functions of the same names take."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def computed(self, like: Any, value: Callable[[Shape], Expression]) -> Tensor:
        """Return an array of the shape and type of `like`, with the value for that shape."""
        like = np.asarray(like)
        expression = value(like.shape) if like.size else Literal(0, "b")
        if isinstance(expression, Literal):
            return self._memory.born(np.full_like(like, expression.value))  # type: ignore[no-any-return]
        made = self._memory.like(like)
        self._memory.write(made, expression)
        return made

    def elementwise(
        self,
        function: np.ufunc,
        *operands: Any,
        out: Tensor | None = None,
        where: Any = True,
        dtype: Any = None,
        order: Any = "K",
    ) -> Any:
        if function is np.matmul:
            result = self.matmul(*operands)
        elif function is np.frexp:
            exponent = self.computed(
                np.zeros(np.shape(operands[0]), np.int64),
                lambda shape: Operation("exponent({})", (self._read(operands[0], shape),), "i"),
            )
            return Unknown("the mantissa from np.frexp"), exponent
        else:
            operands = tuple(self.asarray(x) if isinstance(x, list) else x for x in operands)
            if function is np.power and not self._memory.is_traced(operands[1]):
                function, operands = (
                    (np.square, operands[:1]) if np.all(operands[1] == 2) else (function, operands)
                )
            like = np.asarray(function(*operands, dtype=dtype, order=order))
            result = self.applied(function, operands, like)
        if out is None:
            return result
        self.put(out, ..., self.where(where, result, out))
        return out

    def applied(self, function: np.ufunc, operands: Sequence[Any], like: Tensor) -> Tensor:
        """Return a ufunc's result, which is an array such as `like`."""
        return self.computed(
            like,
            lambda shape: _applied(
                function, [self._read(x, shape) for x in operands], kind_of(like.dtype)
            ),
        )

    def where(self, condition: Any, a: Any, b: Any) -> Tensor:
        condition, a, b = (self.asarray(x) if isinstance(x, list) else x for x in (condition, a, b))
        like = np.where(condition, a, b)
        return self.computed(
            like,
            lambda shape: _chosen(
                self._read(condition, shape),
                self._read(a, shape),
                self._read(b, shape),
                kind_of(like.dtype),
            ),
        )

    def reduce(
        self,
        function: np.ufunc,
        array: Any,
        axis: Any = 0,
        *,
        keepdims: bool = False,
        initial: Any = None,
        where: Any = True,
    ) -> Tensor:
        array = self.asarray(array)
        axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
        dtype = function.reduce(np.zeros(1, array.dtype)).dtype
        kind, neutral = kind_of(dtype), _NEUTRAL.get(function.__name__, function.identity)
        if kind != "f" and math.isinf(neutral):
            neutral = neutral > 0 if kind == "b" else int(math.copysign(2**62, neutral))
        if where is not True:
            array = self.where(where, array, neutral)
        kept = tuple(1 if axis in axes else n for axis, n in enumerate(array.shape))
        indices = np.ndindex(*(n if axis in axes else 1 for axis, n in enumerate(array.shape)))
        if array.size <= _UNROLLED * math.prod(kept):
            terms = [] if initial is None else [initial]
            for index in indices:
                cuts = [slice(i, i + 1 if k in axes else None) for k, i in enumerate(index)]
                terms.append(array[(*cuts, ...)])
            result = self.computed(
                np.zeros(kept, dtype),
                lambda shape: functools.reduce(
                    lambda a, b: _applied(function, (a, b), kind),
                    [converted(self._read(term, shape), kind) for term in terms or [neutral]],
                ),
            )
        else:
            result = self._memory.copy(
                np.full(kept, neutral if initial is None else initial, dtype)
            )
            self._accumulate(function, result, array.shape, self._read(array, array.shape))
        return result if keepdims else result.squeeze(axes)

    def _accumulate(
        self, function: np.ufunc, total: Tensor, shape: Shape, term: Expression
    ) -> None:
        target = self._read(total, shape)
        assert isinstance(target, Access)
        self._memory.emit(Assign(shape, target, _applied(function, (target, term), target.kind)))

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        like = np.asarray(a @ b)
        kind, size = kind_of(like.dtype), a.shape[-1]
        if a.ndim < 2 or b.ndim < 2:
            wide = self.matmul(a[None] if a.ndim < 2 else a, b[:, None] if b.ndim < 2 else b)
            return wide.reshape(like.shape)

        def product(left: Tensor, right: Tensor, shape: Shape) -> Expression:
            return _applied(np.multiply, (self._read(left, shape), self._read(right, shape)), kind)

        if size <= _UNROLLED or not like.size:
            return self.computed(
                like,
                lambda shape: functools.reduce(
                    lambda x, y: _applied(np.add, (x, y), kind),
                    [product(a[..., k, None], b[..., None, k, :], shape) for k in range(size)]
                    or [Literal(0, kind)],
                ),
            )
        total, shape = self._memory.copy(np.zeros_like(like)), (*like.shape, size)
        term = product(a[..., :, None, :], b.mT[..., None, :, :], shape)
        self._accumulate(np.add, total[..., None], shape, term)
        return total

    def contiguous(self, value: Any) -> Tensor:
        array = self.asarray(value)
        return array if array.flags.c_contiguous else self.array(array, order="C")

    def asarray(self, value: Any, dtype: Any = None, order: str = "K") -> Tensor:
        if not isinstance(value := needed(value), list | tuple | range):
            array = np.asarray(value)
            return array if dtype is None or array.dtype == dtype else self.array(array, dtype)
        parts = [self.asarray(item)[None] for item in value]
        return self.asarray(self.concatenate(parts) if parts else np.zeros(0), dtype)

    def array(self, value: Any, dtype: Any = None, *, order: Any = "K", ndmin: int = 0) -> Tensor:
        source = self.asarray(value)
        if not self._memory.is_traced(source):
            return self._memory.born(np.array(source, dtype, order=order, ndmin=ndmin))  # type: ignore[no-any-return]
        return self._memory.copy(source, dtype, order)[(None,) * (ndmin - source.ndim) + (...,)]

    def concatenate(self, parts: Sequence[Tensor], axis: int = 0) -> Tensor:
        parts = [self.asarray(part) for part in parts]
        like = np.concatenate(parts, axis)
        if not any(map(self._memory.is_traced, parts)):
            return self._memory.born(like)  # type: ignore[no-any-return]
        made = self._memory.like(like)
        edges = np.cumsum([part.shape[axis] for part in parts])[:-1]
        for target, part in zip(np.split(made, edges, axis), parts, strict=True):
            self._memory.write(target, self._read(part, target.shape))
        return made

    def rearranged(
        self, function: Callable[..., Any], array: Tensor, *args: Any, **more: Any
    ) -> Any:
        """Apply a function that only moves elements about, in a way that is known already."""
        array = self.asarray(array)
        result = function(array, *args, **more)
        if isinstance(result, np.ndarray) and root_of(result) is root_of(array):
            return result
        places = np.asarray(function(addresses(array), *args, **more))
        return self.computed(result, lambda _: self._memory.at(array, places))

    def get(self, array: Tensor, key: Any) -> Any:
        parts = self._parts(key)
        if not any(map(self._memory.is_traced, parts)):
            return self.rearranged(lambda x: x[parts], array)
        if any(self._memory.is_traced(part) and part.dtype == bool for part in parts):
            return Unknown("a selection whose length depends on the readings")
        source = array if self._memory.is_traced(array) else self._memory.copy(array)
        known, shift = self._located(source, parts)
        if not array.size:
            return array[known]
        if all(np.ndim(part) == 0 for part in parts if isinstance(part, np.ndarray)):
            # It is a view, and what is written to it must reach `array`.
            if source is not array and array.flags.writeable and np.ndim(array[known]):
                return self.get(self._memory.make_traced(array), key)
            view = self._memory.shifted(source[known if ... in known else (*known, ...)], shift)
            return view if view.ndim else self._memory.copy(view)
        places = addresses(source)[known]
        return self.computed(source[known], lambda _: self._memory.at(source, places, shift))

    def put(self, array: Tensor, key: Any, value: Any, function: np.ufunc | None = None) -> None:
        """Assign to `array[key]`, or with a `function` do what its method `at` does."""
        memory, parts, value = self._memory, self._parts(key), self.asarray(value)
        traced = [part for part in parts if memory.is_traced(part)]
        if not (traced or memory.is_traced(value)) and memory.may_write(array):
            if function:
                function.at(array, parts, value)
            else:
                array[parts] = value
            return
        if any(part.dtype == bool for part in traced):
            if len(parts) > 1 or value.ndim > array.ndim - parts[0].ndim or function:
                raise UntraceableError("a selection whose length depends on the readings")
            mask = parts[0][(..., *(None,) * (array.ndim - parts[0].ndim))]
            self.put(array, ..., self.where(mask, value, array))
            return
        known, shift = self._located(array, parts) if traced else (parts, None)
        if not (places := np.asarray(addresses(array)[known])).size:
            return
        target = memory.at(memory.make_traced(array), places, shift)
        value = value.reshape(value.shape[max(value.ndim - places.ndim, 0) :])
        source = self._read(value, places.shape)
        if any(access.buffer is target.buffer for access in accesses(source)):
            if source == target and not function:
                return
            source = self._read(memory.copy(value), places.shape)  # the two may overlap
        source = _applied(function, (target, source), target.kind) if function else source
        memory.emit(Assign(places.shape, target, converted(source, target.kind)))

    def _parts(self, key: Any) -> tuple[Any, ...]:
        parts = key if isinstance(key, tuple) else (key,)
        for part in parts:
            ends = (part.start, part.stop, part.step) if isinstance(part, slice) else ()
            if any(map(self._memory.is_traced, ends)):
                raise UntraceableError("a slice whose ends depend on the readings")
        return parts

    def _located(self, array: Tensor, parts: tuple[Any, ...]) -> tuple[tuple[Any, ...], Tensor]:
        """Return a key with 0 for each traced index, and how far those indices move the result."""
        is_traced = self._memory.is_traced
        known = tuple(
            (np.zeros(part.shape, int) if part.ndim else 0) if is_traced(part) else part
            for part in parts
        )
        widths = [0 if part is None or part is ... else 1 for part in parts]
        widths = [
            array.ndim - sum(widths) if x is ... else n for x, n in zip(parts, widths, strict=True)
        ]
        shift = np.zeros((), int)
        for place, part in enumerate(parts):
            if is_traced(part):
                axis = sum(widths[:place])
                # Wrapping gives a negative index its meaning, and keeps a false one inside.
                index = self.elementwise(np.remainder, part, array.shape[axis])
                step = self.elementwise(np.multiply, index, array.strides[axis] // array.itemsize)
                shift = self.elementwise(np.add, shift, step) if is_traced(shift) else step
        basic = [part is None or part is ... or isinstance(part, slice) for part in parts]
        picks = [place for place, is_basic in enumerate(basic) if not is_basic]
        # NumPy puts the axes of index arrays where those stand if they are adjacent, else first.
        leading = 0
        if picks[-1] - picks[0] < len(picks):
            leading = sum(
                max(n, x is None) for x, n in zip(parts[: picks[0]], widths, strict=False)
            )
        picked = max(np.ndim(parts[place]) for place in picks)
        trailing = np.ndim(array[known]) - leading - picked
        return known, shift[(..., *(None,) * trailing)] if picked else shift

    def invoke(self, kernel: Kernel, rows: Tensor, size: int) -> Tensor:
        """Return (rows, size), from a kernel of each row."""
        memory = self._memory
        made = memory.new((len(rows), size), rows.dtype)
        if not (rows.flags.c_contiguous and memory.is_traced(rows)):
            rows = memory.copy(rows)
        if size:
            target, source = (self._read(x[:, 0], (len(rows),)) for x in (made, rows))
            assert isinstance(target, Access)
            assert isinstance(source, Access)
            memory.emit(Invoke(kernel, len(rows), target, source))
        return made

    def sort(self, array: Tensor) -> Tensor:
        if array.ndim != 1 or array.dtype.kind != "i":
            raise UntraceableError("np.sort of anything but one row of whole numbers")
        size = len(array)
        kernel = Kernel("sorted", "i", _SHELL_SORT.replace("SIZE", str(size)))
        return self.invoke(kernel, array[None], size)[0]  # type: ignore[no-any-return]

    def _read(self, value: Any, shape: Shape) -> Expression:
        return self._memory.read(value, shape)


_SHELL_SORT = """\
int gap = 1;
while (gap < SIZE / 3) gap = 3 * gap + 1;
for (int i = 0; i < SIZE; i++) y[i] = x[i];
for (; gap > 0; gap /= 3)
    for (int i = gap; i < SIZE; i++) {
        const int64_t item = y[i];
        int j = i;
        for (; j >= gap && y[j - gap] > item; j -= gap) y[j] = y[j - gap];
        y[j] = item;
    }"""
