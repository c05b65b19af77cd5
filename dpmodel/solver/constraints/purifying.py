"""Take out lots, until there are no more than constraints that bind.

Move a flow d from one pair of a state to another. Then every mean, and the time in every state,
moves by exactly d times the difference of the two pairs' advantages. So among one more such moves
than there are binding constraints, a combination keeps them all. Follow it until a flow ends.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.constraints.limits import FAITHFUL
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.program import Point, Program
from dpmodel.solver.constraints.stationary import Target
from dpmodel.solver.search.evaluator import Layers

_ENDED = 1e-11  # a flow that falls to this share of what it was has ended
_CHOICES = 8  # of moves to combine, before the lots are left as they are


def purified(program: Program, point: Point, target: Target) -> Point:
    for _ in range(4 * len(point.policy.drawn)):
        with suppress(OverflowError):
            tried = (program.point(policy) for policy in _purer(program, point, target))
            if better := next((each for each in tried if target.is_met(each.means)), None):
                point = better
                continue
        break
    return point


def _purer(program: Program, point: Point, target: Target) -> Iterator[Policy]:
    policy = point.policy
    reached = point.times[policy.states] > 0
    if not reached.all():
        yield policy.with_lots(reached)
    binding = program.surplus(point) <= FAITHFUL * target.scale
    binding[0] = False
    moves = np.flatnonzero(reached & (policy.drawn != policy.pairs[policy.states]))
    moves = moves[np.argsort((point.times[policy.states] * policy.chances)[moves], kind="stable")]
    if len(moves) < (count := 1 + np.count_nonzero(binding)):
        return
    values = [program.values(policy, row) for row in range(len(binding))]
    for shift in range(min(len(moves), _CHOICES)):
        chosen = np.roll(moves, -shift)[:count]
        effects = np.array(
            [
                _effects(program, point, chosen, *each)
                for each in zip(values, program.rewards, strict=True)
            ]
        )
        times = point.times[policy.states[chosen]]
        scaled = (effects * times / np.where(target.scale > 0, target.scale, 1)[:, None])[binding]
        flows = np.linalg.svd(np.vstack([scaled, np.zeros(count)]))[2][-1] * times
        flows *= 1 if effects[0] @ flows >= 0 else -1
        yield from _ends(program, point, chosen, flows, np.where(binding, 0, effects @ flows))


def _effects(
    program: Program, point: Point, moves: Integers, layers: Layers, rewards: Floats | None
) -> Floats:
    """Return what a unit of each move adds to a mean, or without `rewards` to a count of visits."""
    policy, P = point.policy, program.problem.system.P
    states = policy.states[moves]
    new, old = policy.drawn[moves], policy.pairs[states]
    change = P.matrix(new) - P.matrix(old)
    gain, value = (
        sum(change @ np.broadcast_to(layer, len(policy.pairs)) for layer in each) for each in layers
    )
    if rewards is None:
        return np.array(value)
    return np.where(point.counts[states], rewards[new] - rewards[old] + value, gain)


def _ends(
    program: Program, point: Point, moves: Integers, flows: Floats, rises: Floats
) -> Iterator[Policy]:
    """Yield the policies at the two ends of a line, along which the means rise by `rises`."""
    policy = point.policy
    chain, own = program.following(policy)
    entries = np.flatnonzero(np.isin(policy.states, policy.states[moves]))
    states, pairs, chances = policy.states[entries], policy.drawn[entries], policy.chances[entries]
    now, slopes = point.times[states] * chances, np.zeros(len(entries))
    np.add.at(slopes, np.searchsorted(entries, moves), flows)
    np.add.at(slopes, np.searchsorted(pairs, policy.pairs[policy.states[moves]]), -flows)
    for state in np.unique(states):
        layers = chain.visits(own, state)
        rewards = np.zeros(program.rewards.shape[1]) if point.counts[state] else None
        more = _effects(program, point, moves, layers, rewards) @ flows
        slopes += more * chances * (states == state)
    heights = np.append(now, program.surplus(point)[1:])
    for way in 1, -1:
        falls = -way * np.append(slopes, rises[1:])
        if (falls > 0).any():
            later = now + way * slopes * (heights[falls > 0] / falls[falls > 0]).min()
            yield policy.with_flows(states, pairs, np.where(later > _ENDED * now, later, 0))
