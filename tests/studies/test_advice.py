"""Structure advice on the toy problem, whose optimum is u = (3, 3, 2.5)."""

import cosim
from tests.support.toy import toy

OVERRIDE = {"architecture": "override", "ki": 0.03, "price_ki": 0.02, "override_ki": 0.5}


def advice(settings):
    heard = []
    result = cosim.run(toy(settings | {"duration": 3}), workers=1, on_advice=heard.append)
    assert heard == result.advice
    return heard


def test_a_sound_structure_gets_no_advice():
    assert advice({"controllers.x": OVERRIDE | {"critical": {"supply": ["c"]}}}) == []


def test_an_override_on_an_equality_says_that_it_is_dual():
    settings = {"resources.supply.equality": True, "controllers.x": {"architecture": "override"}}
    (remark,) = advice(settings | {"start": "optimum"})
    assert remark.startswith("x: supply is an equality, which has no override")


def test_a_last_unit_at_its_upper_bound_and_a_critical_one_with_little_to_give():
    """With u ≤ 1 in c and a limit of 7, the optimum is u = (3, 3, 1) at the price 2."""
    last, critical = advice(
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


def test_primal_is_warned_of_a_local_constraint_that_it_has_no_input_for():
    settings = {"subsystems.a.constraints.cap": "y - 2.5", "controllers.*.constraint_ki": 0.02}
    (remark,) = advice(settings | {"start": "optimum"})
    assert remark.startswith("primal: a has too few inputs")


def test_a_start_far_from_the_optimum():
    """At u = 0 the marginal costs H r are (5, 8, 12), against the optimum's price of 2."""
    (remark,) = advice({"subsystems.*.inputs.u.start": 0})
    assert remark.startswith("dual: the price of supply starts near 8.33, where the optimum has 2,")
