"""Long rows and long lists of actions, which are scored in runs by vector code."""

import itertools

import numpy as np
import pytest
from builders import mdp_of

import dpmodel


@pytest.mark.parametrize("minimize", [False, True])
def test_long_rows_against_every_policy(minimize):
    n, rng = 9, np.random.default_rng(0)
    rows, rewards = rng.dirichlet(np.ones(n), (n, 2)), rng.normal(size=(n, 2))
    values = [
        np.linalg.solve(np.eye(n) - 0.9 * rows[range(n), policy], rewards[range(n), policy])
        for policy in itertools.product(range(2), repeat=n)
    ]
    mdp = dpmodel.MDP.from_pairs(np.arange(2 * n) // 2, rewards.ravel(), rows.reshape(-1, n))
    solution = dpmodel.solve(mdp, discount=0.9, minimize=minimize)
    assert solution.value == pytest.approx((np.min if minimize else np.max)(values, axis=0))


@pytest.mark.parametrize(("late", "soon"), [(0, 1), (0, 70), (70, 0), (63, 149)])
def test_a_tie_is_found_among_many_actions(late, soon):
    """0.1 and then 0.2 ties in bias with 0.3 at once, though it rounds higher. Sooner is better."""
    actions = [(-1, {2: 1})] * 150
    actions[late], actions[soon] = (0.1, {1: 1}), (0.3, {2: 1})
    assert dpmodel.solve(mdp_of([actions, [(0.2, {2: 1})], [(0, {2: 1})]])).policy[0] == soon
