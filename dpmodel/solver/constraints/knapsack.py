"""Newton's step for the prices. It only chooses policies to try, so it may be rough.

If pair k replaces the policy's in state s, the means move by about x(s) A(k), where x is the share
of the time and A are the advantages in each reward. With x held fixed, the best such moves are a
knapsack with a choice in each state. Its dual gives the next prices. The policies found so far are
among its choices, and so keep a step from going where they have shown it to be wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.constraints.estimates import Estimate
from dpmodel.solver.constraints.limits import CLOSED
from dpmodel.solver.constraints.master import Master, Mixture
from dpmodel.solver.constraints.program import GAIN_WEIGHT, Point, Program, weighted

_STATES, _ENTRIES = 3000, 400_000  # the most in the knapsack
_TIE = 1e-12  # of the mean advantage
_GROWTH, _MOST_GROWTHS = 4.0, 8  # of a price in one step; more only while nothing would change
_ROUNDS = 30  # of cutting planes, for each constraint
_SPARE = 2  # moves that a last step may have, beyond one for each constraint. Its others
_MINOR_GAIN = 1e-9  # gain this share of the means' size at most,
_MINOR_EFFECT = 0.05  # and do this share of what a lot can do to the means


class Choice(NamedTuple):
    """A policy in a mixture."""

    pairs: Integers
    flows: Floats  # by state: its share of the time, times its weight
    change: Floats | None  # that the knapsack expects of the means; None if it was tried before


@dataclass(frozen=True, eq=False)
class Step:
    prices: Floats
    length: float  # the change in the prices, as a share of them
    is_capped: bool  # some price would have risen further
    states: Integers  # those in the knapsack
    choices: list[Choice]  # the best mixture, the heaviest first
    moves: Integers | None = None  # the pairs that matter in it, if they are few
    ranked: Integers | None = None  # those, and then its others, the greatest first

    @property
    def new_choices(self) -> list[Choice]:
        return [each for each in self.choices if each.change is not None]

    def beyond(self, known: Integers) -> Integers:
        """Return the moves that are not known, or if there are none the next greatest."""
        assert self.moves is not None and self.ranked is not None
        new = np.setdiff1d(self.moves, known)
        return new if len(new) else self.ranked[~np.isin(self.ranked, known)][:_SPARE]


def newton_step(
    program: Program, now: Estimate, past: Sequence[tuple[Point, float]], trust: float
) -> Step | None:
    """Return None if no price would change anything. Each past point comes with its doubt.

    Moves along one path do not add up. `trust` is the share of their sum that is expected.
    """
    states, weights = _sample(program, now)
    if not (len(states) and np.isfinite(now.values).all() and np.isfinite(weights).all()):
        return None
    knapsack, scale = _Knapsack(program, now, states, trust * weights), program.scale(now.point)
    scale[scale == 0] = 1
    origin, first = np.append(now.point.means[0], program.floors[1:]), np.eye(len(scale))[0]
    tried = [point.means - (doubt + now.doubt) * first for point, doubt in past]
    least = np.maximum(now.prices, now.prices @ scale / scale / 8)[1:]
    for growth in _GROWTH ** np.arange(1, _MOST_GROWTHS):
        master = Master(scale[1:])
        for means in *tried, now.point.means:
            master.add(means - origin)
        master.cap(growth * least)
        before = master.solve().worth
        best, found = knapsack.solve(master, now.point.means - origin)
        is_capped = bool((best.prices[1:] >= growth * least).any())
        gains = float(best.worth - before) > CLOSED / 2 * (best.prices @ scale)
        if gains or min(best.weights) < len(past) or not is_capped:
            break
    else:
        return None
    points, choices = [*(point for point, _ in past), now.point], []
    for k, weight in sorted(best.weights.items(), key=lambda part: -part[1]):
        if k in found:
            choices.append(knapsack.choice(found[k], weight))
        elif k < len(points):
            choices.append(Choice(points[k].policy.pairs, weight * points[k].shares, None))
    length = float(np.abs(best.prices - now.prices) @ scale / (now.prices @ scale))
    step = Step(best.prices, length, is_capped, states, choices)
    return step if is_capped else _with_few_moves(program, now, step, scale)


def _with_few_moves(program: Program, now: Estimate, step: Step, scale: Floats) -> Step:
    """Name the pairs that do most to the means, if all the mixture's others are minor."""
    moved = [(each.pairs != now.pairs) & (each.flows > 0) for each in step.choices]
    if any(np.count_nonzero(states) > _STATES for states in moved):
        return step
    taken = [(each.pairs[at], each.flows[at]) for each, at in zip(step.choices, moved, strict=True)]
    pairs, flows = map(np.concatenate, zip(*taken, strict=True))
    moves, places = np.unique(pairs, return_inverse=True)
    effects = program.advantages(moves, now.pairs, now.values) * np.bincount(places, flows)
    prices, size = step.prices, step.prices @ scale
    sizes = (prices + _TIE * size / scale) @ np.abs(effects)
    order, lots = np.argsort(-sizes, kind="stable"), np.count_nonzero(prices[1:])
    for count in range(lots, len(prices) + _SPARE):
        rest = order[count:]
        is_minor = np.abs(prices @ effects[:, rest]).sum() <= _MINOR_GAIN * size
        if is_minor and lots and len(rest):
            is_minor = sizes[rest].sum() <= _MINOR_EFFECT * sizes[order[lots - 1]]
        if is_minor:
            return replace(step, moves=moves[order[:count]], ranked=moves[order])
    return step


