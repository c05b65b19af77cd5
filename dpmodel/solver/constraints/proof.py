"""Bounds on the constrained optimum from the start, which are true in spite of rounding.

From above, by weak duality: at any prices y >= 0, no policy that meets the floors f earns more
than the optimum of the rewards r + y c, less y f. From below: the optimum is at least what any
mixture earns that is proved to meet the floors. Rounding leaves that open for a policy at a floor,
so it is mixed with a trace of others, which have room to spare.

All bounds are on gains or discounted values, of the rewards that are maximised.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dpmodel.mdp.system import Flags, Floats
from dpmodel.solver.constraints.bounds import (
    EPSILON,
    UNDERFLOW,
    bounds_from_start,
    mixing_error,
    worth_of,
)
from dpmodel.solver.constraints.limits import DEAREST
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.master import Master
from dpmodel.solver.constraints.pool import Parts
from dpmodel.solver.constraints.pricing import Optimum
from dpmodel.solver.constraints.program import Point, Program, weighted
from dpmodel.solver.constraints.stationary import blend
from dpmodel.solver.search.evaluator import Layers
from dpmodel.solver.structure import policy_classes
from dpmodel.solver.tolerances import PROVED, ZERO_GAIN

_FEW_REACHED = 0.5  # a share of the states
_SPARED = 1e8  # a mean with room to spare is proved only as if it were so many times that
_ROOM = 16  # to spare, in what a proof leaves open,
_LEAST_ROOMS = 1e-8, 1e-11  # and in the size of the mean; the second if the first cannot be had


@dataclass(frozen=True, eq=False)
class Proof:
    """The optimum and the policy's own worth lie between `low` and `high`.

    If no policy is proved to meet the floors, `low` is infinite. `width` is then of the policy's
    own worth, if that is proved to come within rounding of them.
    """

    worth: Floats  # the policy's, by state
    low: float
    high: float
    width: float
    allowed: float  # the widest that counts as a proof of optimality


@dataclass(frozen=True, eq=False)
class _Checked:
    """What is proved of a policy's worth from the start."""

    high: float
    lows: Floats  # the first on its worth; the others on those of the other rewards
    surplus: Floats  # the same, less the floors


# Gives a good mixture that meets floors near those of the optimum, or nothing.
Meeting = Callable[[Floats], Parts]


def prove(
    program: Program, optimum: Optimum, point: Point, meeting: Meeting, rounding: float
) -> Proof:
    """Each of the program's numbers may be off by the share `rounding`."""
    worth = worth_of(program, point.values[0] if point.values else program.values(point.policy, 0))
    own = _check(program, point.policy, point.values, rounding)
    claimed, size = worth[program.start], float(optimum.prices @ point.sizes) / program.unit
    most = _dual_bound(program, optimum, rounding, size)
    high, least = max(most, own.high, claimed), min(own.lows[0], claimed)
    own_size = max(np.abs(worth).max(), point.sizes[0] / program.unit)
    allowed = PROVED * (float(np.clip(size, own_size, DEAREST * own_size)) or size)
    earned = np.abs(program.rewards[0, point.policy.pairs]).max()
    allowed = allowed or 4 * ZERO_GAIN * earned
    others = (_check(program, *each, rounding) for each in _roomy(program, meeting, point, own))
    low = min(_primal_bound(own, others, high - allowed), least)
    is_near = (own.surplus * program.unit >= -PROVED * program.scale(point))[1:].all()
    width = high - (least if math.isinf(low) and is_near else low)
    return Proof(worth, low, high, width, allowed)


def _dual_bound(program: Program, optimum: Optimum, rounding: float, size: float) -> float:
    prices, found = optimum.prices, optimum.priced
    rewards = weighted(prices, program.rewards)
    if prices[1:].any():  # round up
        share = (len(prices) + 3) * EPSILON + rounding
        for price, amounts in zip(prices, program.rewards, strict=True):
            if price:
                rewards += np.maximum(share * price * np.abs(amounts), UNDERFLOW) * (amounts != 0)
    most = bounds_from_start(program, rewards, found.pairs, found.layers, rounding, size)[1]
    if math.isfinite(most):
        paid = sum(Fraction(y) * _floor(program, row) for row, y in enumerate(prices))
        most = -_rounded_down(paid - Fraction(most))
    return most


