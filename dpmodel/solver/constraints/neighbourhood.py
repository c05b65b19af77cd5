"""The policies that differ from one in a few moves, all from that one's factors.

Move a flow d to another pair of a state. Then every mean, and the time in every state, changes by
exactly d times that pair's advantage. So the best flows solve a small linear program. The values
of the new policy are the old plus multiples of the visits to those states (Woodbury, 1950).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.master import Master
from dpmodel.solver.constraints.program import Point, Program
from dpmodel.solver.search.evaluator import Layers

_EASE = 1e-14  # a share of the time, or of a gain, that rounding may hide


class Neighbourhood:
    """Raises OverflowError. `like` lends its times and sizes, which are rough, to the points.

    The columns are the rewards, and then a reward of 1 in each state that has a move.
    """

    def __init__(self, program: Program, pairs: Integers, like: Point) -> None:
        self._program, self._pairs, self._like = program, pairs, like
        self._columns = [program.values(Policy(pairs), row) for row in range(len(program.floors))]
        self.moves: Integers = np.empty(0, np.int64)
        self._states: Integers = np.empty(0, np.int64)
        self._places: Integers = np.empty(0, np.int64)  # by move, of its state among those
        self._effects = np.empty((len(self._columns), 0))  # by column and move

    @property
    def known(self) -> Integers:
        """The moves, and the pairs that they would replace."""
        return np.append(self.moves, self._pairs[self._states])

    def offer(self, moves: Integers) -> bool:
        """Return False if some move changes a gain, which flows do not tell."""
        program = self._program
        self.moves = np.union1d(self.moves, moves[~np.isin(moves, self._pairs)])
        states = program.states_of(self.moves)
        new = np.setdiff1d(states, self._states)
        self._states = np.append(self._states, new)
        self._columns += [program.visits(self._pairs, state) for state in new]
        self._places = np.equal.outer(states, self._states).nonzero()[1]
        both = np.append(self.moves, self._pairs[states])
        scores = np.array([_drift(program, both, each.value) for each in self._columns])
        scores[: len(program.floors)] += program.rewards[:, both]
        self._effects = scores[:, : len(states)] - scores[:, len(states) :]
        return bool(np.isfinite(scores).all()) and all(
            (np.abs(_drift(program, both, gain)) <= _EASE * np.abs(gain).max()).all()
            for gain, _ in self._columns
        )

    def best(self, floors: Floats) -> tuple[Policy, Floats]:
        """Return the best policy and its prices. If the first is 0, none meets the floors.

        Further constraints keep the flow that is left to each state's old pair from being negative.
        """
        m, count = len(floors), len(self.moves)
        origin = np.array([self._program.mean_of(each) for each in self._columns])
        origin[:m] -= floors
        origin[m:] = np.maximum(origin[m:], 0) + _EASE
        effects = self._effects.copy()
        effects[m + self._places, np.arange(count)] -= 1
        master = Master(np.abs(origin[1:]) + np.abs(effects[1:]).sum(axis=1))
        for effect in np.zeros(len(origin)), *effects.T:
            master.add(origin + effect)
        mixture = master.solve()
        flows = np.array([mixture.weights.get(1 + k, 0.0) for k in range(count)])
        flows[flows < _EASE / 8] = 0
        left = np.where(mixture.prices[m:] > 0, 0, origin[m:] + effects[m:] @ flows)
        states = np.append(self._states, self._states[self._places])
        pairs = np.append(self._pairs[self._states], self.moves)
        policy = Policy(self._pairs).with_flows(states, pairs, np.append(left, flows))
        return policy, mixture.prices[:m]

    def point(self, policy: Policy) -> Point:
        """Raises LinAlgError if the policy has another closed class."""
        m, count = len(self._program.floors), len(self._states)
        _, pairs, chances = policy.entries(self._states)
        taken = np.equal.outer(self.moves, pairs) @ chances
        mixed = (self._effects * taken) @ np.eye(count)[self._places]
        shifts = np.linalg.solve(np.eye(count) - mixed[m:].T, mixed[:m].T)
        values = tuple(
            combined([self._columns[row], *self._columns[m:]], np.append(1, shifts[:, row]))
            for row in range(m)
        )
        means = np.array([self._program.mean_of(each) for each in values])
        return replace(self._like, policy=policy, means=means, values=values)


def combined(terms: Sequence[Layers], factors: Floats) -> Layers:
    gain, value = (_sum(parts, factors) for parts in zip(*terms, strict=True))
    return Layers(gain, value)


def _sum(terms: Sequence[Floats], factors: Floats) -> Floats:
    """Add up the deviations, and the levels. Other layers stay apart, to keep their differences."""
    width, level = max(each.shape[1] for each in terms), 0.0
    layers, deviations = [], np.zeros(width)
    for factor, (*offsets, last) in zip(factors, terms, strict=True):
        deviations += factor * last
        for layer in offsets:
            if layer.min() == layer.max():
                level += factor * layer[0]
            elif factor:
                layers.append(factor * layer)
    return np.array([*[np.full(width, level)] * bool(level), *layers, deviations])


def _drift(program: Program, pairs: Integers, layers: Floats) -> Floats:
    """Return Q v for these pairs, from the differences within each layer."""
    P, states = program.problem.system.P, program.states_of(pairs)
    layers = np.broadcast_to(layers, (len(layers), program.problem.system.n_states))
    rows = P.matrix(pairs)
    owners = np.repeat(np.arange(len(pairs)), np.diff(rows.indptr))
    gaps = (layers[:, rows.indices] - layers[:, states[owners]]).sum(axis=0)
    stopped = P.leaks(pairs) * layers[:, states].sum(axis=0)
    drift: Floats = np.bincount(owners, rows.data * gaps, len(pairs)) - stopped
    return drift
