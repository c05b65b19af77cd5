"""The values that a variable can take, and where a given value lies among them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dpmodel.language.compiler.arithmetic import SLACK, Arithmetic
from dpmodel.language.compiler.ragged import Index
from dpmodel.language.compiler.values import (
    Labels,
    Mask,
    Numbers,
    Value,
    as_numbers,
    floats,
    misuse,
    pick,
    show,
    take,
)


class Bracket(NamedTuple):
    """Numbers lie `share` of the way from position `below` to `above`, unless `outside`.

    A share within rounding of 0 or 1 is exactly that.
    """

    below: Index
    above: Index
    share: Numbers
    outside: Mask


class Grid(ABC):
    """`size` distinct values, in their declared order."""

    size: int

    @abstractmethod
    def values(self, positions: Index) -> Value:
        """Return the values at these positions."""

    @abstractmethod
    def locate(self, value: Value) -> Index:
        """Return the position of each value, or -1 if it is not on the grid."""

    def snap(self, value: Value) -> Value:
        """Move what is within rounding of a grid point onto it."""
        return value

    def __str__(self) -> str:
        positions = np.arange(self.size) if self.size <= 8 else np.array([0, 1, 2, self.size - 1])
        shown = [show(self.values(positions), i) for i in range(len(positions))]
        if self.size > 8:
            shown.insert(3, "...")
        return "{" + ", ".join(shown) + "}"


class LabelGrid(Grid):
    def __init__(self, labels: Labels) -> None:
        self.size, self._labels = len(labels), labels
        self._positions = np.full(int(labels.codes.max()) + 2, -1)
        self._positions[labels.codes] = np.arange(self.size)

    def values(self, positions: Index) -> Value:
        return take(self._labels, positions)

    def locate(self, value: Value) -> Index:
        return self._positions.take(self.snap(value).codes, mode="clip")

    def snap(self, value: Value) -> Labels:
        if not isinstance(value, Labels):
            raise misuse(value, f"one of the labels {self}", Labels)
        return value


class NumberGrid(Grid):
    def __init__(self, size: int, arithmetic: Arithmetic) -> None:
        self.size, self._arithmetic = size, arithmetic

    @abstractmethod
    def values(self, positions: Index) -> Numbers: ...

    @abstractmethod
    def _neighbours(self, numbers: Numbers) -> tuple[Index, Index]:
        """Return the positions of the adjacent points around, or else nearest to, each number."""

    def bracket(self, numbers: Numbers) -> Bracket:
        """Find the grid points on either side of each number."""
        real = self._arithmetic.real
        below, above = self._neighbours(numbers)
        low = real(self.values(below))
        share = (real(numbers) - low) / (real(self.values(above)) - low if self.size > 1 else 1)
        outside = ~((share >= -SLACK) & (share <= (self.size > 1) + SLACK))
        share = np.where(share <= SLACK, 0, np.where(share >= 1 - SLACK, 1, share))
        self._arithmetic.budget.spend(20 * len(share))
        return Bracket(below, above, share, outside)

    def locate(self, value: Value) -> Index:
        below, above, share, outside = self.bracket(as_numbers(value))
        return np.where(outside, -1, np.where(share == 0, below, np.where(share == 1, above, -1)))

    def snap(self, value: Value) -> Value:
        numbers = as_numbers(value)
        if numbers.dtype.kind == "i":
            return numbers
        positions = self.locate(numbers)
        points = self.values(np.maximum(positions, 0))
        return points if positions.min() >= 0 else np.where(positions >= 0, points, numbers)

    @abstractmethod
    def ends(self) -> tuple[str, str]:
        """Write the least and the greatest value."""


class IntegerGrid(NumberGrid):
    """Evenly spaced integers. They are never listed, so there may be any number of them."""

    def __init__(self, start: int, step: int, size: int, arithmetic: Arithmetic) -> None:
        super().__init__(size, arithmetic)
        self._start, self._step = start, step

    def values(self, positions: Index) -> Numbers:
        scaled = positions if self._step == 1 else positions * self._step
        return scaled + self._start if self._start else scaled

    def locate(self, value: Value) -> Index:
        numbers = as_numbers(value)
        if numbers.dtype.kind != "i":
            return super().locate(numbers)
        positions = numbers - self._start if self._start else numbers
        if self._step != 1:
            positions, rest = np.divmod(positions, self._step)
            positions[rest != 0] = -1
        unsigned = positions.view(np.uint64)  # in which the negative ones are huge
        if unsigned.max() < self.size:
            return positions
        return np.where(unsigned < self.size, positions, -1)

    def _neighbours(self, numbers: Numbers) -> tuple[Index, Index]:
        steps = np.nan_to_num((floats(numbers) - self._start) / self._step)
        earlier = steps.clip(0, max(self.size - 2, 0)).astype(np.int64)
        later = earlier + (self.size > 1)
        return (earlier, later) if self._step > 0 else (later, earlier)

    def ends(self) -> tuple[str, str]:
        low, high = sorted((self._start, self._start + self._step * (self.size - 1)))
        return str(low), str(high)

    def __str__(self) -> str:
        text = f"{self._start}..{self._start + self._step * (self.size - 1)}"
        return text if self._step == 1 else f"{text} step {self._step}"


class ListedGrid(NumberGrid):
    """Any distinct numbers, in any order."""

    def __init__(self, numbers: Numbers, arithmetic: Arithmetic) -> None:
        super().__init__(len(numbers), arithmetic)
        self._numbers = numbers
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]

    def values(self, positions: Index) -> Numbers:
        return pick(self._numbers, positions)

    def locate(self, value: Value) -> Index:
        numbers = as_numbers(value)
        if "f" in (numbers.dtype.kind, self._numbers.dtype.kind):
            return super().locate(numbers)
        # Long integers must not be compared as doubles.
        ranks = np.minimum(self._sorted.searchsorted(numbers), self.size - 1)
        found = np.where(self._sorted[ranks] == numbers, self._order[ranks], -1)
        if self._arithmetic.exact and found.min() < 0:
            return super().locate(numbers)
        return found

    @cached_property
    def _doubles(self) -> Numbers:
        return floats(self._sorted)

    def _neighbours(self, numbers: Numbers) -> tuple[Index, Index]:
        ranks = (self._doubles.searchsorted(floats(numbers)) - 1).clip(0, max(self.size - 2, 0))
        return self._order[ranks], self._order[ranks + (self.size > 1)]

    def ends(self) -> tuple[str, str]:
        return show(self._sorted), show(self._sorted, self.size - 1)
