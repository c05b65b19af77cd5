"""The phases of a constrained solve."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dpmodel.errors import SolveError
from dpmodel.mdp import MDP
from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.certify.certificate import Certificate
from dpmodel.solver.constraints.finishing import finish
from dpmodel.solver.constraints.lead import Lead, lead
from dpmodel.solver.constraints.limits import Limit
from dpmodel.solver.constraints.pricing import Optimum, Pricing
from dpmodel.solver.constraints.program import Point, Program
from dpmodel.solver.constraints.proof import Proof, prove
from dpmodel.solver.constraints.purifying import purified
from dpmodel.solver.constraints.refusals import infeasible, not_stationary, out_of_reach
from dpmodel.solver.constraints.stationary import Target, stationary
from dpmodel.solver.problem import Problem
from dpmodel.solver.series import within_range
from dpmodel.solver.stats import Stats
from dpmodel.solver.tolerances import PROVED

Answer = tuple[Optimum, Point, Proof]


@dataclass(frozen=True, eq=False)
class Constrained:
    """A stationary policy that is optimal from the initial state, in the signs as written."""

    pairs: Integers  # the likeliest in each state
    lots: dict[int, dict[int, float]]  # {state: {pair: chance}}
    means: tuple[float, ...]
    prices: tuple[float, ...]  # what the gain or value gains by a unit of ease in each bound
    worth: Floats  # the gain or the discounted value, by state
    certificate: Certificate  # infinite but in the initial state
    stats: Stats
    at_limit: bool  # the limit on policies stopped the search


def solve_constrained(
    mdp: MDP,
    problem: Problem,
    rho: float,
    limits: Sequence[Limit],
    start: Integers | None = None,
    max_iterations: int | None = None,
    rounding: float = 0,
) -> Constrained:
    """Optimise the gain, or with `rho` > 0 the discounted value. Raises SolveError.

    The certificate allows that each weight, reward and amount is off by the share `rounding`.
    """
    if problem.process.branching:
        raise SolveError("constraints need probabilities, and some weights here sum to more than 1")
    if problem.process.stochastic and not rounding:
        limits = [limit.centred() for limit in limits]
    signs = np.array([problem.sign, *(limit.sign for limit in limits)])
    rewards = np.array([problem.system.rewards, *(limit.amounts for limit in limits)], float)
    rewards *= signs[:, np.newaxis]
    floors = np.array([0, *(limit.floor for limit in limits)], float)
    program = Program(problem, rho, mdp.initial, rewards, floors)
    with within_range():
        first = lead(program, start, max_iterations)
        with suppress(OverflowError):
            if first.is_doubtful and (text := out_of_reach(program, limits)):
                raise SolveError(text)
        if not (answer := _by_finishing(first.pressed(), rounding)):
            pricing = first.pricing(max_iterations)
            if not (optimum := pricing.optimum(floors)).is_feasible:
                raise infeasible(program, limits, optimum)
            if not (answer := _by_mixing(pricing, optimum, rounding)):
                raise not_stationary(mdp, optimum, problem.sign)
    optimum, point, proof = answer
    described, misses = optimum.priced.stats, _misses(program, limits, point)
    stats = replace(problem.record.stats(), classes=described.classes, orders=described.orders)
    return Constrained(
        point.policy.pairs,
        point.policy.lots(),
        tuple(map(Limit.as_written, limits, point.means[1:].tolist())),
        tuple((optimum.prices[1:] / program.unit + 0.0).tolist()),
        problem.sign * proof.worth + 0.0,
        _certificate(mdp, problem.sign, replace(proof, width=np.inf) if misses else proof),
        replace(stats, warnings=misses),
        optimum.at_limit,
    )


def _by_finishing(first: Lead, rounding: float) -> Answer | None:
    """This way is taken only where it ends in a proof."""
    if (found := finish(first)) is None:
        return None
    proof = prove(first.program, found.optimum, found.point, found.meeting, rounding)
    if not (proof.width <= proof.allowed and np.isfinite(proof.low)):
        return None
    point, worth = found.everywhere(proof.worth)
    return found.optimum, point, replace(proof, worth=worth)


def _by_mixing(pricing: Pricing, optimum: Optimum, rounding: float) -> Answer | None:
    program = pricing.program
    if (point := stationary(pricing, optimum)) is None:
        return None
    point = purified(program, point, Target.of(optimum, program.floors))
    return optimum, point, prove(program, optimum, point, pricing.meeting, rounding)


def _certificate(mdp: MDP, sign: float, proof: Proof) -> Certificate:
    low, high = np.full(mdp.n_states, -np.inf), np.full(mdp.n_states, np.inf)
    low[mdp.initial], high[mdp.initial] = sorted([sign * proof.low, sign * proof.high])
    return Certificate(low + 0.0, high + 0.0, float(proof.allowed), float(proof.width))


def _misses(program: Program, limits: Sequence[Limit], point: Point) -> tuple[str, ...]:
    surplus, scale = program.surplus(point)[1:], program.scale(point)[1:]
    return tuple(
        f"rounding leaves the policy short of {limit} by {-left:.2g}"
        for limit, left, size in zip(limits, surplus, scale, strict=True)
        if left < -PROVED * size
    )
