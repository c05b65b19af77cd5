"""What a policy loses against a better one, state by state."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dpmodel.errors import SolveError
from dpmodel.solver import Evaluation
from dpmodel.solver.problem import Problem
from dpmodel.solver.series import next_coefficient, within_range
from dpmodel.system import Floats, Offsets
from dpmodel_core.improvement import leads

_ROUNDING = 1e-11  # of the terms of a difference
_HUGE = 1e4  # times the largest reward: the rounding of such biases can hide a loss that matters
_LAST_ORDER = 3  # a choice that loses only later is worth no one's attention


@dataclass(frozen=True, eq=False)
class Regret:
    """State `s` loses `amounts[s]` at order `orders[s]`. An amount of 0 has no order."""

    orders: Offsets
    amounts: Floats


def regret(best: Evaluation, other: Evaluation) -> Regret:
    """Return the loss in value, where there is a value, and else the loss at each visit.

    Policies with different gains have biases that cannot be compared. Their choices can: weighted
    by the other policy's shares of time, the losses of order 0 add up to its loss of gain.
    """
    found = _per_visit(best, other._pairs) if best.value is None else _in_value(best, other)
    return Regret(found.orders, (-found.amounts if best.minimize else found.amounts) + 0.0)


def loss_from(best: Evaluation, other: Evaluation, state: int, last: int) -> tuple[int, float]:
    """Return the first order, up to `last`, at which a state's worth differs, and the loss there.

    A value has only the order 0.
    """
    sign = -1 if best.minimize else 1
    if best.value is not None and other.value is not None:
        return 0, sign * _difference(best.value[[state]], other.value[[state]]).item() + 0.0
    for order in range(-max(1, best.degree, other.degree), last + 1):
        worths = (policy.coefficient(order)[[state]] for policy in (best, other))
        if gap := _difference(*worths).item():
            return order, sign * gap
    return last, 0.0


def _difference(first: Floats, second: Floats) -> Floats:
    """Subtract, but give 0 for equal infinities and for mere rounding."""
    with np.errstate(invalid="ignore"):
        gap = first - second
        scale = np.minimum(np.abs(first), np.abs(second))
        return np.where((first == second) | (np.abs(gap) < _ROUNDING * scale), 0.0, gap)


def _in_value(best: Evaluation, other: Evaluation) -> Regret:
    assert best.value is not None and other.value is not None
    return Regret(np.zeros(len(best.value), np.int64), _difference(best.value, other.value))


def _per_visit(best: Evaluation, pairs: Offsets) -> Regret:
    """Find the first order n at which (r* - r) [n = 0] + (P* - P) v*^n is not zero."""
    system = best.mdp._system
    orders, amounts = np.zeros(len(pairs), np.int64), np.zeros(len(pairs))
    states = np.flatnonzero(pairs != best._pairs)
    for order in range(-max(1, best.degree), _last_order(best) + 1):
        if not len(states) or (values := _coefficient(best, order)) is None:
            break
        ours, theirs = best._pairs[states], pairs[states]
        change = system.rows(system.pair_rows[ours]) - system.rows(system.pair_rows[theirs])
        gap, scale = change @ values, abs(change) @ np.abs(values)
        if order == 0:
            gap += system.rewards[ours] - system.rewards[theirs]
            scale += np.abs(system.rewards[ours])
        gap[np.abs(gap) <= _ROUNDING * scale] = 0
        hidden = (gap == 0) & (scale > _HUGE * np.abs(system.rewards).max())
        if order == 0 and hidden.any():
            with suppress(SolveError):  # a proved solution may lie beyond a double's range
                gap[hidden] = _close_gaps(best, states[hidden], theirs[hidden])
        told = gap != 0
        orders[states[told]], amounts[states[told]] = order, gap[told]
        states = states[~told]
    return Regret(orders, amounts)


def _close_gaps(best: Evaluation, states: Offsets, pairs: Offsets) -> Floats:
    """Find gaps of order 0 as the solver does, which holds huge, close biases as differences."""
    expansion = Problem.of(best.mdp).new_expansion()
    with within_range():
        expansion.set_policy(best._pairs)
        while (bias := next_coefficient(expansion)).order < 0:
            pass
    positions = pairs - best.mdp._system.pair_starts[states]
    cases = zip(states.tolist(), best._pairs[states].tolist(), positions.tolist(), strict=True)
    stored = np.array([leads(expansion, state, own)[position] for state, own, position in cases])
    gaps: Floats = -np.ldexp(stored, bias.exponent)
    return gaps


def _coefficient(best: Evaluation, order: int) -> Floats | None:
    """The later orders may pass a double's range, and the comparison stands without them."""
    try:
        return best.coefficient(order)
    except SolveError:
        if order <= 0:
            raise
        return None


def _last_order(best: Evaluation) -> int:
    """A policy that is optimal through order n wins every choice through order n + 1."""
    objective = best._objective
    optimal = {"average": -1, "bias": 0}.get(objective.criterion, objective.order)
    return _LAST_ORDER if optimal is None else min(optimal + 1, _LAST_ORDER)
