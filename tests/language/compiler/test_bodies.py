"""Statements: weights, leaks, merging, and what their errors say."""

import numpy as np
import pytest
from compiling import EXAMPLES, compiled, example, leaks, refusal, rows
from scipy import stats

from dpmodel import Limits


def body(statements, nature=None, **options):
    text = f"state x in 0..2 action a {{ {statements} }}"
    return compiled(text + (f" nature {{ {nature} }}" if nature else ""), **options)


THIRDS = "choose {{ {0}: {{ x' = 0 }} {1}: {{ x' = 1 }} {2}: {{ x' = 2 }} }}"


@pytest.mark.parametrize(
    "weights", [(0.7, 0.2, 0.1), (0.3333333333,) * 3, (0.5, 0.5000000001, -1e-10), (1, 1e-300, 0)]
)
def test_rounding_is_mended_and_leaks_nothing(weights):
    mdp = body(THIRDS.format(*weights))
    assert leaks(mdp) == [0, 0, 0]
    assert sum(rows(mdp)[0].values()) == pytest.approx(1, abs=3e-16)
    assert rows(mdp)[0] == pytest.approx(
        {x: weight for x, weight in enumerate(weights) if weight > 0}, rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    ("statements", "nature", "leak"),
    [
        ("stop", None, 1),
        ("stop", "x' = 0", 1),
        ("x' = 0", "stop", 1),
        ("choose { 1e-20: { stop } else: { } }", None, 1e-20),
        ("choose { 1e-20: { stop } else: { } }", "choose { 3e-20: { stop } else: { } }", 4e-20),
        ("choose { 1 - 2^-40: { } else: { stop } }", None, 2**-40),
        ("branch { 2: { } 1/2: { } }", None, -1.5),
        ("branch { 1/4: { } }", None, 0.75),
        ("branch { 0: { } }", None, 1),
        ("branch { 0.7: { } 0.2: { } 0.1: { } }", None, 0),
        ("branch { 1: { } 1e-10: { } }", None, 0),
        ("branch { 1 / 0.7: { } }", "choose { 0.3: { stop } else: { } }", 0),
        ("choose { 1e-20: { branch { 3: { } } } else: { } }", None, -2e-20),
    ],
)
def test_leaks(statements, nature, leak):
    assert leaks(body(statements, nature)) == pytest.approx([leak] * 3, rel=1e-15, abs=0)


def test_rewards_stay_after_a_stop_and_grow_with_a_branch():
    mdp = body(
        "reward 1 choose { 1/4: { stop } else: { } } branch { 4: { } } reward 10", "reward 100"
    )
    assert mdp.rewards.tolist() == [1 + 30 + 300] * 3


@pytest.mark.parametrize(
    "statements",
    [
        "choose { x / 2: { reward 1 / x } else: { reward 1 / (2 - x) } }",
        "choose { 0.7: { } 0.2: { } 0.1: { } else: { x' = 9 } }",
        "d ~ {0: 0, 1: 1} reward 1 / d",
        "x' ~ {9: 0, 1: 1}",
        "x' ~ spread(1) reward 1 / (x' == 1)",
        "stop reward 1 / 0",
    ],
)
def test_a_path_of_no_weight_raises_no_error(statements):
    assert np.isfinite(body(statements).rewards).all()


def test_a_next_value_can_be_read_and_set_again():
    mdp = body("x' = x' + 5 reward x' x' = x' % 3 reward 10 * x")
    assert (mdp.rewards.tolist(), rows(mdp)) == ([5, 16, 27], [{2: 1}, {0: 1}, {1: 1}])


def test_a_draw_keeps_the_arguments_that_it_was_written_with():
    mdp = body("x' = 2 d ~ bernoulli(x' / 4) x' = 0 reward d")
    assert mdp.rewards.tolist() == [0.5] * 3


