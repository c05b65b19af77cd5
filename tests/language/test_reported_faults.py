"""Models that users of other solvers have seen go wrong, written in the language."""

import pytest

from dpmodel import ModelError, parse, solve


def solved(text):
    return solve(parse(text).compile())


@pytest.mark.parametrize("chances", ["0.7, 0.2, 0.1", "1/3, 1/3, 1/3", "0.3333333333, 1/3, 1/3"])
def test_probabilities_that_sum_to_1_but_for_rounding(chances):
    text = f"state x in 0..2 action a {{ reward 5 x' ~ categorical([{chances}]) }}"
    assert solved(text).gain == pytest.approx([5, 5, 5], rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state x in 0..1 action a { choose { 1.2: { } 2.0: { } } }", "sum to 3.2"),
        ("state x in 1..4 action a { x' = 5 }", "would be 5, outside 1..4"),
        ("state x in 0..1 action a { } maximize discounted(1)", "'total'.*'average'"),
        ("state x in 0..1 action a { reward log(x) }", "(?s)-inf.*x = 0"),
    ],
)
def test_a_clear_error(text, message):
    with pytest.raises(ModelError, match=message):
        parse(text).compile()


def test_integers_never_wrap_round():
    text = """state x in {50000} action a { reward 50000 * 50000 } action b { reward x * x }
    action c { reward 2^70 } action d { reward x^5 } action e { reward (2^70 + x) % 2^70 }"""
    assert parse(text).compile().rewards.tolist() == [25e8, 25e8, 2.0**70, 3125e20, 50000]


def test_one_state_that_earns_1():
    text = "state x in 0..0 action a { reward 1 } maximize discounted(0.99)"
    assert solved(text).value == pytest.approx([100])


def test_pay_10_a_step_until_a_stop():
    text = "state x in 0..0 action a { reward -10 choose { 0.1: { stop } else: { } } }"
    assert solved(text + " maximize total").value == pytest.approx([-100])


def test_a_weight_of_1e_minus_12_joins_two_states():
    text = """state x in 0..1
    action a { reward x choose { 1e-12 * (1 + 2 * x): { x' = 1 - x } else: { } } }"""
    assert solved(text).gain == pytest.approx([0.25, 0.25], rel=1e-12)


def test_rewards_that_differ_by_rounding():
    text = "state x in 0..0 action a { reward 0.3 } action b { reward 0.1 + 0.2 }"
    assert solved(text).gain == pytest.approx([0.3])
