"""The tuning rules, against closed forms, Skogestad's examples and the real controllers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.signal import tf2ss

import controllers
from controllers import Gradients, Observation, Problem
from controllers.architectures import ARCHITECTURES
from controllers.tuning.design import Design, LinearUnits
from controllers.tuning.frequency import Spectrum, is_robust
from controllers.tuning.linear import Linear, TuningError
from controllers.tuning.simc import FirstOrder, half_rule, simc
from tests.controllers.plants import run


def transfer(gain, leads, lags, delay=0.0):
    numerator, denominator = np.array([gain]), np.ones(1)
    for lead in leads:
        numerator = np.polymul(numerator, [lead, 1])
    for lag in lags:
        denominator = np.polymul(denominator, [lag, 1])
    return Linear(*(x[None] for x in tf2ss(numerator, denominator)), np.array([[delay]]))


def reduced(system, horizon):
    model = half_rule(system, np.array([[1e-9]]), np.array([[horizon]]))
    return [model.gain.item(), model.lag.item(), model.delay.item()]


@pytest.mark.parametrize(
    ("system", "horizon", "expected"),
    [
        (transfer(1, [], [1, 0.2]), 0.1, [1, 1.1, 0.1]),
        (transfer(1, [], [1, 1, 1, 1]), 2.5, [1, 1.5, 2.5]),
        (transfer(3, [-2], [5, 1], delay=4), 6, [3, 5.5, 6.5]),
        # A slow pair is the gain 15/20, and a fast one the lag 0.2 − 0.08.
        (transfer(2, [15], [20, 1, 0.1, 0.1]), 0.15, [1.5, 1.05, 0.15]),
        (transfer(1, [0.08], [2, 0.2]), 1, [1, 2.06, 0.06]),
        (transfer(1, [6], [3]), 0.1, [2, 0, 0]),
    ],
)
def test_the_half_rule_gives_what_is_worked_out_by_hand(system, horizon, expected):
    assert reduced(system, horizon) == pytest.approx(expected, rel=2e-3, abs=1e-6)


def test_simc_is_the_textbook_formula():
    """kp = τ/(k (τc + θ)) and τI = min(τ, 4 (τc + θ)); a short lag counts as dead time."""
    model = FirstOrder(np.array([2, -2, 2, 0]), np.array([8, 100, 1, 5]), np.array([2.0, 1, 3, 1]))
    kp, ki = simc(model, np.array(0.0), delays=1)
    assert kp == pytest.approx([8 / (2 * 4), 100 / (2 * 21), 0, 0])
    assert ki == pytest.approx([kp[0] / 8, kp[1] / 84, 1 / (2 * (3 + 4)), 0])


@given(st.floats(0.01, 3), st.floats(0, 3), st.integers(0, 12), st.floats(0.3, 30))
@settings(max_examples=100)
def test_a_robust_loop_has_its_poles_inside_the_unit_circle(ki, kp, delay, lag):
    spectrum, pole = Spectrum(1.0, 30.0), np.exp(-1 / lag)
    loop = spectrum.pi(kp, np.array([[ki]]), 1.0)[..., None] * spectrum.of(
        transfer(1, [], [lag], delay)
    )
    open_loop = np.r_[np.polymul([1, -1], [1, -pole]), np.zeros(delay)]
    for margin in (1, 2.5) if is_robust(loop) else ():
        closed = np.polyadd(open_loop, margin * (1 - pole) * np.array([kp + ki, -kp]))
        assert np.abs(np.roots(closed)).max() < 1


def test_robustness_ends_where_the_closed_form_says():
    """k/(z − 1) has the peak sensitivity 1/(1 − k/2), which is 1.6 at k = 0.75."""
    spectrum = Spectrum(1.0, 10.0)
    gains = np.array([[1e-4], [0.74], [0.76], [10.0], [-0.1]])
    loop = (spectrum.pi(0.0, gains, 1.0) * spectrum.previous)[..., None]
    assert is_robust(loop).tolist() == [True, True, False, False, False]


class Lagging:
    """J = ½ (y − r)ᵀ H (y − r), where y follows u after a dead time and two lags. 1 s samples."""

    def __init__(self, hessian, lags, delay, slope, *, measured=False, normal=None, **timing):
        self.hessian, self.slope, self.measured = hessian, slope, measured
        (units, n, m), eye = slope.shape, np.eye(slope.shape[1])
        self.normal = np.zeros((units, n, 0)) if normal is None else normal
        self.problem = Problem(
            lower=np.full((units, n), -50.0),
            upper=np.full((units, n), 50.0),
            sample_time=1.0,
            resources=m,
            input_use=None if measured else slope,
            **timing,
        )
        a = np.array([np.kron([[-1 / p, 0], [1 / q, -1 / q]], eye) for p, q in lags])
        b = np.array([np.kron([[1 / p], [0]], eye) for p, _ in lags])
        c = np.concatenate([hessian, measured * slope.mT, self.normal.mT], 1) @ np.c_[0 * eye, eye]
        d = np.zeros((*c.shape[:2], n))
        d[:, n : n + m] = (not measured) * slope.mT
        self.system = Linear(a, b, c, d, np.full((units, n), float(delay)))
        self._step = expm(a)
        self._drive, self._delay = np.linalg.solve(a, self._step @ b - b), delay
        # The limits and local constraints are set so that u = 1 is optimal, at prices of 1.
        push = slope.sum(axis=2) + self.normal.sum(axis=2)
        self.target = 1 + np.linalg.solve(hessian, push[..., None])[..., 0]

    def reset(self, inputs):
        self.inputs = np.full((1, *self.target.shape), float(inputs))
        self._states = np.tile(self.inputs[0], 2)[..., None]
        self._queue = [self.inputs[0]] * (self._delay + 1)

    def apply(self, inputs):
        self.inputs, self._queue = inputs, [*self._queue[1:], inputs[0]]
        self._states = self._step @ self._states + self._drive @ self._queue[0][..., None]

    def use(self):
        source = self._outputs() if self.measured else self._queue[0][..., None]
        return (self.slope.mT @ source)[None, ..., 0]

    def observe(self):
        outputs = self._outputs()
        cost = (self.hessian @ (outputs - self.target[..., None]))[None, ..., 0]
        return Observation(
            Gradients(cost, self.slope[None], self.normal[None]),
            use=self.use(),
            limit=self.slope.sum(axis=(0, 1))[None],
            constraint=(self.normal.mT @ (outputs - 1))[None, ..., 0],
        )

    def _outputs(self):
        return self._states[:, self.target.shape[1] :]


def simple(curvature, lags=(1e-3, 1e-4), delay=0, **options):
    hessian = np.array(curvature, float)[:, None, None]
    lags = np.broadcast_to(lags, (len(hessian), 2))
    return Lagging(hessian, lags, delay, np.ones_like(hessian), **options)


def design_for(plant, given=(), separation=5.0):
    return Design(LinearUnits(plant.problem, plant.system), plant.problem, dict(given), separation)


def rule(name):
    return ARCHITECTURES[name].description.rule


def tuned(name, plant, separation=5.0):
    """Return the real controller with derived gains, and its time scales."""
    design, units = design_for(plant, separation=separation), plant.problem.units
    structure = {}
    if name in ("peer", "exchange"):
        structure["network"] = controllers.Network(controllers.ring(units), units)
    if name == "override":
        critical = np.zeros(plant.slope.shape)
        critical[0] = np.eye(*plant.slope.shape[1:])
        structure = {"critical": critical}
    scales = rule(name)(design, **structure)
    gains = {key: x[:, 0] if key == "use_ki" else x for key, x in design.gains.items()}
    if name == "peer":
        gains.pop("kp", None)
    return ARCHITECTURES[name](plant.problem, **gains, **structure), scales


def assert_converges(name, plant, separation=5.0, spans=12):
    controller, scales = tuned(name, plant, separation)
    samples = int(spans * max(scales.coordinator or 0, 5 * (scales.local or scales.coordinator)))
    trace = run(controller, plant, samples, inputs=0.9, price=np.full(plant.slope.shape[-1], 0.9))
    error = np.abs(trace.inputs - 1).max(axis=(1, 2, 3))
    assert error[-samples // 10 :].max() < 0.03 * error.max()


@pytest.mark.parametrize("name", ["dual", "override", "primal", "projected", "peer", "exchange"])
@given(seed=st.integers(0, 10**6))
@settings(max_examples=4)
def test_every_architecture_converges_on_random_units(name, seed):
    rng = np.random.default_rng(seed)
    units = rng.integers(2, 5)
    plant = simple(
        np.exp(rng.uniform(-1, 1, units)),
        lags=np.exp(rng.uniform(-1, 2.5, (units, 2))),
        delay=int(rng.integers(0, 5)),
        unit_periods=rng.integers(1, 3, units),
        coordinator_period=int(rng.integers(1, 3)),
    )
    assert_converges(name, plant)


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("name", ["dual", "override", "primal"])
def test_coupled_inputs_several_resources_and_local_constraints_converge(name, measured):
    hessian = np.array([[2, 0.8, 0.3], [0.8, 1, 0.2], [0.3, 0.2, 3]]) * [[[1]], [[2]]]
    slope = np.array([[[1, 0.2], [0.1, 2], [0.3, 0.3]], [[2, 0.1], [0.2, 1], [0.1, 0.4]]])
    normal = np.array([[[0], [0], [1.0]]] * 2)
    plant = Lagging(hessian, [(3, 1), (2, 0.5)], 1, slope, measured=measured, normal=normal)
    assert_converges(name, plant, spans=25)


@pytest.mark.parametrize("name", ["dual", "override", "exchange"])
def test_a_separation_of_one_is_still_stable(name):
    assert_converges(name, simple([1, 2, 4], lags=(40, 1), delay=1), separation=1)


@pytest.mark.parametrize("name", ["dual", "override", "primal", "exchange"])
def test_fifty_units_are_stable(name):
    """Gains that suit three units are not: traps D3 and P6."""
    plant = simple(np.linspace(1, 2, 50), lags=(8, 1), delay=1)
    assert_converges(name, plant, spans=30 if name == "primal" else 12)


def test_static_units_get_the_closed_form_gains():
    """ki = 1/(H τ) with τ = 10 + 1 samples; price_ki = 1/(5 τ S), and N times that in exchange."""
    curvature = np.array([1, 2, 4])
    designs = [design_for(simple(curvature)) for _ in range(2)]
    scales = rule("dual")(designs[0])
    rule("exchange")(designs[1])
    assert designs[0].gains["ki"].ravel() == pytest.approx(1 / (11 * curvature), rel=2e-3)
    assert not designs[0].gains["kp"].any()
    assert designs[0].gains["price_ki"] == pytest.approx([1 / (55 * 1.75)], rel=2e-3)
    assert designs[1].gains["price_ki"] == pytest.approx([3 / (55 * 1.75)], rel=2e-3)
    assert (scales.local, scales.coordinator, scales.separation) == pytest.approx((11, 55, 5), 2e-3)


def test_an_input_constraint_gets_half_a_step_a_sample():
    """SIMC's tightest choice on the dead time θ is ki = 1/(2 θ G)."""
    for delay, critical in [(0, [1, 0]), (4, [1, 1])]:
        design = design_for(simple([1, 2], delay=delay))
        rule("override")(design, np.array(critical, float)[:, None, None])
        assert design.gains["override_ki"] == pytest.approx([0.5 / (delay + 1)], rel=2e-3)
        assert design.gains["override_kaw"] == pytest.approx(
            design.gains["override_ki"] / sum(critical)
        )


