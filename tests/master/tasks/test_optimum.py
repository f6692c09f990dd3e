"""The true optimum, against closed forms and SciPy's SLSQP on the plants' steady equations.

The toy's optimum is u = r − λ/H with λ = (12 − limit)/1.75, at a cost of (12 − limit)²/3.5.
"""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.optimum.paths import OptimalPaths
from tests.support.tiny_fmus import tiny_fmu
from tests.support.toy import OPTIMUM, TOY, toy

SOURCES = [str(TOY.with_name(name)) for name in ("Toy.mo", "Steady.mo")]
DITHER = {"kind": "dither", "amplitude": {"u": 0.1}, "period": {"u": 20}, "window": 40}
H, R = np.array([1, 2, 4]), np.array([5, 4, 3])


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    progress = ProgressRecord(Path(tmp_path_factory.mktemp("optimum")), create=True)

    def solve(*variants):
        scenarios = [
            toy({"sources": SOURCES, "sample_time": 0.5, "duration": 60, **x}) for x in variants
        ]
        progress.reset()
        runs = [Run(number, scenario) for number, scenario in enumerate(scenarios)]
        paths = OptimalPaths(assemble(scenarios[0]), runs)(progress)
        return paths if len(paths) > 1 else paths[0]

    return solve


def plants(model, **keys):
    """Settings that give every unit another plant, of which its estimator needs no model."""
    keys = {"plant": model, "disturbances": {}, "estimator": DITHER, **keys}
    return {f"subsystems.*.{key}": value for key, value in keys.items()}


def limit(*points):
    return {"signals.cap": {"points": list(points)}, "resources.supply.limit": "cap"}


def end(path):
    assert path.failure is None
    return path.moments.inputs[-1].ravel()


def slsqp(cost, start, bounds, slack):
    constraints = {"type": "ineq", "fun": slack}
    found = minimize(cost, start, bounds=bounds, constraints=constraints, method="SLSQP", tol=1e-12)
    assert found.success
    return found


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(0, 60), st.floats(4, 14), min_size=1, max_size=5))
def test_the_cost_follows_ramps_of_the_limit(solve, points):
    points = sorted(([t, x] for t, x in points.items()))
    path = solve(limit(*points))
    shortage = np.maximum(12 - np.interp(np.arange(121) / 2, *zip(*points, strict=True)), 0)
    assert path.cost_rate == pytest.approx(shortage**2 / 3.5, abs=1e-3)
    assert path.cost(0.5) == pytest.approx(
        (shortage[:-1] ** 2 / 7).sum(), abs=path.cost_error + 1e-6
    )


def test_it_is_the_plants_in_their_own_units_and_not_the_models(solve):
    names = {"u": "heat", "y": "level"}
    path = solve({"subsystems.b.plant": {"model": "Toy.LagInWatts", "names": names}})
    assert end(path) == pytest.approx(OPTIMUM)
    assert path.moments.price[-1] == pytest.approx([2])
    path = solve({"subsystems.*.plant": {"model": "Toy.Lag", "parameters": {"gain": 2}}})
    assert end(path) == pytest.approx(R / 2)


def test_a_run_has_the_same_bits_alone_and_in_a_batch(solve):
    def draw(k0, last):
        plant = {
            "model": "Steady.Reactor",
            "parameters": {"k0": k0},
            "names": {"u": "feed", "y": "T"},
        }
        keys = {
            "cost": "0.1 * u - product",
            "disturbances": {"cooling": 1},
            "measurements": {"product": {}},
        }
        return plants(plant, **keys) | limit([10, 3], [40, last])

    draws = [draw(2e5, 1.5), draw(3e5, 3), draw(1e5, 9)]
    for together, own in zip(solve(*draws), draws, strict=True):
        alone = solve(own)
        assert np.array_equal(together.cost_rate, alone.cost_rate)
        assert np.array_equal(together.moments.inputs, alone.moments.inputs)


