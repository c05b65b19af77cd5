"""The expected rewards and reports of an action's pairs, by one pass back through its stages."""

from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from dpmodel.language.compiler.budget import Budget
from dpmodel.language.compiler.ragged import CHUNK, Index
from dpmodel.language.compiler.staging.axes import size_of
from dpmodel.language.compiler.staging.chain import Chain, Cut, aligned, shape
from dpmodel.language.compiler.staging.steps import Term
from dpmodel.language.compiler.sums import Sum, may_cancel
from dpmodel.mdp.system import Floats

_VECTOR_SPEED = 8  # multiply-adds of a stage in the time of a simple operation


def expected(chains: Sequence[Chain], name: str, budget: Budget) -> Floats:
    """Return a quantity's mean by place in the first cut.

    What rounding leaves of terms that cancel is taken away, as in any `Sum`. That takes a second
    pass, so it is made only for the places that are near enough to 0.
    """
    terms = _Pass(chains, name, budget, attrgetter("totals"))
    totals = terms.everywhere()
    if may_cancel(*(sums := terms.sums())):
        most = sum(each.noise().max() for each in sums)
        parts = (totals[start : start + CHUNK] for start in range(0, len(totals), CHUNK))
        found = [j * CHUNK + _below(part, most) for j, part in enumerate(parts)]
        if len(places := np.concatenate(found)):
            bounds = _Pass(chains, name, budget, Sum.noise).at(places)
            totals[places[_below(totals[places], bounds)]] = 0
    return totals


def _below(totals: Floats, bounds: Floats | float) -> Index:
    return np.flatnonzero((np.abs(totals) < bounds) & (totals != 0))


class _Pass:
    """Adds up a `change` of each term of one quantity."""

    def __init__(
        self, chains: Sequence[Chain], name: str, budget: Budget, change: Callable[[Sum], Floats]
    ) -> None:
        self._name, self._budget, self._change = name, budget, change
        self._links = [
            link for c in chains for link in zip(c.cuts, c.terms, [*c.stages, None], strict=True)
        ]

    def sums(self) -> list[Sum]:
        found = (term.amounts().get(self._name) for _, terms, _ in self._links for term in terms)
        return [amounts for amounts in found if amounts is not None]

    def everywhere(self) -> Floats:
        tensor = self._back_to(0)
        return np.zeros(size_of(self._links[0][0])) if tensor is None else tensor

    def at(self, places: Index) -> Floats:
        cut, terms, stage = self._links[0]
        if stage is None or _VECTOR_SPEED * len(places) > size_of(cut):
            return self.everywhere()[places]
        totals = np.zeros(len(places))
        if (after := self._back_to(1)) is not None:
            totals = stage.kernel.backward_at(
                *stage.locate(places.astype(np.int32)), after, False, 1
            )
        for amounts in _added_up(terms, self._name, cut, self._change):
            totals += np.broadcast_to(amounts, shape(cut)).flat[places]
        return totals

    def _back_to(self, first: int) -> Floats | None:
        """Return what is earned from a cut on, or None for nothing."""
        tensor, links = None, self._links[first:]
        for done, (cut, terms, stage) in enumerate(reversed(links), 1):
            if tensor is not None and stage is not None:
                self._budget.tally(stage.work // _VECTOR_SPEED)
                tensor = stage.backward(tensor)
            for amounts in _added_up(terms, self._name, cut, self._change):
                self._budget.tally(size_of(cut))
                tensor = np.zeros(size_of(cut)) if tensor is None else tensor
                tensor.reshape(shape(cut))[...] += amounts
            self._budget.advance("adding up the rewards", done, len(links))
        return tensor


def _added_up(
    terms: Sequence[Term], name: str, cut: Cut, change: Callable[[Sum], Floats]
) -> list[Floats]:
    """Add the terms to one another while they are small, to spare passes over the cut."""
    sums: list[Floats] = []
    for term in terms:
        if (by_tuple := term.amounts().get(name)) is None:
            continue
        amounts = aligned(change(by_tuple).take(term.reading.of_rows), term.reading.axes, cut)
        sizes = [np.broadcast(amounts, other).size for other in sums]
        if sizes and min(sizes) <= max(CHUNK, size_of(cut) // 16):
            amounts = amounts + sums.pop(sizes.index(min(sizes)))
        sums.append(amounts)
    return sums