def test_given_gains_stay_and_the_others_fit_them():
    ki = np.array([[0.01], [0.001]])
    design = design_for(simple([1, 2]), {"ki": ki}, separation=8)
    scales = rule("dual")(design)
    assert design.gains.keys() == {"ki", "price_ki"}
    assert design.gains["ki"] is ki
    assert scales.local == pytest.approx(1 / (2 * 0.001), rel=1e-3)
    assert design.gains["price_ki"] == pytest.approx([1 / (1.5 * 8 * 500)], rel=1e-3)


@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
@settings(max_examples=8)
def test_gains_follow_a_change_of_the_units_of_cost_and_time(cost, time):
    plant = simple([1, 3], lags=(20, 2), delay=2)
    old, system = design_for(plant), plant.system
    weights = np.array([[cost], [1]])
    system = Linear(
        system.a / time, system.b / time, system.c * weights, system.d, system.delay * time
    )
    problem = replace(plant.problem, sample_time=time)
    new = Design(LinearUnits(problem, system), problem, {}, 5.0)
    rule("dual")(old)
    rule("dual")(new)
    for key, factor in {"kp": 1 / cost, "ki": 1 / cost / time, "price_ki": cost / time}.items():
        assert new.gains[key] == pytest.approx(old.gains[key] * factor, rel=1e-3)


