"""A good first policy, from a few cheap sweeps. The answer never rests on them."""

import numpy as np

from dpmodel.solver.problem import Problem
from dpmodel.system import Offsets
from dpmodel_core.bellman import best_step


def first_policy(problem: Problem, discount: float = 1.0) -> Offsets:
    n = problem.mdp.n_states
    pairs = np.zeros(n, np.int64)
    best_step(problem.process, problem.sign, np.zeros(n), np.zeros(n), pairs, problem.threads)
    return pairs
