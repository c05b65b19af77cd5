"""A good first policy, from modified policy iteration. The answer never rests on it."""

import numpy as np

from dpmodel.solver.problem import Problem
from dpmodel.system import Offsets
from dpmodel_core.bellman import best_paid, best_step
from dpmodel_core.expansion import Expansion
from dpmodel_core.policy_steps import PolicySteps

_AVERAGING = 0.4  # rows average the change, so they seldom see more than this share of its spread
_MOST_ROUNDS = 12
_MOST_POLICY_STEPS = 4
# While the values converge at this rate, rounds are cheap, and go on until the policy is safe.
_CONVERGING = 0.25
# Otherwise they end when this few states change, or when after a trial the count hardly falls.
_SETTLED, _TRIAL, _SLOWING = 2, 3, 0.8


def first_policy(problem: Problem, discount: float, expansion: Expansion) -> Offsets:
    """Values that have converged are also suggested to the expansion."""
    process, threads, n = problem.process, problem.threads, problem.mdp.n_states
    scale = expansion.reward_scale
    pairs = best_paid(process, scale)
    # Steps under a fixed policy pay where they are much cheaper than a look at all pairs.
    steps = min(problem.mdp.n_pairs // n - 1, _MOST_POLICY_STEPS)
    if process.branching or steps < 2 or not (stepper := PolicySteps(process, scale, threads)).fits:
        return pairs
    values, leads, last_changed, last_spread = np.zeros(n), np.zeros(n), n, 0.0
    for count in range(_MOST_ROUNDS):
        earlier, values = values, stepper.take(discount, values, pairs, steps)
        if process.stochastic:
            values -= values.mean()  # no choice changes, and single precision goes further
        # A lead shrinks by less than the change spreads, so most states need no second look.
        change = values - earlier
        spread = np.ptp(change) if process.stochastic else 2 * np.abs(change).max()
        leads -= _AVERAGING * spread
        changed = best_step(process, scale, discount * values, change, pairs, leads, threads)
        if spread < _CONVERGING * last_spread:
            done = leads.min() > _AVERAGING * spread * spread / last_spread  # the next change's
            expansion.suggest(discount * values)
        else:
            done = changed <= _SETTLED or (count >= _TRIAL and changed > _SLOWING * last_changed)
        if done:
            break
        last_changed, last_spread = changed, spread
    return pairs
