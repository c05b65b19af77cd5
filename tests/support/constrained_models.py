"""Random constrained models, and their optimum as a linear program for HiGHS."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import dpmodel

KINDS = ("dense", "sparse", "multichain", "ties", "deterministic", "stopping")
LARGE_KINDS = ("random", "drifting", "grid", "tied", "plateau")


@dataclass
class Case:
    states: np.ndarray
    rewards: np.ndarray
    P: np.ndarray  # pairs x states
    reports: np.ndarray  # constraints x pairs
    at_most: np.ndarray
    bounds: np.ndarray
    discount: float | None
    minimize: bool

    def solve(self):
        reports = {f"c{j}": amounts for j, amounts in enumerate(self.reports)}
        mdp = dpmodel.MDP.from_pairs(
            self.states, self.rewards, self.P, stochastic=self.P.sum(1).min() > 0.9, reports=reports
        )
        bounds = [
            f"{name} {'<=' if at_most else '>='} {float(bound)!r}"
            for name, at_most, bound in zip(reports, self.at_most, self.bounds, strict=True)
        ]
        return dpmodel.solve(mdp, discount=self.discount, minimize=self.minimize, subject_to=bounds)

    def chances(self, solution):
        firsts = np.searchsorted(self.states, range(self.P.shape[1]))
        chances = np.zeros(len(self.states))
        chances[firsts + solution.policy] = 1
        for state, lot in solution.mix.items():
            chances[firsts[state] + np.array(list(lot))] = list(lot.values())
        return chances

    def worth(self, chances, amounts):
        """Return the gain or value from state 0, by dense algebra."""
        own = self._owners().toarray() * chances
        P, earned = own @ self.P, own @ amounts
        if self.discount is not None:
            return np.linalg.solve(np.eye(len(P)) - self.discount * P, earned)[0]
        limit = np.block([[P, 1 - P.sum(axis=1, keepdims=True)], [0 * P[:1], 1]]).clip(0)
        limit[np.abs(limit) < 1e-15] = 0
        limit = (limit + np.eye(len(limit))) / 2
        for _ in range(70):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        return limit[0, :-1] @ earned

    def means(self, chances):
        return self.worth(chances, self.reports.T) * (1 - (self.discount or 0))

    def optimum(self, bounds=None):
        """Solve Hordijk and Kallenberg's program. Return None if it is infeasible."""
        n, bounds = self.P.shape[1], self.bounds if bounds is None else bounds
        own, start = self._owners(), 1.0 * (np.arange(n) == 0)
        signs, sign = np.where(self.at_most, 1, -1), 1 if self.minimize else -1
        costs, rows = sign * self.rewards, signs[:, None] * self.reports
        if self.discount is None and isinstance(self, LargeCase):
            balance = sp.vstack([np.ones((1, len(costs))), (own - self.P.T)[1:]])
        elif self.discount is None:
            flow = own - sp.csr_array(self.P).T
            balance, start = sp.bmat([[flow, None], [own, flow]]), np.append(0 * start, start)
            costs, rows = np.append(costs, 0 * costs), np.hstack([rows, 0 * rows])
        else:
            balance = own - self.discount * sp.csr_array(self.P).T
            rows = rows * (1 - self.discount)
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        found = linprog(costs, rows, signs * bounds, balance, start, options=tight)
        assert found.status in (0, 2), found.message
        return sign * found.fun if found.status == 0 else None

    def _owners(self):
        pairs = np.arange(len(self.states))
        return sp.csr_array((np.ones(len(pairs)), (self.states, pairs)))


class LargeCase(Case):
    """`P` is sparse, and every policy has one closed class, which holds state 0."""

    def worth(self, chances, amounts):
        own = self._owners() @ sp.diags(chances)
        flow = sp.eye(own.shape[0]) - (self.discount or 1) * (own @ self.P)
        start = 1.0 * (np.arange(own.shape[0]) == 0)
        if self.discount is None:
            flow = sp.hstack([np.ones((len(start), 1)), sp.csc_array(flow)[:, 1:]])
        return spsolve(sp.csc_array(flow.T), start) @ (own @ amounts)


