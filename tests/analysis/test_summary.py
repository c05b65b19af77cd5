import pickle
import re

import numpy as np
import pytest
from small_models import MACHINE, RUIN, compiled, example, solved

import dpmodel
from dpmodel import MDP, ModelError, summarize
from dpmodel.analysis.summary import report_means

CRITERIA = [
    {"criterion": "blackwell"},
    {"criterion": "average", "minimize": True},
    {"criterion": "total"},
    {"order": 2},
    {"discount": 0.9},
    {"horizon": 3},
    {"horizon": 1, "discount": 0.5},
]


def test_the_fishery_shows_its_threshold_and_its_dead_end():
    solution = dpmodel.solve(example("fishery"))
    text = str(summarize(solution))
    last_idle = np.flatnonzero(solution.policy == 0).max()
    assert "146.7185575" in text
    assert re.search(rf"\n  0\.\.{last_idle} +harvest\(catch = 0\)", text)
    assert re.search(r"\n +0% +0 +stock = 0, for ever", text)
    assert "Left out" not in text


def test_reports_of_states_and_of_actions():
    summary = summarize(solved(MACHINE))
    assert summary.reports == pytest.approx({"uptime": 0.8, "mendings": 0.2})
    assert summary.distribution == pytest.approx([0.8, 0.2])
    assert [str(rule) for rule in summary.rules] == ["shape = sound: run", "shape = worn: mend"]
    assert repr(summary) == "<Summary: gain 6.8, 2 rules, 1 closed class>"


@pytest.mark.parametrize(("start", "lucky"), [(None, 1 / 4), (3, 3 / 4), ({"x": 4}, 1)])
def test_the_chance_of_each_end(start, lucky):
    summary = summarize(solved(RUIN), start=start)
    chances = {found.gain: found.chance for found in summary.classes}
    assert chances == pytest.approx({8: lucky, 0: 1 - lucky})
    assert summary.reports["wealth"] == pytest.approx(4 * lucky)
    assert re.search(rf"{100 * lucky:g}(\.0)?% +8 +x = 4, for ever", str(summary))


def test_paths_that_stop():
    text = "state x in 0..1 action go { if x == 0 { choose { 0.3: { stop } else: { x' = 1 } } } }"
    assert "stops with chance 30.0%" in str(summarize(solved(text)))
    text = "state x in 0..0 action pay { reward -10; choose { 0.1: { stop } else: { } } }"
    page = str(summarize(solved(text, "total")))
    assert "Expected total reward: -100\n" in page
    assert "every path stops" in page


def test_a_horizon_has_means_over_its_own_periods():
    # With two periods to go, the machine runs in both: it is sound with chance 1, then 3/4.
    solution = solved(MACHINE, horizon=2)
    assert report_means(solution, 0) == pytest.approx({"uptime": 7 / 8, "mendings": 0})
    assert "Expected total reward over 2 periods: 18\n" in str(summarize(solution))
    assert "first changes with 2 periods to go" in str(summarize(solved(MACHINE, horizon=9)))


def test_a_growing_population_has_no_long_run():
    # Each period one more settler earns 1, so the value is 1/rho^2.
    mdp = MDP.from_pairs([0, 1], [0, 1], [[1, 1], [0, 1]], stochastic=False)
    summary = summarize(dpmodel.solve(mdp))
    assert summary.distribution is None
    assert "grows like t; order -2: 1\n" in str(summary)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("n_states", [1, 8, 400])
def test_a_crowded_summary_fits_the_screen(criterion, n_states):
    reports = "".join(f"report r{i} = x + {i}\n" for i in range(23))
    text = f"""model "Crowded" state x in 0..{n_states - 1}
    action set(a in 0..6) {{ reward sin(x * x + 7 * a) }} {reports}"""
    summary = summarize(solved(text, **criterion))
    page = str(summary)
    assert len(page.splitlines()) <= 50
    assert all(re.search(rf"\br{i} +{i}\b", page) for i in range(23))
    assert (f"Left out: {summary.n_left_out} states" in page) == (n_states == 400)
    assert "nan" not in page


def test_max_rules_lifts_the_limit():
    solution = solved("state x in 0..79 action set(a in 0..1) { reward a == x % 2 }")
    assert summarize(solution).n_left_out > 0
    assert summarize(solution, max_rules=80).n_left_out == 0


def test_many_variables_share_one_column():
    states = "".join(f"state b{i} in 0..1 " for i in range(8))
    page = str(summarize(solved(states + "action on { reward b5 - 0.5 } action off { }")))
    assert re.search(r"\n  b5 = 1 +on ", page)


def test_an_evaluated_policy_is_summed_up_too():
    summary = summarize(dpmodel.evaluate(compiled(MACHINE), "never"))
    assert summary.reports == pytest.approx({"uptime": 0, "mendings": 0})
    assert "optimal" not in str(summary)


def test_it_pickles():
    summary = summarize(solved(RUIN))
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


def test_bad_calls():
    with pytest.raises(ModelError, match="what solve or evaluate returns"):
        summarize(compiled(RUIN))
    with pytest.raises(ModelError, match="max_rules"):
        summarize(solved(RUIN), max_rules=0)
    with pytest.raises(ModelError, match="x cannot be 9"):
        summarize(solved(RUIN), start={"x": 9})


def test_the_way_to_the_end_comes_before_states_never_met():
    text = """state x in 0..199 initial x = 100
    action set(a in 0..1) { reward a == x % 2; x' = if x < 104 then x + 1 else x }"""
    rules = summarize(solved(text), max_rules=5).rules
    assert [rule.ranges["x"] for rule in rules] == [(x, x) for x in range(100, 105)]


def test_a_policy_with_no_pattern_gets_only_a_few_rules():
    text = "state x in 0..2999 action set(a in 0..1) { reward a == x % 2; x' = (x + 1) % 3000 }"
    assert summarize(solved(text)).n_left_out == 2995