def test_a_resonance_slows_the_loop_below_what_the_half_rule_allows():
    system = Linear(
        *(x[None] for x in tf2ss([[0.0, 0, 1], [100, 1, 1]], [100, 1, 1])), np.zeros((1, 1))
    )
    problem = Problem(lower=np.zeros((1, 1)), upper=np.ones((1, 1)), sample_time=0.1)
    design = Design(LinearUnits(problem, system), problem, {}, 5.0)
    rule("projected")(design)
    kp, ki = design.gains["kp"].item(), design.gains["ki"].item()
    assert np.roots([100, 1, 1 + 2.5 * kp, 2.5 * ki]).real.max() < 0
    assert ki < 0.3 * design.smooth_simc(design.units.gradient)[1].item()


@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        (simple([1, -1]), "does not curve upwards"),
        (simple([1, 1], lags=[(1, 2), (1, -2)]), "not stable"),
    ],
)
def test_the_unit_that_cannot_be_tuned_is_named(plant, reason):
    with pytest.raises(TuningError, match=reason) as caught:
        design_for(plant)
    assert caught.value.unit == 1


def test_a_given_gain_that_leaves_no_robust_choice_is_refused():
    with pytest.raises(TuningError, match="no ki makes a robust loop"):
        rule("dual")(design_for(simple([1, 2]), {"kp": np.ones((2, 1))}))
