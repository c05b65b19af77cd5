"""Runs a body's tasks group by group, and so finds its steps and the axes of each cut."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.frames import STATE
from dpmodel.language.compiler.rows import Rows
from dpmodel.language.compiler.space import Space
from dpmodel.language.compiler.staging.agenda import FEW_ROWS, Agenda, Group, in_order
from dpmodel.language.compiler.staging.axes import Axis, Column, Variable, size_of, split
from dpmodel.language.compiler.staging.chain import Chain, Cut, after, reordered
from dpmodel.language.compiler.staging.outcomes import (
    Allowance,
    FaultyTuple,
    GiveUp,
    Outcomes,
    Reading,
    Runner,
)
from dpmodel.language.compiler.staging.routes import Route, blame_any, reached
from dpmodel.language.compiler.staging.steps import Step, Term, projection, steps_of, too_wide
from dpmodel.language.compiler.staging.tasks import Tasks
from dpmodel.language.compiler.sums import Sum
from dpmodel.mdp.system import MAX_INDEX

_NARROWER = 0.75  # what must be left of a cut, for a step that only narrows it to pay
_WIDER = 2  # growth of a cut at which a longer stage is considered
_MOST_TASKS = 1000


class _AllStop(Exception):
    """No path gets any further."""


class Cutter:
    """Cuts one body. The `routes` lead to its `first` cut."""

    def __init__(
        self,
        owner: syntax.Action | syntax.Nature,
        first: Cut,
        routes: Sequence[Route],
        allowance: Allowance,
    ) -> None:
        self._space: Space = routes[0].opening.states.space
        self._budget, self._routes, self._allowance = (
            self._space.evaluator.budget,
            routes,
            allowance,
        )
        bindings = owner.arguments if isinstance(owner, syntax.Action) else ()
        arguments = (binding.variable.name for binding in bindings)
        self._tasks = Tasks.of(owner.body, arguments, self._space)
        if len(self._tasks.tasks) > _MOST_TASKS:
            raise GiveUp
        self._first = self.cut = first
        self._items: list[Step | Term] = []
        self._homes = {variable: axis for axis in first for variable in axis.columns}
        sizes = {name: grid.size for name, grid in self._space.grids.items()}
        self._agenda = Agenda(self._tasks, self._homes, sizes)
        self._tried: set[object] = set()  # what was found not to narrow the cut
        self._by_chance: set[Axis] = set()

    def run(self, ties: Sequence[set[Variable]] = ()) -> bool:
        """Return whether any path reaches the end. `ties` may part an axis of the first cut."""
        try:
            self._run_free()
            self._loosen(ties)
            while self._agenda.pending:
                if not self._summarise():
                    self._run_best()
                self._run_free()
        except _AllStop:
            self.add(Step.certain(self.cut, (), np.zeros(size_of(self.cut), np.int64)))
            return False
        return True

    def chain(self) -> Chain:
        return Chain.of(self._first, reordered(self._items))

    def add(self, *steps: Step) -> None:
        for step in steps:
            self._items.append(step)
            self.cut = after(self.cut, step)
            if (size := size_of(self.cut)) > MAX_INDEX:
                raise too_wide(size, self._budget)
            self._budget.check_memory(8 * size, "the tuples between its stages")
            self._homes.update({name: axis for axis in step.produced for name in axis.columns})
            if not step.is_certain or not self._by_chance.isdisjoint(step.consumed):
                self._by_chance.update(step.produced)

    def next_states(self, cut: Cut) -> Cut:
        """Return the last cut with the position of each next value as its only columns.

        A value that is off its grid is an error, unless no pair leads to it.
        """
        renamed: dict[Axis, dict[Variable, Column]] = {axis: {} for axis in cut}
        for name, grid in self._space.grids.items():
            variable = self._tasks.results[name]
            axis = self._homes[variable]
            column = axis.columns[variable]
            positions = grid.locate(column.values)
            if (faulty := positions.take(column.codes) < 0).any():
                blame_any(self._routes, self._so_far(), [axis], faulty, None)
            used, codes = np.unique(np.maximum(positions, 0), return_inverse=True)
            renamed[axis][Variable(STATE + name)] = Column(codes.take(column.codes), used)
        return tuple(Axis(axis.size, columns) for axis, columns in renamed.items())

    def _so_far(self, count: int | None = None) -> Chain:
        return Chain.of(self._first, self._items[:count])

    # What needs no stage of its own

    def _run_free(self) -> None:
        count = None
        while count != len(self._agenda.pending):
            count = len(self._agenda.pending)
            for group in self._agenda.free():
                if self._agenda.only_earns(group):
                    self._defer(group)
                else:
                    self._add_columns(group)
                self._agenda.finish(group)
        self._drop_dead()

    def _defer(self, group: Group) -> None:
        """A term may be as dear as the flat model, so it waits until stages are chosen."""
        reading, runner, count = self._reading(group), self._runner(group), len(self._items)

        def amounts() -> dict[str, Sum]:
            try:
                return self._outcomes(runner, reading, Allowance(math.inf), count).amounts
            except _AllStop:
                return {}

        self._items.append(Term(reading, cache(amounts)))

    def _add_columns(self, group: Group) -> None:
        reading = self._reading(group)
        outcomes = self._outcomes(self._runner(group), reading, self._allowance)
        self._earn(reading, outcomes)
        axis = max(reading.axes, key=lambda axis: axis.size, default=None) or Axis(1, {})
        if axis not in self.cut:
            self._first, self.cut = (*self._first, axis), (*self.cut, axis)
        written = outcomes.rows.targets.take(outcomes.row_of).take(reading.of_rows)
        for variable, column in outcomes.written.columns.items():
            axis.columns[variable], self._homes[variable] = column.take(written), axis

    def _drop_dead(self) -> None:
        """Narrow the axes whose tuples differ in variables that nothing reads any more."""
        narrowed: list[Axis] = []
        live = self._live(self.cut)
        for axis in self.cut:
            own = frozenset(live.intersection(axis.columns))
            if axis.size > 1 and len(own) < len(axis.columns) and (axis, own) not in self._tried:
                self._tried.add((axis, own))
                self._budget.tally(axis.size * len(own))
                if axis.part(own)[1].size <= _NARROWER * axis.size:
                    narrowed.append(axis)
        while narrowed:
            together = [narrowed.pop(0)]
            while narrowed and size_of(together) * narrowed[0].size <= FEW_ROWS:
                together.append(narrowed.pop(0))
            self.add(projection(together, live))

    def _loosen(self, ties: Sequence[set[Variable]]) -> None:
        """The pairs are listed on one axis, even if each argument depends on its own variable."""
        for axis in [axis for axis in self.cut if axis.size > FEW_ROWS and self._agenda.pending]:
            if len(live := self._live([axis])) > 1:
                groups, part = axis.part(live)
                places, pieces = split(part, ties)
                if sum(piece.size > 1 for piece in pieces) > 1 and size_of(pieces) <= axis.size:
                    self.add(Step.certain([axis], pieces, places.take(groups)))

    # Stages

    def _summarise(self) -> bool:
        """Run a formula such as `let y = x + a` by itself, if that narrows the cut."""
        for group in self._agenda.summarising():
            if group not in self._tried:
                self._tried.add(group)
                group = self._agenda.gathered(group, 0)
                reading, outcomes, steps = self._attempt(group)
                if steps[0].growth <= _NARROWER:
                    self._accept(group, reading, outcomes, steps)
                    return True
        return False

    def _run_best(self) -> None:
        """Where a draw would widen the cut much, the stage goes on to all that it settles."""
        group = self._agenda.best()
        reading, outcomes, steps = self._attempt(group)
        growth = math.prod(step.growth for step in steps)
        if growth > _WIDER and (longer := self._agenda.gathered(group, math.inf)) != group:
            length = len(outcomes.rows.targets) / len(outcomes.rows.leaks)
            if self._agenda.rows(longer) * length <= _WIDER * growth * size_of(self.cut):
                group = longer
                reading, outcomes, steps = self._attempt(group)
        self._accept(group, reading, outcomes, steps)

    def _attempt(self, group: Group) -> tuple[Reading, Outcomes, list[Step]]:
        reading = self._reading(group)
        outcomes = self._outcomes(self._runner(group), reading, self._allowance)
        if not outcomes.written.size:
            self._earn(reading, outcomes)
            count = size_of(reading.axes)
            rows = Rows(
                np.zeros(count + 1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.ones(count)
            )
            self.add(Step(reading.axes, (), rows))
            raise _AllStop
        live, first = self._live(reading.axes, group), self._by_chance.isdisjoint(reading.axes)
        return reading, outcomes, steps_of(reading, outcomes, live, first, self._budget)

    def _accept(
        self, group: Group, reading: Reading, outcomes: Outcomes, steps: list[Step]
    ) -> None:
        self._earn(reading, outcomes)
        self.add(*steps)
        self._agenda.finish(group)

    def _earn(self, reading: Reading, outcomes: Outcomes) -> None:
        if outcomes.amounts:
            self._items.append(Term(reading, partial(dict, outcomes.amounts)))

    # Running

    def _live(self, axes: Sequence[Axis], done: Group = frozenset()) -> set[Variable]:
        return {name for axis in axes for name in axis.columns if self._agenda.is_live(name, done)}

    def _reading(self, group: Group) -> Reading:
        axes = self._agenda.axes(group)
        return Reading([axis for axis in self.cut if axis in axes], self._agenda.inputs(group))

    def _runner(self, group: Group) -> Runner:
        statements = tuple(task.statement for task in in_order(group))
        label = f"compiling the stage at line {statements[0].span.line}"
        return Runner(statements, self._agenda.outputs(group), self._space, label)

    def _outcomes(
        self, runner: Runner, reading: Reading, allowance: Allowance, count: int | None = None
    ) -> Outcomes:
        """Run for all tuples; after a fault, for those that the first `count` items can reach."""
        with suppress(FaultyTuple):
            return runner.run(reading, allowance)
        chain = self._so_far(count)
        only = np.unique(reading.of_rows[reached(self._routes, chain, reading.axes)])
        if not len(only):
            raise _AllStop
        try:
            return runner.run(reading, allowance, only)
        except FaultyTuple as faulty:
            if faulty.number is not None:
                rows = reading.of_rows == faulty.number
                blame_any(self._routes, chain, reading.axes, rows, faulty.fault)
            raise faulty.fault from faulty.fault.__cause__