def test_nature_runs_once_for_each_state_that_the_actions_leave():
    cases = []

    def count(x):
        cases.extend(x)
        return x

    text = "state x in 0..300 action a(n in 0..x) { x' = x - n } nature { x' ~ uniform(0, f(x)) }"
    mdp = compiled(text, functions={"f": count})
    assert sorted(cases) == list(range(301))
    assert (mdp.n_pairs, len(mdp._system.leaks)) == (301 * 302 // 2, 301)


def test_equal_rows_are_stored_once_without_nature_too():
    assert len(example("portfolio", N=20_000)._system.leaks) == 40_001 + 2


DRAWS = " ".join(f"d{i} ~ bernoulli(0.3)" for i in range(60))
NAMES = [f"d{i}" for i in range(60)]
FEW_PATHS = Limits(paths=10_000)


@pytest.mark.parametrize(
    "statements",
    [
        f"{DRAWS} x' = min({' + '.join(NAMES)}, 60)",
        f"{DRAWS} let total = 0 - {' - '.join(NAMES)} x' = -total",
        f"{DRAWS} x' = 0 " + " ".join(f"if {d} == 1 {{ x' = x' + 1 }}" for d in NAMES),
        f"{DRAWS} x' = {' + '.join(NAMES)} reward {' + '.join(NAMES)}",
        "x' = 0 " + "choose { 0.3: { x' = x' + 1 } else: { } } " * 60,
    ],
    ids=["sum", "let", "if", "twice", "choose"],
)
def test_sixty_draws_merge(statements):
    mdp = compiled(f"state x in 0..60 action a {{ {statements} }}", limits=FEW_PATHS)
    expected = stats.binom(60, 0.3).pmf(np.arange(61))
    np.testing.assert_allclose(mdp.transitions.toarray(), [expected] * 61, rtol=1e-12)


@pytest.mark.parametrize(
    ("reward", "mean"),
    [
        ("1", 1),
        (" + ".join(f"1.1^{i} * d{i}" for i in range(60)), 3 * (1.1**60 - 1)),
        (f"max({', '.join(NAMES)})", 1 - 0.7**60),
        (" or ".join(f"{d} == 1" for d in NAMES), 1 - 0.7**60),
        (" * ".join(f"(1 + {d})" for d in NAMES), 1.3**60),
    ],
    ids=["unused", "weighted", "max", "or", "product"],
)
def test_rewards_of_sixty_draws(reward, mean):
    mdp = body(f"{DRAWS} reward {reward}", limits=FEW_PATHS)
    assert mdp.rewards.tolist() == pytest.approx([mean] * 3, rel=1e-13)


def test_the_car_rental_needs_few_paths():
    """Its four draws have half a million combinations."""
    text = (EXAMPLES / "car_rental.dpm").read_text()
    assert compiled(text, {"room": 8}, limits=Limits(paths=5_000)).n_states == 81


def test_an_error_in_nature_gives_the_state_the_draws_and_the_way_there():
    text = """param K = 10
state stock in 0..K
action harvest(catch in 0..1) when catch < stock or catch == 0 { stock' = stock - catch }
nature {
  shock ~ {1: 0.9, 1.3: 0.1}
  let grown = shock * stock
  stock' ~ spread(grown)
}"""
    assert refusal(text).splitlines() == [
        "<model>:7:12: error: stock' would be 10.4, outside 0..10",
        "    7 |   stock' ~ spread(grown)",
        "      |            ^^^^^^^^^^^^^",
        "  when stock = 8, shock = 1.3 (in nature, after harvest(catch = 0) in state stock = 8)",
        "  hint: keep it in range with min(..., K) or clamp(..., 0, K)",
    ]


@pytest.mark.parametrize(
    ("statements", "culprit", "message", "when"),
    [
        ("x' = 5", "5", "x' would be 5, outside 1..4", "x = 1, y = dry, action a(n = 0)"),
        ("x' = 1 if n == 1 { x' = x + n } reward 1", "x + n", "outside", "x = 4, y = dry"),
        ("x' = 2.5", "2.5", "spread(...)", "x = 1"),
        ("x' = y", "y }", "the label dry is used as a number", "x = 1"),
        ("y' = x", "x }", "the number 1 is used as one of the labels {dry, wet}", "x = 1"),
        ("y' = icy", "icy }", "y' would be icy, which is not in {dry, wet}", "x = 1"),
        ("x' = 3 y' = wet", "wet }", "x = 3, y = wet is excluded by the 'require'", "x = 1"),
        ("d ~ uniform(0, 2) let m = d - 1 e ~ bernoulli(0.5) reward e / m", "e /", "zero", "d = 1"),
        ("choose { 1.2: { } 2.0: { } }", "choose", "the probabilities sum to 3.2, not 1", "x = 1"),
        ("choose { x / 2: { } else: { } }", "choose", "sum to 1.5", "x = 3"),
        ("choose { 0.5: { } 0.499999: { } }", "choose", "sum to 0.999999", "x = 1"),
        ("branch { 2 - x: { } }", "2 - x", "a rate cannot be negative", "x = 3"),
        ("branch { 1e200: { branch { 1e200: { } } } }", "branch { 1e200: { }", "finite", "x = 1"),
        ("d ~ bernoulli(x) stop", "bernoulli", "above 1", "x = 2"),
    ],
)
def test_errors_point_at_their_cause(statements, culprit, message, when):
    head = "state x in 1..4 state y in {dry, wet} require x != 3 or y == dry param z = {icy}\n"
    line = f"action a(n in 0..1) {{ {statements} }}"
    found = refusal(head + line)
    assert found.startswith(f"<model>:2:{line.rindex(culprit) + 1}: error: ")
    assert message in found
    assert when in found.splitlines()[3]


def test_thousands_of_arms():
    arms = " ".join(f"1/5000: {{ reward {i} }}" for i in range(5000))
    assert body(f"choose {{ {arms} }}").rewards.tolist() == pytest.approx([2499.5] * 3)


@pytest.mark.parametrize(
    ("statements", "reward"),
    [
        ("d ~ bernoulli(pi / 4) let pi = 1 reward d", np.pi / 4),
        ("d ~ bernoulli(0.5) if d == 1 { let y = 8 reward y } let y = 2 * d reward y", 5),
        ("d ~ bernoulli(0.5) x' = d if d == 0 { stop } let y = 1 / d reward y", 0.5),
        ("d ~ bernoulli(0.5) x' = d branch { 6: { } } reward d", 3),
        ("d ~ bernoulli(0.5) x' = d if d == 1 { branch { 6: { } } } reward d", 3),
    ],
)
def test_reordering_keeps_the_meaning(statements, reward):
    assert body(statements).rewards.tolist() == pytest.approx([reward] * 3)
