"""Each function is traced to C and called on the same data as NumPy, which is the reference."""

import ctypes
from dataclasses import dataclass

import numpy as np
import pytest

from controllers.discretise import exponential_euler
from controllers.estimators.drifting import settling_inverse
from cosim.tracing.c_code import Writer
from cosim.tracing.interpreter import Interpreter
from cosim.tracing.optimising import optimise
from cosim.tracing.program import Literal, Loop, UntraceableError
from tests.export.building import shared

SHAPE = (2, 3, 3)


def traced(step):
    """Return the program of a function that is called once a sample, and its result's size."""
    interpreter, sizes = Interpreter(), []
    memory = interpreter.memory
    x, y = memory.new(SHAPE, float, "x"), memory.new((200,), float, "y")

    def sample():
        result = interpreter.library.arrays.array(interpreter.call(step, x), float).ravel()
        interpreter.library.set_item(y, slice(result.size), result)
        sizes.append(result.size)

    with np.errstate(all="ignore"):
        loop = Loop(Literal(True, "b"), interpreter.flow.repeat(sample))
    first = Loop(Literal(True, "b"), memory.top.blocks[0])
    optimise([first, loop])
    return first.body, loop, sizes[-1]


def in_c(step, folder):
    first, loop, size = traced(step)
    writer = Writer("t", [*first, loop])
    calls = writer.function("first", first), writer.function("step", loop.body)
    real, count, flag = (writer.lengths[kind] + 1 for kind in "fib")
    (folder / "t.c").write_text(f"""
        #include <math.h>
        #include <stdint.h>
        #include <stdlib.h>
        typedef struct {{
            double x[18], y[200], real[{real}];
            int64_t count[{count}];
            unsigned char flag[{flag}], failed;
        }} t_controller;
        {writer.definitions()}
        int t_run(t_controller *s, int first)
        {{
            if (first) {calls[0]}(s); else {calls[1]}(s);
            return s->failed;
        }}
        """)
    run, memory = ctypes.CDLL(str(shared(folder, "t.c"))).t_run, np.zeros(220 + real + count + flag)
    run(ctypes.c_void_p(memory.ctypes.data), 1)

    def call(x):
        memory[:18] = x.ravel()
        if run(ctypes.c_void_p(memory.ctypes.data), 0):
            raise ValueError("the C failed")
        return memory[18 : 18 + size].copy()

    return call


def samples(gaps):
    random = np.random.default_rng(1)
    for _ in range(60):
        x = random.normal(size=SHAPE) * (random.random(SHAPE) > random.choice([0, 0.6]))
        yield np.where(random.random(SHAPE) < gaps * random.integers(2), np.nan, x)


def early_returns(x):
    total = 0.0
    for row in x[0]:
        if row[0] > 1:
            return row
        if row[1] < -0.5:
            continue
        if -0.1 < row[2] < 0.1 or np.isnan(row).any():
            break
        total = total + row.sum()
    return np.full(3, total)


def optional_values(x):
    found = x[0] if x[0, 0, 0] > 0 else None
    if found is None and not x[1, 0, 0] > 0:
        found = x[1] * 2
    return -x[0] if found is None else found


def loops_on_data(x):
    a, b, rounds = np.fmin(np.abs(x[0]), 9), np.ones((3, 3)), 0
    while a.max() > 0.1:
        a, b, rounds = b * 0.01, a, rounds + 1  # each variable takes the other's last value
        if rounds == 3:
            break
    for k in range(np.count_nonzero(x > 1)):
        b = b + k
    return a + b + rounds


def writes_through_views(x):
    table = np.zeros((4, 3))
    row, best = table[np.count_nonzero(x[0, 0] > 0)], np.argmax(x[1], axis=0)
    if x[0, 1, 1] > 0:
        row[1:] = x[1, 0, :2]
    table[best, np.arange(3)] += 1
    table[1:] = table[:-1]
    table[table > 0.5] = -7
    np.add.at(table[0], best, x[0, 2])
    return np.concatenate([table.T.ravel(), row, x[:, best, ::-1][1, 0], x[best % 2, :, best][2]])


