"""Stages against the flat compiler, and the work that they save."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from compiling import compiled, refusal
from random_parts import random_parts
from random_programs import random_program
from staging import check_alike, compare, forced, is_staged

import dpmodel
from dpmodel.language.compiler import budget
from dpmodel.language.compiler.staging import agenda, axes, cutter, steps

MODELS = Path(__file__).parents[3] / "benchmarks" / "models" / "staged"


def benchmark(name):
    return (MODELS / f"{name}.dpm").read_text()


def work(mdp):
    return sum(stage.work for stage in {s for move in mdp._held.moves for s in move.stages})


def outcomes(texts):
    """Return "staged", "flat" or "error" for each. A model may well have several errors."""
    found = [compare(text) for text in texts]
    errors = [error for result in found if isinstance(result, list) for error in result]
    assert all(error.line is not None for error in errors)
    return [result if isinstance(result, str) else "error" for result in found]


def test_random_models_of_parts():
    found = outcomes(map(random_parts, range(14)))
    assert found.count("staged") >= 10 and "flat" not in found


def test_random_programs():
    texts = [random_program(seed, kind) for seed in range(10) for kind in ("plain", "vectors")]
    found = outcomes(text for text in texts if "branch" not in text)
    assert found.count("staged") >= 5 and "flat" not in found


def test_where_the_cuts_fall_changes_nothing(monkeypatch):
    monkeypatch.setattr(agenda, "FEW_ROWS", 1)
    monkeypatch.setattr(cutter, "FEW_ROWS", 1)
    monkeypatch.setattr(axes, "_SLACK", (3, 6))
    monkeypatch.setattr(steps, "_MANY_ENTRIES", 0)
    monkeypatch.setattr(budget, "_COMFORTABLE", 4096)
    assert outcomes(map(random_parts, range(100, 106))).count("staged") >= 4


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("perishables", {"life": 3, "most_a": 2, "most_b": 1}),
        ("stock", {"life": 3, "most": 4}),
        ("parts", {"n": 3}),
        ("islands", {"n": 4}),
    ],
)
def test_the_benchmarks_in_small(name, params):
    assert compare(benchmark(name), params) == "staged"


RING = """
param n = 8
param link = [[(i - j) % n in {1, n - 1} for j in 1..n] for i in 1..n]
state x[0..n - 1] in 0..2
func near(i) = x[(i - 1) % n] + x[(i + 1) % n]
func at(v, i) = v[i % n]
"""
SPREAD = "x'[i] ~ binomial(2, 0.1 + 0.02 * ({}) + 0.1 * x[i])"
EACH = "for i in 0..n - 1 {{ {} }}".format
SPREADS = {
    "by a func": EACH(SPREAD.format("near(i)")),
    "by a vector as an argument": EACH(SPREAD.format("at(x, i - 1) + at(x, i + 1)")),
    "by links": EACH(SPREAD.format("sum(link[i][j] * x[j] for j in 0..n - 1)")),
    "by a list": "let p = [near(i) for i in 0..n - 1]\n" + EACH(SPREAD.format("p[i]")),
    "by the total": EACH(SPREAD.format("sum(x)")),
    "by weather": "w ~ {1: 0.5, 2: 0.5}\n" + EACH(SPREAD.format("w * near(i)")),
    "in two loops": EACH("x'[i] ~ binomial(x[i], 0.9)")
    + "\n"
    + EACH("up ~ bernoulli(0.1 + 0.1 * near(i)); x'[i] = min(x'[i] + up, 2)"),
    "in a choice": f"choose {{ 0.3: {{ {EACH(SPREAD.format('near(i)'))} }} else: {{}} }}",
}


@pytest.mark.parametrize("way", SPREADS)
def test_a_ring_takes_little_work_however_it_is_written(way):
    text = f"{RING}action wait {{ reward sum(x)\n{SPREADS[way]} }}"
    assert compare(text, {"n": 4}) == "staged"
    mdp = compiled(text)
    assert is_staged(mdp) and work(mdp) < mdp.n_states**2 / 10


def test_actions_share_the_stages_of_nature():
    actions = "action wait {}\naction treat(k in 0..n - 1) when x[k] > 0 { x'[k] = 0; reward -1 }"
    text = f"{RING}{actions}\nnature {{ {SPREADS['by a func']} }}"
    staged = pickle.loads(pickle.dumps(forced("staged", text, {"n": 5})))
    check_alike(forced("flat", text, {"n": 5}), staged)
    wait, treat = staged._held.moves
    assert wait.stages and treat.stages[-len(wait.stages) :] == wait.stages


def test_a_budget_lists_only_its_combinations():
    head = "action treat(t[0..n - 1] in 0..1) when sum(t) <= 2"
    body = EACH("x'[i] ~ binomial(2, 0.4 + 0.1 * x[i] - 0.3 * t[i])")
    mdp = compiled(f"{RING}{head} {{ {body} }}")
    assert mdp.n_pairs == 3**8 * (1 + 8 + 28)
    assert sum(len(stage.targets) for stage in mdp._held.moves[0].stages) < 2000


def test_draws_are_not_repeated_for_an_order():
    few, many = (
        forced(
            "staged",
            benchmark("stock").replace("amount in 0..most", f"amount in 0..{most}"),
            {"life": 3},
        )
        for most in (1, 10)
    )
    entries = [sum(len(s.targets) for s in mdp._held.moves[0].stages) for mdp in (few, many)]
    assert entries[0] == entries[1]


def test_a_common_demand_is_not_carried_through_the_ages():
    text = """
    state x[1..4] in 0..7
    action order(q in 0..7) {
      d ~ poisson(4, 30)
      x'[1] = q
      for i in 4..2 step -1 { x'[i] = max(x[i - 1] - max(d - sum(x[j] for j in i..4), 0), 0) }
    }"""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(agenda, "FEW_ROWS", 1)
        mdp = forced("staged", text)
    assert mdp._held.moves[0].widest == mdp.n_pairs


FAULTY = """
state x[1..3] in 0..2
{}
action go(k in 0..1, w in {{dry, wet}}) {{
  for i in 1..3 {{ x'[i] ~ binomial(x[i], 0.5) }}
  {}
}}
{}
"""


@pytest.mark.parametrize(
    ("require", "statement", "nature", "words"),
    [
        ("", "x'[2] = x'[2] + k", "", "x'[2] would be 3"),
        ("", "reward 1 / (sum(x') + k - 7)", "", "division by zero"),
        ("", "if w == wet { up ~ bernoulli(0.6 * x'[3]) }", "", "probability"),
        ("require x[1] <= x[3]", "", "", "excluded by the 'require'"),
        ("", "", "nature { x'[1] ~ binomial(2, x[1] * x[2] * x[3] / 7) }", "in nature, after go("),
        ("", "reward 1e308 * k; reward 1e308 * (x[1] > 1)", "", "must be finite"),
    ],
)
def test_errors_name_the_line_and_the_first_pair(require, statement, nature, words):
    flat, staged = compare(FAULTY.format(require, statement, nature))
    assert words in str(staged) and str(staged) == str(flat)


@pytest.mark.parametrize(
    ("require", "statement", "nature"),
    [
        ("", "reward 1 / (1 + x[1] - x'[1] + x[2] - x'[2])", ""),
        ("", "x'[3] = x[1] - x'[1]", "nature { reward 1 / (3 - x[1] - x[3]) }"),
        ("require sum(x) <= 5", "", ""),
        ("", "x'[1] = x'[1] + 1; if x'[1] == 3 { stop }", ""),
    ],
)
def test_a_tuple_that_no_path_reaches_is_no_error(monkeypatch, require, statement, nature):
    monkeypatch.setattr(axes, "_SLACK", (9, 99))
    monkeypatch.setattr(agenda, "FEW_ROWS", 1)
    assert compare(FAULTY.format(require, statement, nature)) == "staged"


def test_all_paths_may_stop():
    assert compare(FAULTY.format("", "reward x'[1]; stop", "nature { reward 1 }")) == "staged"


def test_terms_that_cancel_leave_no_rounding():
    text = """
    state x in 0..40
    state y in 0..2
    action go { y' ~ {0: 0.1, 1: 0.2, 2: 0.7}; x' = x + 0 * y'; reward 0.1 * x - 0.1 * x' }"""
    assert not forced("staged", text).rewards.any()


def test_a_small_chance_of_a_reward_is_kept():
    text = """
    state x[1..2] in 0..1
    action go { for i in 1..2 { x'[i] ~ bernoulli(1e-30); reward x'[i] + 5 * x[i] } }"""
    assert forced("staged", text).rewards[0] == pytest.approx(2e-30, rel=1e-12, abs=0)


def test_the_choice_follows_the_cost():
    assert not is_staged(compiled(benchmark("parts"), {"n": 4}))
    assert is_staged(compiled(benchmark("islands"), {"n": 8}))
    assert not is_staged(compiled(benchmark("islands"), {"n": 3}, reachable=True))


def test_the_limits_count_the_work_that_is_done():
    text, params = benchmark("islands"), {"n": 6}
    assert not is_staged(compiled(text, params))
    assert is_staged(compiled(text, params, limits=dpmodel.Limits(work=30_000_000)))
    assert "too large" in refusal(text, params, limits=dpmodel.Limits(work=1_000_000))
    assert "memory" in refusal(text, {"n": 10}, limits=dpmodel.Limits(memory=20_000_000))


def test_progress_is_reported_and_can_interrupt():
    seen = []

    def watch(progress):
        seen.append(progress)
        if "rewards" in progress.stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compiled(benchmark("islands"), {"n": 8}, progress=watch)
    assert any("stage at line" in progress.stage for progress in seen)
    assert all(0 <= progress.done <= progress.total for progress in seen)


def test_a_staged_model_compiles_again_in_fractions():
    mdp = forced("staged", benchmark("parts"), {"n": 2})
    np.testing.assert_allclose(np.array(mdp._notes.rational().rewards, float), mdp.rewards)


def test_an_action_may_never_be_available():
    text = FAULTY.format("", "", "action other(k in 0..1) when x[1] > 2 {}")
    assert compare(text) == "staged"
