"""Build small decision processes for tests, from lists or as walks."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from hard_systems import as_pairs

import dpmodel


def mdp_of(system):
    """`system[s]` lists state s's actions, each `(reward, {successor: weight})`."""
    stochastic = all(abs(sum(row.values()) - 1) < 1e-12 for actions in system for _, row in actions)
    return dpmodel.MDP.from_pairs(*as_pairs(system), stochastic=stochastic)


def rational(system):
    """Take a system's decimals as written."""
    return [
        [(Fraction(str(r)), {t: Fraction(str(p)) for t, p in row.items()}) for r, row in actions]
        for actions in system
    ]


def walk(n, up, down):
    """Return the weights of a walk on 0..n-1 that stays put where it cannot move."""
    stay = np.full(n, 1 - up - down)
    stay[0] += down
    stay[-1] += up
    return sp.diags_array([down, stay, up], offsets=[-1, 0, 1], shape=(n, n)).tolil()


def chain(transitions, rewards, stochastic=True):
    """Return the process with one action in each state."""
    states = np.arange(transitions.shape[0])
    return dpmodel.MDP.from_pairs(states, rewards, transitions, stochastic=stochastic)


def extinction(K):
    """The system of examples/extinction.dpm, in fractions."""

    def after(left):
        if left == 0:
            return {0: Fraction(1)}
        row = {left - 1: Fraction(1, 10), left: Fraction(3, 10)}
        grown = min(left + 1 + left * (K - left) // (2 * K), K)
        return row | {grown: row.get(grown, 0) + Fraction(6, 10)}

    return [[(Fraction(h), after(s - h)) for h in range(s + 1)] for s in range(K + 1)]
