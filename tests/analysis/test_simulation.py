import math
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dpmodel
from dpmodel import MDP, ModelError, simulate
from dpmodel.analysis.estimates import Moments

EXAMPLES = Path(__file__).parent.parent.parent / "examples"
SURE = 0.9999  # an interval that a right simulation misses for one seed in 10,000

# Working, it breaks with 0.2; broken, it is mended with 0.6: it works for 3/4 of the time.
PUMP = """
param pay = 4
state pump in {working, broken}
action run when pump == working { reward pay  pump' ~ {working: 0.8, broken: 0.2} }
action mend when pump == broken { reward -2  report bills = 2  pump' ~ {working: 0.6, broken: 0.4} }
action idle { }
report uptime = pump == working
policy lazy { if pump == working { run } else { idle } }
"""


def compiled(text, **params):
    return dpmodel.parse(text).compile(params=params)


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_the_optimum_s_means_match_the_closed_form():
    result = simulate(compiled(PUMP), steps=2000, runs=200, seed=0, confidence=SURE)
    assert covers(result.reward, 0.75 * 4 - 0.25 * 2)
    assert covers(result.reports["uptime"], 0.75)
    assert covers(result.reports["bills"], 0.5)
    # A two-state chain's mean has the variance p q (1 + l) / (1 - l) / n, here with l = 0.2.
    error = math.sqrt(0.75 * 0.25 * 1.5 / (1800 * 200))
    assert result.reports["uptime"].standard_error == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    ("name", "params"), [("fishery", {"K": 60}), ("forest", {"S": 3}), ("tandem", {"N": 4})]
)
def test_intervals_hold_the_computed_gain(name, params):
    mdp = dpmodel.load(EXAMPLES / f"{name}.dpm", params=params)
    solution = dpmodel.solve(mdp)
    result = simulate(mdp, solution, steps=5000, runs=100, seed=1, confidence=SURE)
    gain = solution.gain[mdp.initial]
    assert covers(result.reward, gain)
    assert result.reward.standard_error < 0.01 * abs(gain)


@pytest.mark.parametrize(("confidence", "runs"), [(0.95, 3), (0.8, 30)])
def test_intervals_cover_as_often_as_they_claim(confidence, runs):
    mdp = MDP.from_pairs([0, 1], [4, -2], [[0.8, 0.2], [0.6, 0.4]])
    results = (
        simulate(mdp, [0, 0], steps=200, runs=runs, seed=seed, confidence=confidence)
        for seed in range(500)
    )
    hits = sum(covers(result.reward, 2.5) for result in results)
    assert stats.binomtest(hits, 500, confidence).pvalue > 1e-3


def test_paths_that_end_in_different_classes_average_to_the_gain():
    mdp = MDP.from_pairs(range(3), [0, 10, 0], [[0, 0.3, 0.7], [0, 1, 0], [0, 0, 1]])
    result = simulate(mdp, [0, 0, 0], steps=10, runs=10_000, seed=0, confidence=SURE)
    assert covers(result.reward, 3)
    assert result.reward.standard_error == pytest.approx(10 * math.sqrt(0.21 / 10_000), rel=0.05)


def test_every_form_of_a_policy_gives_the_same_paths():
    mdp = compiled(PUMP)
    forms = ["lazy", [0, 1], dpmodel.evaluate(mdp, "lazy")]
    totals = [simulate(mdp, policy, seed=3, confidence=SURE).total for policy in forms]
    assert totals[0] == totals[1] == totals[2]
    assert covers(totals[0], 4 / 0.2)


def test_a_seed_repeats_the_result_and_a_fresh_one_is_kept():
    mdp = compiled(PUMP)
    first = simulate(mdp, [0, 0])
    assert simulate(mdp, [0, 0], seed=first.seed).total == first.total
    assert simulate(mdp, [0, 0], seed=1).total != simulate(mdp, [0, 0], seed=2).total


def test_the_warmup_is_left_out_of_the_means_but_not_the_total():
    mdp = MDP.from_pairs([0, 1], [100, 1], [[0, 1], [0, 1]])
    result = simulate(mdp, [0, 0], steps=20, runs=3)
    assert (result.warmup, result.reward.low, result.reward.high) == (2, 1, 1)
    assert result.total.mean == 119
    assert simulate(mdp, [0, 0], steps=20, warmup=0).reward.mean == 119 / 20
    assert simulate(mdp, [0, 0], steps=20, start={"state": 1}).total.mean == 20


def test_a_discounted_total_estimates_the_value():
    mdp = dpmodel.load(EXAMPLES / "forest.dpm", params={"S": 3})
    solution = dpmodel.solve(mdp, discount=0.9)
    result = simulate(mdp, solution, steps=300, runs=3000, seed=0, confidence=SURE)
    assert result.criterion == "discounted(0.9)"
    assert covers(result.total, 26.244)
    assert result.total.standard_error < 0.1


