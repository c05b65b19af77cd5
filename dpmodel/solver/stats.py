"""The record of how an answer was found."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from dpmodel_core.expansion import Expansion

_COARSE = (
    "a class that is too richly connected to factor has an event too rare for iteration: values "
    "below about 1e-9 of the largest reward may be wrong, and so may choices that rest on them"
)
_ROUTES = {
    "rook": "rook LU",
    "dense": "rook LU with a dense finish",
    "dissection": "nested-dissection LU",
    "krylov": "Krylov",
}


@dataclass(frozen=True)
class ClassStats:
    """The classes of the final policy that are of one kind and took one method."""

    recurrent: bool
    method: str
    count: int
    states: int  # in all of them
    largest: int


@dataclass(frozen=True)
class Stats:
    """What a solve or an evaluation did.

    `residuals[j]` is the largest entry of `r^j + Q v^j - v^(j-1)`, relative to the largest of its
    terms. `work` counts multiply-adds in factors, and `fill` is the most entries that the factors
    of one policy held. `times` are seconds, by phase.
    """

    policies: int = 0
    orders: int = 0
    classes: tuple[ClassStats, ...] = ()
    residuals: dict[int, float] = field(default_factory=dict)
    factorizations: int = 0
    work: int = 0
    fill: int = 0
    times: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Stopwatch:
    """Adds up seconds by phase."""

    def __init__(self) -> None:
        self.times: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.times[name] = self.times.get(name, 0.0) + time.perf_counter() - began


def expansion_stats(expansion: Expansion, stopwatch: Stopwatch, policies: int, fill: int) -> Stats:
    """Describe the work so far, and the classes of the expansion's present policy."""
    groups = [
        ClassStats(recurrent, _method(recurrent, route), *counts)
        for (recurrent, route), counts in sorted(expansion.blocks.census().items(), reverse=True)
    ]
    n_recurrent = 0 if expansion.rho > 0 else expansion.classes.n_recurrent
    for recurrent, count in (True, n_recurrent), (False, expansion.classes.count - n_recurrent):
        if singles := count - sum(group.count for group in groups if group.recurrent == recurrent):
            groups.append(ClassStats(recurrent, "one state, no factors", singles, singles, 1))
    return Stats(
        policies=policies,
        orders=expansion.order + expansion.degree + 1,
        classes=tuple(groups),
        factorizations=expansion.blocks.factorizations,
        work=expansion.blocks.work,
        fill=max(fill, expansion.blocks.fill),
        times=dict(stopwatch.times),
        warnings=(_COARSE,) if expansion.coarse else (),
    )


def _method(recurrent: bool, route: str) -> str:
    update = [] if route == "krylov" else ["Bartels-Golub update"]
    return ", ".join([_ROUTES[route], *([*update, "EVM"] if recurrent else ["substitution"])])
