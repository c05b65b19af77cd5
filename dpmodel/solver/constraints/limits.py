"""A constraint in numbers, and the tolerances with which one counts as met."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpmodel.mdp.system import Floats

# Each is a share of the mean magnitude of what is added up. None can make a certificate untrue.
NOISE = 1e-13  # a mean this close to its bound meets it
CLOSED = 1e-12  # the search ends when no policy can add more than this
SLIGHT = 1e-11  # or, for a large model, this;
NEAR_TIE = 1e-3  # and no action this, in a state that is reached at all
FAITHFUL = 1e-10  # a policy this close to a mixture stands for it

DEAREST = 1000  # the priced means widen what counts as proved by this factor at most


@dataclass(frozen=True, eq=False)
class Limit:
    """A bound on the mean of `amounts`, which are by pair, as the rewards are.

    `offset` has been taken off each of them.
    """

    name: str
    at_most: bool
    bound: float
    amounts: Floats
    offset: float = 0.0

    @property
    def sign(self) -> float:
        """Times this, the bound is a floor."""
        return -1.0 if self.at_most else 1.0

    @property
    def floor(self) -> float:
        return self.sign * (self.bound - self.offset)

    def as_written(self, mean: float) -> float:
        """Undo the sign and the offset."""
        return self.sign * mean + self.offset + 0.0

    def centred(self) -> Self:
        """Count from the best amount, if the bound is just short of it and no digit is lost.

        Then `up >= 1` is met as sharply as `down <= 0`. No path may stop.
        """
        best = self.sign * float((self.sign * self.amounts).max())
        if not 0 <= self.sign * (best - self.bound) < abs(self.bound) / 4:
            return self
        rest = self.amounts - best
        is_exact = np.array_equal(rest + best, self.amounts) and (self.amounts - rest == best).all()
        return replace(self, amounts=rest, offset=best) if is_exact else self

    def __str__(self) -> str:
        return f"{self.name} {'<=' if self.at_most else '>='} {self.bound:.12g}"
