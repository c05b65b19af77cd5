"""From a mixture of policies to one stationary policy with the same means.

In each state, take each pair as often as the mixture does (Derman, 1970). That fails only where
the mixture ends in several closed classes, and one of them lies on the way to another.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dpmodel.mdp.system import Flags, Floats, Integers
from dpmodel.solver.certify.checker import Side
from dpmodel.solver.constraints.lead import lead
from dpmodel.solver.constraints.limits import FAITHFUL
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.pool import Parts, Pool, means_of
from dpmodel.solver.constraints.pricing import Optimum, Pricing
from dpmodel.solver.constraints.program import Point, Program
from dpmodel_core.model.components import end_components
from dpmodel_core.model.products import variation

_NEGLIGIBLE = 1e-14  # a share of the time
_LINK_WEIGHTS = (2.0**-3, 2.0**-8, 2.0**-16)
_TIE = 1e-11  # of the terms of an advantage
_BRANCHES = 40  # priced searches for a way round a class
_FAILURES = 6  # draws in a row, after which halving gives up


@dataclass(frozen=True, eq=False)
class Target:
    """What a policy must attain to stand for an optimum."""

    least: Floats
    scale: Floats

    @classmethod
    def of(cls, optimum: Optimum, floors: Floats) -> "Target":
        scale = optimum.sizes + np.abs(floors)
        return cls(np.append(optimum.means[0], floors[1:]), scale)

    def is_met(self, means: Floats) -> bool:
        return bool((means >= self.least - FAITHFUL * self.scale).all())


def stationary(pricing: Pricing, optimum: Optimum) -> Point | None:
    """Return a stationary policy that attains the optimum, if one is found."""
    target = Target.of(optimum, pricing.program.floors)
    return _search(pricing, optimum, target, iter(range(_BRANCHES)))


def blend(parts: Parts, elsewhere: Integers, is_whole: bool) -> Policy:
    """Where the mixture spends no share of its time, take the pairs `elsewhere`.

    If `is_whole`, follow it also where that share is negligible, and on its way to the classes.
    """
    flows = np.array([weight * point.shares for weight, point in parts])
    if is_whole:
        visits = np.array([weight * point.times for weight, point in parts])
        flows = np.where(flows.any(axis=0), flows, visits)
    else:
        flows[flows < _NEGLIGIBLE] = 0
    pairs, is_open = elsewhere.copy(), np.zeros(len(elsewhere), bool)
    for flow, (_, point) in zip(flows, parts, strict=True):
        np.copyto(pairs, point.policy.pairs, where=flow > 0)
    for flow, (_, point) in zip(flows, parts, strict=True):
        is_open |= (flow > 0) & (point.policy.pairs != pairs)
        is_open[point.policy.states] |= flow[point.policy.states] > 0
    policy, entries = Policy(pairs), []
    for flow, (_, point) in zip(flows, parts, strict=True):
        states, taken, chances = point.policy.entries(np.flatnonzero(is_open))
        entries.append((states, taken, flow[states] * chances))
    return policy.with_flows(*map(np.concatenate, zip(*entries, strict=True)))


def _search(
    pricing: Pricing, optimum: Optimum, target: Target, budget: Iterator[int]
) -> Point | None:
    program, elsewhere = pricing.program, optimum.priced.pairs
    parts = _halved(program, optimum.parts, target, elsewhere)
    point = _attaining(program, parts, target, elsewhere)
    for parts in () if point else _linked(pricing, optimum, target):
        if point := _attaining(program, parts, target, elsewhere):
            break
    return point or _rerouted(program, parts, target, budget)


def _attaining(program: Program, parts: Parts, target: Target, elsewhere: Integers) -> Point | None:
    for is_whole in False, True:
        policy = blend(parts, elsewhere, is_whole)
        is_known = len(parts) == 1 and np.array_equal(policy.pairs, parts[0][1].policy.pairs)
        point = parts[0][1] if is_known else program.point(policy)
        if target.is_met(point.means):
            return point
    # Where no policy passes through a state in which another stays, all it lacks is rounding.
    passes = (_stays(parts) & (each.times > 0) & ~each.counts for _, each in parts)
    return None if any(states.any() for states in passes) else point


def _stays(parts: Parts) -> Flags:
    return np.array(np.any([point.shares > 0 for _, point in parts], axis=0))


def _halved(program: Program, parts: Parts, target: Target, elsewhere: Integers) -> Parts:
    """While the policies differ in many states, which is so with ties, make them agree in half.

    Each of those gets a pair drawn as the mixture would draw it. So the policies move towards the
    mixture, and most likely still surround it.
    """
    random, failures = np.random.default_rng(0), 0
    is_whole = any(point.is_split for _, point in parts)  # the way to the classes matters too
    while failures < _FAILURES:
        policy = blend(parts, elsewhere, is_whole)
        states = np.unique(policy.states)
        if len(states) <= len(program.floors) + 2:
            break
        flows = [weight * (point.times if is_whole else point.shares) for weight, point in parts]
        shares = sum(flow[states] for flow in flows)
        settled = states[np.argsort(shares, kind="stable")[: _settling(len(states), failures)]]
        keys = np.log(random.random(len(policy.drawn))) / policy.chances
        order = np.lexsort((keys, policy.states))
        drawn = policy.drawn[order[np.searchsorted(policy.states, settled, side="right") - 1]]
        points = []
        for flow, (_, point) in zip(flows, parts, strict=True):
            pairs = np.where(flow > 0, point.policy.pairs, policy.pairs)
            pairs[settled] = drawn
            points.append(program.point(Policy(pairs)))
        pool = Pool(points, program.floors)
        nearer = pool.parts(pool.best())
        if target.is_met(means_of(nearer)):
            parts, failures = nearer, 0
        else:
            failures += 1
    return parts


def _settling(count: int, failures: int) -> int:
    """The draws miss by about the root of their number, which the other states must make up."""
    left = min(3 * count**0.5 * 2**failures, count * (1 + failures) / (2 + failures))
    return max(1, int(count - left))


def _linked(pricing: Pricing, optimum: Optimum, target: Target) -> Iterator[Parts]:
    """Yield optimal mixtures in which classes are joined, by pairs that lose nothing at the prices.

    Some weight goes to a policy that takes all such pairs, and the others make up for it.
    """
    program, system = pricing.program, pricing.program.problem.system
    labels, lasting = end_components(system.process, _tied(program, optimum))
    stays, states = _stays(optimum.parts), system.pair_states()
    pairs = np.flatnonzero(lasting & np.isin(labels, labels[stays])[states])
    policy = blend(optimum.parts, optimum.priced.pairs, is_whole=True)
    link = program.point(policy.with_flows(states[pairs], pairs, np.ones(len(pairs))))
    for weight in _LINK_WEIGHTS:
        floors = (program.floors - weight * link.means) / (1 - weight)
        rest = pricing.optimum(np.append(0, floors[1:]))
        if target.is_met(weight * link.means + (1 - weight) * rest.means):
            yield [(weight, link), *(((1 - weight) * w, point) for w, point in rest.parts)]


def _tied(program: Program, optimum: Optimum) -> Flags:
    """Mark the pairs that lose neither gain nor bias at the prices."""
    process = program.priced(optimum.prices).process
    side = Side(process, 1)
    gain, bias = (side.spread(each) for each in optimum.priced.layers)
    size = optimum.prices @ optimum.sizes
    terms = size + np.abs(process.rewards) + variation(process, bias.sum(axis=0))
    keeps_gain = side.unpaid().excess(gain, slack=-1) >= -_TIE * size
    return keeps_gain & (side.excess(bias, level=gain.sum(axis=0), slack=-1) >= -_TIE * terms)


def _rerouted(
    program: Program, parts: Parts, target: Target, budget: Iterator[int]
) -> Point | None:
    """A stationary policy either never leaves a class that is in the way, or never stays there."""
    system, policy = program.written.system, blend(parts, parts[0][1].policy.pairs, is_whole=True)
    stays = _stays(parts)
    states, taken = system.pair_states(), np.zeros(system.n_pairs, bool)
    taken[policy.entries(np.flatnonzero(stays))[1]] = True
    labels = end_components(system.process, taken)[0]
    leaves = np.zeros_like(stays)
    for _, each in parts:
        leaves |= stays & (each.times > 0) & ~taken[each.policy.pairs]
    if not leaves.any():
        return None
    inside = (labels == labels[leaves.argmax()])[states]
    kept, everywhere = taken | ~inside, np.ones(system.n_pairs, bool)
    avoided = np.vstack([program.rewards, -1.0 * inside]), np.append(program.floors, 0)
    passing = Program(program.written, 0, program.start, *avoided)
    for branch, allowed in (program.within(kept), kept), (passing, everywhere):
        if next(budget, None) is None:
            return None
        pricing, extra = lead(branch).pricing(), len(branch.floors) - len(target.least)
        optimum = pricing.optimum(branch.floors)
        aim = Target(np.pad(target.least, (0, extra)), np.pad(target.scale, (0, extra)))
        if aim.is_met(optimum.means) and (point := _search(pricing, optimum, aim, budget)):
            numbers, found = np.flatnonzero(allowed), point.policy
            return program.point(
                replace(found, pairs=numbers[found.pairs], drawn=numbers[found.drawn])
            )
    return None
