"""Each requirement's meter against a closed form, or NumPy on the whole trajectory."""

import functools
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.master.assembly.assembly import assemble
from cosim.master.metrics.meters import Totals
from cosim.master.metrics.requirements import Outline, requirement_meter
from cosim.master.runtime.process_image import ProcessImage, Run
from tests.support.toy import toy

TIME = np.arange(601.0)
REQUIREMENTS = {
    "peak": {"kind": "peak_violation", "max": 0, "start": 99.5},
    "area": {"kind": "violation_integral", "max": 0, "start": 100},
    "cost": {"kind": "cost", "max": 0, "start": 100},
    "travel": {"kind": "travel", "signal": "*.u", "max": 0, "start": 100},
    "range": {"kind": "bounds", "signal": "*.u", "min": -1, "max": 3, "start": 100},
    "swing": {"kind": "oscillation", "signal": "*.u", "period": 40, "max": 0, "start": 100},
}


@functools.cache
def frame():
    scenario = toy({"requirements": REQUIREMENTS})
    return ProcessImage(assemble(scenario), [Run(0, scenario)])


def feed(meter, columns, cuts=()):
    values = np.zeros((len(TIME), 1, len(frame().layout.index)))
    for name, column in columns.items():
        values[:, 0, frame().layout.index[name]] = column
    for first, last in pairwise(sorted({0, *cuts, len(TIME)})):
        meter.update(TIME[first:last], values[first:last][..., meter.columns])
    return next(iter(meter.result(0).values()))


def measure(name, columns, cuts=()):
    return feed(requirement_meter(name, frame()), columns, cuts)


def noise(seed):
    names = ["cost", "supply.use", "supply.limit", "a.u", "b.u", "c.u"]
    return dict(zip(names, np.random.default_rng(seed).normal(size=(6, 601)), strict=True))


def test_only_samples_from_the_start_count():
    columns = noise(0)
    for column in columns.values():
        column[:100] *= 100
    excess = np.maximum(columns["supply.use"] - columns["supply.limit"], 0)[100:]
    inputs = np.array([columns[f"{unit}.u"][100:] for unit in "abc"])
    assert measure("peak", columns) == excess.max()
    assert measure("area", columns) == pytest.approx(excess[:-1].sum())
    assert measure("cost", columns) == pytest.approx(columns["cost"][100:-1].sum())
    assert measure("travel", columns) == pytest.approx(np.abs(np.diff(inputs)).sum(axis=1).max())
    assert measure("range", columns) == inputs.min()
    assert measure("range", {"b.u": np.where(TIME == 100, 2.5, 0)}) == 2.5


def steady(requirement, columns, **settings):
    """Measure constant columns for 600 s, sampled every 4 s."""
    scenario = toy({"sample_time": 4, "requirements": REQUIREMENTS} | settings)
    image = ProcessImage(assemble(scenario), [Run(0, scenario)])
    meter = requirement_meter(requirement, image) if requirement else Totals(image)
    row = [columns.get(name, 0.0) for name in image.layout.index]
    meter.update(TIME[::4], np.tile(row, (len(TIME[::4]), 1, 1))[..., meter.columns])
    return meter.result(0)[f"requirement.{requirement}"] if requirement else meter.result(0)


def test_a_cost_is_integrated_over_seconds_and_not_samples():
    assert steady("cost", {"cost": 3.0}) == 3 * (600 - 100)


def test_a_violation_is_integrated_over_seconds_and_not_samples():
    assert steady("area", {"supply.use": 9.0, "supply.limit": 8.5}) == 0.5 * (600 - 100)


@pytest.mark.parametrize(("equality", "miss"), [(True, 0.5), (False, 0)])
def test_using_too_little_violates_an_equality_and_no_limit(equality, miss):
    short = {"supply.use": 8.0, "supply.limit": 8.5}
    settings = {"resources.supply.equality": equality}
    assert steady("peak", short, **settings) == miss
    assert steady("area", short, **settings) == miss * (600 - 100)
    totals = steady(None, short, **settings)
    assert totals["peak_violation"] == {"supply": miss}
    assert totals["violation_integral"] == {"supply": miss * 600}


def test_rounding_is_no_violation():
    assert measure("peak", {"supply.use": 8.5 + 1e-9, "supply.limit": 8.5}) == 0
    assert measure("peak", {"supply.use": 8.501, "supply.limit": 8.5}) == pytest.approx(1e-3)


@given(st.sampled_from([2, 4, 20, 40]), st.integers(0, 39))
def test_an_oscillation_up_to_the_period_counts_in_full_in_any_phase(period, shift):
    wave = 5 + 2 * np.cos(2 * np.pi * (TIME + shift) / period)
    assert measure("swing", {"b.u": wave}) == pytest.approx(2)


@pytest.mark.parametrize(
    "signal",
    [
        TIME > 300,
        0.01 * TIME,
        (TIME > 300) & (TIME < 320),
        np.sin(2 * np.pi * TIME / (4.6 * 40)),
        np.sin(TIME) * (TIME < 100),
    ],
    ids=["step", "ramp", "pulse", "slow", "before the start"],
)
def test_what_is_not_a_sustained_oscillation_has_no_amplitude(signal):
    assert measure("swing", {"a.u": signal}) == 0


def test_an_oscillation_that_begins_late_is_seen():
    assert measure("swing", {"a.u": np.cos(np.pi * TIME) * (TIME > 600 - 3 * 61)}) == 1


@given(st.sampled_from(list(REQUIREMENTS)), st.sets(st.integers(1, 600)), st.integers(0, 9))
def test_the_stretches_in_which_samples_arrive_leave_no_trace(name, cuts, seed):
    assert measure(name, noise(seed), cuts) == measure(name, noise(seed))


@given(st.sets(st.integers(1, 600)))
def test_an_outline_keeps_every_extreme(cuts):
    columns = noise(1)
    first, low, high = feed(Outline(["supply.use"], frame()), columns, cuts)[..., 0]
    over = (columns["supply.use"] - columns["supply.limit"]).astype(np.float32)
    starts = np.arange(0, 601, 3)
    assert np.array_equal(first, over[starts])
    assert np.array_equal(low, np.minimum.reduceat(over, starts))
    assert np.array_equal(high, np.maximum.reduceat(over, starts))
