"""Runs a group of statements once for each distinct tuple of what it reads."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.bodies import Body, Effects, Run
from dpmodel.language.compiler.faults import Fault, Refusal, blaming
from dpmodel.language.compiler.frames import Frame
from dpmodel.language.compiler.paths import Paths, identity, join
from dpmodel.language.compiler.ragged import CHUNK, Index, as_keys, counting, group
from dpmodel.language.compiler.rows import RowCollector, Rows
from dpmodel.language.compiler.schedule import Plan, plan
from dpmodel.language.compiler.space import Space
from dpmodel.language.compiler.staging.axes import Axis, Column, Variable, combined, digits, size_of
from dpmodel.language.compiler.staging.guards import EXPORTED
from dpmodel.language.compiler.sums import Sum
from dpmodel.language.compiler.values import Labels, Numbers, Value, concatenate, full, take
from dpmodel.mdp.system import Indices
from dpmodel_core.tables.keys import KeyTable

_ENTRY_COST = 10  # of storing the end of a path, in simple operations
_TUPLE_BYTES = 20  # a reward, a row and a place


class GiveUp(Exception):
    """Stages do not suit this model."""


class Allowance:
    """The paths that the stages may follow, before it is plain that they save little."""

    def __init__(self, paths: float) -> None:
        self._left = paths

    def spend(self, paths: float, to_come: float = 0) -> None:
        self._left -= paths
        if to_come > self._left:
            raise GiveUp


class Reading:
    """The distinct tuples that some variables take on these axes. A row is a tuple of the axes."""

    def __init__(self, axes: Sequence[Axis], variables: Collection[Variable]) -> None:
        self.axes = tuple(axes)
        self.parts = [axis.part(variables) for axis in axes]
        self.count = size_of(part for _, part in self.parts)

    @cached_property
    def of_rows(self) -> Index:
        return combined(self.parts)

    def frame(self, tuples: Index) -> Frame:
        parts, columns = [part for _, part in self.parts], {}
        for part, at in zip(parts, digits(tuples, parts), strict=True):
            columns.update({name.key: column.at(at) for name, column in part.columns.items()})
        return Frame(len(tuples), columns)


@dataclass(frozen=True)
class Outcomes:
    """Tuple `t` earns `amounts[name][t]`, and moves by row `row_of[t]` to tuples of `written`."""

    amounts: dict[str, Sum]
    row_of: Indices
    rows: Rows
    written: Axis


class FaultyTuple(Exception):
    """`number` is that of the tuple, if the fault names one."""

    def __init__(self, fault: Fault, number: int | None) -> None:
        self.fault, self.number = fault, number


class Runner:
    """Runs statements, and lists the values that they leave in the `outputs`."""

    def __init__(
        self, statements: syntax.Block, outputs: Sequence[Variable], space: Space, label: str
    ) -> None:
        evaluator, self._head = space.evaluator, statements[0]
        self._body = Body(syntax.Nature(self._head.span, ()), evaluator, space)
        kept = {variable.key for variable in outputs}
        steps = plan(statements, evaluator.mentions, frozenset(evaluator.funcs), kept)
        self._plan = tuple(replace(s, blocks=tuple(map(_exporting, s.blocks))) for s in steps)
        self._outputs, self._budget, self._label = outputs, evaluator.budget, label

    def run(self, reading: Reading, allowance: Allowance, only: Index | None = None) -> Outcomes:
        """Given `only` some tuples, the others earn nothing and move as the first of those."""
        count, budget = reading.count if only is None else len(only), self._budget
        budget.check_memory(_TUPLE_BYTES * reading.count, "the rows of a stage")
        amounts: dict[str, Sum] = {}
        row_of, rows = np.zeros(reading.count, np.int32), RowCollector(count, budget, False)
        written, done, followed = _Written(self._outputs), 0, 0
        budget.advance(self._label, 0, count)
        for ranks in counting(count):
            tuples = ranks if only is None else only[ranks]
            frame = reading.frame(tuples)
            budget.tally(frame.size * len(frame.columns))
            try:
                for part, (effects, paths) in budget.in_chunks(self, frame, self._follow):
                    row_of[tuples[part]] = self._store(paths, effects, written, rows)
                    _record(amounts, reading.count, tuples[part], effects)
                    size = max(paths.size if paths else 0, effects.n_cases)
                    done, followed = done + effects.n_cases, followed + size
                    allowance.spend(size, followed * (count / done - 1))
                    budget.advance(self._label, done, count)
            except Refusal:
                raise
            except Fault as fault:
                if fault.frame is None or fault.case is None:
                    raise FaultyTuple(fault, None) from None
                case = fault.frame.origins_in(frame)[fault.case]
                raise FaultyTuple(fault, int(tuples[case])) from None
        stored, (axis, numbers) = rows.finish(), written.finish()
        if numbers is not None:
            renumber(stored.targets, numbers)
        return Outcomes(amounts, row_of, stored, axis)

    def _follow(self, root: Frame) -> tuple[Effects, Paths | None]:
        with blaming(self._head, root):
            run = Run(self._body, root)
            batches = run.through(self._plan)
            paths = join(batches, self._budget) if batches else None
            self._budget.spend((_ENTRY_COST + len(self._outputs)) * (paths.size if paths else 0))
            return run.effects([]), paths

    def _store(
        self, paths: Paths | None, effects: Effects, written: "_Written", rows: RowCollector
    ) -> Indices:
        if paths is None:
            return rows.add_effects(effects, effects.targets)
        weights = np.ascontiguousarray(full(paths.weights, paths.size))
        return rows.add(paths.origins, written.number(paths.frame), weights, effects.leaks())


def _record(amounts: dict[str, Sum], count: int, tuples: Index, effects: Effects) -> None:
    """Each array is made when it is first needed."""
    for name, earned in effects.earned.items():
        if earned.totals.any():
            totals, slack = amounts.get(name) or Sum(np.zeros(count))
            totals[tuples] = earned.totals
            if earned.slack is not None:
                slack = np.zeros(count) if slack is None else slack
                slack[tuples] = earned.slack
            amounts[name] = Sum(totals, slack)


def renumber(targets: Indices, numbers: Index) -> None:
    """Replace each target by its number. NumPy would widen them all at once."""
    for start in range(0, len(targets), CHUNK):
        targets[start : start + CHUNK] = numbers.take(targets[start : start + CHUNK])


def _exporting(steps: Plan) -> Plan:
    """Let no exported local die within a block."""
    return tuple(
        replace(
            step,
            blocks=tuple(map(_exporting, step.blocks)),
            dying=tuple(name for name in step.dying if EXPORTED not in name),
        )
        for step in steps
    )


class _Written:
    """Numbers the tuples of the outputs as they come."""

    def __init__(self, outputs: Sequence[Variable]) -> None:
        self._outputs = outputs
        self._table = KeyTable(len(outputs) + 1)
        self._kinds: dict[object, int] = {}
        self._found: list[tuple[list[Value], int]] = []

    def number(self, frame: Frame) -> Indices:
        keys = (variable.key for variable in self._outputs)
        values = [frame.next_value(key[:-1]) if key[-1] == "'" else frame[key] for key in keys]
        # An integer, a float and a label may have the same bits, so the kinds are part of the key.
        kinds, columns = zip(*map(_keyed, values), strict=True) if values else ((), ())
        kind = np.array([self._kinds.setdefault(kinds, len(self._kinds))])
        numbers, firsts = self._table.add(as_keys([kind, *columns], frame.size))
        if len(firsts):
            self._found.append(([take(value, firsts) for value in values], len(firsts)))
        return numbers

    def finish(self) -> tuple[Axis, Index | None]:
        """Return the distinct tuples; and the place of each number, unless it is that number."""
        sizes, columns = [size for _, size in self._found], {}
        for j, variable in enumerate(self._outputs if sizes else ()):
            joined = concatenate([values[j] for values, _ in self._found], sizes)
            columns[variable] = Column.of(joined, sum(sizes))
        axis = Axis(sum(sizes), columns)
        if len(self._kinds) <= 1:
            return axis, None
        groups, axis = axis.part(columns)
        return axis, groups


def _keyed(value: Value) -> tuple[object, Numbers]:
    """Return a kind, and numbers that tell apart the values of that kind."""
    if isinstance(value, Labels):
        return Labels, value.codes
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype.kind, value
    return object(), group(identity(value))[0]  # they compare only within one chunk
