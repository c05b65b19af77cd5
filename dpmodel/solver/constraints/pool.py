"""The policies found so far, and their best mixture."""

import numpy as np

from dpmodel.mdp.system import Floats
from dpmodel.solver.constraints.limits import CLOSED, FAITHFUL, NOISE
from dpmodel.solver.constraints.master import Master, Mixture
from dpmodel.solver.constraints.program import Point

_NEAR = 1e-3  # a share of the prices

Parts = list[tuple[float, Point]]  # weights that sum to 1


def means_of(parts: Parts) -> Floats:
    return np.array(sum(weight * point.means for weight, point in parts))


class Pool:
    """Each floor is eased by what rounding may hide, so that noise does not set the prices."""

    def __init__(self, points: list[Point], floors: Floats, ease: float = NOISE) -> None:
        self.points: list[Point] = []
        self.floors, self._ease = floors, ease
        self._scales = (points[0].sizes + np.abs(floors))[1:]
        self._master = Master(self._scales)
        for point in points:
            self.add(point)

    def add(self, point: Point) -> None:
        if point not in self.points:
            self.points.append(point)
            self._master.add(self._eased(point))

    def best(self) -> Mixture:
        return self._master.solve()

    def improves(self, point: Point, mixture: Mixture) -> bool:
        prices, points = mixture.prices, [point, *(self.points[k] for k in mixture.weights)]
        size = max(prices @ each.sizes for each in points) + prices @ np.abs(self.floors)
        return bool(prices @ self._eased(point) - float(mixture.worth) > CLOSED * size)

    def prices_near(self, mixture: Mixture, proposed: Floats | None) -> Floats:
        """If few points meet the floors exactly, many prices fit, and the master's may be wild."""
        if proposed is None or not mixture.is_feasible:
            return mixture.prices
        parts = self.parts(mixture)
        scale = parts[0][1].sizes + np.abs(self.floors)
        if np.abs(proposed - mixture.prices) @ scale <= _NEAR * (proposed @ scale):
            return mixture.prices
        return np.append(
            1, np.where(means_of(parts) > self.floors + FAITHFUL * scale, 0, proposed)[1:]
        )

    def closes(self, mixture: Mixture, prices: Floats, best: float) -> bool:
        """Tell whether a mixture is optimal, if at these prices no policy has more than `best`."""
        parts = [(weight, self.points[k]) for k, weight in mixture.weights.items()]
        size = prices @ sum(weight * point.sizes for weight, point in parts)
        gap = best - prices @ self.floors - means_of(parts)[0]
        return mixture.is_feasible and bool(abs(gap) <= CLOSED * size)

    def parts(self, mixture: Mixture) -> Parts:
        """Weigh the mixture's points again, so that they meet the floors and not the eased ones."""
        points, master = [self.points[k] for k in mixture.weights], Master(self._scales)
        for point in points:
            surplus = point.means - self.floors
            master.add(np.where(np.abs(surplus) <= self._margins(point), 0, surplus))
        sharp, size = master.solve(), max(point.sizes[0] for point in points)
        if sharp.is_feasible and mixture.worth - sharp.worth <= FAITHFUL * size / 2:
            return [(weight, points[k]) for k, weight in sharp.weights.items()]
        return list(zip(mixture.weights.values(), points, strict=True))

    def _eased(self, point: Point) -> Floats:
        return point.means - self.floors + self._margins(point)

    def _margins(self, point: Point) -> Floats:
        return np.append(0, self._ease * (point.sizes + np.abs(self.floors))[1:])
