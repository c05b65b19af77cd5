"""The small closed part of a large system in which a policy is still improving.

Often the last many policies differ only near their recurrent classes. Those states, with the
actions that stay among them, form a system of their own. Whatever improves it improves the whole.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dpmodel.mdp import MDP, Notes
from dpmodel.names import StateNames
from dpmodel.solver.problem import Problem
from dpmodel.system import Offsets, System
from dpmodel_core.closure import small_closure

_LEAST_STATES = 2000  # below this, a policy costs less than cutting out a part
_SHARE = 8  # the part holds at most one state in this many


@dataclass(frozen=True)
class Subsystem:
    problem: Problem
    states: NDArray[np.intp]  # in the whole system, as are the pairs
    pairs: Offsets

    @classmethod
    def around(cls, problem: Problem, policy: Offsets, better: Offsets) -> Self | None:
        """Return what `better` can reach from the states that it changed, if that is small."""
        n = len(policy)
        if n < _LEAST_STATES or problem.process.branching:
            return None
        seeds = np.flatnonzero(policy != better).astype(np.int32)
        inside = small_closure(problem.process, better, seeds, n // _SHARE)
        if inside is None:
            return None
        states = np.flatnonzero(inside)
        system, pairs = _restricted(problem.mdp._system, inside, states)
        mdp = MDP(system, Notes(StateNames.numbered(len(states))))
        return cls(replace(problem, mdp=mdp, process=system.process), states, pairs)

    def restrict(self, policy: Offsets) -> Offsets:
        return np.searchsorted(self.pairs, policy[self.states]).astype(np.int64)

    def extend(self, own_policy: Offsets, policy: Offsets) -> None:
        policy[self.states] = self.pairs[own_policy]


def _restricted(
    system: System, inside: NDArray[np.bool_], states: NDArray[np.intp]
) -> tuple[System, Offsets]:
    """Return the system of the pairs that start and end inside, and those pairs."""
    firsts = system.pair_starts[states]
    counts = system.pair_starts[states + 1] - firsts
    pairs = np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
    used, row_of = np.unique(system.pair_rows[pairs], return_inverse=True)
    rows = system.rows(used)
    closed = rows @ ~inside == 0
    pairs, row_of, rows = pairs[closed[row_of]], row_of[closed[row_of]], rows[closed]
    part = System(
        np.append(np.searchsorted(pairs, firsts), len(pairs)).astype(np.int64),
        system.rewards[pairs],
        (np.cumsum(closed) - 1)[row_of].astype(np.int32),
        rows.indptr.astype(np.int64),
        np.searchsorted(states, rows.indices).astype(np.int32),
        rows.data,
        system.leaks[used[closed]],
    )
    return part, pairs
