"""Expected values are worked out by hand from the made-up runs."""

from hypothesis import given
from hypothesis import strategies as st

from cosim.master.assembly.columns import Column
from cosim.report.scores import Score
from cosim.report.verdict import comparison_verdict, winners

CONSTRAINED = {"subsystems.well1.constraints.cap": "Ql - 8"}


def test_a_controller_that_overdraws_is_not_crowned(made_up):
    verdict = comparison_verdict(
        made_up(
            {
                "naive": {},
                "override": {"cost": -110, "gas.use": 7.6},
                "dual": {"cost": -120, "gas.use": 8},
                "primal": {"cost": -105},
            }
        )
    )
    assert verdict.tone == "good"
    assert verdict.headline.startswith("primal has the lowest cost")
    assert verdict.headline.endswith("5.0\u00a0% better than naive.")
    assert verdict.details == [
        "The gas limit is broken by dual (by up to 0.500 sL/min) and override (0.100 sL/min)."
    ]


def test_nor_is_one_that_breaks_a_local_constraint(made_up):
    name = "well1.constraint.cap"
    runs = {"dual": {"cost": -120, name: 0.25}, "primal": {name: lambda time: 1e-12 - time}}
    columns = {name: Column("constraint", "", "well1", "cap")}
    verdict = comparison_verdict(made_up(runs, settings=CONSTRAINED, columns=columns))
    assert verdict.headline == "Only primal keeps every limit."
    assert verdict.details == ["The local constraint cap is broken by dual (by up to 0.250)."]


def test_when_rto_wins_the_best_distributed_controller_is_named(made_up):
    verdict = comparison_verdict(made_up({"rto": {"cost": -103}, "primal": {"cost": -102}}))
    assert verdict.headline.startswith("rto has the lowest cost")
    assert verdict.details == ["Without central optimisation, the best is primal."]


def test_a_tie_is_shared(made_up):
    verdict = comparison_verdict(made_up({"dual": {}, "primal": {"cost": -100 - 1e-9}}))
    assert verdict.headline.startswith("dual and primal share the lowest cost")


def test_nobody_wins_if_all_overdraw(made_up):
    verdict = comparison_verdict(made_up({"dual": {"gas.use": 8}, "naive": {"gas.use": 9}}))
    assert (verdict.tone, verdict.headline) == ("bad", "No controller keeps every limit.")


def test_failures_are_named(made_up):
    some = comparison_verdict(made_up({"dual": {"stop": 9, "cost": -900}, "primal": {}}))
    assert (some.tone, some.details) == ("mixed", ["dual failed before the end."])
    assert some.headline == "primal keeps every limit, at a mean cost of -100.0."
    every = comparison_verdict(made_up({"dual": {"stop": 9}, "rto": {"stop": 0}}))
    assert (every.tone, every.details) == ("bad", ["dual and rto failed."])


@given(st.lists(st.tuples(st.integers(-9, 9), st.sampled_from([0.0, 0.1])), max_size=6))
def test_winners_are_the_cheapest_that_keep_the_limits(runs):
    scored = {
        i: Score(cost, {"gas": peak}, {"gas": peak}, {}) for i, (cost, peak) in enumerate(runs)
    }
    kept = sorted(run for run in runs if not run[1])
    assert [runs[i] for i in winners(scored)] == [run for run in kept if run == kept[0]]
