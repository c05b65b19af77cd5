"""Newton's method for the prices and the policy together, on rough evaluations.

It brings a large model near its optimum for the cost of a few solves. No answer rests on it.
"""

from typing import NamedTuple

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.constraints.core import VISITED, Core
from dpmodel.solver.constraints.estimates import Estimate, estimate
from dpmodel.solver.constraints.knapsack import Step, newton_step
from dpmodel.solver.constraints.program import Point, Program, weighted
from dpmodel.solver.search.modified import ModifiedIteration
from dpmodel.solver.shortcuts import Shortcut

_STEPS = 150  # of modified policy iteration, in place of a priced solve
_SHORT = 1e-2  # a step that moves the prices by less is taken as it stands
_MOST_STEPS = 40
_EXTRA = 3  # steps in a core, after few moves are left
_PLATEAU = 1e-8  # of the mean reward of all pairs
# The priced means, over the reward's own: the bounds may be out of reach, or likely are.
_DOUBTFUL, HOPELESS = 100, 1e9
_LEAST_TRUST, _TRUST_STEP = 1 / 32, 4
_CARE_STEP, _MOST_CARE = 3, 27  # care multiplies the plain steps, and its square the accuracy
_CORES = 4
_ESCAPING = 1e-2  # a flow out of a core that ends the search in it, times the step's length
_HELD = 1e-6  # with less, its policy stands in the whole


class Aim(NamedTuple):
    """A policy that is likely to be the best at these prices, and about its priced values."""

    pairs: Integers
    prices: Floats
    values: Floats