def test_two_inputs_two_resources_and_a_local_constraint(solve):
    def steady(feed, cooling, k0):
        def product(T):
            return feed / (1 + feed / (k0 * np.exp(-4000 / T)))

        T = brentq(lambda T: feed * (340 - T) + 30 * product(T) - cooling * (T - 300), 290, 400)
        return 0.1 * feed - product(T), T

    def each(u):
        return np.array([steady(*x, k0) for x, k0 in zip(u.reshape(3, 2), rates, strict=True)])

    rates = [2e5, 3e5, 1e5]
    best = slsqp(
        lambda u: each(u)[:, 0].sum(),
        np.ones(6),
        [(0.1, 4)] * 6,
        lambda u: [4 - u[::2].sum(), 1.2 - u[1::2].sum(), *(340 - each(u)[:, 1])],
    )
    both = {"feed": 0.1, "cooling": 0.1}
    path = solve(
        plants(
            {"model": "Steady.Reactor"},
            inputs={name: {"min": 0.1, "max": 4} for name in both},
            measurements={"product": {}, "T": {}},
            cost="0.1 * feed - product",
            uses={"supply": "feed", "water": "cooling"},
            constraints={"hot": "T - 340"},
            estimator=DITHER | {"amplitude": both, "period": {"feed": 20, "cooling": 8}},
        )
        | {f"subsystems.{n}.plant.parameters.k0": k for n, k in zip("abc", rates, strict=True)}
        | {"resources.supply.limit": 4, "resources.water.limit": 1.2, "controllers": {}}
    )
    assert end(path) == pytest.approx(best.x, abs=1e-3 * 3.9)
    assert path.cost_rate[0] == pytest.approx(best.fun, rel=1e-7)
    assert path.moments.constraints.max() == pytest.approx(0, abs=1e-6)


def cars(full):
    return plants(
        {"model": "Steady.Car", "parameters": {"full": full}},
        inputs={"u": {"min": 1e3, "max": 11e3}},
    ) | {
        "resources.supply.limit": 9e3,
        "duration": "2 h",
        **{f"subsystems.{name}.cost": f"-{w} * log(y)" for w, name in enumerate("abc", 1)},
    }


def test_a_state_that_never_settles_is_passed_over_unless_it_comes_to_matter(solve):
    best = slsqp(
        lambda u: -np.log(u - 4e-3 * u**2) @ [1, 2, 3], [3] * 3, [(1, 11)] * 3, lambda u: 9 - sum(u)
    )
    assert end(solve(cars(full=1e9))) == pytest.approx(1e3 * best.x, abs=1)
    assert "charge does not settle" in solve(cars(full=0.25)).failure


def test_an_integrator_in_the_cost_is_named(solve):
    path = solve(plants("Toy.Integrator"))
    assert path.cost(0.5) is None
    assert path.failure.startswith("at t = 0 s, a.y does not settle")


@pytest.mark.parametrize(("model", "power"), [("Steady.Tank", 0.5), ("Steady.Bistable", 2)])
def test_the_rest_is_the_one_that_the_dynamics_lead_to(solve, model, power):
    keys = plants(model, inputs={"u": {"min": 0.5, "max": 30}}) | {"resources.supply.limit": 90}
    assert end(solve(keys)) == pytest.approx(R**power, rel=1e-5)


def test_of_several_optima_it_finds_the_best(solve):
    """From its start at 2, a's search falls into the shallower of two wells."""
    keys = {"subsystems.a.cost": "(y - 2)^2 * (y - 8)^2 - y", "resources.supply.limit": 30}
    deep = brentq(lambda y: 4 * (y - 2) * (y - 8) * (y - 5) - 1, 7, 9)
    assert end(solve(keys)) == pytest.approx([deep, 4, 3], abs=1e-5)


def test_time_in_an_expression_or_in_the_model(solve):
    path = solve({"resources.supply.limit": "9 + sin(pi * time / 7.5)"})
    assert path.cost_rate == pytest.approx((3 - np.sin(np.arange(121) * np.pi / 15)) ** 2 / 3.5)
    path = solve(plants("Steady.Ageing") | {"resources.supply.limit": 40, "sample_time": 10})
    assert path.moments.inputs[..., 0] == pytest.approx(np.array([R] * 3 + [2 * R] * 4), abs=1e-5)


def test_a_component_sets_the_limit_and_one_that_nothing_reads_is_left_out(solve):
    sun = {"plant": "Toy.Lag", "inputs": {"u": "cap", "d": 0.5}}
    meter = {"plant": "Toy.Integrator", "inputs": {"u": "supply.use"}}
    keys = limit([0, 3], [20, 8]) | {"components": {"sun": sun, "meter": meter}}
    assert end(solve(keys | {"resources.supply.limit": "sun.y"})) == pytest.approx(OPTIMUM)


