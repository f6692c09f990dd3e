"""Small functions of the tick, run by a stepper. Plain Python is the reference."""

import numpy as np
import pytest

from controllers.linalg import solve
from cosim.acceleration import stepper, translation
from cosim.acceleration.plan import Boundary
from cosim.acceleration.stepper import Stepper
from cosim.errors import DfocWarning
from cosim.fmi.precautions import StartAgainError

TICKS = 60


class Source:
    """Stands for an FMU: each call moves it on for good."""

    def __init__(self, shape, breaks_at=None):
        self.shape, self.random, self.asked = shape, np.random.default_rng(5), []
        self.breaks_at = breaks_at

    def draw(self, tick):
        self.asked.append(tick)
        if tick == self.breaks_at:
            raise OSError("the source has broken")
        return self.random.normal(size=self.shape) * 10.0 ** self.random.integers(-3, 4)


BOUNDARY = Boundary((__name__,), {Source: {"draw": lambda source: [source.shape]}})


@pytest.fixture(autouse=True)
def afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("DFOC_CACHE", str(tmp_path))
    monkeypatch.setenv("DFOC_TRACE", "1")
    monkeypatch.setattr(stepper, "_distrusted", set())
    monkeypatch.setattr(stepper, "_work", stepper.Counter())


@pytest.fixture
def translations(monkeypatch):
    made, translate = [], translation.translate
    monkeypatch.setattr(translation, "translate", lambda *x: made.append(x) or translate(*x))
    return made


def run(thing, compiled=True, ticks=TICKS):
    """Return the bytes of `thing.seen` after each tick, and how many ticks ran in C."""
    step, seen = Stepper(thing.step, BOUNDARY, "test", ticks, 1) if compiled else thing.step, []
    with np.errstate(all="ignore"):
        for tick in range(ticks):
            step(tick)
            seen.append(np.nan_to_num(thing.seen).tobytes())
    if compiled:
        step.close()
    return seen, getattr(step, "compiled_ticks", 0)


class Formula:
    def __init__(self, function, shape):
        self.function, self.source = function, Source(shape)
        self.seen = np.zeros(1000)

    def step(self, tick):
        parts = self.function(self.source.draw(tick))
        values = np.concatenate([part.ravel() for part in parts])
        self.seen[: len(values)] = values


def products(x):
    """BLAS has a kernel for each of these shapes, and they add up in different orders."""
    return [
        x[:, :rows, :inner] @ second
        for rows, inner, columns in [
            (3, 3, 3),
            (2, 2, 1),
            (1, 3, 3),
            (4, 4, 1),
            (1, 4, 1),
            (9, 9, 2),
        ]
        for second in (x[:, :inner, -columns:].copy(), x[:, -columns:, :inner].mT)
    ]


def sums(x):
    flipped = x.mT * 3.0
    return [
        *(x[:, :n].sum(axis=1) for n in (2, 3, 7, 8, 9)),
        *(flipped[..., :n].sum(axis=-1) for n in (3, 9)),
        x[:, :2, :3].sum(axis=(1, 2)),
        (0.0 * x[:, :2]).sum(axis=1),
        x[:, :3].prod(axis=1),
        x.mean(axis=-1),
    ]


def functions(x):
    return [
        *(f(x[0]) for f in (np.exp, np.log, np.tanh, np.sqrt, np.sign)),
        np.abs(x[0]) ** 0.3,
        np.maximum(0.0 * x[0], 0.0 * x[1]),
        solve(x[:, :3, :3], x[:, :3, 3:5]),
        np.cumsum(x[0], axis=0),
    ]


@pytest.mark.parametrize("function", [products, sums, functions])
def test_the_c_rounds_as_numpy_does(function):
    found, compiled = run(Formula(function, (2, 9, 9)))
    assert compiled == TICKS - 3
    assert found == run(Formula(function, (2, 9, 9)), compiled=False)[0]


class Filter:
    """Has each kind of state, and a rare branch that cannot be traced."""

    def __init__(self, gain=0.25, period=3, breaks_at=None):
        self.gain, self.period, self.source = np.array([gain]), period, Source((4,), breaks_at)
        self.state = {"mean": np.zeros(4), "count": 0}
        self.bounds, self.large, self.notes = (np.zeros(4), np.zeros(4)), None, []
        self.seen = np.zeros(4)

    def step(self, tick):
        state = dict(self.state)
        self.seen += 1.0  # so that a tick which is not wholly undone shows
        values = self.source.draw(tick)
        state["mean"] = state["mean"] + self.gain * (values - state["mean"])
        if tick % 25 == 24:
            self.note(f"{values.max():.3g}")
        if tick % self.period == 0:
            state["count"] += 1
            self.bounds = np.minimum(self.bounds[0], values), np.maximum(self.bounds[1], values)
        self.seen += state["mean"] if self.large is None else self.large
        self.large = values if (values > 5).any() else None
        self.state = state

    def note(self, text):
        self.notes.append(text)

    def result(self):
        return repr((self.state, self.bounds, self.large, self.notes, self.source.asked))


