"""The solvers to beat. Each takes a family's arrays, and returns a function that solves them.

That function returns the gain of the last state, or None if the peer solves a discounted problem.
Building the peer's own model is not timed.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy_baseline
from families import FAMILIES

DISCOUNT = 0.999

Solver = Callable[[], float | None]


def _starts(states: Any) -> Any:
    return np.searchsorted(states, np.arange(states[-1] + 2))


def storm(states: Any, rewards: Any, P: Any) -> Solver:
    import stormpy
    from stormpy import datastructures, models

    last = P.shape[1] - 1
    builder = datastructures.SparseMatrixBuilder[float](0, 0, 0, False, True, 0)
    rows = np.repeat(np.arange(P.shape[0]), np.diff(P.indptr))
    groups = _starts(states)[:-1]
    builder.add_next_values(rows.tolist(), P.indices.tolist(), P.data.tolist(), groups.tolist())
    labels = models.StateLabeling(P.shape[1])
    labels.add_label("init")
    labels.add_label_to_state("init", last)
    earned = models.SparseRewardModel[float](optional_state_action_reward_vector=rewards.tolist())
    parts = models.SparseModelComponents[float](builder.build(), labels, {"r": earned})
    mdp, goal = models.SparseMdp[float](parts), stormpy.parse_properties("Rmax=? [LRA]")[0]
    return lambda: stormpy.model_checking(mdp, goal, extract_scheduler=True).get_value(last)


def quantecon(method: str, states: Any, rewards: Any, P: Any) -> Solver:
    from quantecon.markov import DiscreteDP

    def build(states: Any, rewards: Any, P: Any) -> Any:
        actions = np.arange(len(states)) - _starts(states)[states]
        return DiscreteDP(rewards, sp.csr_matrix(P), DISCOUNT, states, actions)

    build(*FAMILIES["forest"](5)).solve(method)  # so that Numba's compiling is not timed
    model = build(states, rewards, P)

    def run() -> None:
        model.solve(method, epsilon=1e-6, max_iter=10**6)

    return run


def mdpsolver(states: Any, rewards: Any, P: Any) -> Solver:
    import mdpsolver

    data, columns, at = P.data.tolist(), P.indices.tolist(), P.indptr.tolist()
    groups = [range(first, end) for first, end in pairwise(_starts(states))]
    model = mdpsolver.model()
    model.mdp(
        discount=DISCOUNT,
        rewards=[rewards[group.start : group.stop].tolist() for group in groups],
        tranMatProbs=[[data[at[k] : at[k + 1]] for k in group] for group in groups],
        tranMatColumns=[[columns[at[k] : at[k + 1]] for k in group] for group in groups],
    )

    def run() -> None:
        model.solve(criterion="average", tolerance=1e-6)  # it reports no gain

    return run


def highs(states: Any, rewards: Any, P: Any) -> Solver:
    from scipy.optimize import linprog

    n_pairs, n = P.shape
    own = sp.csr_array((np.ones(n_pairs), (np.arange(n_pairs), states)), (n_pairs, n))
    A = sp.vstack([(own - P).T, np.ones((1, n_pairs))]).tocsr()
    return lambda: -linprog(-rewards, A_eq=A, b_eq=np.r_[np.zeros(n), 1]).fun


def baseline(states: Any, rewards: Any, P: Any) -> Solver:
    return lambda: float(scipy_baseline.solve(states, rewards, P)[-1])


PEERS: dict[str, Callable[..., Solver]] = {
    "quantecon-pi": partial(quantecon, "pi"),
    "quantecon-mpi": partial(quantecon, "mpi"),
    "storm": storm,
    "mdpsolver": mdpsolver,
    "scipy": baseline,
    "highs": highs,
}
