"""`pdf` and `cdf` of the counts that have no top, from where their tables end.

Such a pool keeps a row `(kind, a, b)` in its `laws`. The kind is negative, since to a draw and
to `spread` the distribution is still its table.
"""

import numpy as np

from dpmodel.language.compiler.arithmetic import SLACK, Arithmetic
from dpmodel.language.compiler.continuous import SPECIAL_COST, special
from dpmodel.language.compiler.values import Numbers, floats

_POISSON, _FAILURES = -1, -2


def poisson_laws(mean: Numbers) -> Numbers:
    """Where the count is surely 0, the table is whole, and needs no law."""
    return np.column_stack([np.where(mean == 0, 0, _POISSON), mean, np.zeros(len(mean))])


def failure_laws(n: Numbers, p: Numbers) -> Numbers:
    return np.column_stack([np.where((n == 0) | (p == 1), 0, _FAILURES), floats(n), floats(p)])


def in_tail(name: str, laws: Numbers, points: Numbers, arithmetic: Arithmetic) -> Numbers:
    """Return the `pdf` or the `cdf` of each law at its point, which is not negative."""
    arithmetic.budget.spend(SPECIAL_COST * len(points))
    kinds, a, b = laws.T
    k, f = np.floor(points + SLACK), special()
    if name == "cdf":
        below = np.where(kinds == _POISSON, f.pdtr(k, a), f.betainc(a, k + 1, b))
        return np.where(k == np.inf, 1, below)
    logs = np.where(
        kinds == _POISSON,
        f.xlogy(k, a) - a - f.gammaln(k + 1),
        f.xlogy(a, b) + f.xlog1py(k, -b) - np.log(a + k) - f.betaln(a, k + 1),
    )
    return np.where(np.abs(points - k) <= SLACK, np.exp(logs), 0)