class Newton:
    """`program` is that of `core`, if one is given. Raises OverflowError."""

    def __init__(self, program: Program, aim: Aim, core: Core | None = None) -> None:
        self.program, self._core = program, core
        self.now = estimate(program, *aim)
        self.step: Step | None = None  # from there
        self.dearest: float = _DOUBTFUL
        self._typical = float(np.abs(program.rewards[0]).mean())
        self._extra = _EXTRA if core else 0
        self._past: list[tuple[Point, float]] = []
        self._trust, self._care = 1.0, 1
        self._lengths = [np.inf, np.inf]
        self._cores = 0 if core is None and Shortcut.CORE.is_on else _CORES

    def go_to(self, aim: Aim) -> None:
        self.stand_at(estimate(self.program, *aim, self._care))

    def stand_at(self, now: Estimate) -> None:
        self._past.append((self.now.point, self.now.doubt))
        self.now = now

    def leave_plateau(self) -> None:
        """A reward whose mean is all but 0, such as a risk, gives no scale. Come from above."""
        program, point = self.program, self.now.point
        typical, is_short = self._typical, program.surplus(point)[1:] < 0
        if point.sizes[0] < _PLATEAU * typical and is_short.any():
            prices = np.append(1, np.where(is_short, typical / program.scale(point)[1:], 0))
            aim = Aim(self.now.pairs, prices, weighted(prices, self.now.values))
            self.go_to(_improved(program, aim))

    def approach(self) -> None:
        """Take steps until a few moves are all that is left, or there is no hope of that."""
        while True:
            self.step = step = newton_step(self.program, self.now, self._past, self._trust)
            if step is None or self._has_arrived(step) or self._is_hopeless(step):
                return
            if aim := self._after_core():
                self.go_to(aim)
                continue
            self._watch(step)
            before, aim = self.now, self._after(step)
            if np.array_equal(aim.pairs, before.pairs) and not step.length:
                return
            self.go_to(aim)
            self._adjust_trust(before, step)

    def landing(self, step: Step, moves: Integers) -> tuple[Integers, Integers]:
        """Return the policy to which a last step leads, and the moves that it leaves open."""
        pairs, states = self._after(step).pairs, self.program.states_of(moves)
        is_sure = np.all([each.pairs[states] == moves for each in step.choices], axis=0)
        pairs[states] = self.now.pairs[states]
        pairs[states[is_sure]] = moves[is_sure]
        return pairs, moves[~is_sure]

    def best_tried(self, prices: Floats) -> list[tuple[Point, float]]:
        """Return enough of the past points to surround the bounds, each with its doubt."""
        return sorted(self._past, key=lambda each: -prices @ each[0].means)[: 2 * len(prices)]

    def _has_arrived(self, step: Step) -> bool:
        """Steps in a core are so cheap that it tries a few more, to be left with the lots alone."""
        if step.moves is None:
            return False
        self._extra -= 1
        return self._extra < 0 or len(step.moves) <= int(np.count_nonzero(step.prices[1:]))

    def _is_hopeless(self, step: Step) -> bool:
        point = self.now.point
        size = max(point.sizes[0], self._typical)
        is_dear = step.prices @ self.program.scale(point) > self.dearest * size > 0
        is_long = len(self._past) >= _MOST_STEPS
        return bool(is_long or (is_dear and step.is_capped) or self._escapes(step))

    def _escapes(self, step: Step) -> bool:
        return self._lost_flow() > _ESCAPING * min(1, step.length)

    def _lost_flow(self) -> float:
        return self._core.lost_flow(self.now.point) if self._core else 0.0

    def _watch(self, step: Step) -> None:
        """If two steps have not halved their length, the roughness is likely to blame."""
        if not step.is_capped and step.length >= self._lengths[-2] / 2:
            self._care = min(_CARE_STEP * self._care, _MOST_CARE)
        self._lengths.append(np.inf if step.is_capped else step.length)

    def _adjust_trust(self, before: Estimate, step: Step) -> None:
        """The secant method, along the change of the prices. A heavy lot leaves nothing to tell."""
        way = step.prices - before.prices
        expected = [way @ each.change for each in step.choices if each.change is not None]
        if not (expected and min(expected) > max(expected) / 2):
            self._trust **= 0.5
            return
        ratio = way @ (self.now.point.means - before.point.means) / expected[0]
        trust = self._trust * np.clip(ratio, 1 / _TRUST_STEP, _TRUST_STEP)
        self._trust = float(np.clip(trust, _LEAST_TRUST, 1))

    def _after(self, step: Step) -> Aim:
        aim = Aim(self.now.pairs, step.prices, weighted(step.prices, self.now.values))
        if step.moves is None and (step.length > _SHORT or not step.new_choices):
            return _improved(self.program, aim, self._care)
        if step.moves is None and self._care > 1:
            aim = _improved(self.program, aim, self._care)
        else:
            aim = aim._replace(pairs=self.program.greedy(aim.prices, aim.values, aim.pairs))
        for heaviest in step.new_choices[:1]:
            aim.pairs[step.states] = heaviest.pairs[step.states]
        return aim

    def _after_core(self) -> Aim | None:
        """Search the states that are visited, if they are few, and carry the result outwards."""
        now = self.now
        if self._cores >= _CORES or now.point.is_split:
            return None
        if (core := Core.around(self.program, now, self._cores)) is None:
            return None
        first = weighted(now.prices, now.values)[core.states]
        inner = Newton(core.program, Aim(core.restrict(now.pairs), now.prices, first), core)
        inner.dearest = self.dearest
        inner.approach()
        self._cores = _CORES if inner.step is None else self._cores + 1
        if (step := inner.step) is None:
            return None
        is_astray = inner._escapes(step) and step.length > _SHORT and inner._past
        prices = inner.now.prices if is_astray else step.prices
        values = core.joined(weighted(prices, inner.now.values), weighted(prices, now.values))
        pairs = core.extend(inner.now.pairs, now.pairs)
        aim = _improved(self.program, Aim(pairs, prices, values))
        if inner._lost_flow() < _HELD:
            kept = core.states[inner.now.point.times > VISITED]
            aim.pairs[kept] = pairs[kept]
        for point, doubt in inner.best_tried(prices):
            if core.lost_flow(point) < VISITED:
                self._past.append((core.lifted(point, aim.pairs), doubt))
        return aim


def _improved(program: Program, aim: Aim, care: int = 1) -> Aim:
    """Improve a policy at new prices: by plain steps, unless its factors are cheap."""
    pairs, problem = program.greedy(aim.prices, aim.values, aim.pairs), program.priced(aim.prices)
    if all(route == "rook" for _, route, *_ in program.expansion.blocks.census()):
        found = program.solve(aim.prices, pairs)
        return Aim(found.pairs.copy(), aim.prices, found.layers.value.sum(axis=0))
    with problem.record.phase("look ahead"):
        start = ModifiedIteration(problem).run(pairs, aim.values, 0, care * _STEPS, care * _STEPS)
    return Aim(start.pairs, aim.prices, aim.values if start.values is None else start.values)
