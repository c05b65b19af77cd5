"""Puts a staged model together: a move for each action, through its own stages and nature's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpmodel import syntax
from dpmodel.language.compiler.faults import Fault, first
from dpmodel.language.compiler.frames import STATE
from dpmodel.language.compiler.ragged import Index, starts_of
from dpmodel.language.compiler.space import States
from dpmodel.language.compiler.staging.axes import Axis, Column, Variable, narrowest, size_of
from dpmodel.language.compiler.staging.chain import Chain, Cut
from dpmodel.language.compiler.staging.cutter import Cutter
from dpmodel.language.compiler.staging.earnings import expected
from dpmodel.language.compiler.staging.opening import Opener, Opening
from dpmodel.language.compiler.staging.outcomes import Allowance, GiveUp
from dpmodel.language.compiler.staging.routes import Route, blame_any
from dpmodel.language.compiler.staging.steps import Step
from dpmodel.language.compiler.sums import REWARD
from dpmodel.language.program import CheckedProgram
from dpmodel.mdp.names import ActionNames
from dpmodel.mdp.staged import Move, Stage, StagedSystem
from dpmodel.mdp.staged.move import NOWHERE
from dpmodel.mdp.system import MAX_INDEX, Floats, Indices

_STATE_BYTES = 32  # a start, and a move's count, base and end


@dataclass(frozen=True)
class Staged:
    """The numbers of a model that is held in stages."""

    system: StagedSystem
    names: ActionNames
    reports: dict[str, Floats]
    unavailable: list[syntax.Action]  # in every state

    @property
    def starts(self) -> Index:
        return self.system.pair_starts


@dataclass(frozen=True)
class _Course:
    """An action's chains so far. The last cut's columns hold positions; None if all paths stop."""

    route: Route
    chains: tuple[Chain, ...]
    last: Cut | None

    def onward(self) -> Route:
        return replace(self.route, stages=tuple(s for chain in self.chains for s in chain.stages))


class Assembly:
    """Finds the `moves` at once, and what the pairs earn only in `finish`."""

    def __init__(self, program: CheckedProgram, states: States, allowance: Allowance) -> None:
        self._states, self._space, self._allowance = states, states.space, allowance
        self._budget = states.space.evaluator.budget
        actions, natures = program.declared(syntax.Action), program.declared(syntax.Nature)
        self._budget.keep(_STATE_BYTES * states.count * len(actions), "its states")
        self._openings = self._open(actions)
        nature = natures[0] if natures else None
        courses = [self._act(Route(o, nature)) for o in self._openings if o.size]
        self._courses = self._follow(nature, courses) if nature else courses
        ends: dict[Cut | None, Indices] = {}
        for course in self._courses:
            if course.last not in ends:
                ends[course.last] = self._ends(course.last)
        self.moves = tuple(_move(course, ends[course.last]) for course in self._courses)

    def _open(self, actions: list[syntax.Action]) -> list[Opening]:
        """What is wrong with the choices is left for the flat compiler, which finds it first."""
        try:
            openings = list(map(Opener(self._states, self._allowance).open, actions))
        except Fault:
            raise GiveUp from None
        counts = sum((opening.counts for opening in openings), np.zeros(1, np.int64))
        if not counts.all() or counts.sum() > min(self._budget.limits.pairs, MAX_INDEX):
            raise GiveUp
        self.pair_starts = starts_of(counts)
        return openings

    def _act(self, route: Route) -> _Course:
        opening = route.opening
        cutter = Cutter(opening.action, opening.cut, [route], self._allowance)
        chain, last = _finished(cutter, cutter.run(opening.ties))
        return _Course(route, (chain,), last)

    def _follow(self, nature: syntax.Nature, courses: list[_Course]) -> list[_Course]:
        """Actions share nature's stages, unless each leaves only few of the combinations."""
        going = [course for course in courses if course.last is not None]
        if len(going) > 1 and sum(size_of(c.last or ()) for c in going) >= self._space.size:
            parties = [[self._linked(course) for course in going]]
        else:
            parties = [[course] for course in going]
        followed = {}
        for party in parties:
            cut = tuple(map(self._with_values, party[0].last or ()))
            cutter = Cutter(nature, cut, [course.onward() for course in party], self._allowance)
            chain, last = _finished(cutter, cutter.run())
            for course in party:
                followed[id(course.route)] = _Course(course.route, (*course.chains, chain), last)
        return [followed.get(id(course.route), course) for course in courses]

    def _linked(self, course: _Course) -> _Course:
        """Lead on to a cut that has an axis for each grid."""
        grids, last = self._space.grids, course.last or ()
        ranks = {name: np.arange(grid.size) for name, grid in grids.items()}
        cut = tuple(Axis(len(r), {Variable(STATE + x): Column(r, r)}) for x, r in ranks.items())
        codes = self._codes(last)
        if np.array_equal(codes, np.arange(self._space.size)):
            return replace(course, last=cut)
        link = Chain.of(last, [Step.certain(last, cut, codes)])
        return _Course(course.route, (*course.chains, link), cut)

    def _with_values(self, axis: Axis) -> Axis:
        columns = {}
        for name, column in axis.columns.items():
            grid = self._space.grids[name.key.removeprefix(STATE)]
            columns[name] = Column(column.codes, grid.values(np.asarray(column.values)))
        return Axis(axis.size, columns)

    def _codes(self, last: Cut) -> Index:
        """Return the code of the combination at each place."""
        self._budget.check_memory(24 * size_of(last), "the tuples between its stages")
        codes = np.zeros(1, np.int64)
        for axis in last:
            digits = np.zeros(axis.size, np.int64)
            for name, column in axis.columns.items():
                stride = self._space.strides[name.key.removeprefix(STATE)]
                digits += stride * np.asarray(column.values).take(column.codes)
            codes = np.add.outer(codes, digits).ravel()
        return codes

    def _ends(self, last: Cut | None) -> Indices:
        if last is None:
            return np.full(1, NOWHERE, np.int32)
        codes = self._codes(last)
        ends = (codes if self._states.codes is None else self._states.find(codes)).astype(np.int32)
        if (excluded := ends < 0).any():
            routes = [course.onward() for course in self._courses if course.last is last]
            blame_any(routes, Chain.of(last, []), last, excluded, None)
        return ends

    def finish(self, reports: list[str]) -> Staged:
        kinds = tuple(opening.kind() for opening in self._openings)
        firsts, n_pairs = starts_of(np.array([kind.size for kind in kinds])), self.pair_starts[-1]
        dtype = narrowest(int(firsts[-1]))
        size = (dtype.itemsize + 8 * (1 + len(reports))) * n_pairs
        self._budget.keep(size, f"{self._states.count:,} states and {n_pairs:,} pairs")
        self._budget.check_memory(8 * max(move.widest for move in self.moves), "its stages")
        numbered = [
            (o, int(code)) for o, code in zip(self._openings, firsts, strict=False) if o.size
        ]
        codes = self._by_pair(opening.codes(code, dtype) for opening, code in numbered)
        earned = {
            name: self._by_pair(self._expected(course, name) for course in self._courses)
            for name in (REWARD, *reports)
        }
        system = StagedSystem(self.pair_starts, earned.pop(REWARD), self.moves)
        unavailable = [opening.action for opening in self._openings if not opening.size]
        return Staged(system, ActionNames(kinds, codes), earned, unavailable)

    def _expected(self, course: _Course, name: str) -> Floats:
        amounts = expected(course.chains, name, self._budget)
        if not np.isfinite([amounts.min(), amounts.max()]).all():
            course.route.blame(first(~np.isfinite(amounts)))
        return amounts

    def _by_pair(self, tensors: Iterator[NDArray[Any]]) -> NDArray[Any]:
        """Put together an array by place in the first cut of each move."""
        by_pair, firsts = None, self.pair_starts[:-1]
        for move, tensor in zip(self.moves, tensors, strict=True):
            if len(self.moves) == 1 and move.is_in_order:
                return tensor
            by_pair = np.empty(self.pair_starts[-1], tensor.dtype) if by_pair is None else by_pair
            move.spread(tensor, firsts, by_pair)
            firsts = firsts + move.counts
        return np.asarray(by_pair)


def _finished(cutter: Cutter, goes_on: bool) -> tuple[Chain, Cut | None]:
    chain = cutter.chain()
    return chain, cutter.next_states(chain.cuts[-1]) if goes_on else None


def _move(course: _Course, ends: Indices) -> Move:
    opening = course.route.opening
    offsets = np.arange(opening.counts.max(), dtype=np.int32)
    return Move(opening.counts, opening.bases, offsets, _fused(course.onward().stages), ends)


def _fused(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """A certain stage that lists all the pairs may as well lead on as far as nothing is drawn."""
    while stages[1:] and stages[0].n_riders == 1 and stages[0].is_certain and stages[1].is_certain:
        head, second, *rest = stages
        rows, riders = second.locate(head.targets)
        targets = second.place_after(second.starts[rows], riders)
        stages = replace(head, n_columns=second.size_after, targets=targets), *rest
    return stages
