"""The distinct rows of a model as they are found, each with what its paths earn."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dpmodel.language.compiler.budget import Budget, format_count
from dpmodel.language.compiler.ragged import CHUNK, Index, starts_of
from dpmodel.language.compiler.values import Numbers
from dpmodel.system import Indices
from dpmodel_core.assembly import RowStore

_ENTRY_BYTES = 14  # a target and a weight, with room to grow
_ROW_BYTES = 48  # a start, a leak, and slots of the hash table
_SAMPLE_BYTES = 100e6  # from here on, the final size is foreseen
_MOST_GROWTH = 40
_MARGIN = 2  # by which a forecast must be too large, as later rows may be shorter or shared


@dataclass(frozen=True)
class Rows:
    """Rows in the layout of a `System`; in an exact compilation, of fractions."""

    starts: Index
    targets: Indices
    weights: Numbers
    leaks: Numbers


class _FractionStore:
    """Does for the few rows of an exact compilation what `RowStore` does for doubles."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[tuple[tuple[int, Fraction], ...], Fraction], int] = {}
        self.n_rows = self.n_entries = 0

    def add(self, rows: Index, targets: Indices, weights: Numbers, leaks: Numbers) -> Indices:
        sums: list[dict[int, Fraction]] = [{} for _ in leaks]
        for row, target, weight in zip(rows.tolist(), targets.tolist(), weights, strict=True):
            sums[row][target] = sums[row].get(target, 0) + Fraction(weight)
        keys = [(tuple(sorted(row.items())), leak) for row, leak in zip(sums, leaks, strict=True)]
        numbers = [self._numbers.setdefault(key, len(self._numbers)) for key in keys]
        self.n_rows = len(self._numbers)
        self.n_entries += sum(map(len, sums))
        return np.array(numbers, np.int32)

    def finish(self) -> tuple[Index, Indices, Numbers, Numbers]:
        entries = [entry for row, _ in self._numbers for entry in row]
        return (
            starts_of(np.array([len(row) for row, _ in self._numbers])),
            np.array([target for target, _ in entries], np.int32),
            np.array([weight for _, weight in entries], object),
            np.array([leak for _, leak in self._numbers], object),
        )


class RowCollector:
    """Gathers `expected` rows, and refuses in good time those that the memory will not hold."""

    def __init__(self, expected: int, budget: Budget, exact: bool) -> None:
        self._store = _FractionStore() if exact else RowStore()
        self._expected, self._budget = expected, budget
        self._given = 0
        self._reserved: float = CHUNK // 2

    def add(
        self, rows: Index, targets: Index | Indices, weights: Numbers, leaks: Numbers
    ) -> Indices:
        """Store a row for each leak, and return their numbers. See `RowStore.add`."""
        self._check(len(targets), len(leaks))
        self._reserve()
        self._given += len(leaks)
        return self._store.add(rows, targets.astype(np.int32, copy=False), weights, leaks)

    def finish(self) -> Rows:
        self._budget.keep(self._bytes(0, 0), "its transitions")
        return Rows(*self._store.finish())

    def _reserve(self) -> None:
        """Now and then, make room for the rows that those so far lead us to expect."""
        store = self._store
        if isinstance(store, RowStore) and store.n_rows > self._reserved:
            more = min(1.05 * self._expected / self._given, _MOST_GROWTH) - 1
            rows, entries = int(more * store.n_rows), int(more * store.n_entries)
            if self._budget.fits(_MARGIN * self._bytes(entries, rows)):
                store.reserve(rows, entries)
            self._reserved = 0.97 * (store.n_rows + rows)

    def _bytes(self, entries: int, rows: int) -> int:
        store = self._store
        return _ENTRY_BYTES * (store.n_entries + entries) + _ROW_BYTES * (store.n_rows + rows)

    def _check(self, entries: int, rows: int) -> None:
        stored, budget = self._bytes(0, 0), self._budget
        growth = self._expected / max(self._given, 1)
        hopeless = stored > _SAMPLE_BYTES and not budget.fits(stored * growth / _MARGIN)
        if hopeless or not budget.fits(self._bytes(entries, rows)):
            count = max(self._store.n_entries * growth, self._store.n_entries + entries)
            size = max(stored * growth, self._bytes(entries, rows))
            budget.check_memory(size, f"some {format_count(count)} transitions")