def agree(**settings):
    """Return how many ticks of a filter run in C, once it is seen to do what it does in Python."""
    ours, plain = Filter(**settings), Filter(**settings)
    found, compiled = run(ours)
    assert found == run(plain, compiled=False)[0]
    assert ours.result() == plain.result()
    return compiled


def test_a_branch_without_a_translation_is_done_in_python_and_asks_nothing_twice():
    assert agree() == TICKS - 3 - 2


def test_an_outsiders_error_is_raised_at_its_tick():
    thing = Filter(breaks_at=10)
    with pytest.raises(OSError, match="has broken"):
        run(thing)
    assert thing.source.asked == list(range(11))


def test_the_cache_serves_other_gains_but_not_another_structure(translations):
    counts = []
    for settings in ({}, {"gain": 0.6}, {"period": 5}, {"gain": 0.1}):
        assert agree(**settings) == TICKS - 5
        counts.append(len(translations))
    assert counts == [1, 1, 2, 2]


class Switch:
    def __init__(self, ticks):
        self.ticks = ticks

    def __bool__(self):
        return bool(self.ticks)


class Counted(Switch):
    def __len__(self):
        return len(self.ticks)


class Struck(Filter):
    """Its rare branch lies between the spot checks."""

    def __init__(self, switch):
        super().__init__()
        self.switch, self.sizes = switch, np.array([1.0, len(switch.ticks)])

    def step(self, tick):
        for size in list(self.sizes):
            self.seen += size * (tick == 30)
        if self.switch and tick == 40:
            self.seen += len(self.switch) if isinstance(self.switch, Counted) else 5


@pytest.mark.parametrize("kind", [Switch, Counted])
def test_what_python_reads_on_its_own_is_not_taken_from_the_cache(kind):
    for ticks in ([], [40], [40, 50]):
        found, compiled = run(Struck(kind(ticks)))
        assert found == run(Struck(kind(ticks)), compiled=False)[0]
        assert compiled == (0 if kind is Counted else TICKS - 3)


TOTAL = np.zeros(4)


class Hidden(Filter):
    def step(self, tick):
        TOTAL[:] = TOTAL * (tick > 0) + self.source.draw(tick)
        self.seen[:] = TOTAL


class Growing(Filter):
    def step(self, tick):
        if tick == 40:
            self.zlate = self.source.draw(tick)
        self.seen += self.zlate if tick > 40 and hasattr(self, "zlate") else 1.0


@pytest.mark.parametrize("kind", [Hidden, Growing])
def test_state_in_a_module_or_that_appears_later_stays_in_python(kind):
    assert run(kind()) == run(kind(), compiled=False)


def test_a_number_that_python_changes_is_not_taken_for_a_constant():
    class Retuned(Filter):
        def note(self, text):
            self.period = 7 - self.period + 0 * len(text)

    ours, plain = Retuned(), Retuned()
    found, compiled = run(ours, ticks=100)
    assert found == run(plain, compiled=False, ticks=100)[0]
    assert ours.result() == plain.result()
    assert 21 < compiled < 50  # it comes back when the period does


def test_code_from_outside_the_boundary_stays_in_python(translations):
    for _ in range(2):
        thing = Filter()
        step = Stepper(thing.step, Boundary(("controllers.",), {}), "test", TICKS, 1)
        for tick in range(TICKS):
            step(tick)
        assert (step.compiled_ticks, len(thing.source.asked)) == (0, TICKS)
    assert len(translations) == 1  # the refusal is cached too


def test_short_runs_are_compiled_only_once_they_add_up(monkeypatch):
    monkeypatch.delenv("DFOC_TRACE")
    monkeypatch.setattr(stepper, "_WORTH_COMPILING", 2.5 * TICKS)
    assert [agree() for _ in range(3)] == [0, 0, TICKS - 5]
    monkeypatch.setattr(stepper, "_work", stepper.Counter())  # as in a new process
    assert agree() == TICKS - 5
    monkeypatch.setenv("DFOC_TRACE", "0")
    assert agree() == 0


class Late(Filter):
    def step(self, tick):
        self.seen += self.source.draw(tick + 1000)
        if tick == 40:
            self.seen *= 1.25


@pytest.mark.parametrize(("right", "wrong", "tick"), [("1.25", "1.5", 40), ("1000", "1001", 3)])
def test_a_wrong_translation_is_caught_when_it_first_runs(monkeypatch, right, wrong, tick):
    source = translation.StepWriter.source
    monkeypatch.setattr(translation.StepWriter, "source", lambda x: source(x).replace(right, wrong))
    with pytest.raises(StartAgainError, match=f"at tick {tick}$"):
        run(Late())
    assert run(Late()) == run(Late(), compiled=False)


def test_without_a_c_compiler_python_does_it_all(monkeypatch, translations):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert (agree(), translations) == (0, [])


def test_a_failing_c_compiler_is_told_of(monkeypatch):
    monkeypatch.setenv("CC", "cc --no-such-flag")
    with pytest.warns(DfocWarning, match="slower, because its sample could not be compiled"):
        assert agree() == 0
