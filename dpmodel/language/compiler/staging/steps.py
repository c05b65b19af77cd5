"""A stage before it has a place in a chain: a matrix from some axes to new ones."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from dpmodel.language.compiler.budget import Budget
from dpmodel.language.compiler.ragged import CHUNK, Index, counting, starts_of
from dpmodel.language.compiler.rows import Rows
from dpmodel.language.compiler.staging.axes import (
    Axis,
    Variable,
    columns_at,
    combined,
    ranked,
    size_of,
    split,
)
from dpmodel.language.compiler.staging.outcomes import Outcomes, Reading, renumber
from dpmodel.language.compiler.sums import Sum
from dpmodel.mdp.system import MAX_INDEX
from dpmodel_core.tables.columns import unroll_from
from dpmodel_core.tables.keys import KeyTable

_ENTRY_BYTES, _ROW_BYTES = 12, 20
_ENTRY_COST = 8  # of copying one, in simple operations
_FEWER_ROWS = 0.6  # a share of distinct rows at which it pays to look them up in a step of its own
_MANY_ENTRIES = 1 << 22
_PASS = 4  # multiply-adds that take as long as a tuple of that step


@dataclass(frozen=True, eq=False)
class Step:
    """The rows are the tuples of `consumed`, and their targets are tuples of `produced`."""

    consumed: tuple[Axis, ...]
    produced: tuple[Axis, ...]
    rows: Rows

    @classmethod
    def certain(cls, consumed: Sequence[Axis], produced: Sequence[Axis], places: Index) -> "Step":
        count = len(places)
        rows = Rows(np.arange(count + 1), places.astype(np.int32), np.ones(count), np.zeros(count))
        return cls(tuple(consumed), tuple(produced), rows)

    @cached_property
    def is_certain(self) -> bool:
        return is_certain(self.rows)

    @cached_property
    def stops(self) -> bool:
        return bool(self.rows.leaks.any())

    @property
    def growth(self) -> float:
        return size_of(self.produced) / size_of(self.consumed)


@dataclass(frozen=True, eq=False)
class Term:
    """What is earned at each tuple that is read, by name. It is computed when it is asked for."""

    reading: Reading
    amounts: Callable[[], dict[str, Sum]]


def is_certain(rows: Rows) -> bool:
    return len(rows.targets) == len(rows.leaks) and bool(
        (rows.weights == 1).all() and (np.diff(rows.starts) == 1).all() and not rows.leaks.any()
    )


def projection(axes: Sequence[Axis], live: Collection[Variable]) -> Step:
    """Return the step that drops the other variables of these axes."""
    parts = [axis.part(live) for axis in axes]
    places, produced = np.zeros(1, np.int64), []
    for groups, part in parts:
        among, pieces = split(part, [])
        places = np.add.outer(places * size_of(pieces), among.take(groups)).ravel()
        produced += pieces
    return Step.certain(axes, produced, places)


def steps_of(
    reading: Reading, outcomes: Outcomes, live: Collection[Variable], first: bool, budget: Budget
) -> list[Step]:
    """Give each row of the axes that were read its outcomes, beside the variables that live on.

    Where many rows are equal, as those of `x + a - d` are, a certain step first finds the row.
    That always pays if it comes `first`, before all chance, as a policy's products then skip it.
    """
    budget.check_memory(4 * _ROW_BYTES * size_of(reading.axes), "the rows of a stage")
    budget.tally(_ENTRY_COST * size_of(reading.axes))
    parts = [axis.part(live) for axis in reading.axes]
    kept, rows = [part for _, part in parts], outcomes.rows
    sources, carried = outcomes.row_of.take(reading.of_rows).astype(np.int64), combined(parts)
    steps, consumed = [], reading.axes
    if not is_certain(rows):
        groups, members = ranked(
            carried * len(rows.leaks) + sources, size_of(kept) * len(rows.leaks)
        )
        share, length = len(members) / len(groups), len(rows.targets) / len(rows.leaks)
        pays = share <= _FEWER_ROWS and (first or (1 - share) * length >= _PASS)
        spares_copy = share < 1 and size_of(kept) == 1 and len(rows.targets) > _MANY_ENTRIES
        if pays or spares_copy:
            consumed = (Axis(len(members), {}),)
            steps.append(Step.certain(reading.axes, consumed, groups))
            sources, carried = sources[members], carried[members]
    rows, tuples = _expanded(rows, sources, carried, kept, outcomes.written, budget)
    places, produced = split(tuples, [axis.columns for axis in kept])
    if size_of(produced) > MAX_INDEX:
        raise too_wide(size_of(produced), budget)
    renumber(rows.targets, places)
    return [*steps, Step(consumed, tuple(produced), rows)]


def too_wide(size: int, budget: Budget) -> Exception:
    return budget.refuse("pairs", f"the model is too large: a stage has {size:.1e} tuples")


def _expanded(
    rows: Rows, sources: Index, carried: Index, kept: list[Axis], written: Axis, budget: Budget
) -> tuple[Rows, Axis]:
    """Copy row `sources[r]` for each `r`, and number the tuples that they lead to."""
    if size_of(kept) == 1 and np.array_equal(sources, np.arange(len(rows.leaks))):
        return rows, Axis(written.size, columns_at(np.arange(written.size), [*kept, written]))
    lengths = np.diff(rows.starts).take(sources)
    starts, table = starts_of(lengths), KeyTable(1)
    budget.keep(_ENTRY_BYTES * starts[-1] + _ROW_BYTES * len(sources), "its stages")
    budget.foresee(_ENTRY_COST * int(starts[-1]))
    targets, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    bounds = np.unique(starts.searchsorted(np.arange(0, starts[-1], CHUNK), side="right") - 1)
    budget.advance("joining stages", 0, len(sources))
    for low, high in pairwise([*bounds, len(sources)]):
        owners, entries = unroll_from(rows.starts.take(sources[low:high]), lengths[low:high])
        codes = carried[low:high].take(owners) * written.size + rows.targets.take(entries)
        targets[starts[low] : starts[high]] = table.add(codes[np.newaxis])[0]
        weights[starts[low] : starts[high]] = rows.weights.take(entries)
        budget.tally(_ENTRY_COST * len(entries))
        budget.advance("joining stages", int(high), len(sources))
    codes = np.concatenate([table.keys(numbers)[0] for numbers in counting(len(table))])
    tuples = Axis(len(codes), columns_at(codes, [*kept, written]))
    return Rows(starts, targets, weights, rows.leaks.take(sources)), tuples