def _sample(program: Program, now: Estimate) -> tuple[Integers, Floats]:
    """Choose states, and weights that stand for all the times.

    A state's chance falls with the advantage of its best pair over the next. So a step of any
    length meets about equally many of them, and the shortest steps meet every state that changes.
    """
    system, point = program.written.system, now.point
    times = np.where(point.counts, point.times, point.times * point.is_split / GAIN_WEIGHT)
    room = int(
        np.clip(_ENTRIES * len(times) / (system.n_pairs + len(system.targets)), 100, _STATES)
    )
    is_open = (times > 0) & (np.diff(system.pair_starts) > 1)
    states = np.flatnonzero(is_open)
    if len(states) <= room:
        return states, times[states]
    gaps = np.where(is_open, 0.0, 1.0)
    program.greedy(now.prices, weighted(now.prices, now.values), now.pairs, gaps)
    gaps = gaps[states]
    typical = gaps.mean() or 1.0
    ties = gaps <= _TIE * typical  # if many, they are actions with the same effect
    gaps[ties] = typical * (1 if 4 * np.count_nonzero(ties) > room else _TIE)
    chances = np.maximum(times[states] / gaps / (times[states] / gaps).max(), 1e-30)
    while not room / 2 < (total := chances.sum()) <= room and np.isfinite(total):
        chances = np.minimum(chances * (0.9 * room / total), 1)
    taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return states[taken], times[states[taken]] / chances[taken]


class _Knapsack:
    """A selection is the places, among the pairs of its states, of one pair for each."""

    def __init__(self, program: Program, now: Estimate, states: Integers, weights: Floats) -> None:
        system = program.problem.system
        self._own, self._states, self._weights = now.pairs, states, weights
        self._pairs, self._counts = system.pairs_of(states), np.diff(system.pair_starts)[states]
        scores, own = program.scores(self._pairs, now.values), now.pairs[states]
        scores -= np.repeat(scores[:, np.searchsorted(self._pairs, own)], self._counts, axis=1)
        self._effects = np.ascontiguousarray(scores * np.repeat(weights, self._counts))

    def solve(self, master: Master, surplus: Floats) -> tuple[Mixture, dict[int, Integers]]:
        """Add selections to the master's points. Return the best mixture, and them by number."""
        selections, seen, mixture = {}, set(), master.solve()
        for _ in range(_ROUNDS * (len(surplus) - 1)):
            selection = self._best_at(mixture.prices)
            point = self._change(selection) + surplus
            if point.tobytes() in seen:
                break
            seen.add(point.tobytes())
            selections[master.add(point)] = selection
            mixture = master.solve()
        return mixture, selections

    def choice(self, selection: Integers, weight: float) -> Choice:
        pairs, flows = self._own.copy(), np.zeros(len(self._own))
        pairs[self._states], flows[self._states] = self._pairs[selection], weight * self._weights
        return Choice(pairs, flows, self._change(selection))

    def _change(self, selection: Integers) -> Floats:
        change: Floats = self._effects.take(selection, axis=1).sum(axis=1)
        return change

    def _best_at(self, prices: Floats) -> Integers:
        scores, starts = weighted(prices, self._effects), np.cumsum(self._counts) - self._counts
        tops = np.repeat(np.maximum.reduceat(scores, starts), self._counts)
        best = np.flatnonzero(scores == tops)
        firsts: Integers = best[np.searchsorted(best, starts)]
        return firsts
