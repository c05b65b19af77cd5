"""A decision process with several rewards: the means that a policy attains, and its values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpmodel.mdp.system import Flags, Floats, Integers
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.problem import Problem
from dpmodel.solver.search.evaluator import Layers
from dpmodel.solver.search.policy_iteration import Found, Goal, PolicySearch
from dpmodel.solver.search.start import first_policy
from dpmodel.solver.series import next_coefficient, true_layers
from dpmodel.solver.tolerances import LEAST_DISCOUNT
from dpmodel_core.evaluate.expansion import Expansion
from dpmodel_core.evaluate.occupancy import occupancy
from dpmodel_core.improve.bellman import best_step
from dpmodel_core.model.closure import small_closure

_PAD = 2.0**-6
_WARM_POLICIES = 20  # from the last policy, before a solve starts anew
GAIN_WEIGHT = 1e6  # where gains differ, they count as if earned for this many periods


@dataclass(frozen=True, eq=False)
class Point:
    """What a policy attains from the start."""

    policy: Policy
    means: Floats  # of each reward
    sizes: Floats  # the means of their magnitudes
    times: Floats  # by state: its share of the time if it `counts`, and else the visits to it
    counts: Flags  # the recurrent states, or under a discount all
    is_split: bool  # whether paths end in more ways than one: in two closed classes, or a stop
    values: tuple[Layers, ...] = ()  # of each reward, if they are known

    @property
    def shares(self) -> Floats:
        return np.where(self.counts, self.times, 0)


class Program:
    """Maximise the mean of `rewards[0]`, while that of `rewards[j]` is at least `floors[j]`.

    `floors[0]` is 0. A discount becomes a chance of stopping, so that the transposed solve which
    finds the long run finds the discounted shares too.
    """

    def __init__(
        self, written: Problem, rho: float, start: int, rewards: Floats, floors: Floats
    ) -> None:
        self.written, self.rho, self.start = replace(written, minimize=False), rho, start
        self.rewards, self.floors = rewards, floors
        self.unit = rho / (1 + rho) if rho else 1.0  # a mean, over the value or gain
        self.is_myopic = rho * LEAST_DISCOUNT > 0.5  # the discount is 0
        self.guesses: dict[int, Floats] = {}  # the last values for each reward
        self.times: Floats | None = None  # the last point's
        self._priced: tuple[Floats, Problem] | None = None
        self._chain: tuple[Policy, Program] | None = None

    @cached_property
    def problem(self) -> Problem:
        if not self.rho:
            return self.written
        system, discount = self.written.system, 1 / (1 + self.rho)
        leaks = discount * (system.leaks + self.rho)
        return self.written.part(replace(system, weights=discount * system.weights, leaks=leaks))

    @cached_property
    def expansion(self) -> Expansion:
        return self.problem.new_expansion()

    def priced(self, prices: Floats) -> Problem:
        if self._priced is None or not np.array_equal(prices, self._priced[0]):
            self._priced = prices, self.problem.maximising(weighted(prices, self.rewards))
        return self._priced[1]

    @cached_property
    def rows(self) -> list[Problem]:
        return [self.problem.maximising(each) for each in self.rewards]

    def surplus(self, point: Point) -> Floats:
        return point.means - self.floors

    def scale(self, point: Point) -> Floats:
        return point.sizes + np.abs(self.floors)

    def nudged(self, share: float) -> "Program":
        """Return the program whose rewards are each off by up to this share, with these factors."""
        other = Program(self.written, self.rho, self.start, self.rewards.copy(), self.floors)
        draws = 1 + share * np.random.default_rng(0).uniform(-1, 1, 10007)
        other.rewards[0] *= np.resize(draws, self.rewards.shape[1])
        other.problem, other.expansion, other.guesses = self.problem, self.expansion, self.guesses
        return other

    def within(self, allowed: Flags) -> "Program":
        """Return the program of these pairs, of which each state must have one."""
        system = self.written.system
        part = replace(
            system,
            pair_starts=np.append(0, np.cumsum(allowed))[system.pair_starts],
            rewards=system.rewards[allowed],
            pair_rows=system.pair_rows[allowed],
        )
        rewards = np.ascontiguousarray(self.rewards[:, allowed])
        return Program(self.written.part(part), self.rho, self.start, rewards, self.floors)

    def on(self, states: Flags) -> "Program":
        """Return the program of these states, which no pair may leave."""
        system, pairs = self.written.system.restricted(states)
        start, rewards = (
            int(np.count_nonzero(states[: self.start])),
            self.rewards.take(pairs, axis=1),
        )
        return Program(self.written.part(system), self.rho, start, rewards, self.floors)

    def chain(self, policy: Policy) -> "Program":
        """Return the program in which each state has one pair, which does what the policy does."""
        if self._chain is None or self._chain[0] is not policy:
            problem = self.written.part(policy.chain(self.written.system))
            rewards = np.array([policy.mean(each) for each in self.rewards])
            chain = Program(problem, self.rho, self.start, rewards, self.floors)
            self._chain = policy, chain
        return self._chain[1]

    def reached(self, policy: Policy) -> Flags:
        seeds = np.array([self.start], np.int32)
        chain, pairs = self.following(policy)
        found = small_closure(chain.written.process, pairs, seeds, len(pairs))
        assert found is not None
        return found

    def following(self, policy: Policy) -> tuple["Program", Integers]:
        """Return a program, and pairs in it that do the same: this one, if no lots are drawn."""
        if len(policy.drawn):
            return self.chain(policy), np.arange(len(policy.pairs))
        return self, policy.pairs

    def point(self, policy: Policy, accuracy: float = 0) -> Point:
        """With an `accuracy`, an iteration only cuts its residual by that. Raises OverflowError."""
        chain, pairs = self.following(policy)
        times, counts, is_split = chain._occupancy(pairs, self.times, accuracy)
        shares, earned = np.where(counts, times, 0), chain.rewards.take(pairs, axis=1)
        means, sizes = (earned * shares).sum(axis=1), np.einsum("jk,k", np.abs(earned), shares)
        if not np.isfinite(sizes).all():
            raise OverflowError
        self.times = times
        return Point(policy, means, sizes, times, counts, is_split)

    def values(self, policy: Policy, row: int) -> Layers:
        """Return the gain, and the bias or discounted value, of one of the rewards."""
        chain, pairs = self.following(policy)
        found = chain.layers(pairs, chain.rows[row], self.guesses.get(row))
        self.guesses[row] = found.value.sum(axis=0)
        return found

    def layers(
        self, pairs: Integers, paid: Problem, guess: Floats | None = None, accuracy: float = 0
    ) -> Layers:
        """Raises OverflowError."""
        record, expansion = self.written.record, self.expansion
        paid.load(expansion)
        if guess is not None:
            expansion.suggest(guess)
        expansion.accuracy = accuracy
        record.factor(expansion, pairs, 0)
        found = {-1: np.zeros((1, 1))}
        with record.phase("substitute"):
            while expansion.order < 0:
                coefficient = next_coefficient(expansion)
                found[coefficient.order] = true_layers(coefficient, 1)
        return Layers(found[-1], found[0])

    def visits(self, pairs: Integers, state: int) -> Layers:
        """Return the gain and value of earning 1 in a state.

        An iteration would seek every digit of the tiny values far away. So each state earns a
        little too, in a way that adds the same to all, and that is taken off again.
        """
        system, pad = self.problem.system, _PAD / self.unit
        pad *= bool(self.rho or system.process.stochastic)
        rewards = pad * system.P.leaks() if self.rho else np.full(system.n_pairs, pad)
        rewards[pairs[state]] += 1
        found = self.layers(pairs, self.problem.maximising(rewards))
        (found.value if self.rho else found.gain)[0] -= pad
        return found

    def solve(
        self,
        prices: Floats,
        pairs: Integers,
        guess: Floats | None = None,
        most: int | None = None,
    ) -> Found:
        """Find the best policy at these prices, from `pairs`. Raises OverflowError.

        The last policy may be a worse start than none, as where two closed classes tie.
        """
        found = self._search(prices, pairs, guess, most or _WARM_POLICIES, True)
        return self.solve_anew(prices) if found.at_limit and most is None else found

    def solve_anew(self, prices: Floats, most: int | None = None) -> Found:
        """Start as the free solver does. Raises OverflowError."""
        problem = self.written.maximising(weighted(prices, self.rewards))
        with problem.record.phase("start"):
            first = first_policy(problem, self.rho, False, most)
        guess = None if first.values is None else first.values * (1 + self.rho)
        return self._search(prices, first.pairs, guess, most, first.is_settled)

    def _search(
        self,
        prices: Floats,
        pairs: Integers,
        guess: Floats | None,
        most: int | None,
        is_settled: bool,
    ) -> Found:
        problem = self.priced(prices)
        problem.load(self.expansion)
        if guess is not None:
            self.expansion.suggest(guess)
        return PolicySearch(problem, Goal(-1, 0, most), self.expansion).run(pairs, is_settled)

    def greedy(
        self, prices: Floats, values: Floats, pairs: Integers, gaps: Floats | None = None
    ) -> Integers:
        """Return the best pairs for one step. Each gap that is 0 becomes its lead over the next."""
        problem, best = self.priced(prices), pairs.copy()
        gaps = np.zeros(len(pairs)) if gaps is None else gaps
        with problem.record.phase("look ahead"):
            best_step(problem.process, 1, values, best, gaps, problem.threads)
        return best

    def scores(self, pairs: Integers, values: Floats) -> Floats:
        """Return r + P v for these pairs, by reward."""
        system = self.problem.system
        used, rows = np.unique(system.pair_rows[pairs], return_inverse=True)
        moves = system.rows(used)
        scores: Floats = self.rewards[:, pairs] + np.array([(moves @ v)[rows] for v in values])
        return scores

    def advantages(self, moves: Integers, policy: Integers, values: Floats) -> Floats:
        scores = self.scores(np.append(moves, policy[self.states_of(moves)]), values)
        return scores[:, : len(moves)] - scores[:, len(moves) :]

    def states_of(self, pairs: Integers) -> Integers:
        return np.searchsorted(self.written.system.pair_starts, pairs, side="right") - 1

    def mean_of(self, layers: Layers) -> float:
        worth = layers.value if self.rho else layers.gain
        return self.unit * float(worth[:, min(self.start, worth.shape[1] - 1)].sum())

    def _occupancy(
        self, pairs: Integers, guess: Floats | None, accuracy: float
    ) -> tuple[Floats, Flags, bool]:
        if self.is_myopic:
            return 1.0 * (np.arange(len(pairs)) == self.start), np.ones(len(pairs), bool), False
        expansion, record, start = self.expansion, self.problem.record, np.zeros(len(pairs))
        start[self.start] = self.unit
        record.factor(expansion, pairs, 0)
        with record.phase("substitute"):
            chances, times = occupancy(expansion, start, guess, accuracy)
        if self.rho:
            return times, np.ones(len(pairs), bool), False
        members, starts, recurrent, _ = expansion.classes.arrays()
        times[members] *= np.repeat(np.where(recurrent, chances, 1), np.diff(starts))
        counts = expansion.classes.recurrent_states()
        stops = (times > 0) & (self.problem.system.P.leaks(pairs) > 0)
        return times, counts, bool(np.count_nonzero(chances) + stops.any() > 1)


def folded(layers: Layers) -> Floats:
    """Return one vector that ranks the states as their gains and then their values do."""
    gain, value = layers
    plain: Floats = value.sum(axis=0)
    return plain if gain.shape[1] == 1 else plain + GAIN_WEIGHT * gain.sum(axis=0)


def weighted(weights: Floats, rows: Floats) -> Floats:
    """Return weights @ rows without BLAS, which takes threads of its own."""
    total: Floats = np.einsum("j,jk", weights, rows)
    return total