def test_one_unit_disturbs_another_and_the_use_lowers_the_limit(solve):
    sag = {"plant": "Toy.Lag", "inputs": {"u": "supply.use", "d": 0}}
    keys = {"components.sag": sag, "resources.supply.limit": "9 - 0.02 * sag.y^2"}
    path = solve(
        keys
        | {"subsystems.b.disturbances.d": "0.1 * a.y^2", "subsystems.c.constraints.top": "y - 2"}
    )
    best = slsqp(
        lambda u: H @ (u + np.array([0, 0.1 * u[0] ** 2, 0]) - R) ** 2 / 2,
        [2] * 3,
        [(0, 10)] * 3,
        lambda u: [9 - 0.02 * sum(u) ** 2 - sum(u), 2 - u[2]],
    )
    assert end(path) == pytest.approx(best.x, abs=1e-5)
    assert path.cost_rate[0] == pytest.approx(best.fun)
    assert path.moments.use[0] == pytest.approx(path.moments.limit[0])


def test_a_header_that_settles_only_through_its_units(solve):
    """It integrates 9 − Σy and adds itself to each y, so Σy = 9 and y = r − (12 − 9)/(1.75 H)."""
    header = {"plant": "Toy.Integrator", "inputs": {"u": "0.1 * (9 - a.y - b.y - c.y)"}}
    header["units"] = {"y": "kW"}
    keys = {"components.header": header, "subsystems.*.disturbances.d": "header.y"}
    path = solve(keys | {"subsystems.a.cost": "0.5 * (y - 5)^2 + (d - 1)^2"})
    assert end(path) == pytest.approx(R - 3 / 1.75 / H - 1, abs=1e-5)


def test_a_large_coupled_fleet_is_refused_unless_the_coupling_is_idle(solve):
    store = {"plant": "Toy.Lag", "inputs": {"u": 50, "d": "supply.use"}}
    fleet = {"subsystems.a.count": 40, "components.store": store, "controllers": {}}
    assert "at most 30 inputs" in solve(fleet | {"resources.supply.limit": "store.y / 2"}).failure
    path = solve(fleet | {"resources.supply.limit": "store.direct"})
    assert end(path)[0] == pytest.approx(5 - 107 / 40.75)


def test_a_plant_without_model_exchange_is_settled(solve, tmp_path):
    fmu = str(tiny_fmu(tmp_path, interfaces=("cs",)))
    keys = plants({"model": fmu, "parameters": {"tau": 25}}) | limit([20, 12.5], [40, 8.5])
    path = solve(keys | {"subsystems.c.inputs.u.max": 2})
    assert end(path) == pytest.approx([10 / 3, 19 / 6, 2], abs=1e-4)
    assert path.cost_rate[[0, -1]] == pytest.approx([2, 2 + 25 / 12], rel=1e-5)


def test_limits_that_cannot_be_met_are_found_to_the_sample(solve):
    keys = limit([0, 8.5], [60, 2.5]) | {"subsystems.*.inputs.u.min": 1.74}
    path = solve(keys)
    assert path.cost(0.5) is None
    assert np.isfinite(path.cost_rate).tolist() == [True] * 66 + [False] * 55
    (finding,) = path.findings
    assert (finding.kind, finding.controller) == ("infeasible_limit", None)
    assert finding.message.startswith("The supply limit cannot be met from t = 33 s to 60 s")
    assert "it is 2.5 kW" in finding.message
    assert "no nearer than 5.22 kW" in finding.message
    (finding,) = solve(
        {"subsystems.b.constraints.warm": "12 - y", "resources.supply.limit": 30}
    ).findings
    assert finding.message.startswith("The constraint warm of b cannot be met at any time")


def test_a_plant_that_crashes_in_the_search_costs_only_the_optimum(tmp_path):
    """Settling takes the plant past the end of the run, where this one crashes."""
    fmu = str(tiny_fmu(tmp_path, "crash", interfaces=("cs",)))
    plant = {"model": fmu, "parameters": {"fail_at": 21}}
    result = cosim.run(toy({"duration": 20} | plants(plant)), only=["dual"], workers=1)
    assert (result.failures, result.controllers["dual"].loss) == ({}, None)
    assert "the plant of a crashed" in result.optimum.failure
