"""A good first policy, from modified policy iteration. The answer never rests on it."""

import numpy as np

from dpmodel.solver.problem import Problem
from dpmodel.system import Offsets
from dpmodel_core.bellman import best_step, policy_steps

_MOST_ROUNDS = 12
_MOST_POLICY_STEPS = 4
_SETTLED = 2e-4  # the share of states that may still change when the rounds stop
# After these rounds, go on only while each changes less than this share of what the last did.
_TRIAL_ROUNDS, _SLOWING = 4, 0.8


def first_policy(problem: Problem, discount: float) -> Offsets:
    process, threads, n = problem.process, problem.threads, problem.mdp.n_states
    scale = problem.sign / max(process.largest_reward, 1e-300)
    pairs, values, fresh = np.full(n, -1, np.int64), np.zeros(n), np.zeros(n)
    # Steps under a fixed policy pay where they are much cheaper than a look at all pairs.
    steps = min(problem.mdp.n_pairs // n - 2, _MOST_POLICY_STEPS)
    last_changed = n
    for count in range(1 if process.branching else _MOST_ROUNDS):
        changed = best_step(process, scale, values, fresh, pairs, threads)
        slowing = count >= _TRIAL_ROUNDS and changed > _SLOWING * last_changed
        if changed <= _SETTLED * n or slowing:
            break
        last_changed = changed
        if steps > 1:
            fresh = policy_steps(process, scale, discount, fresh, pairs, steps, threads)
        np.multiply(fresh, discount, out=values)
    return pairs