def reductions(x):
    whole = np.nan_to_num(4 * x).astype(int)
    return np.concatenate(
        [
            np.fmin.reduce(x).ravel(),
            x.max(axis=(0, 2), where=x < 1, initial=-5),
            [x.sum(), x.mean(), x.argmin(), np.isfinite(x).all(), max(whole[0, 0])],
            (whole % 3 + whole // -2).ravel(),
            np.sort(whole.ravel()),
            np.roll(x, whole[0, 0, 0], axis=2)[0, 0],
            np.select([x > 1, x < 0], [np.sign(x), np.heaviside(x + 1, 0.5)], 3)[0, 0],
            (x.reshape(2, 9) @ x.reshape(9, 2)).ravel(),
        ]
    )


def pseudo_inverses(x):
    deficient = x * [1, 1, 0] + x[..., :1] * [0, 0, 2]
    return np.concatenate([np.linalg.pinv(a, rcond=1e-12).ravel() for a in (x[:, :2], deficient)])


@pytest.mark.parametrize(
    ("function", "gaps"),
    [
        (early_returns, 0.1),
        (optional_values, 0.1),
        (loops_on_data, 0.1),
        (writes_through_views, 0.1),
        (reductions, 0.1),
        (pseudo_inverses, 0),
        (lambda x: np.linalg.solve(x + 0.01 * np.eye(3), x.mT[..., :2]), 0),
        (lambda x: settling_inverse(x), 0.05),
        (lambda x: exponential_euler(x - 2 * np.eye(3), 2.5), 0),
    ],
)
def test_c_gives_what_numpy_gives(function, gaps, tmp_path):
    call = in_c(function, tmp_path)
    for x in samples(gaps):
        with np.errstate(all="ignore"):
            expected = np.ravel(function(x))
        np.testing.assert_allclose(call(x), expected, rtol=1e-9, atol=1e-11)


@dataclass
class Part:
    gain: float
    state: dict


class Remembering:
    """Replaces an object, swaps arrays and writes into a ring, each only at some samples."""

    def __init__(self):
        self.part, self.ring, self.tick = (
            Part(1.0, {"a": np.zeros(3), "b": np.ones(3)}),
            np.zeros((4, 3)),
            0,
        )
        self.best = None

    def step(self, x):
        if x[0, 0, 0] > 1:
            self.part = Part(x[0, 0, 1], {"a": self.part.state["b"], "b": x[1, 0].copy()})
        state = self.part.state
        if self.tick % 3 == 0:
            state["a"], state["b"] = state["b"], state["a"] + self.part.gain
        oldest = self.ring[self.tick % 4].copy()
        self.ring[self.tick % 4] = state["a"]
        if self.best is None or x[1, 1, 1] > self.best[1]:
            self.best = x[1, 1].copy()
        self.tick += 1
        return np.stack([state["b"], oldest, self.best])


def test_objects_remember_from_one_sample_to_the_next(tmp_path):
    call, python = in_c(Remembering().step, tmp_path), Remembering()
    for x in samples(0):
        np.testing.assert_array_equal(call(x), python.step(x).ravel())


def test_a_raise_makes_the_c_fail_only_where_python_would(tmp_path):
    def checked(x):
        for index in np.argwhere(x > 5):
            raise ValueError(f"{index} is too large")
        return x

    call = in_c(checked, tmp_path)
    assert call(np.ones(SHAPE)).tolist() == [1] * 18
    with pytest.raises(ValueError, match="the C failed"):
        call(np.arange(18.0))


def catching(x):
    try:
        return np.linalg.inv(x)
    except np.linalg.LinAlgError:
        return x


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda x: x[x > 0].sum(), "a selection whose length depends"),
        (lambda x: np.linalg.eigvalsh(x), "eigvalsh"),
        (lambda x: x[: np.count_nonzero(x)], "a slice whose ends depend"),
        (lambda x: x if x.sum() > 0 else x[0], "shape depends"),
        (lambda x: [1.0, 2.0][int(x[0, 0, 0])], "an index into a list"),
        (lambda x: sorted(x[0, 0]), "sorted"),
        (lambda x: x.view(np.int64), "view"),
        (lambda x: np.ones(3).dot(x[0, 0]), "dot"),
        (lambda x: np.sum(row for row in x.flat), "flat"),
        (catching, "'try'"),
    ],
)
def test_what_has_no_translation_is_refused_by_name(function, named):
    with pytest.raises(UntraceableError, match=named):
        traced(function)