def large_case(kind, seed, n=1200):
    """The bounds ask for somewhat more than a random policy gives."""
    rng = np.random.default_rng([seed, LARGE_KINDS.index(kind)])
    states, m = np.repeat(np.arange(n), 3), 1 + seed % 3
    if kind == "random":
        targets = rng.integers(0, n, (len(states), 4))
    elif kind == "drifting":  # few states are visited
        targets = np.clip(states[:, None] + rng.integers(-5, 4, (len(states), 4)), 0, n - 1)
    else:
        side = int(n**0.5)
        targets = (states[:, None] + rng.choice([-side, -1, 1, side], (len(states), 4))) % n
    weights = rng.random(targets.shape) + 0.05
    targets[:, 0], weights[:, 0] = 0, 0.01
    if kind == "drifting":
        targets[:4, 1] = [3, 5, 7, 9]
    entries = weights / weights.sum(axis=1, keepdims=True)
    P = sp.csr_array(
        (entries.ravel(), (np.arange(len(states)).repeat(4), targets.ravel())), (3 * n, n)
    )
    amounts = rng.random((m + 1, len(states)))
    if kind == "tied":
        amounts = np.round(2 * amounts)
    if kind == "plateau":  # a risk that can be brought to 0
        amounts[0] *= -1.0 * (np.arange(len(states)) % 3 > 0)
    discount = (None, 0.98)[seed % 2]
    at_most = rng.random(m) < 0.5
    bounds = amounts[1:].mean(axis=1) - np.where(at_most, 1, -1) * rng.uniform(0, 0.12, m)
    return LargeCase(states, amounts[0], P, amounts[1:], at_most, bounds, discount, False)


def random_case(kind, seed, most_states=12):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, m = int(rng.integers(1, most_states + 1)), int(rng.integers(1, 4))
    states = np.repeat(np.arange(n), rng.integers(1, 4, n))
    P = np.array([_row(rng, kind, state, n) for state in states])
    is_coarse = kind == "ties" or rng.random() < 0.3
    shape = m + 1, len(states)
    amounts = rng.integers(0, 3, shape) * 1.0 if is_coarse else rng.normal(size=shape)
    if kind == "ties" and seed % 3 == 0:  # every policy is best at some prices
        amounts[0] = amounts[1:].sum(axis=0)
    if rng.random() < 0.3:  # by state
        amounts = amounts[:, np.searchsorted(states, states)]
    discount = (None, None, 0.5, 0.95)[rng.integers(4)]
    case = Case(states, amounts[0], P, amounts[1:], rng.random(m) < 0.5, 0, discount, seed % 2 == 1)
    # The bounds are the means of some policy: a corner, for degeneracy, or one inside.
    chances = rng.random(len(states))
    if rng.random() < 0.25:
        chances = 1.0 * (
            chances == np.maximum.reduceat(chances, np.searchsorted(states, range(n)))[states]
        )
    case.bounds = case.means(chances / np.bincount(states, chances)[states])
    case.bounds[np.abs(case.bounds) < 1e-14] = 0
    if rng.random() < 0.4:
        case.bounds = np.round(case.bounds * 4) / 4
    return case


def _row(rng, kind, state, n):
    count = {"dense": n, "deterministic": 1}.get(kind, min(n, int(rng.integers(1, 4))))
    targets = rng.choice(n, count, replace=False)
    if kind == "multichain":
        targets = np.clip(state + rng.integers(-1, 4, count), 0, n - 1)
        targets = [state] if rng.random() < 0.25 else targets
    weights = np.ones(len(targets)) if kind == "ties" else rng.random(len(targets)) + 0.05
    kept = 0.75 if kind == "stopping" and rng.random() < 0.2 else 1
    return np.bincount(targets, kept * weights / weights.sum(), n)
