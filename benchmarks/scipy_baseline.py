"""Multichain policy iteration on SciPy's SuperLU: what a careful user would write by hand.

It finds a gain-optimal policy of a system whose rows sum to one, and nothing finer. It is
the speed to beat wherever the packaged peers give no answer.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu


def gain_and_bias(P: Any, r: Any) -> tuple[Any, Any]:
    """Evaluate one policy; the bias is zero in one state of each closed class."""
    n = len(r)
    count, label = connected_components(P, connection="strong")
    source = np.repeat(label, np.diff(P.indptr))
    leaves = np.bincount(source[source != label[P.indices]], minlength=count) > 0
    closed, passing = np.flatnonzero(~leaves[label]), np.flatnonzero(leaves[label])
    A = (sp.eye_array(n) - P).tocsr()
    gain, bias = np.zeros(n), np.zeros(n)

    _, anchors, member = np.unique(label[closed], return_index=True, return_inverse=True)
    m = len(closed)
    free = np.ones(m)
    free[anchors] = 0
    ones = sp.csr_array((np.ones(m), (np.arange(m), anchors[member])), (m, m))
    x = splu((A[closed][:, closed] @ sp.diags_array(free) + ones).tocsc()).solve(r[closed])
    gain[closed], bias[closed] = x[anchors[member]], x * free
    if len(passing):
        lu = splu(A[passing][:, passing].tocsc())
        gain[passing] = lu.solve(P[passing] @ gain)
        bias[passing] = lu.solve((r - gain + P @ bias)[passing])
    return gain, bias


def solve(states: Any, rewards: Any, P: Any) -> Any:
    """Return the optimal gain in each state."""
    first = np.searchsorted(states, np.arange(P.shape[1]))

    def better(score: Any, chosen: Any) -> tuple[Any, Any]:
        best = np.maximum.reduceat(score, first)
        slack = 1e-10 * (1 + np.abs(best))
        pairs = np.where(score == best[states], np.arange(len(score)), len(score))
        pick = np.where(score[chosen] < best - slack, np.minimum.reduceat(pairs, first), chosen)
        return pick, score >= (best - slack)[states]

    chosen, _ = better(rewards, first)
    while True:
        gain, bias = gain_and_bias(P[chosen], rewards[chosen])
        pick, tied = better(P @ gain, chosen)
        if (pick == chosen).all():
            pick, _ = better(np.where(tied, rewards + P @ bias, -np.inf), chosen)
        if (pick == chosen).all():
            return gain
        chosen = pick
