"""Structure advice on the toy problem, whose optimum is u = (3, 3, 2.5)."""

import cosim
from tests.support.toy import toy

OVERRIDE = {"architecture": "override", "ki": 0.03, "price_ki": 0.02, "override_ki": 0.5}


def advice(settings):
    heard = []
    result = cosim.run(toy({"duration": 160} | settings), workers=1, on_advice=heard.append)
    assert heard == result.advice
    return heard


def test_a_sound_structure_gets_no_advice():
    assert advice({"controllers.x": OVERRIDE | {"critical": {"supply": ["c"]}}}) == []


def test_an_override_on_an_equality_says_that_it_is_dual():
    settings = {"resources.supply.equality": True, "controllers.x": {"architecture": "override"}}
    remark, _ = advice(settings | {"start": "optimum", "duration": 240})
    assert remark.startswith("x: supply is an equality, which has no override")


def test_a_last_unit_at_its_upper_bound_and_a_critical_one_with_little_to_give():
    """With u ≤ 1 in c and a limit of 7, the optimum is u = (3, 3, 1) at the price 2."""
    last, critical, *_ = advice(
        {
            "subsystems.c.inputs.u": {"min": 0, "max": 1},
            "subsystems.a.inputs.u.min": 0.5,
            "resources.supply.limit": 7,
            "start": "optimum",
            "controllers.x": OVERRIDE | {"critical": {"supply": ["c"]}},
        }
    )
    assert last.startswith("primal: its last unit, c, sits at a bound while supply is short")
    assert critical.startswith('x: consider critical.supply = ["b.u"]')


def test_a_remark_is_followed_by_what_the_runs_measured():
    """Primal's last unit is at its bound and cannot take up the supply. Projected uses it all."""
    settings = {
        "subsystems.c.inputs.u": {"min": 0, "max": 1},
        "resources.supply.limit": 7,
        "start": "optimum",
        "controllers.dual": False,
        "controllers.x": {"architecture": "projected", "ki": 0.03},
    }
    result = cosim.run(toy(settings | {"duration": 160}), workers=1)
    primal, projected = (result.controllers[name].cost for name in ("primal", "x"))
    saving = f"{100 * (primal - projected) / primal:.2g}"
    assert (
        result.advice[-1]
        == f"primal: in this run x cost {saving} % less, with no larger violation."
    )


def test_a_run_too_short_for_its_loops():
    """The price takes 1/(price_ki Σ 1/H) = 38.1 s."""
    (remark,) = advice({"controllers.primal": False, "duration": 100})
    assert remark.startswith("dual: a loop has a time constant of 38.1 s, so a `duration` of 100 s")


def test_a_start_far_from_the_optimum():
    """At u = 0 the marginal costs H r are (5, 8, 12), against the optimum's price of 2."""
    (remark,) = advice({"subsystems.*.inputs.u.start": 0})
    assert remark.startswith("dual: the price of supply starts near 8.33, where the optimum has 2,")
