"""A policy's Laurent series, whose orders are computed when they are first wanted."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from dpmodel.errors import SolveError
from dpmodel.mdp import MDP
from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.problem import Problem
from dpmodel_core.evaluate.coefficient import Coefficient
from dpmodel_core.evaluate.expansion import Expansion
from dpmodel_core.evaluate.layers import layers

_BEYOND_RANGE = (
    "the values are beyond the range of a double, 1e308: the rewards are huge, or some states "
    "take longer than that to leave or to reach. Try smaller units or a smaller model, a discount "
    "or a horizon, or exact arithmetic (--exact)"
)


class Series(Protocol):
    """The coefficients of one policy's present value, as doubles."""

    @property
    def degree(self) -> int: ...

    def floats(self, order: int) -> Floats: ...


@contextmanager
def within_range() -> Iterator[None]:
    """Tell the user what an overflow in the kernels means."""
    try:
        yield
    except OverflowError:
        raise SolveError(_BEYOND_RANGE) from None


def next_coefficient(expansion: Expansion) -> Coefficient:
    """Advance by one order, or raise OverflowError."""
    coefficient = expansion.advance()
    if expansion.shortened or not np.isfinite(coefficient.largest):
        raise OverflowError
    return coefficient


def unscaled(coefficient: Coefficient, factor: float) -> Floats:
    """Return a coefficient's true values times `factor`, or raise OverflowError."""
    math.ldexp(coefficient.largest * factor, coefficient.exponent)  # raises beyond the range
    if abs(coefficient.exponent) < 500:
        values = coefficient.stored() * math.ldexp(factor, coefficient.exponent)
    else:
        values = np.ldexp(coefficient.stored() * factor, coefficient.exponent)
    values += 0.0  # no negative zeros
    return values


def true_layers(coefficient: Coefficient, sign: float) -> Floats:
    """Return rows that add up to the true values times `sign`. A product is faster than ldexp."""
    found = layers(coefficient)
    with np.errstate(over="ignore"):
        if abs(coefficient.exponent) < 500:
            return np.multiply(found, math.ldexp(sign, coefficient.exponent), out=found)
        return np.ldexp(sign * found, coefficient.exponent)


class EvmSeries:
    """The series by the compiled pass. It holds no factors until a new order is wanted."""

    def __init__(
        self, mdp: MDP, pairs: Integers, threads: int | None, known: dict[int, Floats]
    ) -> None:
        """`known` is empty, or has consecutive orders from the policy's lowest."""
        self._mdp, self._pairs, self._threads, self._known = mdp, pairs, threads, known
        self._expansion: Expansion | None = None
        self._lock = threading.Lock()

    @property
    def degree(self) -> int:
        if not self._known:
            self.floats(-1)
        return -min(self._known)

    def floats(self, order: int) -> Floats:
        with self._lock, within_range():
            if not self._known or order > max(self._known):
                self._extend(order)
        return self._known[order] if order in self._known else np.zeros(len(self._pairs))

    def _extend(self, order: int) -> None:
        expansion, self._expansion = self._expansion, None  # a failure leaves it unusable
        if expansion is None:
            expansion = Problem.of(self._mdp, threads=self._threads).new_expansion()
            expansion.set_policy(self._pairs)
        while expansion.order < max(order, -expansion.degree):
            coefficient = next_coefficient(expansion)
            if coefficient.order not in self._known:
                self._known[coefficient.order] = unscaled(coefficient, 1)
        self._expansion = expansion

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._mdp, self._pairs, self._threads, self._known)


def total_reward(series: Series) -> Floats:
    return total_of({order: series.floats(order) for order in range(-series.degree, 1)})


def total_of(coefficients: dict[int, Floats]) -> Floats:
    """Return the bias where all lower coefficients are 0, else the infinity of the first one."""
    total = coefficients[0].copy()
    for order in range(-1, min(coefficients) - 1, -1):
        lower = coefficients[order]
        total[lower > 0], total[lower < 0] = np.inf, -np.inf
    return total
