"""Vectors and loops, against the same models written out and against known answers."""

from fractions import Fraction

import numpy as np
import pytest
from compiling import compiled, refusal, rows

import dpmodel

PARTS = """
param n = 6
state wear[1..n] in 0..4
action renew(part[1..n] in 0..1) {
  reward 30 * (sum(part) > 0)
  for i in 1..n {
    reward (5 + i) * part[i] + 60 * (wear[i] == 4)
    wear'[i] = wear[i] * (1 - part[i])
  }
}
nature {
  for i in 1..n {
    more ~ {0: 0.62 + 0.02 * i, 1: 0.30 - 0.02 * i, 2: 0.08}
    wear'[i] = min(wear[i] + more, 4)
  }
}
minimize average
"""
# After Hendrix, Ortega, Haijema, Buisman and Garcia (2019).
PERISHABLES = """
param life = 2
state a[1..life] in 0..2
state b[1..life] in 0..1
action order(new_a in 0..2, new_b in 0..1) {
  want_b ~ poisson(1, 4)
  let left_b = max(sum(b) - want_b, 0)
  for i in 2..life { b'[i] = clamp(left_b - sum(b[j] for j in 1..i - 2), 0, b[i - 1]) }
  switch ~ binomial(max(want_b - sum(b), 0), 0.5)
  want_a ~ poisson(2, 4)
  let left_a = max(sum(a) - want_a - switch, 0)
  for i in 2..life { a'[i] = clamp(left_a - sum(a[j] for j in 1..i - 2), 0, a[i - 1]) }
  reward sum(a) - left_a + sum(b) - left_b - 0.5 * (new_a + new_b)
  a'[1] = new_a; b'[1] = new_b
}
"""
WRITTEN_OUT = """
state a1 in 0..2 state a2 in 0..2 state a3 in 0..2
state b1 in 0..1 state b2 in 0..1 state b3 in 0..1
action order(new_a in 0..2, new_b in 0..1) {
  want_b ~ poisson(1, 4)
  switch ~ binomial(max(want_b - b1 - b2 - b3, 0), 0.5)
  want_a ~ poisson(2, 4)
  let want = want_a + switch
  b3' = max(b2 - max(want_b - b3, 0), 0); b2' = max(b1 - max(want_b - b3 - b2, 0), 0)
  a3' = max(a2 - max(want - a3, 0), 0); a2' = max(a1 - max(want - a3 - a2, 0), 0)
  reward min(want, a1 + a2 + a3) + min(want_b, b1 + b2 + b3) - 0.5 * (new_a + new_b)
  a1' = new_a; b1' = new_b
}
"""


def moves(mdp):
    """Map each state of a model with one sure action to the next."""
    values = [tuple(mdp.state(i).values()) for i in range(mdp.n_states)]
    return {values[i]: values[min(row)] for i, row in enumerate(rows(mdp))}


def test_six_parts_have_the_known_gain():
    assert dpmodel.solve(compiled(PARTS)).gain[0] == pytest.approx(21.866684915, abs=1e-9)


def test_perishables_are_the_same_written_out():
    mdp, expected = compiled(PERISHABLES, {"life": 3}), compiled(WRITTEN_OUT)
    np.testing.assert_allclose(mdp.rewards, expected.rewards, atol=1e-13)
    assert abs(mdp.transitions - expected.transitions).max() < 1e-14


def test_the_length_can_be_swept():
    model = dpmodel.parse("""param n = 1 state x[1..n] in 0..1
        action a(y[1..n] in 0..1) { reward sum(x) + len(x); x' = y }""")
    assert [dpmodel.solve(model.compile({"n": n})).gain[0] for n in (1, 3)] == [2, 6]


def test_elements_are_named_by_their_indices():
    mdp = compiled("""state x[{dry, wet}] in 0..1 state y[k in [0.5, -1]] in 0..2 * abs(k)
        action go(z[2..1 step -1] in {on, off}) { }""")
    last = mdp.state(mdp.n_states - 1)
    assert list(last.items()) == [("x[dry]", 1), ("x[wet]", 1), ("y[0.5]", 1), ("y[-1]", 2)]
    assert str(mdp.actions(0)[1]) == "go(z[2] = on, z[1] = off)"


def test_an_index_may_depend_on_the_state_an_argument_or_a_draw():
    mdp = compiled("""state at in {a, b} state x[{a, b}] in 0..1
        action flip { x'[at] = 1 - x[at]; reward x'[at] + 10 * x[if at == a then b else a] }""")
    assert moves(mdp)["a", 0, 1] == ("a", 1, 1) and moves(mdp)["b", 0, 1] == ("b", 0, 0)
    assert mdp.rewards.tolist() == [1, 11, 0, 10, 1, 0, 11, 10]
    mdp = compiled("state x[1..2] in 0..1 action a { k ~ uniform(1, 2); x'[k] ~ bernoulli(0.5) }")
    assert rows(mdp)[0] == {0: 0.5, 1: 0.25, 2: 0.25}


@pytest.mark.parametrize(
    "value, after",
    [
        ("0", (0, 0, 0)),
        ("[x'[2], x'[3], x'[1]]", (1, 2, 0)),
        ("[x[4 - i] for i in 1..3]", (2, 1, 0)),
        ("{3: 1, 1: 2, 2: 2}", (2, 2, 1)),
        ("if x[1] == 0 then [1, 1, 2] else x", (1, 1, 2)),
    ],
)
def test_a_whole_vector_is_set_at_once(value, after):
    assert moves(compiled(f"state x[1..3] in 0..2 action a {{ x' = {value} }}"))[0, 1, 2] == after


