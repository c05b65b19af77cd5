"""What the analysis needs from the kernels: where a policy ends up, and why it acts so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import NDArray

from dpmodel.errors import SolveError
from dpmodel.solver.evaluation import interest_rate
from dpmodel.solver.examination import PROBE_ORDER, PROBE_RATES
from dpmodel.solver.horizon import schedule_value, terminal_values
from dpmodel.solver.improvement import DEFAULT_MAX_ORDER
from dpmodel.solver.problem import Problem
from dpmodel.solver.results import Evaluation
from dpmodel.solver.series import next_coefficient, within_range
from dpmodel.system import Floats, Indices, Offsets
from dpmodel_core.improvement import leads
from dpmodel_core.occupancy import occupancy

_EQUAL = 1e-13  # over a horizon, actions this close in relative worth tie


@dataclass(frozen=True)
class ClosedClass:
    """The numbers of a recurrent class's states, the chance of ending in it, and its gain."""

    states: Indices
    chance: float
    gain: float


class ClosedClasses(Sequence[ClosedClass]):
    """The recurrent classes, likeliest first. There may be millions, so each is made on demand."""

    def __init__(
        self, members: Indices, starts: Indices, chances: Floats, ranking: Offsets, gain: Floats
    ) -> None:
        self._members, self._starts, self._chances = members, starts, chances
        self._ranking, self._gain = ranking, gain

    def __len__(self) -> int:
        return len(self._ranking)

    @overload
    def __getitem__(self, rank: int) -> ClosedClass: ...
    @overload
    def __getitem__(self, rank: slice) -> tuple[ClosedClass, ...]: ...
    def __getitem__(self, rank: int | slice) -> ClosedClass | tuple[ClosedClass, ...]:
        if isinstance(rank, slice):
            return tuple(self[each] for each in range(len(self))[rank])
        c = self._ranking[rank]
        states = self._members[self._starts[c] : self._starts[c + 1]]
        return ClosedClass(states, float(self._chances[c]), float(self._gain[states[0]]))

    def __repr__(self) -> str:
        return f"<closed classes: {len(self):,}>"


@dataclass(frozen=True)
class LongRun:
    distribution: Floats  # the Cesaro limit from the start; it sums to less than 1 if paths stop
    classes: ClosedClasses
    weights: Floats  # each recurrent state's share of its own class


@dataclass(frozen=True)
class Loss:
    """A pair differs from the policy's first at `order`, or never; it is worse if `amount` > 0."""

    pair: int
    order: int | None
    amount: float


def long_run(evaluation: Evaluation, start: int) -> LongRun:
    if evaluation.degree > 1:
        raise SolveError("under this policy the population grows for ever: it has no long run")
    expansion = Problem.of(evaluation.mdp).new_expansion()
    with within_range():
        expansion.set_policy(evaluation._pairs)
        chances, weights = occupancy(expansion, start)
    members, starts, recurrent, _ = expansion.classes.arrays()
    closed = np.flatnonzero(recurrent)
    ranking = closed[np.lexsort((members[starts[closed]], -chances[closed]))]
    distribution = weights.copy()
    distribution[members] *= np.repeat(chances, np.diff(starts))
    classes = ClosedClasses(members, starts, chances, ranking, evaluation.gain)
    return LongRun(distribution, classes, weights)


def action_losses(evaluation: Evaluation, state: int) -> list[Loss]:
    """Return every action of a state, best first; the policy's own leads those that tie with it."""
    first, end = evaluation.mdp._system.pair_starts[state : state + 2].tolist()
    losses = {pair: Loss(pair, None, 0.0) for pair in range(first, end)}
    horizon = evaluation._objective.criterion == "horizon"
    with within_range():
        for order, amounts in (_horizon_leads if horizon else _leads)(evaluation, state):
            for pair in (first + np.flatnonzero(amounts)).tolist():
                if losses[pair].order is None:
                    losses[pair] = Loss(pair, order, -float(amounts[pair - first]))
    own = int(evaluation._pairs[state])
    return sorted(losses.values(), key=lambda loss: (*_rank(loss), loss.pair != own))


def _rank(loss: Loss) -> tuple[int, int, float]:
    """A lower order outweighs any amount at a higher one."""
    side = int(np.sign(loss.amount))
    return side, -side * (loss.order or 0), loss.amount


def _leads(evaluation: Evaluation, state: int) -> Iterator[tuple[int, Floats]]:
    """Yield the pairs' leads over the policy's, order by order, while a tie might yet break."""
    problem = Problem.of(evaluation.mdp, evaluation.minimize)
    pairs, own = evaluation._pairs, int(evaluation._pairs[state])
    expansion, rho = problem.new_expansion(), interest_rate(evaluation._objective)
    expansion.set_policy(pairs, rho)
    tied = np.ones(np.diff(problem.mdp._system.pair_starts[state : state + 2]).item(), bool)
    while expansion.order < (0 if rho > 0 else DEFAULT_MAX_ORDER):
        coefficient = next_coefficient(expansion)
        amounts = leads(expansion, state, own) * tied
        with np.errstate(over="ignore"):
            true_amounts = np.ldexp(amounts, coefficient.exponent)
        yield coefficient.order, true_amounts
        tied &= amounts == 0
        if coefficient.order == PROBE_ORDER:
            tied &= _ever_differ(problem, pairs, state)
        if tied.sum() <= (coefficient.order < PROBE_ORDER):
            return


def _ever_differ(problem: Problem, pairs: Offsets, state: int) -> NDArray[np.bool_]:
    expansion, differ = problem.new_expansion(), []
    for rho in PROBE_RATES:
        expansion.set_policy(pairs, rho)
        next_coefficient(expansion)
        differ.append(leads(expansion, state, int(pairs[state])) != 0)
    return np.asarray(np.any(differ, axis=0))


def _horizon_leads(evaluation: Evaluation, state: int) -> Iterator[tuple[int, Floats]]:
    mdp, objective, schedule = evaluation.mdp, evaluation._objective, evaluation._schedule
    later = terminal_values(mdp)
    if (periods := (objective.horizon or 1) - 1) > 0:
        rest = schedule[1:] if schedule.ndim == 2 else schedule
        later = schedule_value(mdp, replace(objective, horizon=periods), rest)
    system, discount = mdp._system, 1.0 if objective.discount is None else objective.discount
    first, end = system.pair_starts[state : state + 2]
    worth = system.rewards[first:end] + discount * (
        system.rows(system.pair_rows[first:end]) @ later
    )
    amounts = (worth - worth[evaluation._pairs[state] - first]) * (-1 if objective.minimize else 1)
    yield 0, np.where(np.abs(amounts) > _EQUAL * np.abs(worth), amounts, 0.0)
