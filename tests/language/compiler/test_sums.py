"""Rewards and reports that cancel leave exactly 0, and tiny ones stay."""

import pytest
from compiling import compiled
from staging import forced, is_staged

import dpmodel

BET = "choose { 0.4: { reward 3 } 0.6: { reward -2 } }"
FAIR = [
    f"action a {{ {BET} }}",
    f"action a {{ }} nature {{ {BET} }}",
    "action a { d ~ {3: 0.4, -2: 0.6}; reward d * (1 + x) }",
    "action a { y' ~ {0: 0.4, 1: 0.6}; reward (3 - 5 * y') * (1 + x) }",
    "action a { y' ~ {0: 0.4, 1: 0.6} } nature { reward if y == 0 then 3 else -2 }",
    "action a { reward 0.1; reward 0.2 } nature { reward -0.3 }",
    "action a { d ~ uniform(0, x); reward d; reward -x / 2 }",
    "action a { reward -x / 2 } nature { d ~ uniform(0, x); reward d }",
    # The rounding of the large terms is all that is left once the small one is added.
    "action a { d ~ {3001: 0.4, -1999: 0.6}; reward d } nature { reward -1 }",
    "action a { reward -1 } nature { d ~ {3001: 0.4, -1999: 0.6}; reward d }",
    "action a { reward -1; d ~ {3001: 0.4, -1999: 0.6}; reward d }",
]


def ways(bodies):
    """Many states make the flat compiler share paths."""
    for way, top in ("flat", 2), ("flat", 999), ("staged", 999):
        mdp = forced(way, f"state x in 0..{top} state y in 0..1 {bodies}")
        assert is_staged(mdp) == (way == "staged")
        yield mdp


@pytest.mark.parametrize("bodies", FAIR)
def test_what_is_fair_earns_nothing(bodies):
    for mdp in ways(bodies):
        assert not mdp.rewards.any()
    for mdp in ways(bodies.replace("reward", "report r =")):
        assert not mdp._notes.pair_reports["r"].any()


@pytest.mark.parametrize(
    ("bodies", "mean"),
    [
        ("action a { choose { 0.4: { reward 3e-300 } 0.6: { reward -1e-300 } } }", 6e-301),
        ("action a { choose { 0.5: { reward 1 + 2^-44 } 0.5: { reward -1 } } }", 2**-45),
        ("action a { d ~ bernoulli(1e-30); let z = x + d; reward max(z - x, -1) }", 1e-30),
        ("action a { reward 1.5e308; reward -1e308 }", 5e307),
        (f"action a {{ {BET} }} nature {{ reward 1e-30 }}", 1e-30),
    ],
)
def test_what_is_small_but_real_is_kept(bodies, mean):
    for mdp in ways(bodies):
        assert mdp.rewards == pytest.approx(mean, rel=1e-12, abs=0)


def test_a_fair_bet_has_a_total_of_0_and_meets_a_bound_of_0():
    assert dpmodel.solve(compiled(f"state s in 0..0 action a {{ {BET} }}"), "total").value[0] == 0
    loss = BET.replace("reward", "report loss =")
    trader = f"state s in 0..0 action a {{ reward 1; {loss} }} action b {{ }} subject to loss <= 0"
    assert dpmodel.solve(compiled(trader)).gain[0] == 1


def test_a_fair_race_of_events_earns_nothing():
    race = BET.replace("choose", "rates")
    assert not compiled(f"state s in 0..0 action a {{ {race} }}").rewards.any()
