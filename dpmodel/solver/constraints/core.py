"""The few states in which a large model spends its time, as a model of their own.

A move to any other state leads instead to the most visited one, and is paid the difference of
their values. So the present policy has the values that it has in the whole. No answer rests on it.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from dpmodel.mdp.system import Floats, Integers, System
from dpmodel.solver.constraints.estimates import Estimate
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.program import Point, Program
from dpmodel_core.model.closure import nearest_states

VISITED = 1e-14  # a share of the time, or a count of visits
_MOST_SHARE = 0.2  # of the states; a larger core saves no more than it costs
_LEAST_SHARE = 0.02
_MARGIN = 2  # its size, over that of the states visited


@dataclass(frozen=True, eq=False)
class Core:
    program: Program
    states: Integers
    pairs: Integers
    hub: int  # where the moves that leave it lead, among its own states
    lost: Floats  # by pair: their weight

    @classmethod
    def around(cls, whole: Program, now: Estimate, attempt: int) -> Self | None:
        """Return None if the states are too many. Each attempt takes more."""
        system, point, values = whole.written.system, now.point, now.values
        visited = point.times > VISITED
        visited[whole.start] = True
        least = _LEAST_SHARE * system.n_states * _MARGIN**attempt
        size = int(max(_MARGIN * np.count_nonzero(visited), least))
        if size > _MOST_SHARE * system.n_states:
            return None
        seeds = np.flatnonzero(visited).astype(np.int32)
        states = np.sort(nearest_states(system.process, seeds, size)).astype(np.int64)
        pairs, hub = system.pairs_of(states), int(point.shares[states].argmax())
        closed, exits = _closed(system, states, pairs, hub)
        paid = np.array([(exits @ (v - v[states[hub]]))[closed.pair_rows] for v in values])
        rewards = whole.rewards.take(pairs, axis=1) + paid / (1 + whole.rho)
        start = int(np.searchsorted(states, whole.start))
        program = Program(whole.written.part(closed), whole.rho, start, rewards, whole.floors)
        program.times = point.times[states]
        program.guesses.update(enumerate(values.take(states, axis=1)))
        return cls(program, states, pairs, hub, exits.sum(axis=1)[closed.pair_rows])

    def restrict(self, policy: Integers) -> Integers:
        return np.searchsorted(self.pairs, policy[self.states])

    def extend(self, own: Integers, policy: Integers) -> Integers:
        whole = policy.copy()
        whole[self.states] = self.pairs[own]
        return whole

    def joined(self, own: Floats, values: Floats) -> Floats:
        """Return its own values, and outside the others at the same level."""
        whole: Floats = values + (own[self.hub] - values[self.states[self.hub]])
        whole[self.states] = own
        return whole

    def lifted(self, point: Point, policy: Integers) -> Point:
        """Return a point that loses no flow as one of the whole, which outside follows `policy`."""
        times, counts = np.zeros(len(policy)), np.zeros(len(policy), bool)
        times[self.states], counts[self.states] = point.times, point.counts
        whole = Policy(self.extend(point.policy.pairs, policy))
        return replace(point, policy=whole, times=times, counts=counts)

    def lost_flow(self, point: Point) -> float:
        return float((point.shares * self.lost[point.policy.pairs]).sum())


def _closed(
    system: System, states: Integers, pairs: Integers, hub: int
) -> tuple[System, sp.csr_array]:
    """Return the system of these states, and by row its weights on the others."""
    used, pair_rows = np.unique(system.pair_rows[pairs], return_inverse=True)
    places = np.full(system.n_states, -1, np.int32)
    places[states] = np.arange(len(states))
    exits = system.rows(used)
    targets = places[exits.indices]
    entries = exits.data, np.where(targets < 0, hub, targets), exits.indptr
    rows = sp.csr_array(entries, shape=(len(used), len(states)), copy=True)
    rows.sum_duplicates()
    exits.data[targets >= 0] = 0
    exits.eliminate_zeros()
    closed = replace(
        system,
        pair_starts=np.append(0, np.cumsum(np.diff(system.pair_starts)[states])),
        rewards=system.rewards[pairs],
        pair_rows=pair_rows.astype(np.int32),
        row_starts=rows.indptr.astype(np.int64),
        targets=rows.indices.astype(np.int32),
        weights=rows.data,
        leaks=system.leaks[used],
    )
    return closed, exits
