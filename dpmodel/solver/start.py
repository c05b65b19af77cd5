"""A good first policy, from modified policy iteration. The answer never rests on it."""

import numpy as np

from dpmodel.solver.problem import Problem
from dpmodel.system import Offsets
from dpmodel_core.bellman import best_paid, best_step, policy_steps

_MOST_ROUNDS = 12
_MOST_POLICY_STEPS = 5
_SETTLED = 2  # states that may still change when the rounds stop
# After these rounds, go on only while each changes less than this share of what the last did.
_TRIAL_ROUNDS, _SLOWING = 3, 0.8


def first_policy(problem: Problem, discount: float) -> Offsets:
    process, threads, n = problem.process, problem.threads, problem.mdp.n_states
    scale = problem.sign / max(process.largest_reward, 1e-300)
    pairs = best_paid(process, scale)
    # Steps under a fixed policy pay where they are much cheaper than a look at all pairs.
    steps = min(problem.mdp.n_pairs // n - 1, _MOST_POLICY_STEPS)
    if process.branching or steps < 2:
        return pairs
    values, leads, last_changed = np.zeros(n), np.zeros(n), n
    for count in range(_MOST_ROUNDS):
        earlier = values
        values = policy_steps(process, scale, discount, earlier, pairs, steps, threads)
        # No lead shrinks by more than the values spread, so most states need no second look.
        change = values - earlier
        leads -= np.ptp(change) if process.stochastic else 2 * np.abs(change).max()
        changed = best_step(process, scale, discount * values, change, pairs, leads, threads)
        if changed <= _SETTLED or (count >= _TRIAL_ROUNDS and changed > _SLOWING * last_changed):
            break
        last_changed = changed
    return pairs
