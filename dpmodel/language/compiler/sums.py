"""Sums of rewards or reports, in which terms that cancel but for rounding leave exactly 0.

A fair bet must earn nothing, since 2e-16 in each step is infinitely much in the end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpmodel.language.compiler.values import Numbers, full, pick

REWARD = ""  # in the place of a report's name
NOISE = 16 * np.finfo(np.float64).eps  # of a sum, as a share of its terms' magnitudes


class Sum(NamedTuple):
    """`slack` is NOISE times the magnitudes that have cancelled in each total; None for none."""

    totals: Numbers
    slack: Numbers | None = None

    def noise(self) -> Numbers:
        """Return what rounding may have left in each total."""
        own: Numbers = NOISE * np.abs(self.totals)
        return own if self.slack is None else own + self.slack

    def at(self, cases: NDArray[np.integer]) -> "Sum":
        return Sum(
            pick(self.totals, cases), None if self.slack is None else pick(self.slack, cases)
        )

    def of_size(self, size: int) -> "Sum":
        return Sum(full(self.totals, size), None if self.slack is None else full(self.slack, size))

    def plus(self, other: "Sum") -> "Sum":
        totals = self.totals + other.totals
        if not may_cancel(self, other):
            return Sum(totals)
        return _settled(totals, self.noise() + other.noise())

    def weighted(self, add_up: Callable[[Numbers], Numbers]) -> "Sum":
        """Return the sums that `add_up` makes of these totals, with positive weights."""
        totals = add_up(self.totals)
        return _settled(totals, add_up(self.noise())) if may_cancel(self) else Sum(totals)


def may_cancel(*sums: Sum) -> bool:
    """Fractions cancel exactly, and terms of one sign not at all."""
    if any(each.totals.dtype == object for each in sums):
        return False
    return any(each.slack is not None for each in sums) or (
        any(each.totals.min(initial=0) < 0 for each in sums)
        and any(each.totals.max(initial=0) > 0 for each in sums)
    )


def _settled(totals: Numbers, noise: Numbers) -> Sum:
    """A total that becomes 0 is exact from then on, so a tiny amount added later is kept."""
    sizes = np.abs(totals)
    slack = noise - NOISE * sizes
    if (is_noise := sizes < noise).any():
        totals, slack = np.where(is_noise, 0.0, totals), np.where(is_noise, 0.0, slack)
    return Sum(totals, slack)