def test_paths_that_stop_are_counted_and_cost_no_more_time():
    mdp = compiled("state x in 0..0 action pay { reward -10 choose { 0.1: { stop } else: { } } }")
    solution = dpmodel.solve(mdp, "total")
    result = simulate(mdp, solution, steps=10**12, runs=5000, seed=0, confidence=SURE)
    assert covers(result.total, -100)
    assert (result.n_stopped, result.warmup) == (5000, 0)
    assert all(path.periods.tolist() == list(range(len(path.periods))) for path in result.paths)


def test_a_horizon_follows_each_period_s_policy_to_the_terminal_worth():
    mdp = compiled("""
        state size in 0..40
        action grow when size < 40 { size' = size + 1 }
        action crop { reward size }
        terminal size
        maximize horizon(40, 0.99)
    """)
    best = max(k * sum(0.99**t for t in range(k, 41)) for k in range(41))
    for policy, steps in [(None, None), (None, 1000), (dpmodel.solve(mdp).policy, None)]:
        result = simulate(mdp, policy, steps=steps, runs=4000)  # more than one block
        assert result.steps == 40
        assert result.total.mean == pytest.approx(best, rel=1e-13)
    assert simulate(mdp, steps=5).total.mean == 0


def test_a_solution_can_be_tried_under_other_params_but_not_other_states():
    solution = dpmodel.solve(compiled(PUMP))
    result = simulate(compiled(PUMP, pay=0), solution, seed=0, confidence=SURE)
    assert covers(result.reward, -0.5)
    for other in ("broken, working", "working, broken, lost"):
        with pytest.raises(ModelError, match="other states or actions"):
            simulate(compiled(PUMP.replace("{working, broken}", f"{{{other}}}")), solution)
    with pytest.raises(ModelError, match="other states or actions"):
        simulate(compiled(PUMP.replace("mend", "swap")), solution)


def test_kept_paths_are_thinned_and_true():
    n = 7
    ring = MDP.from_pairs(range(n), range(n), np.roll(np.eye(n), 1, axis=1), actions=[5] * n)
    result = simulate(ring, [5] * n, steps=30_001, runs=9)
    assert len(result.paths) == 5
    path, earned = result.paths[-1], np.cumsum(np.arange(30_001) % n)
    assert path.periods.tolist() == list(range(0, 30_001, 32))
    assert path.states.tolist() == path.rewards.tolist() == (path.periods % n).tolist()
    assert set(path.actions) == {5}
    assert path.running_mean == pytest.approx(earned[path.periods] / (path.periods + 1))


@pytest.mark.parametrize(("steps", "runs"), [(2_000_000, 1), (50, 100_000)])
def test_memory_does_not_grow_with_steps_or_runs(steps, runs):
    mdp = MDP.from_pairs([0], [1], [[1]])
    tracemalloc.start()
    try:
        assert simulate(mdp, [0], steps=steps, runs=runs).total.mean == steps
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_progress_rises_to_its_total():
    told = []
    simulate(compiled(PUMP), "lazy", steps=50, runs=5000, progress=told.append)
    done = [progress.done for progress in told]
    assert done == sorted(done) and len(done) > 3
    assert told[-1] == dpmodel.Progress("simulating", 250_000, 250_000)


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_moments_of_batches_give_student_s_interval(unit):
    samples = np.random.default_rng(0).normal(1e6, 1, 50)
    moments = Moments()
    for batch in np.split(samples, [1, 20, 23]):
        moments.add(batch * unit)
    estimate = moments.estimate(0.9)
    low, high = stats.ttest_1samp(samples, 0).confidence_interval(0.9)
    assert (estimate.low / unit, estimate.high / unit) == pytest.approx((low, high), abs=1e-8)


def test_one_run_claims_nothing():
    estimate = simulate(compiled(PUMP), runs=1).reward
    assert (estimate.low, estimate.high) == (-math.inf, math.inf)


def test_only_the_policy_s_own_branching_is_refused():
    mdp = MDP.from_pairs([0, 0, 1], [1, 1, 0], [[1, 0], [1, 1], [0, 1]], stochastic=False)
    assert simulate(mdp, [0, 0]).reward.mean == 1
    with pytest.raises(ModelError, match="state 0, action 1: it branches"):
        simulate(mdp, [1, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "steps must be a whole number of at least 1"),
        ({"runs": 2.5}, "runs must be"),
        ({"seed": -1}, "seed must be"),
        ({"warmup": 1000}, "leaves nothing"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"start": {"pump": "new"}}, "pump cannot be 'new'"),
        ({"policy": "busy"}, "no policy named 'busy'"),
        ({"policy": [0, 2]}, "pump = broken has no action 2"),
        ({"policy": [[0, 0], [0]]}, "one whole action number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ModelError, match=message):
        simulate(compiled(PUMP), **arguments)


def test_the_result_pickles_and_makes_a_table():
    result = simulate(compiled(PUMP.replace("bills", "total")), seed=0)
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    assert list(frame.index) == ["reward", "total", "uptime", "report.total"]
    assert frame.loc["uptime", "high"] == result.reports["uptime"].high
    assert repr(result).startswith("<Simulation: 100 x 1,000 periods, reward 2.")
