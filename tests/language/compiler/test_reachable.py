"""Building only the states that the initial one reaches."""

import numpy as np
import pytest
from compiling import compiled, refusal, rows


def reached(text):
    """Return the model, and the number of rounds that the search took."""
    steps = []
    mdp = compiled(text, reachable=True, progress=steps.append)
    return mdp, sum(step.stage == "finding reachable states" for step in steps)


def test_states_keep_their_declared_order():
    mdp, _ = reached("""state x in 10^14..0 step -1 state y in {b, a} initial x = 0, y = a
                        action go { x' = (x + 5) % 15 y' = b }""")
    assert [tuple(mdp.state(i).values()) for i in range(4)] == [
        (10, "b"),
        (5, "b"),
        (0, "b"),
        (0, "a"),
    ]
    assert (mdp.initial, mdp.index(x=5, y="b")) == (3, 1)
    assert rows(mdp) == [{2: 1}, {0: 1}, {1: 1}, {1: 1}]


def test_more_combinations_than_an_integer_can_number():
    mdp, _ = reached("""state x in 0..1e9 state y in 0..1e9 state z in 0..1e9 initial x = 9
                        action go { x' = max(x - 1, 0) } nature { z' = x^9 }""")
    assert [mdp.state(i)["z"] for i in range(mdp.n_states)] == [x**9 for x in range(9)] + [0]
    assert rows(mdp) == [{max(x - 1, 0): 1} for x in range(10)]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("state x in 0..1e14 action a { x' = min(x + 3, 90000) }", 30_001),
        (
            """state phase in 0..2 state x in -1e9..1e9 initial x = 0
            action a { phase' ~ uniform(0, 2) d ~ uniform(-1, 1)
                       x' = clamp(x + d, -9999, 9999) }""",
            3 * 19_999,
        ),
        (
            """state month in 0..11 state x in 0..1e8 state y in 0..1e8
            action a { month' = (month + 1) % 12 }
            nature { if x < 30000 { x' = x + 1 y' = y + 2 } }""",
            30_000 + 12,
        ),
        # 6 is a primitive root of the prime 99991, so this visits all but 0, in no pattern.
        ("state x in 0..99990 initial x = 1 action a { x' = 6 * x % 99991 }", 99_990),
        # The states just past the end are faulty, but not reached.
        ("state x in 0..1e9 action a { x' = (x + 1) % 30000 reward 1 / (x < 30000) }", 30_000),
    ],
    ids=["chain", "band", "diagonal", "scattered", "faults beyond"],
)
def test_a_long_thin_chain_takes_few_rounds(text, count):
    mdp, rounds = reached(text)
    assert mdp.n_states == count
    assert rounds < 300


def test_guesses_add_no_state_that_is_not_reached():
    text = """state x in 0..4000 require x % 1000 != 999
        action a when x < 3990 {
            x' = x + (if x % 1000 > 990 then 1000 - x % 1000 else 1 + x // 100 % 3) }
        action b when x >= 3990 { stop }"""
    expected = [0]
    while (x := expected[-1]) < 3990:
        expected.append(x + (1000 - x % 1000 if x % 1000 > 990 else 1 + x // 100 % 3))
    np.testing.assert_array_equal(reached(text)[0]._notes.states.columns()["x"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("action a { x' = x + 1 reward 1 / (x - 5000) }", "when x = 5000"),
        ("action a when x < 5000 { x' = x + 1 }", "when x = 5000"),
        ("require x != 5000 action a { x' = x + 1 }", "x = 5000 is excluded"),
    ],
)
def test_a_fault_that_is_reached_is_reported(text, message):
    assert message in refusal("state x in 0..1e9 " + text, reachable=True)
