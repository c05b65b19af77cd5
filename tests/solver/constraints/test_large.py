"""The way of large models: rough Newton steps, cores, and the exact finish."""

import numpy as np
import pytest
import scipy.sparse as sp
from constrained_models import large_case, random_case
from pytest import approx
from scipy.sparse.csgraph import shortest_path

import dpmodel
from dpmodel.solver.constraints import solving
from dpmodel.solver.constraints.core import Core
from dpmodel.solver.constraints.estimates import estimate
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.neighbourhood import Neighbourhood
from dpmodel.solver.constraints.program import Program, folded
from dpmodel.solver.problem import Problem
from dpmodel_core.model.closure import nearest_states

QUEUE = """
    state q in 0..2999
    action go(admit in 0..1) {
      reward -0.002 * q
      report refused = 1 - admit
      choose {
        0.51: { if admit == 1 and q < 2999 { reward 5; q' = q + 1 } }
        0.49: { q' = max(q - 1, 0) }
      }
    }
    report long = q > 30
"""


def program_of(case):
    mdp = dpmodel.MDP.from_pairs(case.states, case.rewards, case.P)
    rho = 1 / case.discount - 1 if case.discount else 0
    rewards = np.array([case.rewards, *case.reports])
    return Program(Problem.of(mdp), rho, 0, rewards, np.append(0, case.bounds))


def first_pairs(case):
    return np.flatnonzero(np.diff(case.states, prepend=-1))


def chances_of(case, policy):
    chances = np.zeros(len(case.states))
    _, pairs, drawn = policy.entries(np.arange(len(policy.pairs)))
    chances[pairs] = drawn
    return chances


def iterated(case, rewards, choose):
    """Return the mean from state 0, by value iteration."""
    values, discount = np.zeros(case.P.shape[1]), case.discount or 1
    for _ in range(200):
        stepped = choose((rewards + discount * (case.P @ values)).reshape(-1, 3))
        change, values = stepped - values, stepped - stepped[0]
    assert np.ptp(change) < 1e-13
    return change[0]


@pytest.fixture
def must_finish(monkeypatch):
    monkeypatch.setattr(solving, "_by_mixing", lambda *_: pytest.fail("the finish was not taken"))


@pytest.mark.usefixtures("must_finish")
@pytest.mark.parametrize("seed", range(4))
def test_a_model_too_wide_to_factor_has_no_duality_gap(seed):
    case = large_case("random", seed, 12_000)
    solution = case.solve()
    assert solution.stats.iterations > 0
    chances, signs = case.chances(solution).reshape(-1, 3), np.where(case.at_most, -1, 1)
    earned, *means = (
        iterated(case, amounts, lambda scores: (scores * chances).sum(axis=1))
        for amounts in (case.rewards, *case.reports)
    )
    assert (signs * (means - case.bounds) >= -1e-10).all()
    prices = signs * np.array(list(solution.prices.values())) * (1 - (case.discount or 0))
    best = iterated(case, case.rewards + prices @ case.reports, lambda scores: scores.max(axis=1))
    assert earned == approx(best - prices @ case.bounds, abs=1e-10)


@pytest.mark.usefixtures("must_finish")
def test_a_queue_is_finished_at_its_closed_form():
    """Admit below a threshold, and at it by lot: a birth-and-death chain."""
    solution = dpmodel.solve(dpmodel.parse(QUEUE).compile(), subject_to=["refused <= 0.045"])
    ((threshold, lot),) = solution.mix.items()
    admits = np.append(np.ones(threshold), [lot[1], 0])
    shares = np.cumprod(np.append(1, admits[:-1] * 0.51 / 0.49))
    shares /= shares.sum()
    assert shares @ (1 - admits) == approx(0.045, abs=1e-12)
    assert solution.gain[0] == approx(shares @ (2.55 * admits - 0.002 * np.arange(len(shares))))


