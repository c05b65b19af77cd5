"""Column generation: price the constraints, solve the priced model, and mix the policies found.

That ends at the optimum of any model, but gains only a bit or so of each price by a solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.constraints.limits import FAITHFUL
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.pool import Parts, Pool, means_of
from dpmodel.solver.constraints.program import Point, Program
from dpmodel.solver.search.policy_iteration import Found


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best mixture, or if `prices[0]` is 0 the one that comes nearest to being feasible."""

    parts: Parts
    prices: Floats
    priced: Found  # the best policy at those prices, in every state
    at_limit: bool

    @property
    def is_feasible(self) -> bool:
        return bool(self.prices[0])

    @property
    def means(self) -> Floats:
        return means_of(self.parts)

    @property
    def sizes(self) -> Floats:
        return np.array(sum(weight * point.sizes for weight, point in self.parts))


class Pricing:
    """Keeps the points that it has found, for other floors. Raises OverflowError.

    It begins with `policies`, which may be near the best at `prices`. `most` limits the policies
    of each priced solve, and the number of those.
    """

    def __init__(
        self,
        program: Program,
        policies: Sequence[Integers],
        prices: Floats | None = None,
        most: int | None = None,
    ) -> None:
        self.program, self._proposed, self._most = program, prices, most
        self.points: list[Point] = []
        self._pairs = policies[0]
        self._guess: Floats | None = None
        for pairs in reversed(policies):
            self._visit(pairs)

    def optimum(self, floors: Floats) -> Optimum:
        optimum = self._search(Pool(self.points, floors))
        shortfall = floors - optimum.means - FAITHFUL / 8 * (optimum.sizes + np.abs(floors))
        if not optimum.is_feasible and (shortfall[1:] <= 0).all():
            return self._search(Pool(self.points, floors, FAITHFUL / 4))
        return optimum

    def meeting(self, floors: Floats) -> Parts:
        """Return a good mixture that meets floors near those of an optimum, or nothing."""
        pool = Pool(self.points, floors)
        if (mixture := pool.best()).is_feasible:
            return pool.parts(mixture)
        optimum = self.optimum(floors)
        return optimum.parts if optimum.is_feasible else []

    def _search(self, pool: Pool) -> Optimum:
        rounds, proposed, self._proposed = 0, self._proposed, None
        while True:
            mixture, rounds = pool.best(), rounds + 1
            prices, proposed = pool.prices_near(mixture, proposed), None
            found = self._solve(prices)
            if pool.closes(mixture, prices, self.program.mean_of(found.layers)):
                return Optimum(pool.parts(mixture), prices, found, found.at_limit)
            point = self._visit(found.pairs)
            is_open = prices is not mixture.prices or pool.improves(point, mixture)
            if not is_open or rounds == self._most:
                return Optimum(pool.parts(mixture), prices, found, is_open or found.at_limit)
            pool.add(point)

    def _solve(self, prices: Floats) -> Found:
        found = self.program.solve(prices, self._pairs, self._guess, self._most)
        self._guess = found.layers.value.sum(axis=0)
        return found

    def _visit(self, pairs: Integers) -> Point:
        known = (point for point in self.points if np.array_equal(pairs, point.policy.pairs))
        if (point := next(known, None)) is None:
            self.points.append(point := self.program.point(Policy(pairs)))
        self._pairs = pairs
        return point
