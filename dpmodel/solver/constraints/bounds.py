"""Bounds from the start for one reward, where the program's numbers are themselves rounded.

By the matrix-tree theorem, a relative error e in k rows changes each chance of absorption, and
each share of the time, by a factor of at most ((1 + e) / (1 - e))^k.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dpmodel.mdp.system import Flags, Floats, Integers
from dpmodel.solver.certify import checker
from dpmodel.solver.certify.proving import Prover
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.program import Program
from dpmodel.solver.search.evaluator import Layers
from dpmodel.solver.tolerances import PADDING
from dpmodel_core.model.products import variation

EPSILON = 2.0**-52
UNDERFLOW = 1e-290  # a smaller product may lose more than its share
_NARROW = 2e-10


def worth_of(program: Program, layers: Layers) -> Floats:
    worth: Floats = (layers.value if program.rho else layers.gain).sum(axis=0)
    return worth + np.zeros(program.written.system.n_states)


def bounds_from_start(
    program: Program, rewards: Floats, pairs: Integers, layers: Layers, rounding: float, size: float
) -> tuple[float, float]:
    """Bound the optimum, if each weight and reward may be off by the share `rounding`.

    The bounds should be narrow beside `size`, however large the values of other states are.
    """
    problem, scaled = program.written.maximising(rewards), _unscaled(program, layers)
    expansion = problem.new_expansion() if program.rho else program.expansion
    prover = Prover(problem, expansion, program.rho, is_total=False, enough=_NARROW * size / 8)
    proved = prover.prove(pairs, scaled, worth_of(program, layers))
    low, high = float(proved.low[program.start]), float(proved.high[program.start])
    if rounding:
        share, amounts = 5 * (len(pairs) + 1) * rounding, rewards / program.unit
        low -= share * _size(amounts, low, low)
        high += share * _size(amounts, high, high)
    if not (rounding or (program.rho and high - low > _NARROW * size)):
        return low, high
    sides = [_Residuals(program, way, rewards, scaled, rounding) for way in (-1, 1)]
    sides = sides if len(rewards) == len(pairs) else sides[1:]
    bounds = {-1: -low, 1: high}
    for side in sides:
        bounds[side.way] = min(bounds[side.way], side.bound())
    for side in sides if program.rho and bounds[1] + bounds[-1] > _NARROW * size else ():
        with suppress(OverflowError):
            bounds[side.way] = min(bounds[side.way], side.corrected(pairs).bound())
    return -bounds[-1], bounds[1]


def mixing_error(
    program: Program,
    policy: Policy,
    row: int,
    reached: Flags,
    bounds: tuple[float, float],
    rounding: float,
) -> float:
    """Bound what the rounding of the mixed rows and rewards does to a worth within the bounds."""
    amounts = program.rewards[row, np.append(policy.pairs[reached], policy.drawn)] / program.unit
    if not (len(policy.drawn) and amounts.any()):
        return 0.0
    P = program.written.system.P
    entries = np.append(P.matrix(policy.drawn).data, P.leaks(policy.drawn))
    if entries[entries > 0].min() * policy.chances.min() < UNDERFLOW:
        return math.inf
    return 16 * max(EPSILON, rounding) * len(policy.drawn) * _size(amounts, *bounds) + UNDERFLOW


def _size(amounts: Floats, low: float, high: float) -> float:
    """The worth of |r| is that of r and twice that of its negative part, or the other way round."""
    if math.isinf(low) or math.isinf(high):
        return math.inf
    return abs(float(min(high + 2 * max(-amounts.min(), 0), 2 * max(amounts.max(), 0) - low)))


def _unscaled(program: Program, layers: Layers) -> Layers:
    """The checker's values are over 1 + rho. A plain product would round away their differences."""
    rho, v = program.rho, layers.value
    if not rho:
        return layers
    return Layers(layers.gain, v / (1 + rho) if rho > 1 else np.vstack([v, -program.unit * v]))


@dataclass(frozen=True)
class _Residuals:
    """Bounds `way` times the rewards from above, with what rounding may add to each residual.

    That does not grow with the number of states, but it takes one gain for all of them.
    """

    program: Program
    way: int
    rewards: Floats
    layers: Layers
    rounding: float

    def bound(self) -> float:
        rho, value = self.program.rho, self._value
        if not np.isfinite(self._raised).all():
            return math.inf
        if rho:
            most = (1 + rho) * checker.discounted_bound(self._side, rho, value, 0)[
                self.program.start
            ]
        else:
            gain = (self.way * self.layers.gain).sum(axis=0).max(keepdims=True)
            most = checker.gain_bound(self._side, gain[np.newaxis], value, 0)[0]
        return float(most + (PADDING + self.rounding) * abs(most))

    def corrected(self, pairs: Integers) -> Self:
        """Add the discounted sum of the policy's residuals, in which far states count little."""
        if not np.isfinite(self._raised).all():
            raise OverflowError
        residuals = 2 * np.abs(self._side.excess(self._value, self.program.rho, slack=-1))
        more = self.program.layers(
            pairs, self.program.problem.maximising(np.nan_to_num(residuals))
        ).value
        value = np.vstack([self.way * self._value, self.way * self._side.spread(more)])
        return replace(self, layers=Layers(self.layers.gain, value))

    @cached_property
    def _value(self) -> Floats:
        return checker.Side(self.program.written.process, 1).spread(self.way * self.layers.value)

    @cached_property
    def _raised(self) -> Floats:
        """The interest rate is always rounded."""
        process, rho = self.program.written.process, self.program.rho
        terms = np.repeat(rho * np.abs(self._value).sum(axis=0), np.diff(process.pair_starts))
        terms = terms + np.abs(self.rewards)
        if self.rounding:
            terms = sum((variation(process, layer) for layer in self._value), terms)
        return self.way * self.rewards + (2 * self.rounding + 4 * EPSILON) * terms

    @cached_property
    def _side(self) -> checker.Side:
        problem = self.program.written
        return checker.Side(problem.process.with_rewards(self._raised), 1, problem.threads)