def test_a_priced_solve_does_not_crawl_where_two_closed_classes_tie():
    """A full queue refuses nobody, and at some prices is as good as a short one."""

    def watch(progress):
        assert progress.done < 500

    with pytest.raises(dpmodel.SolveError, match=r"no policy meets long <= 0\.25 together"):
        dpmodel.solve(
            dpmodel.parse(QUEUE.replace("2999", "19999")).compile(),
            subject_to=["refused <= 0.04", "long <= 0.25"],
            progress=watch,
        )


@pytest.mark.parametrize("seed", range(12))
def test_a_neighbourhood_knows_the_means_of_its_policies(seed):
    case = random_case("dense", seed, 30)
    program, pairs = program_of(case), first_pairs(case)
    near = Neighbourhood(program, pairs, program.point(Policy(pairs)))
    assert near.offer(np.arange(len(case.states))[:8])
    states = case.states[near.known]
    policy = Policy(pairs).with_flows(states, near.known, 1.0 + np.arange(len(states)))
    chances = chances_of(case, policy)
    earned = case.worth(chances, case.rewards) * (1 - (case.discount or 0))
    assert near.point(policy).means == approx([earned, *case.means(chances)], abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_a_neighbourhood_of_all_moves_holds_the_optimum(seed):
    case = random_case("dense", seed, 6)
    case.minimize, case.at_most[:] = False, False
    case.bounds = case.means(1 / np.bincount(case.states)[case.states]) - 1e-6
    program, pairs = program_of(case), first_pairs(case)
    near = Neighbourhood(program, pairs, program.point(Policy(pairs)))
    assert near.offer(np.arange(len(case.states)))
    policy, _ = near.best(program.floors)
    assert case.worth(chances_of(case, policy), case.rewards) == approx(case.optimum(), abs=1e-9)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_core_keeps_the_values_of_the_policy_that_it_was_cut_around(seed):
    case = large_case("drifting", seed, 3000)
    program, pairs = program_of(case), first_pairs(case)
    now = estimate(program, pairs, np.ones(len(program.floors)), np.zeros(len(pairs)))
    core = Core.around(program, now, 0)
    assert len(core.states) < 1000 and core.lost.any()
    for row, whole in enumerate(now.values):
        own = folded(core.program.values(Policy(core.restrict(pairs)), row))
        assert own - own[0] == approx(whole[core.states] - whole[0], abs=1e-9)


@pytest.mark.parametrize("seed", [0, 1])
def test_an_estimate_is_within_its_doubt_and_sharpens_with_care(seed):
    case = large_case("random", seed, 12_000)
    pairs, prices = first_pairs(case), np.ones(1 + len(case.bounds))
    true = iterated(case, case.rewards + case.reports.sum(axis=0), lambda scores: scores[:, 0])
    rough, sharp = (
        estimate(program_of(case), pairs, prices, np.zeros(len(pairs)), care) for care in (1, 27)
    )
    assert 1e-12 < abs(rough.point.means.sum() - true) < 1e-4
    assert abs(sharp.point.means.sum() - true) < 1e-9 and sharp.doubt < rough.doubt


@pytest.mark.parametrize("limit", [0, 2, 40, 10**6])
def test_the_nearest_states_come_in_the_order_of_their_distance(limit):
    case = large_case("grid", 0, 400)
    moves = sp.csr_array(case._owners() @ case.P)
    distances = shortest_path(moves, unweighted=True, indices=[7, 300]).min(axis=0)
    found = nearest_states(program_of(case).written.process, np.array([7, 300], np.int32), limit)
    assert len(set(found)) == len(found)
    assert distances[found].tolist() == sorted(distances[np.isfinite(distances)])[:limit]


@pytest.mark.parametrize("bound", ["up >= 1", "down <= 0"])
def test_a_rare_failure_is_forbidden_however_the_bound_is_put(bound):
    moves = [[1, 0], [1 - 2.0**-50, 2.0**-50], [1, 0]]
    reports = {"up": [1, 1, 0], "down": [0, 0, 1]}
    mdp = dpmodel.MDP.from_pairs([0, 0, 1], [1, 2, 0], moves, reports=reports)
    solution = dpmodel.solve(mdp, subject_to=[bound])
    assert (solution.policy[0], solution.mix, solution.gain[0]) == (0, {}, 1)
