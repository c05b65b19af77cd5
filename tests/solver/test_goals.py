"""`until` and `reach`, against closed forms and against every policy in fractions."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from staging import forced, is_staged
from timed_models import assert_holds, best_of, from_steps, gain_and_bias_of, random_steps, value_of

import dpmodel
from dpmodel import MDP, ModelError, certify, evaluate, solve
from dpmodel.mdp.durations import STOP

# Every state costs 1, the goal too; it is reached with 1/2 or with 1/4.
TRIES = """
state at in {start, goal}
minimize average
report done = at == goal
report begun = at == start
action bold { reward 1; report risk = 1; at' ~ {goal: 1/2, start: 1/2} }
action shy { reward 1; at' ~ {goal: 1/4, start: 3/4} }
"""
RUIN = """
state cash in 0..10
initial cash = 3
report won = cash == 10
report broke = cash == 0
action bet when 0 < cash < 10 { reward -1; cash' ~ {cash + 1: 2/5, cash - 1: 3/5} }
action rest { }
"""


def model(text):
    return dpmodel.parse(text).compile()


def test_what_is_earned_at_the_goal_does_not_count():
    tries = model(TRIES)
    least, most = solve(tries, until="done"), solve(tries, until="done", minimize=False)
    assert (least.value.tolist(), most.value.tolist()) == ([2, 0], [4, 0])
    assert least.criterion == "total" and least.mdp is tries and len(least.undecided) == 0
    assert evaluate(tries, [1, 0], until="done").value.tolist() == [4, 0]
    bounds = certify(tries, [1, 0], until="done")
    assert_allclose([bounds.low[0], bounds.high[0]], [2, 4])
    assert_allclose(solve(tries, until="done", discount=0.5).value, [1 / (1 - 1 / 4), 0])
    assert_allclose(solve(tries, until="done", horizon=2).value, [1.5, 0])


def test_a_chance_is_maximised_whatever_the_models_direction():
    tries = model(TRIES)
    assert_allclose(solve(tries, reach="done", horizon=3).value, [1 - 1 / 8, 1])
    assert_allclose(solve(tries, reach="done", horizon=3, minimize=True).value, [1 - 27 / 64, 1])


def test_the_gamblers_ruin():
    """Resting ties with betting at every step, and never wins."""
    ruin, odds = model(RUIN), Fraction(3, 2)
    chances = [(odds**cash - 1) / (odds**10 - 1) for cash in range(11)]
    solution = solve(ruin, reach="won")
    assert_holds(solution.certificate, chances)
    assert_allclose(evaluate(ruin, solution, reach="won").value, np.array(chances, float))
    assert solve(ruin, reach="won", minimize=True).value.tolist() == [0] * 10 + [1]
    proved = solve(ruin, reach="won", exact=True)
    assert list(proved.exact.value) == chances
    assert list(pickle.loads(pickle.dumps(proved)).exact.value) == chances
    steps = solve(ruin, until="won | broke", minimize=True, exact=True).exact.value
    assert list(steps) == [-5 * (cash - 10 * chances[cash]) for cash in range(11)]


def test_a_path_that_never_arrives_counts_all_that_it_earns():
    def total(idling, minimize):
        rows, done = [[1, 0], [0, 1], [0, 1]], {"done": [0, 0, 1]}
        mdp = MDP.from_pairs([0, 0, 1], [idling, 3, 9], rows, reports=done)
        return solve(mdp, until="done", minimize=minimize).value[0]

    assert [total(1, True), total(1, False), total(0, True), total(0, False)] == [3, math.inf, 0, 3]


@pytest.mark.parametrize("seed", range(30))
def test_the_goals_of_random_models(seed):
    (_, steps), minimize = random_steps(seed, lengths=(1, 3)), bool(seed % 2)
    timed = from_steps(steps)
    goal = np.random.default_rng(seed).random(len(steps)) < 0.3
    notes = {"reports": {"goal": goal[timed.pair_states]}, "stochastic": False}
    mdp = MDP.from_pairs(timed.pair_states, timed.rewards, timed.transitions, **notes)
    timed = MDP(timed._system, replace(mdp._notes, time=timed._notes.time))

    def ended(prize, scale):
        return [
            [(prize, [(1, 0, STOP)])] if over else [(scale * r, moves) for r, moves in state]
            for over, state in zip(goal, steps, strict=True)
        ]

    chances = best_of(ended(1, 0), lambda chain: gain_and_bias_of(chain)[1], minimize)
    for each in mdp, timed:
        assert_holds(solve(each, reach="goal", minimize=minimize).certificate, chances)
    values = best_of(ended(0, 1), lambda chain: value_of(chain, 0.5), minimize)
    assert_holds(solve(timed, until="goal", discount=0.5, minimize=minimize).certificate, values)


def test_goals_in_continuous_time():
    race = model("""
        state at in {going, won, lost}
        report over = at != going
        report prize = at == won
        action go { reward 1; rates { 300: { at' = won }  100: { at' = lost } } }
    """)
    assert_allclose(solve(race, until="over").value, [1 / 400, 0, 0])
    assert_allclose(solve(race, until="over", discount=1 / math.e).value, [1 / 401, 0, 0])
    assert solve(race, reach="prize").value.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("goal", "states"),
    [
        ("a & !b", [1]),
        ('"a" | "b"', [1, 2, 3]),
        ("!(a | b)", [0]),
        ("!a & !b | a & b", [0, 3]),
        ("(x = 1) & (y = 2)", [2]),
        ("!((x = 1) & (y = 2))", [0, 1, 3]),
    ],
)
def test_names_may_be_joined(goal, states):
    reports = {"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "(x = 1) & (y = 2)": [0, 0, 1, 0]}
    mdp = MDP.from_pairs(range(4), np.zeros(4), np.eye(4), reports=reports)
    assert np.flatnonzero(solve(mdp, reach=goal).value).tolist() == states


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"until": "dome"}, "no label or report named 'dome': it has done, begun, risk"),
        ({"until": "done &"}, "no label or report named ''"),
        ({"until": "risk"}, "'risk' depends on the action in state at = start"),
        ({"reach": 3}, "must be the name of a label or a report, not 3"),
        ({"until": "done", "reach": "done"}, "not both"),
        ({"until": "done", "criterion": "bias"}, "'until' .* cannot be combined with .* bias"),
        ({"reach": "done", "discount": 0.9}, r"'reach' .* discounted\(0.9\)"),
        (
            {"until": "done", "subject_to": ["risk <= 1"]},
            "goal cannot be combined with constraints",
        ),
    ],
)
def test_a_bad_goal_is_named(options, fault):
    with pytest.raises(ModelError, match=fault):
        solve(model(TRIES), **options)


def test_a_population_has_no_chance_of_arriving():
    mdp = MDP.from_pairs(
        [0, 1], [1, 0], [[0.5, 2], [0, 1]], stochastic=False, reports={"g": [0, 1]}
    )
    assert solve(mdp, until="g").value.tolist() == [2, 0]
    with pytest.raises(ModelError, match="state 0, action 0: the weights sum to more than 1"):
        solve(mdp, reach="g")


COUNT = "state x in 0..2 state v[1..2] in 0..1 func high() = x == 2 "
UP = "x' ~ {min(x + 1, 2): 0.5, x: 0.5}"


def stored_copies(mdp, folder):
    dpmodel.save(mdp, folder / "model.npz")
    older = MDP(mdp._held, replace(mdp._notes))
    del vars(older._notes)["chance_reports"]
    return mdp, dpmodel.load(folder / "model.npz"), *pickle.loads(pickle.dumps((mdp, older)))


@pytest.mark.parametrize(
    "bodies",
    [
        "action a { choose { 0.1: { report g = 70 } else: { } } }",
        "action a { choose { for i in 1..2 { 0.5: { report g = 3 * (i == 1) } } } }",
        "action a { rates { 1: { report g = x == 2 } } }",
        "action a { d ~ uniform(0, 2); let e = d; report g = 2 * e }",
        "action a { d ~ uniform(0, 1); if d == 0 { } else if x == 0 { report g = 3 } }",
        "action a { d ~ uniform(0, 1); if d == 0 { stop } report g = 3 }",
        "action a { branch { 0.5: { } } report g = 3 }",
        "action a { d ~ uniform(1, 2); v'[1] = 1; report g = 3 * v'[d] }",
        "action a { d ~ uniform(1, 2); v'[d] = 1; report g = 3 * v'[1] }",
        "action a { for i in 1..2 { report g = x'; x' ~ uniform(0, 2) } }",
        "action a { } nature { d ~ poisson(9); report g = d > x }",
        "action a { x' ~ uniform(0, 2) } nature { report g = 3 * x }",
        "action a { x' ~ uniform(0, 2) } nature { report g = 3 * x' }",
        "action a { x' ~ uniform(0, 2) } nature { report g = 5 * high() }",
        "action a { choose { 0.5: { stop } else: { } } } nature { report g = 3 }",
    ],
)
def test_an_event_is_no_goal(bodies, tmp_path):
    for mdp in stored_copies(model(COUNT + bodies), tmp_path):
        for goal in {"reach": "g"}, {"until": "!g"}:
            with pytest.raises(ModelError, match=r"'g' depends on what chance.*state seen in 0..1"):
                solve(mdp, **goal)


@pytest.mark.parametrize(
    "bodies",
    [
        f"action a {{ reward 1; {UP}; report g = high() / 2 }}",
        f"action a {{ reward 1; if x == 2 {{ report g = 1; stop }} {UP} }}",
        f"action a {{ reward 1 }} nature {{ report g = x' == 2; {UP} }}",
        f"action a {{ reward 1; v'[1] ~ uniform(0, 1) }} nature {{ {UP}; report g = x == 2 }}",
        f"action a {{ reward 1; if 1 {{ d ~ uniform(0, 1) }} let d = x; report g = d > 1; {UP} }}",
        "action a { reward 1; report g = x == 2; rates { 0.5: { x' = min(x + 1, 2) } } }",
    ],
)
def test_a_report_in_a_body_is_a_goal_if_the_state_settles_it(bodies, tmp_path):
    for mdp in stored_copies(model(COUNT + bodies), tmp_path):
        assert solve(mdp, until="g").value[0] == pytest.approx(4)


def test_an_event_of_a_staged_model_is_no_goal(tmp_path):
    mdp = forced("staged", COUNT + f"action a {{ {UP}; report g = 2 * x' }}")
    for copy in stored_copies(mdp, tmp_path):
        assert is_staged(copy)
        with pytest.raises(ModelError, match="'g' depends on what chance decides"):
            solve(copy, reach="g")


def test_a_mean_below_1_betrays_an_event_where_only_means_are_known():
    mdp = MDP.from_pairs([0, 1], [0, 0], [[0, 1], [0, 1]], reports={"won": [0.1, 0]})
    with pytest.warns(UserWarning, match=r"'won' is 0\.1 in some step, as if"):
        solve(mdp, reach="won")


def test_a_report_that_is_the_same_in_every_arm_is_a_goal_in_doubt():
    arms = "0.5: { report g = x == 2; x' = min(x + 1, 2) } 0.5: { report g = x == 2 }"
    with pytest.warns(UserWarning, match="'g' may depend on what chance decides"):
        found = solve(model(COUNT + f"action a {{ reward 1; choose {{ {arms} }} }}"), until="g")
    assert found.value[0] == pytest.approx(4)


def test_a_state_variable_records_an_event():
    shop = model("""
        state stock in 0..1  state seen in 0..1  initial stock = 1
        action sell { demand ~ bernoulli(0.1); seen' = seen or demand > stock
                      stock' = max(stock - demand, 0) }
        report done = seen == 1""")
    assert solve(shop, reach="done", horizon=2).value[shop.initial] == pytest.approx(0.01)
