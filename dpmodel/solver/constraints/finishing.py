"""From near the optimum to the optimum: the best policy nearby, until no other beats it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.constraints.bounds import worth_of
from dpmodel.solver.constraints.estimates import Estimate
from dpmodel.solver.constraints.lead import Lead
from dpmodel.solver.constraints.limits import CLOSED, NEAR_TIE, SLIGHT
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.neighbourhood import Neighbourhood, combined
from dpmodel.solver.constraints.newton import Aim, Newton
from dpmodel.solver.constraints.pool import Parts
from dpmodel.solver.constraints.pricing import Optimum
from dpmodel.solver.constraints.program import Point, Program, folded
from dpmodel.solver.search.policy_iteration import Found

_TRIES = 8


@dataclass(frozen=True, eq=False)
class Finish:
    """An optimum that is one policy, with no more lots than constraints that bind."""

    program: Program
    near: Neighbourhood
    point: Point
    prices: Floats
    priced: Found

    @property
    def optimum(self) -> Optimum:
        return Optimum([(1.0, self.point)], self.prices, self.priced, self.priced.at_limit)

    def meeting(self, floors: Floats) -> Parts:
        policy, prices = self.near.best(floors)
        return [(1.0, self.near.point(policy))] if prices[0] else []

    def everywhere(self, worth: Floats) -> tuple[Point, Floats]:
        """Take the priced optimum in the states that are never reached, with its worth there."""
        program, policy = self.program, self.point.policy
        reached = program.reached(policy)
        pairs = np.where(reached, policy.pairs, self.priced.pairs)
        if np.array_equal(pairs, policy.pairs) and reached[policy.states].all():
            return self.point, worth
        policy = replace(policy.with_lots(reached[policy.states]), pairs=pairs)
        program.guesses[0] = self.point.values[0].value.sum(axis=0)
        elsewhere = worth_of(program, program.values(policy, 0))
        return replace(self.point, policy=policy, values=()), np.where(reached, worth, elsewhere)


def finish(lead: Lead) -> Finish | None:
    """Return None if the search came to no policy that a few lots make optimal."""
    if lead.search is not None:
        with suppress(OverflowError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            return _finish(lead.program, lead.search)
    return None


def _finish(program: Program, search: Newton) -> Finish | None:
    """While the moves fall short, ask for more from the nearest policy that draws no lots."""
    near, corner = None, None
    for _ in range(_TRIES):
        if (step := search.step) is None or step.moves is None or search.now.point.is_split:
            return None
        if near is None or search.now is not corner:
            pairs, moves = search.landing(step, step.moves)
            near, count = Neighbourhood(program, pairs, search.now.point), -1
        else:
            moves, count = step.beyond(near.known), len(near.moves)
        if not near.offer(moves):
            return None
        policy, prices = near.best(program.floors)
        point, is_stuck = near.point(policy), len(near.moves) == count
        prices, is_feasible = (prices, True) if prices[0] else (step.prices, False)
        if (is_feasible or is_stuck) and (priced := _priced(program, point, prices, is_stuck)):
            if is_feasible and _is_optimal(program, point, prices, priced):
                is_pure = len(policy.lots()) < len(prices)
                return Finish(program, near, point, prices, priced) if is_pure else None
            search.go_to(Aim(priced.pairs, prices, priced.layers.value.sum(axis=0)))
        else:
            corner = _corner(program, near.point(Policy(policy.pairs)), step.prices)
            search.stand_at(corner)
        search.approach()
    return None


def _corner(program: Program, point: Point, prices: Floats) -> Estimate:
    program.guesses.update(enumerate(each.value.sum(axis=0) for each in point.values))
    values = np.array([folded(each) for each in point.values])
    return Estimate(replace(point, values=()), values, prices)


def _priced(program: Program, point: Point, prices: Floats, at_any_cost: bool) -> Found | None:
    """Return the best policy at the prices, unless one step shows that it gains on the point."""
    layers, own = combined(point.values, prices), point.policy.pairs
    values, size = folded(layers), prices @ program.scale(point)
    states, regrets = _regrets(program, own, program.greedy(prices, values, own), prices, values)
    if regrets.max(initial=0) <= CLOSED * size:
        return Found(own, {}, layers, program.problem.record.stats(program.expansion), -1)
    if (point.shares[states] * regrets).sum() > SLIGHT * size and not at_any_cost:
        return None
    return program.solve(prices, own, layers.value.sum(axis=0))


def _is_optimal(program: Program, point: Point, prices: Floats, priced: Found) -> bool:
    """Nor may the policy be far from the best in states that it hardly ever visits."""
    size, values = prices @ program.scale(point), folded(priced.layers)
    gap = program.mean_of(priced.layers) - prices @ program.floors - point.means[0]
    states, regrets = _regrets(program, point.policy.pairs, priced.pairs, prices, values)
    if len(poor := states[regrets > NEAR_TIE * size]):
        poor = poor[program.reached(point.policy)[poor]]
    return bool(abs(gap) <= SLIGHT * size) and not len(poor)


def _regrets(
    program: Program, own: Integers, best: Integers, prices: Floats, values: Floats
) -> tuple[Integers, Floats]:
    states, P = np.flatnonzero(own != best), program.problem.system.P
    rewards = program.priced(prices).system.rewards
    new, old = (rewards[pairs] + P.matrix(pairs) @ values for pairs in (best[states], own[states]))
    return states, new - old