def test_a_vector_keeps_its_indices_in_a_func_or_a_let():
    mdp = compiled("""func gap(v) = let low = min(v); let high = v[2]; high - low + len(v)
        state x[1..2] in 0..1 func load(i) = i * x[i]
        action a { let y = x; reward gap(y) + 10 * load(2) + 100 * max(x) }""")
    assert mdp.rewards.tolist() == [2, 123, 102, 122]


def test_initial_require_reports_and_policies_take_vectors():
    mdp = compiled("""state x[1..2] in 0..2 require sum(x) <= 2 state w[1..2] in 0..1
        initial x[2] = 2, w = [1, 0]
        action go(y[i in 1..2] in 0..x[i]) when sum(y) < 2 { }
        report most = max(x[i] for i in 1..2)
        policy none { go(y = 0) }
        policy first { go(y[2] = 0, y[1] = min(x[1], 1)) }
        policy greedy { go(y = [nearest(9 * i) for i in 1..2]) }
        policy short { go(y[1] = 0) }""")
    assert mdp.n_states == 24 and list(mdp.state(mdp.initial).values()) == [0, 2, 1, 0]
    assert mdp._notes.state_reports["most"][mdp.initial] == 2

    def taken(policy):
        action = mdp.actions(mdp.initial)[mdp._named_policy(policy)[mdp.initial]]
        return list(action.arguments.values())

    assert [taken(policy) for policy in ("none", "first", "greedy")] == [[0, 0], [0, 0], [0, 1]]
    with pytest.raises(dpmodel.ModelError, match=r"needs a value for 'y\[2\]'"):
        taken("short")


def test_a_vector_may_be_empty():
    text = "state s in 0..1 state x[1..0] in 0..9 action a(y[1..0] in 0..9) { reward sum(x) + s }"
    assert compiled(text).rewards.tolist() == [0, 1]


def test_a_turn_that_the_params_rule_out_raises_no_error():
    text = """state x[1..2] in 0..1 action a { for i in 1..2 {
        let j = i - 1; if j > 0 { x'[i] = x[j] }; reward if i == 2 then 0 else x[i + 1] } }"""
    assert moves(compiled(text))[1, 0] == (1, 1)


def test_a_report_exists_even_if_no_turn_adds_to_it():
    mdp = compiled("state x in 0..0 action a { for i in 1..0 { report r = 1 } }")
    assert mdp._notes.pair_reports["r"].tolist() == [0]


def test_a_loop_repeats_arms():
    text = """state x in 0..3
        action a { choose {
          for i in 1..2 { for j in 0..1 { i / 10: { x' = i + j } } } else: { } } }"""
    tenths = {k: Fraction(n, 10) for k, n in enumerate([4, 1, 3, 2])}
    assert compiled(text)._notes.rational().rows[0] == tenths


def test_the_draws_of_many_turns_merge():
    text = """state x in 0..60
        action a when x == 0 { for i in 1..60 { d ~ bernoulli(0.5); x' = x' + d } }"""
    mdp = compiled(text + " action b when x > 0 { }", limits=dpmodel.Limits(paths=200))
    assert mdp.transitions[[0]].toarray()[0] @ np.arange(61) == pytest.approx(30)


def test_an_error_names_the_turn_and_the_element():
    message = refusal("""state x[1..2] in 0..1
        action a { for i in 1..2 { d ~ bernoulli(i - 1); x'[i] = x[i] + d } }""")
    assert "x'[2] would be 2" in message
    assert "when x[1] = 0, x[2] = 1, action a, d = 0, d = 1, i = 2" in message


@pytest.mark.parametrize(
    "text, words",
    [
        ("action a { reward x[0] }", "x has no index 0: its indices are 1, 2"),
        ("action a { x'[3] = 0 }", "x has no index 3"),
        ("action a { x'[x[1]] = 0 }", "x has no index 0"),
        ("func f(v) = v[0] action a { reward f(x) }", "x has no index 0"),
        ("action a { x' = [1] }", "the length of x is 2, but this has 1"),
        ("action a { reward sum(v for v in x) }", "run over its indices"),
        ("action a { if x == 0 { } }", "a vector is used as a number"),
        ("action a { i ~ categorical(x) }", "write i ~ x"),
        ("initial x = 0, x[1] = 1 action a { }", "'x[1]' is given twice"),
        ("initial x[7] = 1 action a { }", "x has no index 7"),
        ("state y[[1, 1]] in 0..1 action a { }", "holds 1 twice"),
        ("state y[1..10^12] in 0..1 action a { }", "Limits(operations=...)"),
        ("action a { for i in 1..10^12 { } }", "Limits(operations=...)"),
    ],
)
def test_bad_vectors(text, words):
    assert words in refusal(f"state x[1..2] in 0..1 {text}")


def test_nested_loops_count_against_the_limit():
    text = "state x in 0..1 action a { for i in 1..99 { for j in 1..99 { reward i } } }"
    assert "written out" in refusal(text, limits=dpmodel.Limits(operations=1000))


def test_a_policy_takes_the_nearest_value_that_is_available():
    text = """state s in 0..40 step 10
        action fish(F in 0..min(0.5, s / 50) step 0.25, net in {{a, b}}) {{ }}
        policy rule {{ fish(F = {}(0.375 * min(1, s / 30) + (s == 10)), net = b) }}"""
    mdp = compiled(text.format("nearest"))
    taken = [mdp.actions(i)[k].arguments for i, k in enumerate(mdp._named_policy("rule"))]
    assert taken == [{"F": F, "net": "b"} for F in (0, 0, 0.25, 0.5, 0.5)]
    with pytest.raises(dpmodel.ModelError, match=r"write F = nearest\(...\)"):
        compiled(text.format(""))._named_policy("rule")