def _primal_bound(checked: _Checked, others: Iterator[_Checked], enough: float) -> float:
    master, low = Master(np.ones(len(checked.lows) - 1)), -math.inf
    with suppress(OverflowError, StopIteration):
        while low < enough:
            if np.isfinite(checked.surplus).all():
                master.add(checked.surplus)
                if (mixture := master.solve()).is_feasible:
                    low = _rounded_down(mixture.worth)
            if low < enough:
                checked = next(others)
    return low


def _roomy(
    program: Program, meeting: Meeting, point: Point, own: _Checked
) -> Iterator[tuple[Policy, tuple[Layers, ...]]]:
    """Yield the best policy for floors that are a little higher, and then its parts."""
    doubt = np.abs(point.means - own.lows * program.unit)
    for least_room in _LEAST_ROOMS if np.isfinite(doubt).all() else ():
        room = np.maximum(_ROOM * doubt, least_room * program.scale(point))
        floors = np.append(0, (program.floors + room * (own.surplus != 0))[1:])
        if parts := meeting(floors):
            if len(parts) > 1:
                yield blend(parts, point.policy.pairs, is_whole=True), ()
            yield from ((each.policy, each.values) for _, each in parts)
            return


def _check(
    program: Program, policy: Policy, known: tuple[Layers, ...], rounding: float
) -> _Checked:
    """Only the states that the policy reaches count. If they are few, only those are solved."""
    chain, n_rows = program.chain(policy), len(program.floors)
    solver, own, reached = program, policy, program.reached(policy)
    if reached.mean() < _FEW_REACHED:
        solver = chain = chain.on(reached)
        own = Policy(np.arange(np.count_nonzero(reached)))
        known = tuple(_within(each, reached) for each in known)
        chain.guesses = {row: guess[reached] for row, guess in program.guesses.items()}
    pairs, lows, surplus = np.arange(len(own.pairs)), np.empty(n_rows), np.empty(n_rows)
    for row in reversed(range(n_rows)):
        layers = known[row] if known else solver.values(own, row)
        mean, floor = chain.mean_of(layers), program.floors[row]
        size = max(abs(mean) + abs(floor), _SPARED * (mean - floor) * (row > 0)) / program.unit
        low, high = bounds_from_start(chain, chain.rewards[row], pairs, layers, rounding, size)
        error = mixing_error(program, policy, row, reached, (low, high), rounding)
        lows[row] = surplus[row] = low - error
        if math.isfinite(lows[row]):
            surplus[row] = _rounded_down(Fraction(lows[row]) - _floor(program, row))
        if row and surplus[row] < 0 and _never_falls_short(program, policy, row, reached, rounding):
            surplus[row] = 0
    return _Checked(float(high + error), lows, surplus)


def _within(layers: Layers, states: Flags) -> Layers:
    return Layers(*(x.compress(states, axis=1) if x.shape[1] > 1 else x for x in layers))


def _never_falls_short(
    program: Program, policy: Policy, row: int, reached: Flags, rounding: float
) -> bool:
    """Tell whether every pair that counts meets a floor by itself, as for a risk of at most 0."""
    system, floor = program.chain(policy).written.system, program.floors[row]
    n, is_short = system.n_states, program.rewards[row] < floor + 2 * rounding * abs(floor)
    short = is_short[policy.pairs]
    short[policy.states[is_short[policy.drawn]]] = True
    if program.is_myopic:
        return not short[program.start]
    if short.all() or (program.rho and short[program.start]):
        return False
    if not program.rho:
        classes = policy_classes(system, np.arange(n))
        short[classes.order] &= np.repeat(classes.recurrent, np.diff(classes.starts))
    short |= (system.P.leaks() > 0) & (floor > 0)
    return not short[reached].any()


def _floor(program: Program, row: int) -> Fraction:
    rho = Fraction(program.rho)
    return Fraction(program.floors[row]) * ((1 + rho) / rho if rho else 1)


def _rounded_down(number: Fraction) -> float:
    near = float(number)
    return near if near <= number else math.nextafter(near, -math.inf)
