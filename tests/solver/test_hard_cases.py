"""Cases on which other solvers go wrong, at sizes that exact arithmetic cannot rescue."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from builders import chain, extinction, mdp_of, walk
from hard_systems import ties

import dpmodel


def life_of_walk(n, up, down):
    """The steps from state 0 until it leaks: the sum of (up / down)^k / down."""
    ratio = Fraction(up) / Fraction(down)
    return math.expm1(n * math.log1p(ratio - 1)) / float(ratio - 1) / down


def leaking_walk(n, up, down):
    weights = walk(n, up, down)
    weights[0, 0] = 1 - up - down
    return chain(weights, np.ones(n), stochastic=False)


@pytest.mark.parametrize(("n", "up", "down"), [(1200, 0.38, 0.35), (100_000, 0.3503, 0.35)])
def test_the_life_of_a_walk_that_drifts_from_its_leak(n, up, down):
    solution = dpmodel.solve(leaking_walk(n, up, down), "total")
    assert solution.degree == 0
    assert solution.value[0] > 1e40
    assert solution.value[0] == pytest.approx(life_of_walk(n, up, down), rel=1e-10)
    assert solution.stats.fill <= 4 * n


def joined_blocks(n, link, back, successors, seed):
    """Two doubly stochastic blocks, which state 0 and state n join. Each block is uniform."""
    rng = np.random.default_rng(seed)

    def block():
        columns = [np.roll(np.arange(n), 1), *(rng.permutation(n) for _ in range(successors - 1))]
        rows = np.tile(np.arange(n), successors)
        moves = sp.csr_array((np.full(len(rows), 0.5 / successors), (rows, np.ravel(columns))))
        return moves + sp.eye_array(n) / 2

    ends = [0, 0, n, n], [0, n, n, 0]
    links = sp.csr_array(([-link, link, -back, back], ends), shape=(2 * n, 2 * n))
    return sp.block_diag([block(), block()], "csr") + links, rng.random(2 * n) + (
        np.arange(2 * n) >= n
    )


@pytest.mark.parametrize(("n", "successors"), [(300, 4), (400, 256), (1500, 8)])
def test_two_blocks_joined_by_a_thread(n, successors):
    weights, rewards = joined_blocks(n, 1e-12, 3e-12, successors, seed=n)
    gain = 0.75 * rewards[:n].mean() + 0.25 * rewards[n:].mean()
    assert dpmodel.solve(chain(weights, rewards)).gain == pytest.approx(gain, rel=1e-13)


def test_small_choices_are_seen_in_both_of_two_joined_blocks():
    """The blocks differ in bias by 1e14. A detour through a twin state is worth 1e-6."""
    n = 300
    weights, rewards = joined_blocks(n, 1e-12, 1e-12, 4, seed=1)
    bonus = np.random.default_rng(2).choice([-1e-6, 1e-6], 2 * n)
    rows = sp.block_array(
        [[weights, None], [weights, None], [None, sp.eye_array(4 * n)]], format="csr"
    )
    to_self, to_twin = sp.eye_array(2 * n, 6 * n), sp.eye_array(2 * n, 6 * n, k=2 * n)
    transitions = sp.vstack([rows[: 4 * n], to_self, to_twin])
    states = np.r_[np.arange(6 * n), np.arange(4 * n, 6 * n)]
    # The twin's bonus is paid back in part at once, so that the myopic choice is the wrong one.
    earned = np.r_[rewards, rewards + 2 * bonus, np.zeros(2 * n), -bonus]
    solution = dpmodel.solve(dpmodel.MDP.from_pairs(states, earned, transitions))
    assert (solution.policy[4 * n :] == (bonus > 0)).all()


@pytest.mark.parametrize("unit", [1e-250, 1e-14, 1e14, 1e250])
def test_units_do_not_matter(unit):
    for seed in range(20):
        system = ties(random.Random(seed))
        scaled = [[(float(r) * unit, row) for r, row in actions] for actions in system]
        plain, other = dpmodel.solve(mdp_of(system)), dpmodel.solve(mdp_of(scaled))
        assert (plain.policy == other.policy).all()
        assert other.bias / unit == pytest.approx(plain.bias, abs=1e-12)


def deep_choice(depth, sign):
    """Stop, or take a walk worth sign (1 - beta)^depth, which differs first at order `depth`."""
    end = depth + 1
    system = [[(0.1 * sign * (-1) ** k * math.comb(depth, k), {k + 1: 1})] for k in range(end)]
    system[0].append((0, {end: 1}))
    return [*system, [(0, {end: 1})]]


@pytest.mark.parametrize("sign", [1, -1])
def test_actions_that_agree_through_thirteen_orders(sign):
    """Beside a large ring, whose own coefficients grow 1e4 times with each order."""
    small, n = mdp_of(deep_choice(14, sign)), 50_000
    ring = sp.csr_array((np.ones(n), (np.arange(n), np.roll(np.arange(n), 1))))
    mdp = dpmodel.MDP.from_pairs(
        np.r_[small.pair_states, small.n_states + np.arange(n)],
        np.r_[small.rewards, np.arange(n) < n // 2],
        sp.block_diag([small.transitions, ring]),
    )
    solution = dpmodel.solve(mdp)
    assert (solution.policy[0], solution.order) == (sign < 0, math.inf)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("depth", [20, 30])
def test_a_difference_too_deep_for_doubles_is_admitted(depth, sign):
    with pytest.warns(dpmodel.SolveWarning, match="doubles"):
        solution = dpmodel.solve(mdp_of(deep_choice(depth, sign)))
    assert 0 <= solution.order < depth


@pytest.mark.parametrize(("up", "down"), [(0.3, 0.3), (0.3, 0.4)])
def test_a_symmetric_model_ends_after_a_few_orders(up, down):
    """Two mirrored copies of a walk: each step may land in either."""
    n = 50_000
    step, mirror = sp.csr_array(walk(n, up, down)), np.arange(n)[::-1]
    both = sp.vstack([step, step[mirror]])
    zero = sp.csr_array((2 * n, n))
    transitions = sp.vstack([sp.hstack([both, zero]), sp.hstack([zero, both[:, mirror]])])
    rewards = np.sin(np.arange(n) / 3000)
    mdp = dpmodel.MDP.from_pairs(
        np.tile(np.arange(2 * n), 2), np.tile(np.r_[rewards, rewards[mirror]], 2), transitions
    )
    solution = dpmodel.solve(mdp)
    assert solution.order == math.inf
    assert solution.stats.orders <= 5
    assert solution.stats.policies <= 3


def test_values_beyond_range_are_an_error_with_advice():
    for mdp in leaking_walk(3000, 0.55, 0.35), mdp_of([[(1e308, {0: 0.9})]]):
        with pytest.raises(dpmodel.SolveError, match=r"beyond the range.*discount"):
            dpmodel.solve(mdp)


def test_a_poor_policy_beyond_range_does_not_hide_the_best():
    """Catching at the last state risks extinction, after 1e588 periods. Sparing it does not."""
    n = 3000
    weights = walk(n, 0.55, 0.35)
    weights[0, :2] = [1, 0]
    spare = sp.csr_array(([1.0], ([0], [2])), shape=(1, n))
    rewards = np.r_[0, np.ones(n - 1), -1000]
    mdp = dpmodel.MDP.from_pairs(np.r_[np.arange(n), 1], rewards, sp.vstack([weights, spare]))
    solution = dpmodel.solve(mdp)
    assert solution.policy[1] == 1
    assert solution.gain[1:] == pytest.approx(1)


def test_orders_beyond_range_are_an_error_only_when_asked_for():
    solution = dpmodel.solve(mdp_of(extinction(80)))
    assert np.isfinite(solution.coefficient(3)).all()
    with pytest.raises(dpmodel.SolveError, match="beyond the range"):
        solution.coefficient(5)
    assert np.isfinite(solution.coefficient(2)).all()


def test_a_tiny_chance_of_ruin_decides():
    """Both gambles win but for a chance near 1e-60, and the safer one pays less at once."""
    n = 150
    weights = walk(n, 0.7, 0.25)
    weights[0, :2], weights[n - 1, n - 2 :] = [1, 0], [0, 1]
    gambles = sp.csr_array(([1.0, 1.0], ([0, 1], [n - 11, n - 10])), shape=(2, n + 1))
    transitions = sp.vstack([sp.hstack([weights, sp.csr_array((n, 1))]), gambles])
    rewards = np.r_[np.zeros(n - 1), 1, 1000, 0]
    mdp = dpmodel.MDP.from_pairs(np.r_[np.arange(n), n, n], rewards, transitions)
    assert dpmodel.solve(mdp).policy[n] == 1


def test_tiny_chances_decide_beside_each_of_four_ends():
    """Four arms lead from a hub to ends that earn 1, 2, 4 and 8, so the hub's gain is 3.75.

    Starting deeper in an arm lessens a chance near 1e-40 of drifting back to the hub.
    """
    gains, length = [1, 2, 4, 8], 24
    firsts = [1 + arm * length for arm in range(4)]
    system = [[(0, dict.fromkeys(firsts, 0.25))]]
    for first, gain in zip(firsts, gains, strict=True):
        end = first + length - 1
        system += [[(0, {s - 1 if s > first else 0: 0.01, s + 1: 0.99})] for s in range(first, end)]
        system.append([(gain, {end: 1})])
    for first, gain in zip(firsts, gains, strict=True):
        system.append([(1000 * (gain - 3.75), {first + 19: 1}), (0, {first + 20: 1})])
    assert dpmodel.solve(mdp_of(system)).policy[-4:].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("length", range(1, 9))
def test_a_small_choice_before_ever_larger_rewards(length):
    """Two roads pay 1 and 2 and then join. Each later step pays 1e10 times as much as the last."""
    system = [[(0.5, {1: 1}), (0, {2: 1})], [(1e-9, {3: 1})], [(1e-9, {4: 1})]]
    system += [[(1, {5: 1})], [(2, {5: 1})]]
    system += [[(1e20 * 1e10**k, {6 + k: 1})] for k in range(length)]
    system.append([(0, {5 + length: 1})])
    assert dpmodel.solve(mdp_of(system), "bias").policy[0] == 1


def test_a_ring_takes_memory_in_proportion():
    n = 200_000
    ring = sp.csr_array((np.ones(n), (np.arange(n), np.roll(np.arange(n), -1))))
    solution = dpmodel.solve(chain(ring, np.arange(n) == 0))
    assert solution.gain == pytest.approx(1 / n)
    assert solution.bias[1] == pytest.approx(-(n - 1) / (2 * n))
    assert solution.stats.fill <= 4 * n


def test_a_far_reward_is_found_in_few_policies():
    """Each state may wait, or pay to move on; only the end of the corridor earns."""
    n = 100_000
    for order in np.arange(n), np.arange(n)[::-1], np.random.default_rng(0).permutation(n):
        onward = np.r_[order[1:], order[-1]]
        transitions = sp.csr_array((np.ones(2 * n), (np.arange(2 * n), np.r_[order, onward])))
        rewards = np.r_[np.arange(n) == n - 1, -np.ones(n)]
        solution = dpmodel.solve(dpmodel.MDP.from_pairs(np.tile(order, 2), rewards, transitions))
        assert (solution.gain == 1).all()
        assert solution.stats.policies <= 20
